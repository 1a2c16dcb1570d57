"""Lines in a detector's background: the mains and its harmonics, fans, and the like.

They are found outside the burst, and the background within the window is then

    b(t) = b + Σ Re[b_f(t)·exp(2πi·f·t)].

A line's phase wanders, so its complex amplitude b_f(t) is a Gaussian process, whose size A_f and bandwidth σ_f are
those seen off the burst. It is fitted to the window's counts by a Wiener filter. That takes from a star only what lies
within the line's bandwidth, or within 1/duration of it.
"""

import dataclasses
import math

import numpy as np
from scipy import ndimage, sparse

from pnsjax.base.phasors import TURN
from pnsjax.data.burst import Burst
from pnsjax.data.detector import Detector
from pnsjax.noise.bins import AnalysisBins, finest_bins
from pnsjax.noise.instrument.measured import DetectorNoise, Line
from pnsjax.noise.instrument.off_burst import OffBurstSpectrum
from pnsjax.noise.trend import Trend

MAINS_HZ = (50.0, 60.0)
WANDER = 1e-3  # of a line's frequency: the mains' 0.05 Hz
_CHANCE = 1e-3  # that noise gives a detector a line at a multiple of the mains, and again that it gives one elsewhere
_LOWEST_HZ = 1.0  # below it the background merely drifts, which the trend takes up
_MOST_LINES = 64  # a weaker one is left to the check of the candidate's power off the burst
_MAIN_LOBE = 2.0  # of a Hann window, on each side, in units of 1/its length
_KNOTS_PER_CYCLE = 24  # of the line's width; straight pieces then follow b_f(t) to 1%
_KNOTS = (8, 1024)  # the fewest and the most
_SWEEPS = 2  # over the lines; the second takes out what each leaks into the others


def is_mains(hertz: np.ndarray | float, resolution: float) -> np.ndarray:
    """Whether frequencies lie at a multiple of 50 or 60 Hz, within the mains' wander and a `resolution` [Hz]."""
    multiples = [mains * np.maximum(np.round(np.divide(hertz, mains)), 1) for mains in MAINS_HZ]
    return np.any([np.abs(hertz - multiple) <= 2 * WANDER * multiple + resolution for multiple in multiples], axis=0)


def find_lines(spectrum: OffBurstSpectrum) -> tuple[Line, ...]:
    """Those that stand out of the spectrum, by rising frequency. They are not yet fitted to a window."""
    hertz, excess, length = spectrum.hertz, spectrum.power - 1, spectrum.segment_length
    at_mains = is_mains(hertz, spectrum.step_hz / 2)
    thresholds = (spectrum.threshold(_CHANCE / max(trials, 1)) for trials in (at_mains.sum(), hertz.size))
    stands_out = (spectrum.power > np.where(at_mains, *thresholds)) & (hertz >= _LOWEST_HZ)
    lobe = round(_MAIN_LOBE / length / spectrum.step_hz)
    lines = []
    for (part,) in ndimage.find_objects(ndimage.label(ndimage.maximum_filter1d(stands_out, lobe + 1))[0]):
        weights = np.maximum(excess[part], 0)
        centre = np.average(hertz[part], weights=weights)
        # The line's own variance in frequency is what remains of its peak's, once the Hann window's is taken off.
        variance = max(np.average((hertz[part] - centre) ** 2, weights=weights) - 1 / (3 * length**2), 0)
        centre_error = 0.5 / length / math.sqrt(spectrum.segments * weights.max())
        # A Hann window spreads a steady wave's power over a band of 1.5/length.
        amplitude = math.sqrt(np.sum(weights / spectrum.gain[part]) * spectrum.step_hz * length / 1.5)
        width = math.sqrt(variance + centre_error**2 + (WANDER * centre) ** 2)
        lines.append(Line(float(centre), width, amplitude, float(spectrum.power[part].max())))
    strongest = sorted(lines, key=lambda line: -line.power)[:_MOST_LINES]
    return tuple(sorted(strongest, key=lambda line: line.frequency_hz))


def fit_lines(burst: Burst, trend: Trend) -> tuple[DetectorNoise, ...]:
    """The trend's noise, with each line's b_f(t) fitted to what the trend leaves of the counts."""
    return tuple(
        dataclasses.replace(noise, lines=_fitted(detector, trend, index)) if noise.lines else noise
        for index, (detector, noise) in enumerate(zip(burst.detectors, trend.noise, strict=True))
    )


def _fitted(detector: Detector, trend: Trend, index: int) -> tuple[Line, ...]:
    """With b_f(t) = Σ a_k·hat_k(t) and the prior covariance K, the posterior mean is a = K·(1 + G·K)⁻¹·y.

    y is the score of the a_k, and G their Fisher information.
    """
    noise, bins = trend.noise[index], finest_bins(detector, trend.start, trend.stop)
    (counts,), (exposure,), tau = bins.counts, bins.exposure, bins.tau[0] + (bins.t0 - trend.start)
    rate = trend.rate(index, tau, exposure) + noise.background
    residual, weight = counts - rate * exposure, 1 / (noise.dispersion * np.maximum(rate, 1e-3 * rate.mean()))
    knots = [np.linspace(0, trend.duration, _knot_count(line, trend.duration)) for line in noise.lines]
    envelopes = [np.zeros(times.size, complex) for times in knots]
    for _ in range(_SWEEPS):
        for line, times, envelope in zip(noise.lines, knots, envelopes, strict=True):
            hats, smear = _hats(times, tau), 1 if detector.binned else np.sinc(line.frequency_hz * bins.edges[1])
            carrier = smear * np.exp(1j * TURN * line.frequency_hz * tau)
            information = (hats.T @ hats.multiply((weight * exposure * smear**2 / 2)[:, None])).toarray()
            score = hats.T @ (weight * residual * carrier.conj()) + information @ envelope
            correlation = np.exp(-((TURN * line.width_hz * np.subtract.outer(times, times)) ** 2) / 2)
            prior = line.amplitude_hz**2 / 2 * correlation
            change = prior @ np.linalg.solve(np.eye(times.size) + information @ prior, score) - envelope
            residual = residual - exposure * (hats @ change * carrier).real
            envelope += change
    window = {"start": trend.start, "stop": trend.stop}
    return tuple(
        dataclasses.replace(line, envelope=a, **window) for line, a in zip(noise.lines, envelopes, strict=True)
    )


def _knot_count(line: Line, duration: float) -> int:
    return int(np.clip(_KNOTS_PER_CYCLE * line.width_hz * duration, *_KNOTS))


def _hats(knots: np.ndarray, tau: np.ndarray) -> sparse.csr_array:
    """(times, knots): the weights of linear interpolation between even knots."""
    place = np.clip(tau / knots[1], 0, knots.size - 1 - 1e-9)
    left = place.astype(int)
    weights, columns = np.c_[1 - (place - left), place - left], np.c_[left, left + 1]
    return sparse.csr_array((weights.ravel(), columns.ravel(), 2 * np.arange(tau.size + 1)), (tau.size, knots.size))


def line_rate(lines: tuple[Line, ...], t0: float, tau: np.ndarray, width: np.ndarray | float = 0.0) -> np.ndarray:
    """What fitted lines add to the background [Hz] at the times t0 + tau, or in bins of this width there."""
    rate = np.zeros(tau.shape)
    for line in (line for line in lines if line.envelope.size):
        since = tau + (t0 - line.start)
        envelope = np.interp(since, np.linspace(0, line.stop - line.start, line.envelope.size), line.envelope)
        rate += (envelope * np.exp(1j * TURN * line.frequency_hz * since)).real * np.sinc(line.frequency_hz * width)
    return rate


def without_lines(bins: AnalysisBins, burst: Burst, noise: tuple[DetectorNoise, ...]) -> AnalysisBins:
    """The bins with the lines' counts taken off, so that the background which remains is steady."""
    if not any(measured.lines for measured in noise):
        return bins
    counts = bins.counts.copy()
    for index, (detector, measured) in enumerate(zip(burst.detectors, noise, strict=True)):
        if measured.lines and detector.binned:  # a line's amplitude is the one that the input's own bins record
            middle, _, exposure = detector.live_bins(bins.t0)
            place = np.searchsorted(bins.edges, middle, side="right") - 1
            inside = (place >= 0) & (place < counts.shape[1])
            added = exposure[inside] * line_rate(measured.lines, bins.t0, middle[inside])
            counts[index] -= np.bincount(place[inside], added, counts.shape[1])
        elif measured.lines:
            rate = line_rate(measured.lines, bins.t0, bins.tau[index], np.diff(bins.edges))
            counts[index] -= bins.exposure[index] * rate
    return dataclasses.replace(bins, counts=counts)
