"""The posterior's tracks as a table, where the quoted parameters do not give them back."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from scipy import interpolate

from pnsjax.model.spin import SpinLaw
from pnsjax.model.stretches import seen_stretch, unwarped

# Closest at the ends, as a free track's wiggles are; three to each of its terms.
_FRACTIONS = np.r_[unwarped(-np.cos(np.linspace(0, np.pi, 97)[:-1])), 1]
_SLACK = 1e-6  # s; a clock that reads 1e9 s is no finer
_BLENDED = 0.3  # of a stretch; so near its end, a free track is known less well than in its middle


@dataclass(frozen=True, eq=False)
class DrawnTracks:
    """Over the stretch in which most of them are seen."""

    tau: Float[np.ndarray, " times"]
    omega: Float[np.ndarray, "draws times"]

    @classmethod
    def of(cls, laws: SpinLaw, duration: float) -> "DrawnTracks":
        ends, counts = np.unique(np.c_[*map(np.ravel, seen_stretch(laws, duration))], axis=0, return_counts=True)
        start, stop = ends[counts.argmax()]
        tau = start + (stop - start) * _FRACTIONS
        return cls(tau, np.asarray(laws.omega(tau)))

    def replaced(self, laws: SpinLaw) -> "DrawnTracks":
        """By as many others, wherever those are seen. Where they end early, the two are blended, to leave no step."""
        start, stop = seen_stretch(laws, self.tau[-1])
        after_start = np.where(start > self.tau[0] + _SLACK, self.tau - start, np.inf)
        before_stop = np.where(stop < self.tau[-1] - _SLACK, stop - self.tau, np.inf)
        depth = np.clip(np.minimum(after_start, before_stop) / (_BLENDED * (stop - start)), 0, 1)
        weight = np.sin(np.pi / 2 * depth) ** 2
        return DrawnTracks(self.tau, self.omega + weight * (laws.omega(np.clip(self.tau, start, stop)) - self.omega))

    def at(self, tau: Float[np.ndarray, " asked"], derivative: int = 0) -> Float[np.ndarray, "draws asked"]:
        """NaN outside the stretch."""
        inside = np.clip(tau, self.tau[0], self.tau[-1])
        values = interpolate.CubicSpline(self.tau, self.omega, 1)(inside, derivative)
        return np.where(np.abs(tau - inside) < _SLACK, values, np.nan)
