"""The power of a template: its sum S over the series, squared and divided by its own variance.

Under `score` the real and imaginary parts of S are whitened by their 2×2 covariance, so the power is
exponential with mean 1 also near the trend's time scale, beside gaps, and at the Nyquist frequency.
Powers add over harmonics and over clocks.
"""

import numpy as np

from pnsjax.base.arrays import Numeric, matmul, namespace, squared
from pnsjax.base.phasors import harmonic_phasors
from pnsjax.noise import Covariance

# A template that the trend all but absorbs would magnify the trend's errors; it keeps this much variance.
VARIANCE_FLOOR = 0.05


def moments(total: Numeric, doubled: Numeric, trend_sums: Numeric) -> tuple[Numeric, Numeric]:
    """E|S|² and E[S²] from the variance's sum, its transform at twice the phase, and the trend's (..., terms)."""
    xp = namespace(doubled)
    square = doubled - (trend_sums**2).sum(-1)
    size = total - squared(trend_sums).sum(-1)
    return xp.maximum(size, xp.sqrt(squared(square) + 1e-20) + VARIANCE_FLOOR * total + 1e-12), square


def whitened_power(sums: Numeric, size: Numeric, square: Numeric) -> Numeric:
    return (size * squared(sums) - (square.conj() * sums**2).real) / (size**2 - squared(square))


def template_sums(
    series: Numeric, covariance: Covariance, turns: Numeric, harmonics: int
) -> tuple[Numeric, Numeric, Numeric]:
    """S, E|S|² and E[S²], each (..., templates, clocks, harmonics).

    series: (..., clocks, bins). turns: (..., templates, bins).
    """
    xp = namespace(series, turns)
    clocks, terms, bins = covariance.trend.shape
    total = covariance.variance.sum(-1)
    rows = []
    for cos, sin in harmonic_phasors(turns, harmonics):
        by_bin = xp.swapaxes(series, -1, -2)
        sums = matmul(cos, by_bin) - 1j * matmul(sin, by_bin)
        if not covariance.whiten:
            rows.append((sums, total + 0 * sums.real, 0 * sums))
            continue
        trend = covariance.trend.reshape(-1, bins).T
        trend_sums = (matmul(cos, trend) - 1j * matmul(sin, trend)).reshape(*cos.shape[:-1], clocks, terms)
        variance = covariance.variance.T
        doubled = 2 * matmul(cos * cos, variance) - total - 2j * matmul(cos * sin, variance)
        rows.append((sums, *moments(total, doubled, trend_sums)))
    sums, size, square = (xp.stack(column, -1) for column in zip(*rows, strict=True))
    return sums, size, square


def template_power(series: Numeric, covariance: Covariance, turns: Numeric, harmonics: int) -> Numeric:
    """(..., templates) power."""
    return whitened_power(*template_sums(series, covariance, turns, harmonics)).sum((-1, -2))


def wave_of(turns: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    """(clocks, bins) the wave whose product with a series is Σ Re(conj(amplitudes)·S); (clocks, harmonics)."""
    waves = zip(amplitudes.T, harmonic_phasors(turns, amplitudes.shape[1]), strict=True)
    return np.sum([np.outer(a.real, cos) - np.outer(a.imag, sin) for a, (cos, sin) in waves], 0)
