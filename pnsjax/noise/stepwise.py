"""Choosing the trend's degree, steps and bumps. A change is kept if it raises the evidence, and for no other reason."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft

from pnsjax.base.arrays import padded
from pnsjax.noise.estimate import WIDEST, Estimate, Mean, fit_model
from pnsjax.noise.features import Feature, combined_factor
from pnsjax.noise.standardised import Standardised
from pnsjax.noise.trend import DEGREES, EVENTS_PER_TERM

# These bound the time that is spent. Whatever the trend leaves is measured as flicker.
_MOST_FEATURES = 12
_MOST_REFUSALS = 2
_MOST_PROPOSALS = 8
_LEAST_SIGMA = 4.0  # of a proposal; a weaker one could not repay its Occam factor


def estimate_noise(data: Standardised, wave: np.ndarray | None = None) -> Estimate:
    """The best model without rotation, or with this wave.

    Flicker can stand in for a set of steps so well that no one of them is worth adding. So the trend is first built as
    if there were none, and what flicker explains as well is then taken out again.
    """
    steady = power_law(data, wave)
    curved = _best_degree(steady, DEGREES[1:2])
    detailed = _detailed(curved)
    smooth = _best_degree(with_flicker(curved), [degree for degree in DEGREES if degree != curved.mean.degree])
    if not detailed.mean.features:
        return smooth
    return grown(max(smooth, simplified(with_flicker(detailed)), key=lambda own: own.log_evidence))


def without_flicker(data: Standardised) -> Estimate:
    """The best trend under counting noise alone. Of loud flicker it takes only what stands out as a feature."""
    return _best_degree(grown(_best_degree(power_law(data), DEGREES[1:2])), DEGREES[2:])


def power_law(data: Standardised, wave: np.ndarray | None = None) -> Estimate:
    """With counting noise alone."""
    wave = np.zeros((0, data.tau.size)) if wave is None else wave
    return fit_model(data, Mean(_nearest_polynomial(data, data.reference, 1), (), np.zeros(len(wave))), wave, None)


def with_flicker(estimate: Estimate) -> Estimate:
    return fit_model(estimate.data, estimate.mean, estimate.wave, estimate.posterior.precision)


def with_wave(estimate: Estimate, wave: np.ndarray) -> Estimate:
    """The same model with another wave in it, or with none."""
    return fit_model(estimate.data, estimate.mean._replace(amplitudes=np.zeros(len(wave))), wave, _start(estimate))


def truncated(estimate: Estimate, count: int) -> Estimate:
    data, features = estimate.data, estimate.mean.features[:count]
    rate = _polynomial(estimate) * combined_factor(estimate.mean.features[count:], data.tau)
    degree = DEGREES[1] if data.events >= EVENTS_PER_TERM * (DEGREES[1] + 1) else 1
    mean = Mean(_nearest_polynomial(data, rate, degree), features, np.zeros(len(estimate.wave)))
    return fit_model(data, mean, estimate.wave, None)


def without_bumps(estimate: Estimate) -> Estimate:
    steps = tuple(own for own in estimate.mean.features if own.step)
    return fit_model(estimate.data, estimate.mean._replace(features=steps), estimate.wave, _start(estimate))


def subtracted(estimate: Estimate) -> Estimate:
    data = dataclasses.replace(estimate.data, values=estimate.trend + estimate.residual)
    return fit_model(data, estimate.mean._replace(amplitudes=np.zeros(0)), estimate.wave[:0], _start(estimate))


def simplified(estimate: Estimate) -> Estimate:
    """Without the terms that the evidence does not need."""
    while estimate.mean.features:
        features, terms = estimate.mean.features, estimate.mean.coefficients.size
        sigma = np.abs([own.height for own in features]) / estimate.errors[terms::3]
        # All the doubtful ones at once, or else the weakest; two that overlap can both look doubtful.
        for kept in dict.fromkeys((tuple(sigma > max(_LEAST_SIGMA, sigma.min())), tuple(sigma > sigma.min()))):
            fewer = _tried(estimate, estimate.mean._replace(features=tuple(itertools.compress(features, kept))))
            if fewer is not estimate:
                break
        else:
            break
        estimate = fewer
    return _best_degree(estimate, [degree for degree in DEGREES if degree != estimate.mean.degree])


def _detailed(smooth: Estimate) -> Estimate:
    """A bump that is taken first, between two steps, would hide both. So steps are also given the first turn."""
    greedy = grown(smooth)
    if all(own.step for own in greedy.mean.features):
        return greedy
    stepped = grown(smooth, bumps=False)
    return max(greedy, grown(stepped), key=lambda own: own.log_evidence) if stepped.mean.features else greedy


def grown(estimate: Estimate, bumps: bool = True) -> Estimate:
    """With the steps and bumps that the evidence asks for."""
    refused: list[Feature] = []
    while len(estimate.mean.features) < _MOST_FEATURES and len(refused) < _MOST_REFUSALS:
        proposals = [own for own in _proposals(estimate, bumps) if not any(alike(own, old) for old in refused)]
        if not proposals:
            break
        # A matched filter tells a step from a bump poorly. Without flicker it costs little to fit the best of each.
        feature, other = proposals[0], [own for own in proposals if own.step != proposals[0].step][:1]
        tried = [feature] if estimate.may_flicker else [feature, *other]
        trials = (_tried(estimate, estimate.mean._replace(features=(*estimate.mean.features, own))) for own in tried)
        richer = max(trials, key=lambda own: own.log_evidence)
        gain, estimate = richer.log_evidence - estimate.log_evidence, richer
        # Without flicker, a term that mends only a small part of the misfit is one of very many: that is flicker.
        if gain <= (0 if estimate.may_flicker else estimate.misfit / _MOST_FEATURES):
            refused.append(feature)
    return estimate


def _tried(estimate: Estimate, mean: Mean) -> Estimate:
    trial = fit_model(estimate.data, mean, estimate.wave, _start(estimate), estimate.log_evidence)
    return trial if trial.log_evidence > estimate.log_evidence else estimate


def _best_degree(estimate: Estimate, degrees: Sequence[int]) -> Estimate:
    data = estimate.data
    for degree in (degree for degree in degrees if degree == 1 or data.events >= EVENTS_PER_TERM * (degree + 1)):
        coefficients = _nearest_polynomial(data, _polynomial(estimate), degree)
        estimate = _tried(estimate, estimate.mean._replace(coefficients=coefficients))
    return estimate


def _polynomial(estimate: Estimate) -> np.ndarray:
    return np.exp((estimate.mean.coefficients @ estimate.data.polynomials[: estimate.mean.degree + 1]).clip(-50, 50))


def _nearest_polynomial(data: Standardised, rate: np.ndarray, degree: int) -> np.ndarray:
    weight = data.response * data.reference
    return np.linalg.lstsq((data.polynomials[: degree + 1] * weight).T, np.log(rate + 1e-300) * weight)[0]


def _band_precision(estimate: Estimate) -> np.ndarray:
    """The mean of 1/S in each band, where the information is."""
    data = estimate.data
    band, weight = data.tiling.tile_band, data.tiling.tile_means(data.information) + 1e-300
    return np.bincount(band, weight * estimate.posterior.precision) / np.bincount(band, weight)


def _start(estimate: Estimate) -> np.ndarray | None:
    """Each band's typical 1/S, as a new term may explain what was taken for a loud tile."""
    return _band_precision(estimate)[estimate.data.tiling.tile_band] if estimate.may_flicker else None


def alike(one: Feature, other: Feature) -> bool:
    return bool(one.step == other.step and abs(one.centre - other.centre) < 2 * max(one.width, other.width))


def _proposals(estimate: Estimate, bumps: bool) -> Iterator[Feature]:
    """The residual's most significant steps and bumps, from matched filters at each width."""
    data, trend = estimate.data, estimate.trend
    bins, size = trend.size, fft.next_fast_len(2 * trend.size, real=True)
    hertz, lag = fft.rfftfreq(size, data.width), data.width * fft.fftfreq(size, 1 / size)
    widest = WIDEST * data.tiling.duration / 2
    widths = np.geomspace(data.width, max(widest, data.width), 1 + max(round(math.log2(widest / data.width)), 0))
    shapes = [(step, float(width)) for step in (True, False)[: 1 + bumps] for width in widths]
    # Each with its surroundings taken off, which the polynomial will adjust to.
    kernels = np.stack([_local_shape(step, lag / width) for step, width in shapes])
    spectra = fft.rfft(kernels)
    information = fft.irfft(fft.rfft(kernels**2) * fft.rfft(trend**2, size), size)[:, :bins]
    information = np.maximum(information, 1e-6 * information.max(1, keepdims=True))
    allowed = np.stack([width >= data.narrowest(step, data.tau) for step, width in shapes])
    residual = fft.rfft(padded(estimate.residual, size))
    precision = np.interp(hertz, data.tiling.hertz, _band_precision(estimate))
    sums = fft.irfft(spectra.conj() * fft.rfft(trend * fft.irfft(precision * residual, size)[:bins], size), size)[
        :, :bins
    ]
    variance = information * (np.abs(spectra) ** 2 @ precision / np.sum(np.abs(spectra) ** 2, 1))[:, None]
    sigma = allowed * np.abs(sums) / np.sqrt(variance)
    for _ in range(_MOST_PROPOSALS):
        row, place = np.unravel_index(sigma.argmax(), sigma.shape)
        if sigma[row, place] < _LEAST_SIGMA:
            return
        step, width = shapes[row]
        yield Feature(
            step, float(np.clip(sums[row, place] / variance[row, place], -1, 1)), float(data.tau[place]), width
        )
        sigma[np.ix_([own == step for own, _ in shapes], np.abs(data.tau - data.tau[place]) < 4 * width)] = 0


def _local_shape(step: bool, x: np.ndarray) -> np.ndarray:
    if step:
        return 0.5 * np.tanh(x / 2) * np.exp(-np.minimum(np.abs(x) / 12, 50))
    return np.exp(-np.minimum(x**2 / 2, 50)) - np.exp(-np.minimum(x**2 / 72, 50)) / 6
