"""Choosing the window and the trend: the most events, then the simplest trend, that leave no misfit."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pnsjax.base import limits
from pnsjax.base.errors import InputError
from pnsjax.base.result import seconds
from pnsjax.data.burst import Burst
from pnsjax.detect.cells import Cells, survey
from pnsjax.detect.misfit import Judge
from pnsjax.detect.noise import Noise
from pnsjax.detect.options import Options
from pnsjax.detect.trend import Trend, fit_origin, fit_trend

DEGREES = (1, 5, 8)
_CUTS = np.r_[0, 0.004, 0.012, 0.025, np.arange(0.05, 0.95, 0.04)]  # shares of the information, from an end
_LATEST_ONSET = 0.25  # s; a burst that is seen to begin later than this did not bounce at 0
_MARGIN = 0.02
_LEAST_SHARE = 0.05


class Choice(NamedTuple):
    """Cells `first` to `last` of the span, with a trend of this degree."""

    first: int
    last: int
    degree: int


@dataclass(frozen=True)
class Span:
    """The stretch from which a window may be taken."""

    burst: Burst
    options: Options
    noise: tuple[Noise, ...]
    cells: Cells

    @property
    def adjustable(self) -> bool:
        return not (self.options.forced_window or self.options.power_law_only)

    @property
    def degrees(self) -> tuple[int, ...]:
        return DEGREES[:1] if self.options.power_law_only else DEGREES

    @property
    def slowest(self) -> float:
        """The lowest frequency [Hz] at which a misfit can reach a template."""
        duration = float(self.cells.edges[-1])
        lowest = min(self.options.box(spin, duration).omega1[0] for spin in self.options.spins)
        return max(lowest / (2 * np.pi), 0.5 / duration)

    def whole(self, degree: int) -> Choice:
        return Choice(0, self.cells.edges.size - 1, degree)

    @cached_property
    def information(self) -> np.ndarray:
        """The share of what the span can tell about a modulation that has arrived by each cell edge."""
        weight = np.ones_like(self.cells.counts)
        if any(noise.background for noise in self.noise):
            lead = 1e-2 * self.cells.edges[-1]
            fit = fit_trend(self.cells, self.noise, self.cells.t0 - lead, DEGREES[-1])
            weight = fit.star / np.maximum(fit.expected, 1e-300)
        total = np.cumsum((self.cells.counts * weight**2 / [[noise.dispersion] for noise in self.noise]).sum(0))
        return np.r_[0, total / total[-1]]

    def share(self, choice: Choice) -> float:
        return float(self.information[choice.last] - self.information[choice.first])

    def worth(self, choice: Choice) -> float:
        """The share, with a mild preference for length: a short window holds few cycles of a slow star."""
        length = (self.cells.edges[choice.last] - self.cells.edges[choice.first]) / self.cells.edges[-1]
        return self.share(choice) * float(length) ** 0.25

    def origin(self, first: int) -> float:
        """Where log time counts from: as given, or the clock's zero if that can be the bounce, or fitted."""
        if self.options.origin is not None:
            return self.options.origin
        near_zero = self.burst.start <= max(2 * (self.burst.stop - self.burst.start), 5)
        near_zero &= all(own.onset is None or own.onset < _LATEST_ONSET for own in self.noise)
        before_zero = np.interp(-self.cells.t0, self.cells.edges, self.information)
        if near_zero and before_zero < 0.01 and self.cells.t0 + self.cells.edges[first] > 0:
            return 0.0
        return self._fitted_origin

    @cached_property
    def _fitted_origin(self) -> float:
        origin = fit_origin(self.cells, self.noise, 1)
        straight, curved = (fit_trend(self.cells, self.noise, origin, degree).log_likelihood for degree in DEGREES[:2])
        # Where a power law is hopeless, its origin means nothing.
        return (
            origin
            if curved - straight < 20 or self.options.power_law_only
            else fit_origin(self.cells, self.noise, DEGREES[1])
        )

    def trend(self, choice: Choice) -> Trend:
        cells = self.cells.cut(choice.first, choice.last)
        return fit_trend(cells, self.noise, self.origin(choice.first), choice.degree).trend

    def objection(self, choice: Choice, judge: Judge) -> str | None:
        return judge.objection(self.cells.cut(choice.first, choice.last), self.origin(choice.first), choice.degree)

    def choose(self, judge: Judge, avoid: list[tuple[float, float]], most: float) -> Choice | None:
        """The best choice that the judge accepts, with at most this share and no stretch of `avoid` in it."""
        times = self.cells.t0 + self.cells.edges
        whole = self.whole(0)[:2]
        for ends in self._windows() if self.adjustable else [whole]:
            if self.share(Choice(*ends, 0)) > most:
                continue
            if any(times[ends[0]] < stop and times[ends[1]] > start for start, stop in avoid):
                continue
            if ends != whole:
                if self.objection(Choice(*ends, DEGREES[-1]), judge):
                    continue
                ends = self._with_margin(*ends)
            for degree in self.degrees:
                if not self.objection(Choice(*ends, degree), judge):
                    return Choice(*ends, degree)
        return None

    def _windows(self) -> list[tuple[int, int]]:
        """Windows from the most worth to the least."""
        end = self.cells.edges.size - 1
        firsts = {0, *np.searchsorted(self.information, _CUTS[1:]).tolist()}
        lasts = {end, *(np.searchsorted(self.information, 1 - _CUTS[1:], side="right") - 1).tolist()}
        # A score of events and two dozen cells are the least that any test can work with.
        least = max(_LEAST_SHARE, 2 * limits.MIN_EVENTS / self.cells.counts.sum())
        pairs = [(a, b) for a in firsts for b in lasts if b - a >= 24 and self.share(Choice(a, b, 0)) >= least]
        return sorted({(0, end), *pairs}, key=lambda pair: -self.worth(Choice(pair[0], pair[1], 0)))

    def _with_margin(self, first: int, last: int) -> tuple[int, int]:
        """The first window to pass has often only just passed, so each cut end moves in a little more."""
        info, step = self.information, _MARGIN * self.share(Choice(first, last, 0))
        if first > 0:
            first = min(int(np.searchsorted(info, info[first] + step)), first + (last - first) // 4)
        if last < info.size - 1:
            last = max(int(np.searchsorted(info, info[last] - step)), last - (last - first) // 4)
        return first, last


def span_limits(burst: Burst, options: Options) -> tuple[float, float, list[str]]:
    """The forced window, or else all the data; on bin edges if the data are binned."""
    start = burst.start if options.start is None else options.start
    stop = burst.stop if options.stop is None else options.stop
    asked, held = (f"{seconds(a)} to {seconds(b)} s" for a, b in ((start, stop), (burst.start, burst.stop)))
    if options.forced_window and (start >= burst.stop or stop <= burst.start):
        raise InputError(f"the window is empty: it does not overlap the data, which run from {held}")
    if burst.start >= burst.stop:
        raise InputError(f"too few events to search: all {burst.n_events} arrive at one instant")
    if max(d.live[0, 0] for d in burst.detectors) >= min(d.live[-1, 1] for d in burst.detectors):
        raise InputError("the detectors' spans do not overlap; give offsets that bring them to one clock")
    beyond = max(burst.start - start, stop - burst.stop) > 0.01 * (stop - start)
    notes = [f"the window {asked} reaches past the data, which run from {held}, and was cut to them"] * beyond
    return *on_bin_edges(burst, max(start, burst.start), min(stop, burst.stop)), notes


def on_bin_edges(burst: Burst, start: float, stop: float) -> tuple[float, float]:
    if not all(detector.binned for detector in burst.detectors):
        return start, stop
    edges = burst.detectors[0].marks
    slack = 1e-3 * np.diff(edges).min()
    inside = edges[(edges >= start - slack) & (edges <= stop + slack)]
    if inside.size <= limits.MIN_BINS:
        raise InputError(
            f"too few bins to search: the window holds {max(inside.size - 1, 0)}, and {limits.MIN_BINS} are needed"
        )
    return float(inside[0]), float(inside[-1])


def make_span(burst: Burst, options: Options, noise: tuple[Noise, ...], start: float, stop: float) -> Span:
    span = Span(burst, options, noise, survey(burst, start, stop))
    onsets = [own.onset for own in noise if own.onset is not None and own.onset < stop]
    if span.adjustable and onsets:
        start = max(start, min(onsets))
    if options.origin is not None and options.origin >= start:
        if not span.adjustable or options.origin >= stop:
            raise InputError(f"origin ({seconds(options.origin)} s) must come before the window ({seconds(start)} s)")
        start = options.origin + 1e-3 * (stop - options.origin)
    if start != span.cells.t0:
        later = [d.marks[d.marks >= start][:1] for d in burst.detectors if d.binned]
        start = float(later[0][0]) if later and later[0].size else start
        span = dataclasses.replace(span, cells=survey(burst, *on_bin_edges(burst, start, stop)))
    count = events_in(burst, *span.cells.span)
    if count < limits.MIN_EVENTS:
        problem = "the window is empty" if count == 0 else "too few events to search"
        raise InputError(
            f"{problem}: {seconds(start)} to {seconds(stop)} s holds {count} events, and {limits.MIN_EVENTS} are needed"
        )
    for detector, own, counts, live in zip(burst.detectors, noise, span.cells.counts, span.cells.exposure, strict=True):
        if not counts.any():
            raise InputError(
                f"{detector.name!r} has no events from {seconds(start)} to {seconds(stop)} s; leave it out"
            )
        if counts.sum() <= own.background * live.sum():
            raise InputError(
                f"a background of {own.background:.6g} Hz leaves nothing for the star in {detector.name!r}, "
                f"whose mean rate is {counts.sum() / live.sum():.6g} Hz"
            )
    return span


def events_in(burst: Burst, start: float, stop: float) -> int:
    """Live events, or counts, in a window."""
    total = 0.0
    slack = 2 * np.spacing(max(abs(start), abs(stop)))
    for d in burst.detectors:
        times = d.marks if d.counts is None else (d.marks[1:] + d.marks[:-1]) / 2
        part = slice(*np.searchsorted(times, [start - slack, stop + slack]))
        live = d.is_live(times[part])
        total += live.sum() if d.counts is None else d.counts[part] @ live
    return round(float(total))
