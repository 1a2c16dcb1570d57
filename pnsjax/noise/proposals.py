"""Where a fit's residual suggests another step or bump."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft

from pnsjax.base.arrays import padded
from pnsjax.noise.features import Feature
from pnsjax.noise.fit import WIDEST, NoiseFit

LEAST_SIGMA = 4.0  # a weaker feature could not repay its Occam factor
_MOST_PROPOSALS = 8


def proposed_features(fit: NoiseFit) -> Iterator[Feature]:
    """The residual's most significant steps and bumps, from matched filters at each width."""
    data, trend = fit.data, fit.trend
    bins, size = trend.size, fft.next_fast_len(2 * trend.size, real=True)
    hertz, lag = fft.rfftfreq(size, data.width), data.width * fft.fftfreq(size, 1 / size)
    widest = WIDEST * data.tiling.duration / 2
    widths = np.geomspace(data.width, max(widest, data.width), 1 + max(round(math.log2(widest / data.width)), 0))
    shapes = [(step, float(width)) for step in (True, False) for width in widths]
    # Each shape has its surroundings taken off, since the polynomial will adjust to those.
    kernels = np.stack([_local_shape(step, lag / width) for step, width in shapes])
    spectra = fft.rfft(kernels)
    information = fft.irfft(fft.rfft(kernels**2) * fft.rfft(trend**2, size), size)[:, :bins]
    information = np.maximum(information, 1e-6 * information.max(1, keepdims=True))
    allowed = np.stack([width >= data.narrowest(step, data.tau) for step, width in shapes])
    residual = fft.rfft(padded(fit.residual, size))
    precision = np.interp(hertz, data.tiling.hertz, fit.band_precision)
    score = trend * fft.irfft(precision * residual, size)[:bins]
    sums = fft.irfft(spectra.conj() * fft.rfft(score, size), size)[:, :bins]
    variance = information * (np.abs(spectra) ** 2 @ precision / np.sum(np.abs(spectra) ** 2, 1))[:, None]
    sigma = allowed * np.abs(sums) / np.sqrt(variance)
    for _ in range(_MOST_PROPOSALS):
        row, place = np.unravel_index(sigma.argmax(), sigma.shape)
        if sigma[row, place] < LEAST_SIGMA:
            return
        step, width = shapes[row]
        yield Feature(
            step, float(np.clip(sums[row, place] / variance[row, place], -1, 1)), float(data.tau[place]), width
        )
        sigma[np.ix_([is_step == step for is_step, _ in shapes], np.abs(data.tau - data.tau[place]) < 4 * width)] = 0


def _local_shape(step: bool, x: np.ndarray) -> np.ndarray:
    if step:
        return 0.5 * np.tanh(x / 2) * np.exp(-np.minimum(np.abs(x) / 12, 50))
    return np.exp(-np.minimum(x**2 / 2, 50)) - np.exp(-np.minimum(x**2 / 72, 50)) / 6
