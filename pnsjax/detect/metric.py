"""The distance between phase tracks.

A template whose phase is off by δ(t) keeps the fraction |<exp(iδ)>|² ≈ 1 - Var(δ) of a signal's power, where the
mean and the variance are weighted by the information in each bin. So Var(δ), the mismatch, is a squared distance in
radians (Owen 1996, Phys. Rev. D 53, 6749).
"""

import math
from typing import Any

import numpy as np
from jaxtyping import Float

from pnsjax.base.arrays import Array, Scalar, matmul, pytree

_NODES = 48  # differences between nearby tracks are smooth, so this many times resolve them


@pytree
class Metric:
    """A few times and weights that stand for the window when tracks are compared."""

    tau: Float[Array, " nodes"]
    weight: Float[Array, " nodes"]
    centred: Float[Array, " nodes"]  # tau minus its mean
    spread: Scalar  # the standard deviation of tau [s]

    @classmethod
    def of(cls, tau: Float[np.ndarray, " bins"], weights: Float[np.ndarray, " bins"]) -> "Metric":
        """The bins in groups that are even in a mean of time and information."""
        place = 0.5 * (np.cumsum(weights) - weights / 2) + 0.5 * tau / tau[weights > 0][-1]
        group = np.minimum(place * _NODES, _NODES - 1).astype(int)
        weight = np.bincount(group, weights, _NODES)
        nodes = np.bincount(group, weights * tau, _NODES) / np.maximum(weight, 1e-300)
        return cls(nodes, weight, nodes - weight @ nodes, weighted_spread(nodes, weight))

    def mean(self, values: Float[Array, "*tracks nodes"]) -> Array:
        return (values * self.weight).sum(-1)

    @property
    def mean_time(self) -> float:
        return float(self.mean(self.tau))

    def variance(self, phases: Float[Array, "*tracks nodes"]) -> Array:
        """For the difference of two tracks' phases, their mismatch."""
        return self.mean((phases - self.mean(phases)[..., None]) ** 2)

    def slope(self, phases: Float[Array, "*tracks nodes"]) -> Array:
        """That of the best straight line through each track's phases: its mean frequency."""
        return self.mean(phases * self.centred) / self.spread**2


def weighted_spread(values: Array, weights: Array) -> Any:
    """The standard deviation, under weights that sum to 1."""
    return matmul(weights, (values - matmul(weights, values)) ** 2) ** 0.5


def harmonic_scale(harmonics: int) -> float:
    """How much faster a sum of equal harmonics loses power than its fundamental, in distance: the rms of 1 to n."""
    return math.sqrt((harmonics + 1) * (2 * harmonics + 1) / 6)
