"""How many noise peaks rise above a power: the expected Euler characteristic of a χ² field.

For a constant spin this is Rice's formula. The densities are Worsley's (1994, Adv. Appl. Prob. 26, 13).
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from pnsjax.base.arrays import Reals


@dataclass(frozen=True)
class Tail:
    """One scan's noise peaks.

    extents: length, half surface and volume of its search range under the phase metric, and its 4-volume if it has one.
    sums: how many exponential powers add up in a template: harmonics times clocks.
    leak: the highest power that the trend alone gives, which `paper` does not subtract.
    """

    extents: tuple[float, ...]
    sums: int
    leak: float = 0.0

    @property
    def knee(self) -> float:
        """The power below which the formula no longer counts peaks."""
        return self.sums + 3.0 * math.sqrt(self.sums) + 2

    def log_count(self, z: np.ndarray) -> Any:
        """ln of the expected number of peaks above z, over the density of one template's power there."""
        t, k = 2 * z, 2 * self.sums
        length, half_surface, volume, *hypervolume = self.extents
        count = length * np.sqrt(t / (2 * math.pi)) + half_surface * (t - k + 1) / (2 * math.pi)
        count += volume * (t**2 - (2 * k - 1) * t + (k - 1) * (k - 2)) / (2 * math.pi) ** 1.5 / np.sqrt(t)
        count += sum(hypervolume) * (z / math.pi) ** 2  # its leading term, which is the greater
        count += z / (z - self.sums + 1)  # a single template
        # Simulations agree with the formula to about this much, and an analytic FAR should err on the safe side.
        return np.log(count * (1.15 if volume else 1.08))

    def log_peaks(self, power: Reals) -> Any:
        """ln of the expected number of peaks above `power`; it falls all the way, so that it ranks."""
        power = np.asarray(power, float)
        z = np.maximum(power, self.knee)
        result = self.log_count(z) + (self.sums - 1) * np.log(z) - z - special.gammaln(self.sums)
        if self.leak > 0.01:
            # The leak sits in the range's lowest corner, and a few templates' worth of noise rides on it.
            lift = np.sqrt(z) - math.sqrt(self.leak + self.sums - 1)
            gain = 0.5 * np.log(np.maximum(z / self.leak, 1)) * (self.sums - 0.5)
            result = np.logaddexp(result, math.log(4) + gain + stats.norm.logsf(math.sqrt(2) * lift))
        return result + (z - power)

    def power_at(self, log_peaks: float) -> float:
        """The inverse of `log_peaks`."""
        high = 100 + 4 * (abs(log_peaks) + self.leak + self.sums + abs(float(self.log_peaks(0.0))))
        return max(float(optimize.brentq(lambda z: self.log_peaks(z) - log_peaks, -high, high)), 0.0)


@dataclass(frozen=True, kw_only=True)
class SharedTail(Tail):
    """That of a scan which gives half of its false alarms to a small part of its range, and half to the rest."""

    part: Tail
    inside: Any  # whether each track is in that part

    def log_peaks(self, power: Reals) -> Any:
        return math.log(2) + np.where(self.inside, self.part.log_peaks(power), super().log_peaks(power))
