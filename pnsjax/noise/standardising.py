"""From a burst to each clock's `Standardised` counts: the counting noise that they are divided by.

The counting noise follows a reference rate: a trend with its clearest steps and bumps. The fit that finds those is
weighted by the mean of a polynomial and the smoothed counts. The smoothed counts alone would not do. They hold the
flicker and any wave, so a fit that was weighted by them would follow their dips.
"""

import dataclasses

import numpy as np
from jaxtyping import Float

from pnsjax.data.burst import Burst
from pnsjax.noise.bins import AnalysisBins, gather
from pnsjax.noise.instrument.measured import DetectorNoise
from pnsjax.noise.standardised import GAUSSIAN_EVENTS, Standardised
from pnsjax.noise.stepwise import without_flicker
from pnsjax.noise.tiles import SHORTEST_TILE, Tiling
from pnsjax.noise.trend import DEGREES, Trend, fit_trend

_BIN_WIDTH = 7.2e-4  # s, at most. It resolves 700 Hz, where the flicker of simulations is down by 1e5 from 10 Hz.
_BINS = (512, 2**16)  # the fewest and the most
_MOST_FINER_BINS = 2**18  # for a fast peak; proposing steps and bumps then takes under a gigabyte
_HEADROOM = 1.26  # of the highest frequency over such a peak's: one band of the tiling
_SMOOTHED_EVENTS = 400  # behind each value of the first pass's variance, which is then good to 5%
_FEWEST_IN_A_BIN = 0.25  # events expected in the bin of a typical one


def even_bins(burst: Burst, start: float, stop: float, hertz: float = 0.0) -> AnalysisBins:
    """The even bins on which the noise is measured. They are made finer if that is needed to resolve `hertz`.

    They are whole numbers of the coarsest input's bins, if those are not far finer. Finer ones would hold its noise in
    every second or third, and a step or a bump would then seem that many times as significant.
    """
    duration, step = stop - start, max(d.time_step if d.binned else 0.0 for d in burst.detectors)
    usual, finer = np.clip(duration / _BIN_WIDTH, *_BINS), min(2 * _HEADROOM * hertz * duration, _MOST_FINER_BINS)
    count = int(2 ** np.ceil(np.log2(max(usual, finer))))
    if step > duration / count / 8:
        count = max(round(duration / step / max(round(duration / count / step), 1)), 1)
    return gather(burst, start, np.linspace(0, duration, count + 1))


def standardise(
    burst: Burst, bins: AnalysisBins, noise: tuple[DetectorNoise, ...], origin: float, noiseless: bool = False
) -> list[Standardised]:
    """Each clock's counts, in units of their counting noise."""
    trend = fit_trend(bins, noise, origin, DEGREES[-1]).trend
    bins, clocks = _with_mean_dead_time(burst, bins, trend), np.array(burst.clocks)
    return [_one_clock(burst, bins, trend, np.flatnonzero(clocks == k), noiseless) for k in range(clocks.max() + 1)]


def _with_mean_dead_time(burst: Burst, bins: AnalysisBins, trend: Trend) -> AnalysisBins:
    """Bins with the same residuals, but with the exposure that the mean dead time leaves.

    An event shortens its own bin's exposure, and least squares would take that correlation for a lower rate.
    """
    counts, exposure = bins.counts.copy(), bins.exposure.copy()
    for d, detector in enumerate(burst.detectors):
        if detector.dead_time:
            rate = trend.rate(d, bins.tau[d]) + trend.noise[d].background
            recording = np.diff(dataclasses.replace(detector, dead_time=None).live_time(bins.edges, bins.t0))
            exposure[d] = recording / (1 + rate * detector.dead_time)
            counts[d] += rate * (exposure[d] - bins.exposure[d])
    return dataclasses.replace(bins, counts=counts, exposure=exposure)


def _one_clock(burst: Burst, bins: AnalysisBins, trend: Trend, members: np.ndarray, noiseless: bool) -> Standardised:
    bins = bins.merged(_merging(trend.expected(bins)[1][members].sum(0)))
    star, expected = (rows[members] for rows in trend.expected(bins))
    counts, exposure = bins.counts[members], bins.exposure[members]
    dispersion = np.array([[trend.noise[d].dispersion] for d in members])
    unstated = [burst.detectors[d].binned and burst.detectors[d].dispersion is None for d in members]
    measured = np.where(unstated, dispersion[:, 0], 1)
    weight = np.divide(star, expected * dispersion, out=np.zeros_like(star), where=expected > 0)
    information = (weight * star).sum(0)
    signal = (weight * (counts - expected + star)).sum(0)

    # Gaps between events, or between input bins, are far shorter than anything that is measured here.
    smoothing = max(max(20 * trend.noise[d].dead_time, 4 * burst.detectors[d].time_step) for d in members)
    shortest_tile = max(min(SHORTEST_TILE / trend.duration, 1 / 8), 32 / signal.size)
    sparsest = GAUSSIAN_EVENTS / (shortest_tile * np.sum(counts / dispersion))  # of the mean variance

    # Each detector's share of the star's events, from the times at which both it and the leading one recorded.
    lead = np.argmax((weight * star).sum(1))
    rates = np.divide(star, exposure, out=np.zeros_like(star), where=exposure > 0)
    efficiency = (star * (exposure[lead] > 0)).sum(1) / np.maximum(exposure @ rates[lead], 1e-300)
    response = (weight * exposure * efficiency[:, None]).sum(0)
    live = exposure.sum(0)
    tau = np.where(live > 0, (bins.tau[members] * exposure).sum(0) / np.maximum(live, 1e-300), bins.tau[members[0]])

    hertz_per_ratio = information / np.maximum(response, 1e-300)  # the rough trend, in the leading detector
    first = Standardised(
        tiling=Tiling(trend.duration, signal.size),
        lead=int(members[lead]),
        tau=tau,
        counts=signal,
        counts_per_hertz=response,
        background_variance=(weight**2 * dispersion * (expected - star)).sum(0),
        variance_per_hertz=(weight**2 * dispersion * star).sum(0) / np.maximum(hertz_per_ratio, 1e-300),
        sparsest=sparsest,
        reference=(1 + _local_ratio(signal, information)) / 2 * hertz_per_ratio,
        polynomials=trend.basis(tau, DEGREES[-1]).T,
        events=float(information.sum()),
        measured_dispersion=float(np.average(measured, weights=(weight * star).sum(1) + 1e-300)),
        smoothing=smoothing,
        noiseless=noiseless,
    )
    return first.about(without_flicker(first).rate)


def _merging(expected: Float[np.ndarray, " bins"]) -> int:
    """How many bins to join, so that few events are alone in theirs. Least squares would fit a lone one as a spike."""
    factor, events_per_bin = 1, expected @ expected / max(expected.sum(), 1e-300)
    while (
        factor * events_per_bin < _FEWEST_IN_A_BIN and expected.size % (2 * factor) == 0 and expected.size > 64 * factor
    ):
        factor *= 2
    return factor


def _local_ratio(signal: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Counts over the trend, averaged around each bin over a fixed amount of information."""
    seen, expected = np.r_[0, np.cumsum(signal)], np.r_[0, np.cumsum(information + 1e-9 * information.mean())]
    reach = np.maximum(_SMOOTHED_EVENTS, information) / 2
    ends = np.clip((expected[1:] + expected[:-1]) / 2 + [[-1], [1]] * reach, 0, expected[-1])
    return np.maximum(np.diff(np.interp(ends, expected, seen), axis=0)[0] / (ends[1] - ends[0]), 1e-3)
