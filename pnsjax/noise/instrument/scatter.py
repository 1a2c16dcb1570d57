"""How far a detector's counts scatter beyond Poisson."""

import math

import numpy as np
from scipy import fft, ndimage

from pnsjax.data.detector import Detector

_OUTBURST = 5.0  # times the usual variance, over some 20 bins; noise alone stays under 4


def binned_jump_size(dispersion: float) -> float:
    """The jump_size of negative-binomial counts, whose fourth cumulant is (6D² - 6D + 1) times their variance."""
    return math.sqrt(6 * dispersion**2 - 6 * dispersion + 1) if dispersion > 1 else dispersion


def measure_scatter(detector: Detector) -> tuple[float, float]:
    """Its dispersion and its jump size, which `DetectorNoise` defines."""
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
