"""A peak: one track of one scan, and the power that it has there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float

from pnsjax.detect.scan import Scan
from pnsjax.detect.tails import Tail
from pnsjax.model.spin import SpinLaw


@dataclass(frozen=True, eq=False)
class Peak:
    """What the scans propose, the noise model tests, and a `Candidate` reports."""

    scan: Scan
    theta: Float[np.ndarray, " parameters"]
    power: float  # summed over the scan's harmonics, and over the clocks

    @classmethod
    def measured(cls, scan: Scan, series: Float[np.ndarray, "clocks bins"], theta: np.ndarray) -> "Peak":
        """The peak on this track, with its power in a plan's whitened series, by direct sums in float64."""
        return cls(scan, theta, float(scan.direct_sums(scan.merged(series), theta[None], scan.harmonics).power.sum()))

    @cached_property
    def law(self) -> SpinLaw:
        """The modulation's phase against the time since the window's start."""
        return self.scan.kind.law(*self.theta)

    @cached_property
    def tail(self) -> Tail:
        """How many noise peaks its scan expects above each power, on tracks like this one."""
        return self.scan.tail_at(self.theta)

    @cached_property
    def rarity(self) -> float:
        """Minus the log of the number of noise peaks that its scan expects to rank above it."""
        return self.rarity_at(self.power)

    def rarity_at(self, power: float) -> float:
        """The rarity that its track would have with another power."""
        return -float(self.tail.log_peaks(power))
