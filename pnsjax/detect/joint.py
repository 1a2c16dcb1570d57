"""The noise model and the best candidate, found together.

A rotation can pass for flicker or for a row of bumps, and they for a rotation. So each peak that might be the best is
put into the noise model, which is then fitted again, and the peak is judged by

    equivalent power = ln Z(noise model with its wave) - ln Z(noise model alone),

where Z is the evidence, with the trend and the flicker integrated out. Where the counts fix the noise well, this is the
peak's power. Where flicker or a bump would explain the peak nearly as well, it is less. Without rotation it is
distributed as a power on known noise is, so nulls need only counting noise. `inference.flicker_nulls` checks that.
"""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pnsjax.base.phasors import TURN
from pnsjax.detect.candidates import Candidate, all_peaks, candidate_at, distinct_peaks, overlap, own_law
from pnsjax.detect.discount import Discount
from pnsjax.detect.plan import Plan, make_plan
from pnsjax.detect.span import Span
from pnsjax.detect.waves import polished, total_evidence, unseen_structure, wave_rows, with_harmonics
from pnsjax.noise import ClockNoise

_CONTENDERS = 4  # peaks that are judged; a lower one seldom gains enough to win
_SIGNIFICANT = 0.2  # the analytic FAR from which a candidate is kept out of the noise model that is reported
_ROUNDS = 3  # each finds the peak in cleaner noise, which then cleans the noise further
_WORTH_A_ROUND = 3.0  # in ln Z
_SLOW = 30  # cycles; a faster wave is not what the trend's terms were added for
_SAME_PEAK = 0.9  # overlap of two tracks


class Outcome(NamedTuple):
    plan: Plan
    judged: list[Candidate]  # with the rarity of their equivalent power, the best first
    discount: Discount


@dataclass(frozen=True)
class Comparison:
    """The noise models of each clock, without and with one peak's wave."""

    peak: Candidate
    alone: list[ClockNoise]
    joint: list[ClockNoise]

    @property
    def evidence(self) -> float:
        """ln Z with the wave."""
        return total_evidence(self.joint, self.peak.harmonics)

    def powers(self, plan: Plan) -> tuple[float, float, float]:
        """The peak's power in a plan; what it would be with the best weights; and its equivalent power.

        The last two are measured on the noise model's coarser bins. They are carried over to the first by a ratio or
        by a difference, whichever gives less.
        """
        scan = plan.scan_of(self.peak.spin, self.peak.harmonics)
        theta = np.array([self.peak.parameters])
        power = float(scan.direct_sums(scan.merged(plan.values), theta, scan.harmonics).power.sum())
        found = sum(own.power_under(scan.harmonics, plan.trend, clock) for clock, own in enumerate(self.joint))
        best = sum(own.best_power(scan.harmonics) for own in self.joint)
        # Without the wave, the model could keep the same noise and lose only the wave's power. A larger gain would
        # mean that its climb had gone astray.
        gain = min(max(self.evidence - total_evidence(self.alone), 0), best)
        gain /= unseen_structure(self.joint, own_law(self.peak))

        resolved = min(own.resolved(scan.harmonics) for own in self.joint) + 1e-6
        most = (1 + 3 * math.sqrt(abs(1 - resolved))) / resolved  # the rest of the wave has noise of its own

        def carried(value: float) -> float:
            ratio = min((power + 1) / (found + 1), most)
            return max(min(ratio * (value + 1) - 1, power + value - found), 0.0)

        return power, carried(best), carried(gain)

    def judged(self, plan: Plan) -> Candidate:
        power, _, equivalent = self.powers(plan)
        rarity = -float(plan.scan_of(self.peak.spin, self.peak.harmonics).tail.log_peaks(equivalent))
        return dataclasses.replace(self.peak, power=power, rarity=rarity, relation=None)


def settle(span: Span) -> Outcome:
    """For the automatic trend."""
    alone = [ClockNoise.estimate(data) for data in span.standardised]
    plan = make_plan(span.burst, span.trend(alone), span.options)
    comparisons = _contenders(span, plan, alone)
    if not all(own.ideal for own in alone) and _is_promising(plan, _best(plan, comparisons)):
        cleaner, later = _about_the_wave(span, plan, comparisons)
        if _is_promising(cleaner, _best(cleaner, later)):
            plan, comparisons = cleaner, later
        else:  # the wave did not last, so the noise is best known without it
            comparisons = _on_equal_terms([*comparisons, later[0]])[:-1]
    ranked = sorted(((own.judged(plan), own) for own in comparisons), key=lambda pair: -pair[0].rarity)
    return Outcome(plan, [peak for peak, _ in ranked], Discount.between(*ranked[0][1].powers(plan)[1:]))


def _contenders(span: Span, plan: Plan, alone: list[ClockNoise]) -> list[Comparison]:
    """The highest peaks about the noise model, and the highest about each plainer one."""
    comparisons: list[Comparison] = []
    ideal = all(own.ideal for own in alone)
    for peak in distinct_peaks(plan, all_peaks(plan), _CONTENDERS):
        # On an ideal star a peak can only lose, so a lower one than the best so far need not be judged.
        if ideal and any(own.judged(plan).rarity > peak.rarity for own in comparisons):
            break
        comparisons.append(_compare(peak, alone, alone))
    for plainer in [] if ideal else _plainer_models(alone):
        top = all_peaks(plan, plan.peaks_about(span.trend(plainer)))[0]
        if _is_new(plan, top, comparisons):
            regrown = [_regrown(plan, top, alone, plainer)] if _is_slow(top, plan.trend.duration) else []
            comparisons.append(max([_compare(top, alone, alone), *regrown], key=lambda own: own.evidence))
    return _completed(plan, comparisons)


def _plainer_models(alone: list[ClockNoise]) -> Iterator[list[ClockNoise]]:
    """The flicker, the later features or the curvature may be a wave's doing, so they are left out in turn."""
    if any(own.flicker for own in alone):
        yield alone
    most = max(len(own.features) for own in alone)
    for count in sorted({0, *(count for count in (1, 2, 3, 5) if count < most)}, reverse=True):
        yield [own.truncated(count) for own in alone]
    yield [ClockNoise.power_law(own.data) for own in alone]


def _about_the_wave(span: Span, plan: Plan, comparisons: list[Comparison]) -> tuple[Plan, list[Comparison]]:
    """Search again in noise that is fitted beside the best wave. That finds a truer peak, and so cleaner noise."""
    reached = -math.inf
    for _ in range(_ROUNDS):
        best = _best(plan, comparisons)
        if best.evidence < reached + _WORTH_A_ROUND or not _is_promising(plan, best):
            break
        best = _refitted(best)
        plan, reached = make_plan(span.burst, span.trend(best.joint), span.options), best.evidence
        comparisons = [_compare(peak, best.alone, best.joint) for peak in distinct_peaks(plan, all_peaks(plan), 2)]
        if _is_new(plan, best.peak, comparisons):  # or else this search has polished it
            comparisons.append(best)
        comparisons = _completed(plan, comparisons)
        if all(own.ideal for own in best.joint):
            break
    return plan, comparisons


def _completed(plan: Plan, comparisons: list[Comparison]) -> list[Comparison]:
    """A wave that stands out of its own noise is given its harmonics, which may be all that looks like flicker."""

    def stands_out(own: Comparison) -> bool:
        return float(own.powers(plan)[1]) > plan.threshold(
            plan.scan_of(own.peak.spin, own.peak.harmonics), _SIGNIFICANT
        )

    return _on_equal_terms([_with_harmonics(own) if stands_out(own) else own for own in comparisons])


def _best(plan: Plan, comparisons: list[Comparison]) -> Comparison:
    return max(comparisons, key=lambda own: own.judged(plan).rarity)


def _is_promising(plan: Plan, own: Comparison) -> bool:
    """Whether a wave is significant, or is all that the counts have beside a power law."""
    far = float(plan.analytic_far(own.judged(plan).rarity))
    return far < _SIGNIFICANT or all(model.ideal for model in own.joint)


def _on_equal_terms(comparisons: list[Comparison]) -> list[Comparison]:
    """Each against the best model without rotation that any has found, whose terms it may then use too."""
    columns = zip(*(own.alone for own in comparisons), strict=True)
    best = [max(column, key=lambda own: own.log_evidence) for column in columns]

    def rebased(own: Comparison) -> Comparison:
        triples = zip(best, own.alone, own.joint, strict=True)
        return Comparison(own.peak, best, [j if b is a else j.or_better(b.with_wave(j.wave)) for b, a, j in triples])

    return [rebased(own) for own in comparisons]


def power_law_misfit(span: Span, best: Candidate) -> float:
    """How much better, in ln Z, the automatic noise model fits than a power law does, with the best wave in both."""
    misfit = 0.0
    for data in span.standardised:
        free = ClockNoise.estimate(data, wave_rows(data, own_law(best), best.harmonics))
        free = with_harmonics(free, own_law(best), best.harmonics)
        misfit += free.log_evidence - ClockNoise.power_law(data, free.wave).log_evidence
    return misfit


def _is_new(plan: Plan, peak: Candidate, comparisons: list[Comparison]) -> bool:
    others = (own.peak for own in comparisons if own.peak.harmonics == peak.harmonics)
    return all(overlap(plan, own_law(peak), own_law(other)) < _SAME_PEAK for other in others)


def _is_slow(peak: Candidate, duration: float) -> bool:
    return abs(float(own_law(peak).phase(duration))) < _SLOW * TURN


def _compare(peak: Candidate, alone: list[ClockNoise], starts: list[ClockNoise]) -> Comparison:
    joint = [own.with_wave(wave_rows(own.data, own_law(peak), peak.harmonics)) for own in starts]
    if _is_slow(peak, joint[0].data.tiling.duration):
        joint = [own.simplified() for own in joint]
    return _balanced(peak, alone, joint)


def _regrown(plan: Plan, peak: Candidate, alone: list[ClockNoise], plainer: list[ClockNoise]) -> Comparison:
    """With the wave in the model before the flicker and the features that it leaves a need for."""
    scan = plan.scan_of(peak.spin, peak.harmonics)
    joint = [own.with_wave(wave_rows(own.data, own_law(peak), peak.harmonics)).with_flicker() for own in plainer]
    theta, joint = polished(scan, np.array(peak.parameters), joint)
    return _balanced(candidate_at(scan, theta, peak.power), alone, [own.grown() for own in joint])


def _refitted(comparison: Comparison) -> Comparison:
    """With the noise model built afresh around the wave."""
    joint = [own.or_better(ClockNoise.estimate(own.data, own.wave)) for own in comparison.joint]
    return _balanced(comparison.peak, comparison.alone, joint)


def _balanced(peak: Candidate, alone: list[ClockNoise], joint: list[ClockNoise]) -> Comparison:
    """A trend that was found with the wave is tried without it too, so that luck in finding one favours neither."""
    pairs = zip(alone, joint, strict=True)
    return Comparison(
        peak, [a if a.same_terms(j) else a.or_better(j.with_wave(j.wave[:0]).grown()) for a, j in pairs], joint
    )


def _with_harmonics(own: Comparison) -> Comparison:
    joint = [with_harmonics(model, own_law(own.peak), own.peak.harmonics) for model in own.joint]
    return own if all(a is b for a, b in zip(joint, own.joint, strict=True)) else _balanced(own.peak, own.alone, joint)
