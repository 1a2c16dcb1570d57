"""What has been measured of one detector: the terms live_d(t) and b_d(t) of its rate, and its counting noise."""

import dataclasses
import math
from dataclasses import dataclass

from pnsjax.data.burst import Burst


@dataclass(frozen=True)
class DetectorNoise:
    """One detector's noise.

    background: steady rate [Hz].
    dispersion: variance/mean of its counts, the Fano factor.
    jump_size: that of the compound Poisson process with the counts' variance and kurtosis; 1 for plain events.
    onset: when the burst rose out of a steady stretch [s], or None if there is no such stretch.
    dead_time: for how long it records nothing after each event [s].
    end: when the burst had faded into the background [s], or None if that is not known.
    """

    background: float = 0.0
    dispersion: float = 1.0
    jump_size: float = 1.0
    onset: float | None = None
    dead_time: float = 0.0
    end: float | None = None

    @property
    def grain(self) -> float:
        """The name of `jump_size` in 0.1.0."""
        return self.jump_size


def as_measured(burst: Burst, noise: tuple[DetectorNoise, ...]) -> Burst:
    """The burst with the dead times that were measured, as if they had been given."""
    detectors = []
    for detector, measured in zip(burst.detectors, noise, strict=True):
        if measured.dead_time and not detector.dead_time:
            detector = dataclasses.replace(detector, dead_time=measured.dead_time)
        detectors.append(detector)
    return dataclasses.replace(burst, detectors=tuple(detectors))


def burst_extent(burst: Burst, noise: tuple[DetectorNoise, ...]) -> tuple[float, float]:
    """The earliest onset and the latest end in any detector [s]. Where one is not known, the record's end serves."""
    onset = min((measured.onset for measured in noise if measured.onset is not None), default=burst.start)
    ends = (
        min(math.inf if m.end is None else m.end, d.live[-1, 1]) for d, m in zip(burst.detectors, noise, strict=True)
    )
    return onset, float(max(ends))
