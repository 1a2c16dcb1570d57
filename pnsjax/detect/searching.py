"""The search: from a burst to ranked candidates."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pnsjax.base.errors import InputError, check_fraction
from pnsjax.base.result import Result, Rows, plain, seconds
from pnsjax.data.burst import Burst
from pnsjax.detect import dense
from pnsjax.detect.candidates import Candidate, distinct_candidates
from pnsjax.detect.cost import Cost, cost_of
from pnsjax.detect.layout import nyquist
from pnsjax.detect.options import Options, Range
from pnsjax.detect.plan import Plan, lay_out, make_plan
from pnsjax.detect.window.choice import Span
from pnsjax.detect.window.selection import Selection
from pnsjax.detect.window.span import events_in, make_span, span_limits
from pnsjax.noise import Trend, measure_noise, time_step

SHORTEST_LASTING = 0.5  # s
TWO_SPOTS = "with two identical spots the star turns at half the modulation's frequency"


@dataclass(frozen=True, eq=False, repr=False)
class Search(Result):
    """What `search` found.

    candidates: distinct peaks, the most significant first.
    n_events: events or counts in the window.
    alpha: the trend's mean slope, -d ln(rate)/d ln(t - origin).
    reason: why this window and this trend.
    failed_checks: reasons not to claim a detection, whatever the FAR. They are among the `warnings` too.
    """

    burst: Burst
    options: Options
    trend: Trend
    candidates: tuple[Candidate, ...]
    n_events: int
    alpha: float
    reason: str
    cost: Cost
    warnings: tuple[str, ...]
    failed_checks: tuple[str, ...]

    @property
    def best(self) -> Candidate:
        return self.candidates[0]

    @property
    def window(self) -> tuple[float, float]:
        return self.trend.start, self.trend.stop

    @property
    def t0(self) -> float:
        return self.trend.start

    @cached_property
    def _plan(self) -> Plan:
        return make_plan(self.burst, self.trend, self.options)

    def power(self, omega1: Any, omega2: Any = 0.0, f3: Any = 0.0, *, harmonics: int = 1) -> np.ndarray:
        """The power of any templates, by direct float64 sums over the bins. The arguments broadcast."""
        return dense.direct_power(self._plan, omega1, omega2, f3, harmonics)

    def spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies [Hz] and the constant-spin power at each, over the band searched."""
        return dense.spectrum(self._plan)

    def grid(self, omega1: Any, omega2: Any, f3: Any) -> np.ndarray:
        """The dense three-parameter power grid on these axes, with the shape (f3, omega2, omega1)."""
        return dense.power_grid(self._plan, omega1, omega2, f3)

    def threshold(self, far: float, *, spin: str | None = None, harmonics: int | None = None) -> float:
        """The power that has this analytic FAR in the whole search; by default for the best candidate's kind."""
        scan = self._plan.scan_of(spin or self.best.spin, harmonics or self.best.harmonics)
        return scan.tail.power_at(-self._plan.rarity_at(check_fraction("far", far)))

    def title(self) -> str:
        return f"Search (spin {self.options.spin}, statistic {self.options.statistic})"

    def rows(self) -> Rows:
        trend = self.trend
        rows = [
            ("window", f"{seconds(trend.start)} to {seconds(trend.stop)} s, {self.n_events:,} events: {self.reason}"),
            ("trend", f"{trend.describe()}, α = {self.alpha:.3f} from an origin at {seconds(trend.origin)} s"),
            ("cost", self.cost.summary()),
        ]
        rows += [(f"candidate {rank}", str(peak)) for rank, peak in enumerate(self.candidates[:3], 1)]
        return [*rows, ("spots", TWO_SPOTS)]

    def to_dict(self) -> dict[str, Any]:
        trend = {"degree": self.trend.degree, "origin": self.trend.origin, "alpha": self.alpha, "reason": self.reason}
        noise = {key: [getattr(own, key) for own in self.trend.noise] for key in ("background", "dispersion")}
        return plain(
            {
                "window": self.window,
                "t0": self.t0,
                "n_events": self.n_events,
                "best": self.best.to_dict(),
                "candidates": [candidate.to_dict() for candidate in self.candidates],
                "trend": trend | noise,
                "cost": self.cost.to_dict(),
                "warnings": self.warnings,
                "failed_checks": self.failed_checks,
            }
        )


def search(
    burst: Burst,
    *,
    spin: str = "both",
    statistic: str = "score",
    trend: str = "auto",
    harmonics: int | str = 1,
    start: float | None = None,
    stop: float | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    omega1: Range | None = None,
    omega2: Range | None = None,
    f3: Range | None = None,
    origin: float | None = None,
    bins: int | None = None,
    detrend: int | str | None = None,
) -> Search:
    """Search a burst for a periodic modulation.

    spin: "constant", "spindown" or "both".
    statistic: "score", or "paper" for the paper's Hann window, bins, grid and power law.
    trend: "auto" may curve the trend and shorten the window; "powerlaw" does neither.
    harmonics: how many to sum, or "auto" to try 1, 3 and 6 (for a spindown 1, 2 and 4).
    start, stop: force the window [s].
    fmin, fmax: band of the constant search; by default 1 to 2500 Hz.
    omega1, omega2, f3: (low, high) of the spindown box; by default π to 100π and 2π to 100π rad/s, -0.1 to 2/s.
    origin: the time from which the power law counts [s]; by default the clock's zero if plausible, else fitted.
    bins: the number of time bins, in place of the automatic one.
    detrend: for "paper", subtract "powerlaw" or a polynomial of order 2 to 5 before the window.
    """
    keywords = {name: value for name, value in locals().items() if name != "burst"}
    span, warnings = _prepare(burst, Options(**keywords))
    selection = Selection(span)
    attempt = selection.settle()
    plan = attempt.plan
    warnings += [*_resolution_warnings(burst, span.options, plan), *selection.warnings, *selection.failures]
    if attempt.modulation and plan.trend.duration < SHORTEST_LASTING:
        warnings.append(f"the window lasts only {plan.trend.duration:.3g} s, too short to show a lasting rotation")
    found = Search(
        burst,
        span.options,
        plan.trend,
        distinct_candidates(plan),
        events_in(burst, plan.trend.start, plan.trend.stop),
        plan.series.alpha,
        selection.reason(attempt),
        cost_of(plan),
        tuple(warnings),
        tuple(selection.failures),
    )
    found.__dict__["_plan"] = plan
    return found


def estimate_cost(burst: Burst, **options: Any) -> Cost:
    """What `search` with these options would need for the whole span, worked out without searching."""
    span, _ = _prepare(burst, Options.of(options))
    return cost_of(make_plan(burst, span.trend(span.whole(span.degrees[:2][-1])), span.options))


def _prepare(burst: Burst, options: Options) -> tuple[Span, list[str]]:
    if not isinstance(burst, Burst):
        raise InputError(f"a search needs a Burst, not {type(burst).__name__}; see pnsjax.read and Burst.from_times")
    start, stop, cuts = span_limits(burst, options)
    lay_out(burst, options, start, stop)
    noise, measured = measure_noise(burst)
    warnings = [*burst.warnings, *cuts, *measured]
    if len(set(burst.clocks)) > 1:
        warnings.append(
            "the detectors' clocks are not aligned, so each has a free phase; offsets would add them coherently"
        )
    return make_span(burst, options, noise, start, stop), warnings


def _resolution_warnings(burst: Burst, options: Options, plan: Plan) -> list[str]:
    duration, notes = plan.trend.duration, []
    asked = max(sum(high for _, high in options.box(spin, duration)[:2]) for spin in options.spins) / (2 * math.pi)
    top = nyquist(burst, options, duration)
    coarsest = max(burst.detectors, key=time_step)
    step = time_step(coarsest)
    cause = "bins of" if coarsest.binned else "float32 times rounded to" if coarsest.resolution else "times rounded to"
    if top < asked * max(count for _, count in options.scans):
        cause = f"{cause} {1e3 * step:.3g} ms" if step and top == 0.5 / step else f"{options.bins} bins"
        notes.append(f"{cause} limit the search, harmonics included, to the Nyquist frequency, {top:.5g} Hz")
        notes[-1] += "; a faster signal is missed, or shows as an alias"
        if time_step(coarsest) > 2 * min(map(time_step, burst.detectors)):
            notes[-1] += f", so search without {coarsest.name!r} too"
    elif step * asked > 0.1 and not coarsest.binned:
        notes.append(f"{cause} {1e3 * step:.3g} ms are coarse for {asked:.5g} Hz, where they weaken a signal")
    if any(scan.tail.leak > 10 for scan in plan.scans):
        notes.append("the Hann window leaks the trend into the lowest frequencies; statistic 'score' does not")
    for scan in plan.scans:
        if scan.box.spin == "spindown" and (share := scan.weights[: scan.stages[0].basis.shape[1]].sum()) < 0.25:
            notes.append(
                f"the first spindown stage holds only {share:.0%} of the information; a shorter window may do better"
            )
    return list(dict.fromkeys(notes))
