"""Window, trend and candidate, settled together.

A strong rotation makes every trend misfit, and a misfit makes false candidates. So the window is first chosen
as if nothing rotated. If that costs events or needs a curved trend, significant candidates may plead: each is
fitted along with the trend, and wins a larger window only if it then gathers its power evenly through it.

A wave of a few cycles cannot be told from bumps in a light curve. It is believed only where a plain power
law, with that wave on it, describes the whole span.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from pnsjax.base.result import seconds
from pnsjax.detect.candidates import Candidate, all_peaks, distinct_candidates, own_law
from pnsjax.detect.plan import Plan, make_plan
from pnsjax.detect.window.choice import DEGREES, Choice, Span
from pnsjax.detect.window.growth import Stretch, growth, harmonic_powers
from pnsjax.detect.window.guards import noise_problems
from pnsjax.detect.window.misfit import CHOOSING, JUDGING, KEEPING, Judge, Modulation, Strictness

_SIGNIFICANT = 0.1  # analytic FAR from which a candidate is taken seriously
_ROUNDS = 3
_FEWEST_CYCLES = {1: 3.4, 5: 3.7, 8: 4.5}  # by the degree of the trend
_FEWEST_IF_WEAK = 8.0
_HIDDEN_MISFIT = 1.2  # in √power: what a misfit that passes the tests can add to a slow template
_FEWEST_TO_PLEAD = 3.0
_WAVE_ADVANTAGE = 8.0  # in ln L, of a power law with the wave over a curved trend without it
_LENIENT = (Strictness(5.5, 1.0, 0.0), Strictness(15.0, 1.0, 0.0))  # let weak, then strong, modulations through


@dataclass(frozen=True)
class Attempt:
    """A search in one window."""

    choice: Choice
    plan: Plan
    best: Candidate
    modulation: Modulation | None = None  # the best candidate, if it is significant
    stretch: Stretch | None = None  # where that one's power is concentrated, if it is
    wave: float | None = None  # its cycles, if they are too few to tell it from the light curve

    @property
    def transient(self) -> Stretch | None:
        return self.stretch if self.stretch and not self.stretch.lasting else None


@dataclass
class Selection:
    """Run `settle`, then read the reasons, warnings and failed checks."""

    span: Span
    warnings: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    _avoid: list[tuple[float, float]] = field(default_factory=list)
    _most: float = math.inf
    _attempts: dict[Choice, Attempt] = field(default_factory=dict)

    def settle(self) -> Attempt:
        attempt = self._settle_once()
        for _ in range(_ROUNDS if self.span.adjustable else 0):
            if attempt.transient:
                stretch = attempt.transient
                margin = 0.15 * (stretch.stop - stretch.start)
                self._avoid.append((stretch.start - margin, stretch.stop + margin))
            elif attempt.wave is not None:
                self._most = 0.85 * self.span.share(attempt.choice)
            else:
                break
            again = self._settle_once()
            if self._overlaps(again) or self.span.share(again.choice) > self._most:
                break
            self.warnings.append(f"the window was cut to leave out {self._describe(attempt)}; force it to study that")
            attempt = again
        self._check(attempt)
        return attempt

    def reason(self, attempt: Attempt) -> str:
        """Why this window and this trend."""
        span, choice, options = self.span, attempt.choice, self.span.options
        judge = self._judge(CHOOSING, attempt.modulation)
        if options.forced_window:
            parts = ["the window was forced"]
        elif choice[:2] == span.whole(0)[:2]:
            parts = ["all of the burst" if span.cells.t0 > span.burst.start else "all of the data"]
        else:
            why = span.objection(span.whole(DEGREES[-1]), judge)
            cause = f"no smooth trend follows all of it ({why})" if why else "the rest holds a transient or a misfit"
            parts = [f"{span.share(choice):.0%} of the burst's information, as {cause}"]
        if span.cells.t0 > span.burst.start and not options.forced_window:
            parts.append(f"the burst begins at {seconds(span.cells.t0)} s")
        if choice.degree > 1:
            why = span.objection(choice._replace(degree=1), judge)
            parts.append("a power law does not fit" + (f" ({why})" if why else ""))
        return "; ".join(parts)

    def _settle_once(self) -> Attempt:
        span = self.span
        if len(span.degrees) == 1 or self._power_law_fits(None):
            return self._attempt(span.whole(1))
        plain = span.choose(self._judge(CHOOSING), self._avoid, self._most)
        settled = self._attempt(plain) if plain else None
        for hearing in self._hearings(plain):
            for plea in self._pleas(hearing):
                for _ in range(_ROUNDS):  # a larger window measures the candidate better, which may win a larger still
                    choice = self._granted(plea)
                    if not choice or (settled and self._merit(choice) <= self._merit(settled.choice)):
                        break
                    if not self._confirmed(choice):
                        break
                    settled = plea = self._attempt(choice)
                if settled and settled.modulation and settled.choice != plain:
                    return settled
        return settled or self._attempt(span.whole(DEGREES[-1]))

    def _hearings(self, plain: Choice | None) -> Iterator[Choice]:
        """Windows in which to look for a candidate, from one without misfit to one that takes any."""
        span, heard = self.span, [plain[:2]] if plain else []
        if plain:
            yield plain
        for strictness in (*_LENIENT, None):
            choice = span.choose(self._judge(strictness), self._avoid, self._most) if strictness else span.whole(0)
            if choice and choice[:2] not in heard:
                heard.append(choice[:2])
                yield choice._replace(degree=max(choice.degree, DEGREES[1]))
        yield span.whole(1)  # a curved trend may have swallowed a slow star

    def _pleas(self, choice: Choice) -> Iterator[Attempt]:
        """The significant candidates of a window; a misfit may well outrank the real one."""
        attempt = self._attempt(choice)
        if attempt.modulation:
            yield attempt
            others = (self._examine(choice, attempt.plan, peak) for peak in distinct_candidates(attempt.plan)[1:4])
            yield from (other for other in others if other.modulation and not other.transient)

    def _granted(self, plea: Attempt) -> Choice | None:
        """The best choice with this candidate fitted too."""
        if self._power_law_fits(plea.modulation):
            return self.span.whole(1)
        if plea.choice == self.span.whole(1) or plea.wave is not None and plea.wave < _FEWEST_TO_PLEAD:
            return None
        return self.span.choose(self._judge(CHOOSING, plea.modulation), self._avoid, self._most)

    def _power_law_fits(self, modulation: Modulation | None) -> bool:
        span, judge = self.span, self._judge(KEEPING, modulation)
        if self._avoid or self._most <= 1 or span.objection(span.whole(1), judge):
            return False
        return modulation is None or judge.advantage(span.cells, span.origin(0), DEGREES[1]) > _WAVE_ADVANTAGE

    def _confirmed(self, choice: Choice) -> bool:
        """Whether a window that a candidate asked for holds a steady one, on a trend that fits."""
        attempt = self._attempt(choice)
        if not attempt.modulation or attempt.transient or attempt.wave is not None:
            return False
        return not self.span.objection(choice, self._judge(JUDGING, attempt.modulation))

    def _check(self, attempt: Attempt) -> None:
        why = self.span.objection(attempt.choice, self._judge(JUDGING, attempt.modulation))
        if why:
            advice = "" if self.span.adjustable else "; try trend 'auto' with statistic 'score' and no forced window"
            self.failures.append(f"the trend ({attempt.plan.trend.describe()}) does not fit: {why}{advice}")
        if attempt.transient or attempt.wave is not None:
            self.failures.append(
                f"the best peak is not shown to be a lasting rotation: it is {self._describe(attempt)}"
            )
        elif attempt.stretch:
            self.warnings.append(f"the modulation is not steady: it is {self._describe(attempt)}")
        warnings, failures = noise_problems(self.span.burst, attempt.plan, attempt.best)
        self.warnings += warnings
        self.failures += failures

    def _attempt(self, choice: Choice) -> Attempt:
        if choice not in self._attempts:
            plan = make_plan(self.span.burst, self.span.trend(choice), self.span.options)
            self._attempts[choice] = self._examine(choice, plan, all_peaks(plan)[0])
        return self._attempts[choice]

    def _examine(self, choice: Choice, plan: Plan, peak: Candidate) -> Attempt:
        if plan.analytic_far(peak.rarity) > _SIGNIFICANT:
            return Attempt(choice, plan, peak)
        shown = harmonic_powers(plan, peak, 8) > 8 + len(plan.noise.information)
        grown = growth(plan, peak)
        shown[2 if grown.cycles < _FEWEST_CYCLES[DEGREES[-1]] else 8 :] = False  # or a slow wave could take any shape
        modulation = Modulation(
            own_law(peak), plan.trend.start, tuple(sorted({1, *(1 + np.flatnonzero(shown))})), peak.power
        )
        discounted = max(math.sqrt(peak.power) - _HIDDEN_MISFIT, 0) ** 2
        weak = plan.analytic_far(-plan.scan_of(peak.spin, peak.harmonics).tail.log_peaks(discounted)) > _SIGNIFICANT
        fewest = _FEWEST_IF_WEAK if weak else _FEWEST_CYCLES[choice.degree]
        slow = grown.cycles < fewest and choice != self.span.whole(1)
        return Attempt(choice, plan, peak, modulation, grown.concentration(), grown.cycles if slow else None)

    def _judge(self, strictness: Strictness, modulation: Modulation | None = None) -> Judge:
        return Judge(self.span.noise, self.span.slowest, strictness, modulation)

    def _merit(self, choice: Choice) -> tuple[float, int]:
        return self.span.worth(choice), -choice.degree

    def _overlaps(self, attempt: Attempt) -> bool:
        trend = attempt.plan.trend
        return any(trend.start < stop and trend.stop > start for start, stop in self._avoid)

    @staticmethod
    def _describe(attempt: Attempt) -> str:
        trend, stretch = attempt.plan.trend, attempt.stretch
        middle = (stretch.start + stretch.stop) / 2 - trend.start if stretch else trend.duration / 2
        hertz = own_law(attempt.best).omega(middle) / (2 * math.pi)
        text = f"a wave near {hertz:.3g} Hz, of power {attempt.best.power:.0f}"
        if stretch and (attempt.transient or attempt.wave is None):
            return (
                f"{text}, that gets {min(stretch.share, 1):.0%} of its sum from {seconds(stretch.start)} to "
                f"{seconds(stretch.stop)} s, where a steady one gets {stretch.expected:.0%}"
            )
        window = f"{seconds(trend.start)} to {seconds(trend.stop)} s"
        return f"{text}, whose {attempt.wave:.1f} cycles in {window} could be the light curve's own"
