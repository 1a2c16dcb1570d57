"""What each detector does without the star: its background, and how far it scatters beyond Poisson."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, stats

from pnsjax.base.result import seconds
from pnsjax.data.burst import Burst
from pnsjax.data.detector import Detector
from pnsjax.noise.bins import gather
from pnsjax.noise.dead_time import measure_dead_time

_OUTBURST = 5.0  # times the usual variance, over some 20 bins; noise alone stays under 4


@dataclass(frozen=True)
class DetectorNoise:
    """One detector's noise.

    background: steady rate [Hz].
    dispersion: variance/mean of its counts, the Fano factor.
    jump_size: that of the compound Poisson process with the counts' variance and kurtosis; 1 for plain events.
    onset: when the burst rose out of a steady stretch [s], or None if there is no such stretch.
    dead_time: for how long it records nothing after each event [s].
    """

    background: float = 0.0
    dispersion: float = 1.0
    jump_size: float = 1.0
    onset: float | None = None
    dead_time: float = 0.0

    @property
    def grain(self) -> float:
        """The name of `jump_size` in 0.1.0."""
        return self.jump_size


def measure_noise(burst: Burst) -> tuple[tuple[DetectorNoise, ...], list[str]]:
    """Each detector's noise, with a note for each figure that was measured and not given."""
    noises, notes = [], []
    for detector in burst.detectors:
        label = f"{detector.name}: " if len(burst.detectors) > 1 else ""
        dispersion, jump_size = _scatter(detector)
        if detector.binned and detector.dispersion is None and dispersion != 1:
            notes.append(f"{label}variance/mean measured as {dispersion:.3g}")
        dead_time = measure_dead_time(detector)
        if dead_time and detector.dead_time is None:
            notes.append(
                f"{label}a dead time of {dead_time:.4g} s shows in the gaps between events, and is allowed for"
            )
        onset, level = _quiet_start(detector, dispersion)
        if detector.background is None and onset is not None and level:
            notes.append(f"{label}background measured as {level:.6g} Hz before {seconds(onset)} s")
        background = level if detector.background is None else detector.background
        noises.append(DetectorNoise(background, dispersion, jump_size, onset, dead_time))
    return tuple(noises), notes


def binned_jump_size(dispersion: float) -> float:
    """The jump_size of negative-binomial counts, whose fourth cumulant is (6D² - 6D + 1) times their variance."""
    return math.sqrt(6 * dispersion**2 - 6 * dispersion + 1) if dispersion > 1 else dispersion


def _scatter(detector: Detector) -> tuple[float, float]:
    if detector.binned:
        dispersion = detector.dispersion or _measure_dispersion(detector)
        return dispersion, binned_jump_size(dispersion)
    _, weights = detector.live_events()
    if weights is None or not weights.any():
        return 1.0, 1.0
    second = float(np.sum(weights**2))
    return second / float(weights.sum()), math.sqrt(np.sum(weights**4) / second)


def _measure_dispersion(detector: Detector) -> float:
    """The white level of the counts' spectrum, apart from lines; 1 unless it is clearly higher."""
    _, counts, exposure = (column[: 2**20] for column in detector.live_bins(detector.times_or_edges[0]))
    if counts.size < 32:
        return 1.0
    # A Gaussian smoother leaves the upper three quarters of the band untouched.
    smooth = ndimage.gaussian_filter1d(counts, 6.0) / ndimage.gaussian_filter1d(exposure, 6.0) * exposure
    scatter = np.sqrt(smooth + 3) if smooth.mean() >= 3 else np.ones_like(smooth)
    scaled, variance = (counts - smooth) / scatter, smooth / scatter**2
    # The smoother cannot follow an abrupt end or a spike, and what it leaves there is not noise.
    local = ndimage.gaussian_filter1d(scaled**2, 6.0) / np.maximum(variance, variance.mean())
    usual = max(np.quantile(local, 0.5, weights=variance, method="inverted_cdf"), 1)
    followed = ~ndimage.maximum_filter1d(local > _OUTBURST * usual, 25)
    scaled, units = scaled * followed, np.sum(variance * followed)
    power = np.abs(fft.rfft(scaled)[counts.size // 8 :]) ** 2 / units
    level = np.median(power) / math.log(2)
    for _ in range(3):
        kept = power[power <= 6 * level]
        level = kept.mean() / (1 - 6 / math.expm1(6))  # the mean that an exponential keeps below the cut
    error = 1.1 / math.sqrt(power.size)
    # An error ε in the level multiplies the FAR at power z by exp(z²ε²/2); this margin repays it at z = 12.
    return float(level * (1 + 6 * error**2)) if level > 1 + 2.5 * error else 1.0


def _quiet_start(detector: Detector, dispersion: float) -> tuple[float | None, float]:
    """The onset [s] and the rate before it [Hz], if the record starts with a steady stretch."""
    start, stop = detector.live[0, 0], detector.live[-1, 1]
    if stop <= start:
        return None, 0.0
    bins = gather(Burst((detector,)), start, np.linspace(0, stop - start, 4097))
    total, live = (np.r_[0, np.cumsum(row[0])] for row in (bins.counts, bins.exposure))

    def rate(first: int, last: int) -> tuple[float, float]:
        exposure, count = max(live[last] - live[first], 1e-300), total[last] - total[first]
        return count / exposure, math.sqrt(dispersion * (count + dispersion)) / exposure

    excess = total - total[-1] * live / live[-1]
    peak = int(np.argmax(excess[32:] - excess[:-32])) + 32
    rise = int(np.argmin(total[:peak] - total[peak] * live[:peak] / max(live[peak], 1e-300)))
    # The first 50 ms of a burst are faint enough to hide in the noise.
    quiet = int(np.searchsorted(bins.edges, bins.edges[rise] - 0.05))
    if quiet < 8 or live[quiet] < (0.2 if start < 0 else 1.0):
        return None, 0.0
    level, error = rate(0, quiet)
    parts = np.array([rate(quiet * k // 4, quiet * (k + 1) // 4) for k in range(4)])
    steady = stats.chi2.sf(np.sum(((parts[:, 0] - level) / parts[:, 1]) ** 2), 3) > 1e-4
    bright, spread = rate(rise, peak)
    late, late_error = rate(4096 - (4096 - peak) // 4 - 1, 4096)
    rises = bright - level > 8 * math.hypot(error, spread)
    never_fainter = late - level > -4 * math.hypot(error, late_error)
    # A flat source whose rate merely wanders does not fade back towards its first level.
    fades = late - level < 0.5 * (bright - level) or level == 0
    if steady and rises and never_fainter and fades:
        return float(start + bins.edges[rise]), float(level)
    return None, 0.0
