"""Periodic faults of a readout: a narrow notch in the folded counts, or a pulser's narrow spike.

Each one may be too short to be seen. Together they make a comb of equal harmonics, so a period is proposed by summing
the harmonics of the spectrum, as in a search for pulsars. The counts are then folded, and a box is fitted to the fold.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, special

from pnsjax.base.arrays import squared
from pnsjax.data.detector import Detector
from pnsjax.noise.bins import finest_bins
from pnsjax.noise.instrument.dropouts import NARROWEST_SPOT, WIDEST_LOSS
from pnsjax.noise.instrument.off_burst import local_level

_HARMONICS = (4, 16, 64)  # that are summed
_HIGHEST_HARMONIC = 8192.0  # Hz
_PROPOSAL_CHANCE = 0.01  # that noise proposes a period, which costs only time
_STRONG_HARMONIC = 10.0  # a higher power counts only by its logarithm, so that a comb outranks a few strong lines
_FEWEST_CYCLES = 8
_SMOOTHING = 0.1  # s, of the rate about which the counts are folded
_PHASES = (16, 512)  # the fewest and the most
_PHASES_PER_BIN = 8
_SIGNIFICANT = 30.0  # a box's log-likelihood ratio; periods, phases and widths make some exp(22) trials
_DARK = 0.8  # of the star's rate; a notch that takes more leaves the star as good as dark
_FEWEST_HARMONICS = 3  # a box has the power of so many first harmonics if it is a seventh of the cycle wide
_UNRESOLVED = 1.25  # bins; a box this narrow may be of any true width up to theirs
_RATIOS = (2, 3, 5, 7)  # between a proposed frequency and the true one


class Box(NamedTuple):
    """A part of the cycle whose rate differs from the rest's. Phases are in turns, from the middle of the data."""

    log_ratio: float  # of the likelihoods with and without it
    hertz: float
    first: float
    width: float
    share: float  # of the expected counts
    change: float  # of the rate, relative to the rest's; -1 if the box is empty

    def holds(self, tau: np.ndarray, margin: float = 0.0) -> np.ndarray:
        return (tau * self.hertz - self.first + margin) % 1 < self.width + 2 * margin


@dataclass(frozen=True)
class _Counts:
    """Live bins, each `step` wide. `tau` counts from the middle of the data."""

    tau: np.ndarray
    counts: np.ndarray
    expected: np.ndarray
    step: float
    dispersion: float

    @property
    def duration(self) -> float:
        return float(self.tau[-1] - self.tau[0] + self.step)

    def part(self, chosen: np.ndarray) -> "_Counts":
        return _Counts(self.tau[chosen], self.counts[chosen], self.expected[chosen], self.step, self.dispersion)

    def phases(self, hertz: float) -> int:
        return int(np.clip(_PHASES_PER_BIN / (hertz * self.step), *_PHASES))

    def best_box(self, hertz: float, widths: int = 24) -> Box:
        """The likeliest among so many widths, which reach to half a cycle."""
        size = self.phases(hertz)
        turns = self.tau * hertz
        phase = np.minimum(((turns - np.floor(turns)) * size).astype(np.intp), size - 1)
        counts, expected = (np.bincount(phase, values, size) for values in (self.counts, self.expected))
        lengths = np.unique(np.geomspace(1, size // 2, widths).round().astype(int))[:, None]
        sums = (np.r_[0, np.cumsum(np.tile(values, 2))] for values in (counts, expected / expected.sum()))
        inside, share = (running[np.arange(size) + lengths] - running[:size] for running in sums)
        total, share = counts.sum(), np.clip(share, 1e-9, 1 - 1e-9)
        outside = np.maximum(total - inside, 0)
        log_ratio = special.rel_entr(inside, total * share) + special.rel_entr(outside, total * (1 - share))
        best = row, first = np.unravel_index(log_ratio.argmax(), log_ratio.shape)
        change = inside[best] / share[best] / max(outside[best] / (1 - share[best]), 1e-9) - 1
        width = lengths[row, 0] / size
        return Box(log_ratio[best] / self.dispersion, hertz, float(first) / size, width, share[best], change)


def find_notch(
    record: Detector, dispersion: float, background: float | None, cover: tuple[float, float]
) -> tuple[np.ndarray, Box] | None:
    """The intervals [s] that a periodic fault spoils within `cover`, and its box; None if the record shows none.

    `background` [Hz] is None if the record holds no star. Only then can a spike be told from a star's pulse.
    """
    bins = finest_bins(record, record.live[0, 0], record.live[-1, 1])
    step, (counts,), (exposure,) = bins.edges[1], bins.counts, bins.exposure
    if counts.sum() < 2 * _SIGNIFICANT or counts.size < _FEWEST_CYCLES * _PHASES[0]:
        return None
    size, live = max(round(_SMOOTHING / step), _PHASES[0]), exposure > 0
    smooth_counts, smooth_live = (ndimage.uniform_filter1d(values, size) for values in (counts, exposure))
    expected = exposure * np.maximum(smooth_counts, 0) / np.maximum(smooth_live, 1e-6 * step)
    middle = bins.edges[-1] / 2
    data = _Counts(bins.tau[0] - middle, counts, expected, step, dispersion).part(live)
    power, step_hz = _spectrum(counts - expected, step, dispersion * counts.sum())
    boxes = (_fitted_box(data, *proposal) for proposal in _proposed_frequencies(power, step_hz))
    for box in sorted(boxes, reverse=True):
        if background is None:
            # A shallow box that is mostly its first harmonic is better described as a few lines.
            fundamental = np.interp(box.hertz / step_hz, np.arange(power.size), power)
            is_fault = abs(box.change) > _DARK or box.log_ratio > _FEWEST_HARMONICS * fundamental
        else:
            # A wave that is stronger than the whole box may have made it, as an alias.
            star_share = 1 - background * exposure.sum() / counts.sum()
            is_fault = box.log_ratio > power.max() and _no_spot_makes(box, step, star_share)
        if is_fault and _is_whole_fault(data, box):
            return _intervals(data, box, np.subtract(cover, bins.t0 + middle), record.tick) + bins.t0 + middle, box
    return None


def _spectrum(residual: np.ndarray, step: float, variance: float) -> tuple[np.ndarray, float]:
    """The power over the noise around it, flicker included, at even frequencies from 0; and their step [Hz]."""
    size = fft.next_fast_len(2 * residual.size, real=True)
    power = squared(fft.rfft(residual.astype(np.float32), size)[: int(_HIGHEST_HARMONIC * size * step)]) / variance
    return power / local_level(power, np.log(2)), 1 / (size * step)


def _proposed_frequencies(power: np.ndarray, step_hz: float) -> Iterator[tuple[float, int]]:
    """For each number of harmonics, the fundamental [Hz] with their highest summed power, if that stands out."""
    power = np.minimum(power, _STRONG_HARMONIC * (1 + np.log(np.maximum(power / _STRONG_HARMONIC, 1))))
    power, top = power.astype(np.float32), np.arange(power.size)  # `top` is the place of the highest harmonic
    summed, strongest = np.zeros_like(power), np.zeros_like(power)
    for count in _HARMONICS:
        # Every fourth one is in the sum already, as a harmonic of the previous count.
        for harmonic in (h for h in range(1, count + 1) if count == _HARMONICS[0] or h % 4):
            values = power[(top * harmonic + count // 2) // count]
            summed, strongest = summed + values, np.maximum(strongest, values)
        lowest = 2 * _FEWEST_CYCLES * count
        comb = (summed - strongest)[lowest:]  # a single line is no comb
        if comb.size and comb.max() > special.gammainccinv(count - 1, _PROPOSAL_CHANCE / comb.size):
            yield (lowest + int(comb.argmax())) / count * step_hz, count


def _fitted_box(data: _Counts, hertz: float, harmonics: int) -> Box:
    """The best box near a proposed frequency, or near a multiple or a fraction of it."""
    box = _refined(data, data.best_box(hertz), 1 / harmonics)
    if box.log_ratio < _SIGNIFICANT / 4:
        return box
    for ratio in _RATIOS:
        # Folded at half of its frequency a box has half the log ratio, and at twice its frequency no more than before.
        while box.hertz * ratio * data.step < 1 / 4:
            if (faster := data.best_box(box.hertz * ratio)).log_ratio < 1.2 * box.log_ratio:
                break
            box = faster
        while box.hertz / ratio * data.duration >= _FEWEST_CYCLES:
            if (slower := data.best_box(box.hertz / ratio)).log_ratio < 0.9 * box.log_ratio:
                break
            box = slower
    return data.best_box(_refined(data, box, box.width).hertz, _PHASES[1])


def _refined(data: _Counts, box: Box, drift: float) -> Box:
    """The best box at frequencies that differ by up to `drift` cycles over the data, found by halving that."""
    while (drift := drift / 2) * data.phases(box.hertz) > 1 / 4:
        box = max(box, *(data.best_box(box.hertz + sign * drift / data.duration) for sign in (-1, 1)))
    return box


def _no_spot_makes(box: Box, step: float, star_share: float) -> bool:
    """Whether it is a notch that is narrower than any spot's, or than the bins resolve, or that leaves no star."""
    is_narrow = box.share < max(NARROWEST_SPOT, _UNRESOLVED * step * box.hertz)
    return box.change < 0 and (is_narrow or -box.change > _DARK * star_share)


def _is_whole_fault(data: _Counts, box: Box) -> bool:
    """Whether this box is significant, lasts from the start to the end, and is all that the fold shows."""
    if box.log_ratio < _SIGNIFICANT or max(box.share, box.width) > WIDEST_LOSS:
        return False
    is_early = np.cumsum(data.expected) < data.expected.sum() / 2
    for half in (data.part(is_early), data.part(~is_early)):
        inside = box.holds(half.tau)
        ratios = [half.counts[part].sum() / max(half.expected[part].sum(), 1e-9) for part in (inside, ~inside)]
        if (ratios[0] / max(ratios[1], 1e-9) - 1) / box.change < 1 / 4:
            return False
    rest = data.part(~box.holds(data.tau, _margin(data, box)))
    return not rest.counts.any() or rest.best_box(box.hertz).log_ratio < box.log_ratio / 3


def _margin(data: _Counts, box: Box) -> float:
    """By how much a fault may reach beyond its box [turns].

    The bins blur its edges by its own length, or by theirs if that is less. The box is good to one step of phase.
    """
    return min(abs(box.change) * box.width, data.step * box.hertz) / 2 + 1 / data.phases(box.hertz)


def _intervals(data: _Counts, box: Box, cover: np.ndarray, tick: float) -> np.ndarray:
    """Beyond the data that were folded, the margin grows with the error of the frequency."""
    cycles = np.arange(np.floor(cover[0] * box.hertz) - 1, np.ceil(cover[1] * box.hertz))
    beyond = np.maximum(np.abs(cycles / box.hertz) / (data.duration / 2) - 1, 0)
    margin = _margin(data, box) * (1 + beyond) + tick * box.hertz / 2
    turns = np.c_[cycles + box.first - margin, cycles + box.first + box.width + margin]
    intervals = np.clip(turns / box.hertz, *cover)
    return intervals[intervals[:, 1] > intervals[:, 0]]
