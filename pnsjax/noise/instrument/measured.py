"""What has been measured of one detector: the terms live_d(t) and b_d(t) of its rate, and its counting noise."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Complex, Float

from pnsjax.base.result import plain, seconds
from pnsjax.data.burst import Burst

_NAMED = 3  # dropouts, in a description


@dataclass(frozen=True, eq=False)
class Loss:
    """Time that the record shows to be spoilt, and that is taken out of the exposure.

    cause: "dropouts", which are seen one by one; or a periodic "notch" or "pulser", which is seen when folded.
    period: of a periodic one [s], and otherwise None.
    """

    cause: str
    intervals: Float[np.ndarray, "intervals 2"]
    period: float | None = None

    def __str__(self) -> str:
        lengths = np.diff(self.intervals)[:, 0]
        if self.period:
            what = "a pulser fires" if self.cause == "pulser" else "counts are lost"
            return f"{what} every {1e3 * self.period:.4g} ms, which spoils {1e3 * np.median(lengths):.2g} ms each time"
        named = ", ".join(f"from {seconds(start)} to {seconds(stop)} s" for start, stop in self.intervals[:_NAMED])
        if lengths.size <= _NAMED:
            return f"counts are lost {named}"
        return f"counts are lost {lengths.size} times, for {lengths.sum():.3g} s in all: {named}, and so on"

    def to_dict(self) -> dict[str, Any]:
        return plain({"cause": self.cause, "period": self.period, "intervals": self.intervals})


@dataclass(frozen=True, eq=False)
class Line:
    """A line in a detector's background, as seen outside the burst. `lines` has the model.

    width_hz: the standard deviation of its frequency.
    amplitude_hz: of the rate.
    power: its peak's height off the burst, where noise gives 1.
    envelope: the complex amplitude [Hz] at even times from `start` to `stop`, once it is fitted to that window.
    """

    frequency_hz: float
    width_hz: float
    amplitude_hz: float
    power: float
    start: float = 0.0
    stop: float = 0.0
    envelope: Complex[np.ndarray, " knots"] = field(default_factory=lambda: np.zeros(0, complex))

    def __str__(self) -> str:
        return (
            f"{self.frequency_hz:.2f} ± {self.width_hz:.2f} Hz in the background, with a power of {self.power:.1f}; "
            f"its amplitude is {self.amplitude_hz:.0f} counts/s outside the burst, and "
            f"{self.amplitude_in_window:.0f} in the searched window"
        )

    def to_dict(self) -> dict[str, Any]:
        keys = {key: getattr(self, key) for key in ("frequency_hz", "width_hz", "amplitude_hz", "power")}
        return plain(keys | {"amplitude_in_window_hz": self.amplitude_in_window})

    @property
    def amplitude_in_window(self) -> float:
        """The root mean square of the fitted amplitude [Hz]."""
        return float(np.sqrt(np.mean(np.abs(self.envelope) ** 2)))


@dataclass(frozen=True)
class DetectorNoise:
    """One detector's noise.

    background: steady rate [Hz].
    dispersion: variance/mean of its counts, the Fano factor.
    jump_size: that of the compound Poisson process with the counts' variance and kurtosis; 1 for plain events.
    onset: when the burst rose out of a steady stretch [s], or None if there is no such stretch.
    dead_time: for how long it records nothing after each event [s].
    end: when the burst had faded into the background [s], or None if that is not known.
    losses: the time that is taken out of its exposure.
    lines: those of its background.
    """

    background: float = 0.0
    dispersion: float = 1.0
    jump_size: float = 1.0
    onset: float | None = None
    dead_time: float = 0.0
    end: float | None = None
    losses: tuple[Loss, ...] = ()
    lines: tuple[Line, ...] = ()

    @property
    def grain(self) -> float:
        """The name of `jump_size` in 0.1.0."""
        return self.jump_size


def as_measured(burst: Burst, noise: tuple[DetectorNoise, ...]) -> Burst:
    """The burst with the dead times and the lost time that were measured, as if they had been given."""
    detectors = []
    for detector, measured in zip(burst.detectors, noise, strict=True):
        if measured.dead_time and not detector.dead_time:
            detector = dataclasses.replace(detector, dead_time=measured.dead_time)
        for loss in measured.losses:
            detector = detector.without(loss.intervals)
        detectors.append(detector)
    return dataclasses.replace(burst, detectors=tuple(detectors))


def burst_extent(burst: Burst, noise: tuple[DetectorNoise, ...]) -> tuple[float, float]:
    """The earliest onset and the latest end in any detector [s]. Where one is not known, the record's end serves."""
    onset = min((measured.onset for measured in noise if measured.onset is not None), default=burst.start)
    ends = (
        min(math.inf if m.end is None else m.end, d.live[-1, 1]) for d, m in zip(burst.detectors, noise, strict=True)
    )
    return onset, float(max(ends))
