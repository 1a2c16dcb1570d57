"""The modes of a smooth track over a stretch of the window.

The phases of the terms a_n of a `SmoothSpin` are made orthonormal under the information, in order, after the mean
phase. A track then has the coordinates c = R·a [rad], and Σ Δc² is the mismatch between two. c_0 is the mean frequency
times the spread of the times, c_1 the chirp, and the rest bend the track ever more finely.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from jaxtyping import Float
from numpy.polynomial.legendre import legvander

from pnsjax.model.stretches import integrals, unwarped, warped

_CELLS = 128  # over which the information is summed; they are shortest at the ends, as the modes' wiggles are
_EDGES = unwarped(-np.cos(np.linspace(0, np.pi, _CELLS + 1)))
_MIDDLES = (_EDGES[1:] + _EDGES[:-1]) / 2
# Added to the information, evenly in time. Without it a mode would be free to soar in a gap or a faded tail.
_EVEN_SHARE = 0.03


def unit_phases(x: np.ndarray, terms: int) -> np.ndarray:
    """(..., terms) ∫P_n·dx at fractions x of a stretch; past its ends the frequency stays as it is."""
    inside, series = np.clip(x, 0, 1), integrals(terms)
    beyond = (x - inside)[..., None] * np.where(x[..., None] < 0, (-1.0) ** np.arange(terms), 1)
    return legvander(warped(inside), len(series) - 1) @ series + beyond


@cache
def _design(terms: int) -> Float[np.ndarray, "cells columns"]:
    return np.c_[np.ones(_CELLS), unit_phases(_MIDDLES, terms)]


@dataclass(frozen=True)
class Information:
    """The share of a window's information that has arrived by each of the `edges` [s]."""

    edges: Float[np.ndarray, " edges"]
    share: Float[np.ndarray, " edges"]

    def between(self, edges: np.ndarray) -> np.ndarray:
        return np.diff(np.interp(edges, self.edges, self.share))


@dataclass(frozen=True)
class Modes:
    """For many stretches at once."""

    information: Information
    start: Float[np.ndarray, " stretches"]
    stop: Float[np.ndarray, " stretches"]
    terms: int

    @property
    def length(self) -> Float[np.ndarray, " stretches"]:
        return self.stop - self.start

    @cached_property
    def times(self) -> Float[np.ndarray, "stretches cells"]:
        return self.start[:, None] + self.length[:, None] * _MIDDLES

    @cached_property
    def weights(self) -> Float[np.ndarray, "stretches cells"]:
        shares = self.information.between(self.start[:, None] + self.length[:, None] * _EDGES)
        return shares / (shares.sum(1, keepdims=True) + 1e-300) + _EVEN_SHARE * np.diff(_EDGES)

    @cached_property
    def _triangle(self) -> np.ndarray:
        triangle = np.linalg.qr(_design(self.terms) * np.sqrt(self.weights)[..., None], "r")
        return triangle * np.sign(np.diagonal(triangle, axis1=1, axis2=2))[..., None]

    @cached_property
    def from_series(self) -> Float[np.ndarray, "stretches terms terms"]:
        """R [s]."""
        return self._triangle[:, 1:, 1:] * self.length[:, None, None]

    @cached_property
    def to_series(self) -> Float[np.ndarray, "stretches terms terms"]:
        return np.linalg.inv(self.from_series)

    @property
    def spread(self) -> Float[np.ndarray, " stretches"]:
        """The standard deviation of the times [s]."""
        return self.from_series[:, 0, 0]

    def at(self, tau: Float[np.ndarray, " times"]) -> Float[np.ndarray, "stretches times terms"]:
        """Each mode's phase."""
        phases = unit_phases((tau - self.start[:, None]) / self.length[:, None], self.terms)
        mean = self._triangle[:, :1, 1:] / self._triangle[:, :1, :1]
        return (phases - mean) * self.length[:, None, None] @ self.to_series

    def of(self, phase: Float[np.ndarray, "stretches cells"]) -> Float[np.ndarray, "stretches terms"]:
        """The coordinates of the nearest track to any phase at the `times`."""
        moments = (phase * self.weights) @ _design(self.terms)
        return np.linalg.solve(self._triangle.swapaxes(1, 2), moments[..., None])[:, 1:, 0]
