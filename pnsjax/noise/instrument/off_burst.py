"""A detector's data outside the burst, and their spectrum. They are the detector's own null."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import fft, special

from pnsjax.base.arrays import single, squared
from pnsjax.data.burst import Burst
from pnsjax.data.detector import Detector
from pnsjax.noise.bins import finest_bins, gather
from pnsjax.noise.instrument.extent import FAINT_RISE
from pnsjax.noise.instrument.measured import DetectorNoise, burst_extent

_REACH = 40.0  # s on each side. It is many times a burst's bright part, and farther off a fan or the mains has drifted.
_SHORTEST = 0.2  # s; a shorter stretch is left out
_SEGMENT = 4.0  # s; for so long, the mains and its first harmonics keep their phase
_FEWEST_IN_A_BLOCK = 64  # frequencies, over which the spectrum's level is taken; a line covers eight
_BLOCK_GROWTH = 1.2
_STEP = 4.0  # σ, of the summed residual of a segment; noise stays under 2.5
_STAR_LEFT = 3.0  # σ above the background, from which the data after the burst still hold the star


def off_burst_record(
    burst: Burst, noise: tuple[DetectorNoise, ...], index: int, window: tuple[float, float]
) -> Detector:
    """One detector, live only near the window, and neither in it nor during the burst. It may have no live time."""
    detector, (onset, end), (start, stop) = burst.detectors[index], burst_extent(burst, noise), window
    if start < end and stop > onset:
        start, stop = min(start, onset), max(stop, end)
    busy = [(-math.inf, start - _REACH), (start, stop), (onset - FAINT_RISE, end), (stop + _REACH, math.inf)]
    sides = [detector.without(np.array([*busy, other])) for other in ((stop, math.inf), (-math.inf, start))]
    before, after = (mean_rate(side, noise[index].dispersion) for side in sides)
    level = before or (noise[index].background, 0.0)
    if after and start < end <= stop and after[0] - level[0] > _STAR_LEFT * math.hypot(after[1], level[1]):
        after = None
    busy += [(-math.inf, start)] * (not before) + [(stop, math.inf)] * (not after)
    return detector.without(np.array(busy))


def mean_rate(record: Detector, dispersion: float) -> tuple[float, float] | None:
    """Its mean rate and the error of that [Hz], or None if it is too short to be used."""
    if record.live_seconds < _SHORTEST:
        return None
    bins = gather(Burst((record,)), record.live[0, 0], np.array([0, np.ptp(record.live)]))
    counts, live = bins.counts.sum(), max(bins.exposure.sum(), 1e-300)
    return counts / live, math.sqrt(dispersion * (counts + dispersion)) / live


def local_level(power: np.ndarray, median: float) -> np.ndarray:
    """The mean of a spectrum's noise around each frequency, and at least 1. Noise of the mean 1 has this `median`."""
    edges = [0, _FEWEST_IN_A_BLOCK]
    while edges[-1] < power.size - _FEWEST_IN_A_BLOCK:
        edges.append(max(int(edges[-1] * _BLOCK_GROWTH), edges[-1] + _FEWEST_IN_A_BLOCK))
    edges.pop()
    levels = [np.median(block) / median for block in np.split(power, edges[1:])]
    middles = (np.array(edges) + [*edges[1:], power.size]) / 2
    return np.maximum(np.interp(np.arange(power.size), middles, levels), 1)


@dataclass(frozen=True, eq=False)
class OffBurstSpectrum:
    """The mean power of overlapping Hann segments (Welch's method), over the noise level around each frequency.

    Without a line it has the mean 1, and is a gamma variable whose shape is the number of independent `segments`.
    """

    step_hz: float
    power: Float[np.ndarray, " frequencies"]
    gain: Float[np.ndarray, " frequencies"]  # the power that a steady wave of 1 Hz amplitude would add there
    segments: float
    segment_length: float  # s
    seconds: float  # live
    rate: float  # Hz

    @classmethod
    def of(cls, record: Detector, dispersion: float) -> "OffBurstSpectrum | None":
        """None if the record has next to no counts."""
        if record.live_seconds < _SHORTEST:
            return None
        bins = finest_bins(record, record.live[0, 0], record.live[-1, 1])
        step, (counts,), (exposure,) = bins.edges[1], bins.counts, bins.exposure
        live = np.flatnonzero(exposure)
        if not counts.any() or live.size < _FEWEST_IN_A_BLOCK / 2:
            return None
        breaks = np.flatnonzero(np.diff(live) * step > _SHORTEST)
        stretches = np.c_[live[np.r_[0, breaks + 1]], live[np.r_[breaks, -1]] + 1]
        length = int(min(max(_SEGMENT / step, _FEWEST_IN_A_BLOCK), np.diff(stretches).max()))
        size, is_used = fft.next_fast_len(2 * length, real=True), np.zeros(counts.size, bool)
        power, variance, response, segments = np.zeros(size // 2 + 1), 0.0, 0.0, 0.0
        for segment in _without_steps(_segments(counts, exposure, stretches, length), dispersion):
            power += squared(fft.rfft(segment.residual, size))
            variance, response = variance + dispersion * segment.variance, response + segment.seconds**2 / 4
            segments, is_used[segment.bins] = segments + segment.share, True
        segments, seconds = max(segments, 1), exposure @ is_used
        level = variance * local_level(power / variance, special.gammaincinv(segments, 0.5) / segments)
        smear = 1 if record.binned else np.sinc(fft.rfftfreq(size)) ** 2  # events are counted into bins here
        rate = counts @ is_used / seconds
        return cls(1 / (size * step), power / level, response * smear / level, segments, length * step, seconds, rate)

    @cached_property
    def hertz(self) -> Float[np.ndarray, " frequencies"]:
        return self.step_hz * np.arange(self.power.size)

    def threshold(self, chance: float) -> float:
        """The power that noise passes at one frequency with this chance."""
        return float(special.gammainccinv(self.segments, chance) / self.segments)


class _Segment(NamedTuple):
    """Its residual, variance and seconds are those under a Hann window."""

    bins: slice
    residual: np.ndarray  # about its own mean rate
    variance: float  # for Poisson counts
    seconds: float
    share: float  # of an independent segment


def _segments(counts: np.ndarray, exposure: np.ndarray, stretches: np.ndarray, length: int) -> list[_Segment]:
    """Those with counts. They cover the stretches, and overlap by half or more."""
    segments = []
    for first, last in stretches:
        taper = np.hanning(min(length, last - first) + 2)[1:-1]
        halves = 2 * (last - first) / taper.size - 1
        starts = np.linspace(first, last - taper.size, math.ceil(halves)).astype(int)
        share = max(0.95 * halves, 1) * taper.size / length / starts.size  # half an overlap leaves them 95% independent
        for bins in (slice(start, start + taper.size) for start in starts):
            seen, seconds = taper * counts[bins], taper * exposure[bins]
            if seen.any():
                residual = single(seen - seconds * seen.sum() / seconds.sum())
                segments.append(_Segment(bins, residual, seen @ taper, seconds.sum(), share))
    return segments


def _without_steps(segments: list[_Segment], dispersion: float) -> list[_Segment]:
    """A step of the background would leak into the lowest frequencies, and pass for a line.

    It shows in the summed residual. So does a slow line, but that is in every segment, and must stay.
    """
    swings = np.array(
        [np.abs(np.cumsum(one.residual)).max() / math.sqrt(dispersion * one.variance) for one in segments]
    )
    most = max(_STEP, 2 * np.quantile(swings, 0.25, method="lower"))
    return [segment for segment, swing in zip(segments, swings, strict=True) if swing < most]
