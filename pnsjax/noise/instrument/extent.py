"""Where the burst lies in a record that may be far longer: its onset, its end, and the steady rate outside it.

Both times are change points of the cumulative counts (a CUSUM). With the rate r(t), the sum ∫(r - level)·dt is least
where r rises through that level, and greatest where r falls back through it.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from pnsjax.data.burst import Burst
from pnsjax.data.detector import Detector
from pnsjax.noise.bins import gather

FAINT_RISE = 0.05  # s; the first part of a burst is faint enough to hide in the noise
_FINEST_BIN = 1e-3  # s
_BINS = (2**12, 2**20)  # the fewest and the most
_LONGEST_CORE = 4.2  # s; a burst fades within it, whereas a run of the detector lasts longer
# The reaches that are tried, before the peak and after the core. Farther off, the background may have drifted.
_NEARBY = (20.0, 10.0, 5.0, 2.5, 1.5)  # s
_SHORTEST_QUIET, _SHORTEST_LEAD = 1.0, 0.2  # s
_GREATEST_DROP = 1.25  # of the background before a burst, as when a fifth of the detector leaves the run
_LONGEST_BURST = 100.0  # s; a star's rate is not steady for so long
_NEGLIGIBLE = 1e-3  # of the core's information per second; a fainter tail is left out
_LEAST_INFORMATION = 3.0  # in a core's length of tail; with less, noise would carry the end far out
_LATER_DRIFT = 0.01  # of the background, at most; a star's tail that is so faint tells next to nothing
_LONG_LEAD = 10  # times the rest of the record; a rate that was steady for so long does not merely wander
_RISEN = 0.1  # of the way from the mean rate before the peak to the peak's
_HARMLESS_DRIFT = 0.01  # of the burst's height; a background that moves by less counts as steady


class Extent(NamedTuple):
    """Each is None if the record does not show it."""

    onset: float | None = None
    end: float | None = None
    background: float | None = None  # Hz


class _Rise(NamedTuple):
    onset: float
    level: float  # the rate before it [Hz]
    error: float


@dataclass(frozen=True)
class _Sums:
    """A detector's counts and live seconds up to each edge of fine bins. A stretch is a pair of edges' numbers."""

    edges: np.ndarray
    counts: np.ndarray
    live: np.ndarray
    dispersion: float

    @classmethod
    def of(cls, detector: Detector, dispersion: float) -> "_Sums":
        start, stop = detector.live[0, 0], detector.live[-1, 1]
        count = int(np.clip((stop - start) / _FINEST_BIN, *_BINS))
        bins = gather(Burst((detector,)), start, np.linspace(0, stop - start, count + 1))
        counts, live = (np.r_[0, np.cumsum(rows[0])] for rows in (bins.counts, bins.exposure))
        return cls(start + bins.edges, counts, live, dispersion)

    def edge_at(self, time: float) -> int:
        return min(int(np.searchsorted(self.edges, time)), self.edges.size - 1)

    def rate(self, first: int, last: int) -> tuple[float, float]:
        """The mean rate of a stretch, and its standard error [Hz]."""
        exposure, count = max(self.live[last] - self.live[first], 1e-300), self.counts[last] - self.counts[first]
        return count / exposure, math.sqrt(self.dispersion * (count + self.dispersion)) / exposure

    def excess(self, level: float, first: int, last: int) -> np.ndarray:
        """The counts above a steady rate, up to each edge of a stretch."""
        return self.counts[first : last + 1] - level * self.live[first : last + 1]

    def is_steady(self, first: int, last: int, drift: float) -> bool:
        """Whether the four quarters of a stretch have one rate, but for noise and a `drift` [Hz]."""
        quarters = np.linspace(first, last, 5).astype(int)
        rates, errors = np.array([self.rate(*pair) for pair in zip(quarters, quarters[1:], strict=False)]).T
        misfit = np.sum(((rates - self.rate(first, last)[0]) / np.hypot(errors, drift)) ** 2)
        return bool(stats.chi2.sf(misfit, 3) > 1e-4)


def find_extent(detector: Detector, dispersion: float, known_onset: float | None = None) -> Extent:
    """The burst in one detector. A `known_onset` is another detector's, and serves one that is too faint to show it."""
    if detector.live[-1, 1] <= detector.live[0, 0]:
        return Extent()
    sums = _Sums.of(detector, dispersion)
    core, last = _core(sums), sums.edges.size - 1
    onset, level = _own_onset(sums, core) if known_onset is None else _given_onset(sums, known_onset)
    if level is None and sums.edges[-1] - sums.edges[core[1]] > 2 * _LONGEST_BURST:
        late = sums.edge_at(sums.edges[-1] - _LONGEST_BURST)
        late_level, error = sums.rate(late, last)
        if _stands_out(sums, core, late_level, error) and sums.is_steady(late, last, _drift(sums, core, late_level)):
            level = late_level
    background = level if detector.background is None else detector.background
    if background is None or level is None and not _stands_out(sums, core, background):
        return Extent()
    if known_onset is not None and onset is not None:
        return Extent(onset, onset, level)
    return Extent(onset, _end(sums, core, background), level)


def _core(sums: _Sums) -> tuple[int, int]:
    """The short stretch that stands out most from the brighter of its two neighbours.

    A step of the background, as when a run starts, stands out from only one.
    """
    size, best = sums.edges.size - 1, (-math.inf, 0, sums.edges.size - 1)
    widest = min(max(_LONGEST_CORE / (sums.edges[1] - sums.edges[0]), 16), size / 2)
    for width in 2 ** np.arange(4, math.floor(math.log2(widest)) + 1):
        firsts = np.arange(0, size - width + 1, width // 8)
        edges = np.clip(firsts + width * np.arange(-1, 3)[:, None], 0, size)
        counts, live = (np.diff(row[edges], axis=0) for row in (sums.counts, sums.live))
        beside = np.max(counts[::2] / np.maximum(live[::2], 1e-300), axis=0)
        significance = (counts[1] - beside * live[1]) / np.sqrt(counts[1] + sums.dispersion)
        first = int(firsts[significance.argmax()])
        best = max(best, (significance.max(), first, first + int(width)))
    return best[1:]


def _own_onset(sums: _Sums, core: tuple[int, int]) -> tuple[float | None, float | None]:
    """The onset [s] and the rate before it [Hz], if the burst rises out of a steady stretch.

    The background may have had a step. So the search is repeated ever closer to the core, and a level that
    differs there wins.
    """
    sixteenths = np.linspace(*core, 17).astype(int)
    peak, stop = sums.edges[sixteenths[np.diff(sums.counts[sixteenths]).argmax()]], sums.edges[core[1]]
    found, earliest = None, sums.edge_at(peak - _NEARBY[0])
    for reach in _NEARBY:
        first = sums.edge_at(peak - reach)
        closer = _onset_within(sums, core, first, sums.edge_at(stop + reach))
        # If it was far brighter before this stretch, the stretch is a lull of the star.
        if closer is None or sums.rate(earliest, first)[0] > _GREATEST_DROP * closer.level:
            continue
        if found is None or abs(closer.level - found.level) > 3 * closer.error:
            found = closer
    return (found.onset, found.level) if found else (None, None)


def _onset_within(sums: _Sums, core: tuple[int, int], first: int, last: int) -> _Rise | None:
    """As `_own_onset`, from one stretch of the record."""
    excess, width = sums.excess(sums.rate(first, last)[0], first, last), (last - first) // 128 + 1
    peak = first + int(np.argmax(excess[width:] - excess[:-width])) + width
    # After a long quiet stretch the mean rate is hardly above the background, and noise would cross it early.
    mean, top = sums.rate(first, peak)[0], sums.rate(peak - width, peak)[0]
    rise = first + int(np.argmin(sums.excess(mean + _RISEN * (top - mean), first, peak)[:-1]))
    quiet = _quiet_until(sums, first, sums.edges[rise])
    if quiet is None:
        return None
    (level, error), bright = sums.rate(first, quiet), sums.rate(rise, peak)[0]
    late, late_error = sums.rate(last - (last - peak) // 4 - 1, last)
    drift = _drift(sums, (rise, peak), level)
    never_fainter = late - level > -4 * math.hypot(error, late_error, drift)
    # A flat source whose rate merely wanders does not fade back towards its first level. A record may stop too soon.
    fades = late - level < 0.5 * (bright - level) or level == 0 or quiet - first > _LONG_LEAD * (last - rise)
    rises = any(_stands_out(sums, stretch, level, error) for stretch in ((rise, peak), core))
    is_onset = rises and sums.is_steady(first, quiet, drift) and never_fainter and fades
    return _Rise(float(sums.edges[rise]), float(level), error) if is_onset else None


def _given_onset(sums: _Sums, onset: float) -> tuple[float | None, float | None]:
    """That onset and the rate before it, if this detector recorded a steady stretch there."""
    for reach in _NEARBY:
        first = sums.edge_at(onset - reach)
        quiet = _quiet_until(sums, first, onset)
        if quiet is not None and sums.is_steady(first, quiet, 0.0):
            return onset, float(sums.rate(first, quiet)[0])
    return None, None


def _quiet_until(sums: _Sums, first: int, onset: float) -> int | None:
    """The last edge that is safely before an onset, or None if too little was recorded until then.

    A record that starts before 0 s is likely to count from the bounce, so a shorter stretch convinces there.
    """
    quiet = sums.edge_at(onset - FAINT_RISE)
    shortest = _SHORTEST_LEAD if first == 0 and sums.edges[0] < 0 else _SHORTEST_QUIET
    return quiet if sums.live[quiet] - sums.live[first] >= shortest else None


def _end(sums: _Sums, core: tuple[int, int], background: float) -> float:
    """When the star's rate s falls to where its information per second, s²/(s + background), is negligible."""
    rate, error = sums.rate(*core)
    length = sums.edges[core[1]] - sums.edges[core[0]]
    least = sums.dispersion * max(_NEGLIGIBLE * ((rate - background) / error) ** 2, _LEAST_INFORMATION) / length
    faintest = (least + math.sqrt(least**2 + 4 * least * background)) / 2
    # The background may be a little higher afterwards. What it seems to have gained by then is allowed for.
    late = sums.edge_at(sums.edges[core[1]] + _NEARBY[0])
    gained = np.clip(sums.rate((core[1] + late) // 2, late)[0] - background, 0, _LATER_DRIFT * background)
    excess = sums.excess(background + gained + faintest, core[0], sums.edges.size - 1)
    records = sums.edges[core[0] :][excess == np.maximum.accumulate(excess)]
    # What comes after a pause that is longer than the burst so far is a change of the background.
    pauses = np.diff(records, append=math.inf) > np.maximum(records - records[0], _LONGEST_CORE)
    return float(records[pauses.argmax()])


def _stands_out(sums: _Sums, stretch: tuple[int, int], level: float, level_error: float = 0.0) -> bool:
    """Whether a stretch is brighter than a level [Hz] by 8σ, which no choice of stretches gives by chance.

    The Poisson likelihood ratio is used, since a dozen events can be a burst in a quiet detector.
    """
    counts, live = (row[stretch[1]] - row[stretch[0]] for row in (sums.counts, sums.live))
    expected = (level + 2 * level_error) * live
    return bool(counts > expected and 2 * special.kl_div(counts, expected) / sums.dispersion > 8**2)


def _drift(sums: _Sums, bright: tuple[int, int], level: float) -> float:
    return _HARMLESS_DRIFT * (sums.rate(*bright)[0] - level)
