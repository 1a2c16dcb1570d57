"""How rare a free track's peak is.

A rough track can fit more noise than a smooth one, so power alone would not rank them. Noise has peaks of the power z
in proportion to exp(-z)/(their width) (Rice's formula), and the prior's mass m under a peak is its density times that
width. So, summed over all tracks, the number of noise peaks with

    r = z + ln m  above some value  is at most exp(-r).

The scan does not find them all: some of the prior lies outside the band, and a faint peak need not be on one of the
best chains. The share that it finds rises with r. It is taken as a logistic curve that lies above what simulations gave
for any band; `inference.tracks_nulls` checks that on fresh ones.

A stretch may hold only a few events, whose power has a far heavier tail than a Gaussian series'. With N expected there,
z first becomes 2N·ln(1 + z/2N). That is right to second order in z/N, and safe beyond.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from pnsjax.base.arrays import Reals
from pnsjax.detect.free.prior import log_shape_mass
from pnsjax.detect.metric import harmonic_scale
from pnsjax.detect.tails import Tail

_MOST_STEPS = 60
_SETTLED = 1e-4  # in power; the prior's mass is summed in float32
_MOST_FOUND, _HALF_FOUND, _RISE = 0.3, 7.0, 3.5  # the curve's top, the r of its middle, and its width


@dataclass(frozen=True, kw_only=True)
class FreeTail(Tail):
    """For one track, or for many along the leading axes."""

    extents: tuple[float, ...] = field(default=(), init=False)
    harmonics: int
    coordinates: np.ndarray  # c
    contraction: np.ndarray  # a contracting star's c_1/c_0
    length: np.ndarray  # of the band, in c_0
    log_stretch: np.ndarray  # the prior of the stretch
    events: np.ndarray  # N, in the poorest clock

    @property
    def knee(self) -> float:
        return max(super().knee, self.coordinates.shape[-1] / 2)

    def log_mass(self, z: np.ndarray) -> Any:
        """ln m."""
        curvature = 2 * np.asarray(z) * harmonic_scale(self.harmonics) ** 2
        frequencies = 1 + self.length * np.sqrt(curvature / (2 * math.pi))
        return self.log_stretch - np.log(frequencies) + log_shape_mass(self.coordinates, self.contraction, curvature)

    def log_count(self, z: np.ndarray) -> Any:
        return np.log(z / (z - self.sums + 1)) - self.log_mass(z)

    def log_peaks(self, power: Reals) -> Any:
        gaussian = 2 * self.events * np.log1p(np.maximum(power, 0) / (2 * self.events))
        return self._log_gaussian_peaks(gaussian + np.minimum(power, 0))

    def _log_gaussian_peaks(self, power: Reals) -> Any:
        everywhere = super().log_peaks(power)
        return everywhere + math.log(_MOST_FOUND) + special.log_expit((-everywhere - _HALF_FOUND) / _RISE)

    def power_at(self, log_peaks: float) -> float:
        return float(self.powers_at(log_peaks))

    def powers_at(self, log_peaks: float) -> np.ndarray:
        """For many tracks."""
        power = np.full(np.shape(self.length), self.knee)
        step = miss = self._log_gaussian_peaks(power) - log_peaks
        for _ in range(_MOST_STEPS):  # by secants; the slope is between -1/4 and -1
            power = power + step
            if np.abs(step).max() < _SETTLED:
                break
            before, miss = miss, self._log_gaussian_peaks(power) - log_peaks
            step = miss / np.clip((before - miss) / np.where(step == 0, 1, step), 0.25, 1)
        return 2 * self.events * np.expm1(np.clip(power / (2 * self.events), 0, 30))
