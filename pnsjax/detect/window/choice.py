"""Choosing the window and the trend: the most events, then the simplest trend, that leave no misfit."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pnsjax.base import limits
from pnsjax.data.burst import Burst
from pnsjax.detect.kinds import kinds_of, ranges_of
from pnsjax.detect.options import Options
from pnsjax.detect.window.misfit import Judge
from pnsjax.noise import AnalysisBins, DetectorNoise, Trend, fit_origin, fit_trend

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
    noise: tuple[DetectorNoise, ...]
    cells: AnalysisBins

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
        lowest = min(ranges_of(kind, self.options, duration)[0][0] for kind in kinds_of(self.options))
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
