"""Dropouts: stretches in which a detector lost its counts, each long or deep enough to be seen by itself.

A star can go dark too. It is told from a dropout in two ways. A wave dims the rate smoothly, whereas a dropout cuts
a box out of a rate that is steady on both sides. And a spot that is hidden and shown is dark for much of each turn.
A burst that ends, as at a black hole's birth, has no bright side after it.
"""

import math

import numpy as np
from scipy import ndimage, special

from pnsjax.data.detector import Detector

CHANCE = 1e-3  # that noise alone gives a detector a dropout
NARROWEST_SPOT = 0.07  # of a cycle; the paper's square profile, which is narrower than any lensed spot, takes 0.1
WIDEST_LOSS = 0.25  # of a cycle; a star that is wholly dark for less would need a cold spot of just the right M
_NEIGHBOURS = 32  # bins, or blocks of events, on each side
_BLOCK = 8  # events
_SUSPECT_GAP = 12.0  # mean gaps; shorter ones are not looked at
_TAIL_REACH = 2048  # events on each side, whose gaps show the tail
_TAIL_RANKS = (16, 64)  # of the gaps, from the longest, that fix its slope; a few other dropouts do not move them
_UNSURE_TAIL = 1.25  # on that slope, which is good to 16%
# ln(mean/geometric mean) of the blocks' lengths. A steady rate gives 0.064 ± 0.012, and a wave with M = 0.5 about 0.13.
_ROUGH_BLOCKS = 0.12
_SHARP_EDGE = 6.0  # a box's depth over the rate's own scatter in and around it; a sinusoid's trough has under 4
# The shares of the usual rate below which runs of bins are tried, and the longest run [s] for each. A long and
# shallow one could be two steps of the star.
_LOW_RUNS = ((0.0, math.inf), (0.4, math.inf), (0.8, 0.05))
_USUAL_SPAN = 2.0  # s; the usual rate bridges dips up to this long


def find_dropouts(detector: Detector, dispersion: float) -> np.ndarray:
    """(dropouts, 2): their starts and stops [s], in the order of time."""
    found = _low_runs(detector, dispersion) if detector.binned else _long_gaps(detector)
    return np.reshape(sorted(found), (-1, 2))


def _long_gaps(detector: Detector) -> list[tuple[float, float]]:
    """The gaps between events that are far too long for the steady rate on both sides."""
    times = detector.live_events()[0]
    if times.size <= 2 * _NEIGHBOURS + 1:
        return []
    clock = detector.live_time(times - times[0], times[0])
    gaps, running = np.diff(clock), (clock[_NEIGHBOURS:] - clock[:-_NEIGHBOURS]) / _NEIGHBOURS
    mean_gap = np.pad(np.maximum(running[: -_NEIGHBOURS - 1], running[_NEIGHBOURS + 1 :]), _NEIGHBOURS, "edge")
    is_suspect = gaps > _SUSPECT_GAP * mean_gap + 1.5 * detector.tick
    is_suspect[:_NEIGHBOURS] = is_suspect[-_NEIGHBOURS:] = False
    suspects = np.flatnonzero(is_suspect)
    found, ratios = [], gaps / np.maximum(mean_gap, max(detector.tick, 1e-300))
    for gap in suspects[~_has_twin(times[suspects], times[suspects + 1], WIDEST_LOSS)]:
        block = _BLOCK * (1 + int(detector.tick / max(mean_gap[gap], detector.tick / 100, 1e-300)))
        reach = block * _NEIGHBOURS
        around = (slice(max(gap - reach, 0), gap), slice(gap + 1, gap + 1 + reach))
        sides = [gaps[side][~is_suspect[side]] for side in around]
        if np.mean([_roughness(side, block) for side in sides]) > _ROUGH_BLOCKS:
            continue
        usual = max(side.mean() for side in sides)
        # The events within one length of the gap, on each side. A narrow pulse has few.
        beside = np.abs(np.searchsorted(clock, clock[gap : gap + 2] + [-gaps[gap], gaps[gap]]) - gap)
        longest = _longest_by_chance(ratios[max(gap - _TAIL_REACH, 0) : gap + _TAIL_REACH], gaps.size)
        if gaps[gap] - detector.tick > longest * usual and beside.min() * usual > gaps[gap] / 3:
            # The detector was live for about one mean gap after the last event, and before the next.
            found.append((times[gap] + usual, times[gap + 1] - usual))
    return found


def _longest_by_chance(ratios: np.ndarray, trials: int) -> float:
    """The gap, in mean gaps, that one of so many passes by `CHANCE`, if their tail is as long as that of these.

    A Poisson process has the tail exp(-x). Clustered events and the troughs of a fast wave have a longer one.
    """
    rare, common = np.sort(ratios)[[-_TAIL_RANKS[0], -_TAIL_RANKS[1]]]
    scale = max((rare - common) / math.log(_TAIL_RANKS[1] / _TAIL_RANKS[0]), 1)
    return float(rare + _UNSURE_TAIL * scale * math.log(_TAIL_RANKS[0] / ratios.size * trials / CHANCE))


def _roughness(gaps: np.ndarray, block: int) -> float:
    """Bartlett's statistic for the times that blocks of events take; it grows if their rate is not steady."""
    lengths = gaps[: gaps.size // block * block].reshape(-1, block).sum(1) + 1e-300
    return float(np.log(lengths.mean()) - np.log(lengths).mean()) if lengths.size > 1 else math.inf


def _low_runs(detector: Detector, dispersion: float) -> list[tuple[float, float]]:
    t0 = detector.times_or_edges[0]
    middle, counts, exposure = detector.live_bins(t0)
    if counts.size < 2 * _NEIGHBOURS:
        return []
    rate, usual = counts / exposure, _usual_rate(counts, exposure)
    least = math.log(counts.size / CHANCE)  # of the log-likelihood ratio
    summed_counts, summed_live = np.r_[0, np.cumsum(counts)], np.r_[0, np.cumsum(exposure)]
    edges = detector.times_or_edges
    after = np.searchsorted(edges, t0 + middle)  # the number of each live bin's later edge

    def mean_rate(first: np.ndarray, last: np.ndarray) -> np.ndarray:
        first, last = np.maximum(first, 0), np.minimum(last, counts.size)
        return (summed_counts[last] - summed_counts[first]) / (summed_live[last] - summed_live[first] + 1e-300)

    is_lost = np.zeros(counts.size, bool)
    for share, longest in _LOW_RUNS:
        firsts, lasts = _runs((rate <= share * usual) & ~is_lost)
        outside = np.minimum(mean_rate(firsts - _NEIGHBOURS, firsts), mean_rate(lasts, lasts + _NEIGHBOURS))
        inside, live = mean_rate(firsts, lasts), summed_live[lasts] - summed_live[firsts]
        # Both rates are measured, so the run counts for no more than its neighbours do.
        weight = live / (1 + (lasts - firsts) / _NEIGHBOURS) / dispersion
        suspect = (inside < outside) & (weight * special.kl_div(inside, outside) > least)
        firsts, lasts = firsts[suspect], lasts[suspect]
        is_suspect = is_lost | _mask(firsts, lasts, counts.size)
        starts, stops = edges[after[firsts] - 1], edges[after[lasts - 1]]
        single = ~_has_twin(starts, stops, NARROWEST_SPOT if share else WIDEST_LOSS) & (stops - starts <= longest)
        for first, last in zip(firsts[single], lasts[single], strict=True):
            is_lost[slice(*_box(rate, is_suspect, first, last))] = True
    firsts, lasts = _runs(is_lost)
    return list(zip(edges[after[firsts] - 1], edges[after[lasts - 1]], strict=True))


def _usual_rate(counts: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """The rate with its dips filled in: the morphological closing of its means over blocks of bins."""
    firsts = np.arange(0, counts.size, _NEIGHBOURS // 2)
    seconds = np.add.reduceat(exposure, firsts)
    size = int(np.clip(_USUAL_SPAN / np.median(seconds), 3, firsts.size))
    closed = ndimage.grey_closing(np.add.reduceat(counts, firsts) / seconds, size)
    return np.repeat(closed, _NEIGHBOURS // 2)[: counts.size]


def _box(rate: np.ndarray, is_suspect: np.ndarray, first: int, last: int) -> tuple[int, int]:
    """The bins of a low run, with those at its edges that are partly lost; or none, unless it is shaped like a box.

    The rate is averaged over quarters of the run's length, and must scatter little within it and on each side.
    """
    reach, block = max(_NEIGHBOURS, last - first), max((last - first - 2) // 4, 1)
    around = np.arange(max(first - 1 - reach, 0), first - 1), np.arange(last + 1, min(last + 1 + reach, rate.size))
    sides = [rate[side[~is_suspect[side]]] for side in around]
    if min(side.size for side in sides) < reach // 2:
        return 0, 0
    inside = rate[first + 1 : last - 1] if last - first > 2 else rate[first:last].min(keepdims=True)
    outside = min(side.mean() for side in sides)
    scatter = max(part[: part.size // block * block].reshape(-1, block).mean(1).std() for part in (*sides, inside))
    if outside - inside.mean() <= _SHARP_EDGE * scatter:
        return 0, 0
    before, behind = (
        rate[edge] < outside - 2 * side.std() for edge, side in zip((first - 1, last), sides, strict=True)
    )
    return first - before, last + behind


def _has_twin(starts: np.ndarray, stops: np.ndarray, share: float) -> np.ndarray:
    """Which stretches have a like one so near that, if they came every cycle, they would fill this share of it."""
    lengths, has_twin = stops - starts, np.zeros(starts.size, bool)
    for step in (1, 2, 3):  # an event of the background may cut a dark phase into pieces
        apart, earlier, later = starts[step:] - stops[:-step], lengths[:-step], lengths[step:]
        has_twin[:-step] |= (later > earlier / 2) & (earlier > share * (earlier + apart))
        has_twin[step:] |= (earlier > later / 2) & (later > share * (later + apart))
    return has_twin


def _runs(flags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first index of each run of true flags, and that after its last."""
    changes = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return changes[::2], changes[1::2]


def _mask(firsts: np.ndarray, lasts: np.ndarray, size: int) -> np.ndarray:
    """The inverse of `_runs`."""
    return np.cumsum(np.bincount(firsts, minlength=size + 1) - np.bincount(lasts, minlength=size + 1))[:size] > 0
