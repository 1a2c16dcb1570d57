"""The noise model and the best candidate, found together.

A rotation can pass for flicker or for a row of bumps, and they for a rotation. So each peak that might be the best is
put into the noise model, which is then fitted again, and the peak is judged by

    equivalent power = ln Z(noise model with its wave) - ln Z(noise model alone),

where Z is the evidence, with the trend and the flicker integrated out. Where the counts fix the noise well, this is the
peak's power. Where flicker or a bump would explain the peak nearly as well, it is less. Without rotation it is
distributed as a power on known noise is, so nulls need only counting noise. `inference.flicker_nulls` checks that.

A brief oscillation is a third explanation. A peak that passes through one, and is the likelier false alarm of the two,
counts only for the power that it has elsewhere.
"""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pnsjax.base import limits
from pnsjax.base.phasors import TURN
from pnsjax.detect.candidates import (
    Candidate,
    all_peaks,
    candidate_at,
    distinct_peaks,
    is_same_star,
    overlap,
    own_law,
    tail_of,
)
from pnsjax.detect.discount import Discount
from pnsjax.detect.plan import Plan, make_plan
from pnsjax.detect.scan import STRONG, FlexibleScan, Scan
from pnsjax.detect.span import Span
from pnsjax.detect.transients import LISTED_FAR, Brief, Transient, brief_oscillations, distinct, overlaps
from pnsjax.detect.waves import polished, power_outside, rival, total_evidence, wave_powers, wave_rows, with_harmonics
from pnsjax.model.stretches import Stretch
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
    transients: tuple[Transient, ...] = ()


class Powers(NamedTuple):
    scanned: float  # in the plan's whitened series
    best: float  # with the best weights
    equivalent: float


@dataclass(frozen=True)
class Comparison:
    """The noise models of each clock, without and with the wave of one of a plan's peaks."""

    plan: Plan
    peak: Candidate
    alone: list[ClockNoise]
    joint: list[ClockNoise]
    briefs: tuple[Brief, ...] = ()

    @property
    def scan(self) -> Scan:
        return self.plan.scan_of(self.peak.spin, self.peak.harmonics)

    @property
    def evidence(self) -> float:
        """ln Z with the wave."""
        return total_evidence(self.joint, self.peak.harmonics)

    @cached_property
    def powers(self) -> Powers:
        """The last two are measured on the noise model's coarser bins.

        They are carried over to the first by a ratio or by a difference, whichever gives less.
        """
        plan, scan = self.plan, self.scan
        theta = np.array([self.peak.parameters])
        power = float(scan.direct_sums(scan.merged(plan.values), theta, scan.harmonics).power.sum())
        found = sum(own.power_under(scan.harmonics, plan.trend, clock) for clock, own in enumerate(self.joint))
        resolved = min(own.resolved(scan.harmonics) for own in self.joint) + 1e-6
        most = (1 + 3 * math.sqrt(abs(1 - resolved))) / resolved  # the rest of the wave has noise of its own

        def carried(value: float) -> float:
            ratio = min((power + 1) / (found + 1), most)
            return max(min(ratio * (value + 1) - 1, power + value - found), 0.0)

        best, equivalent = wave_powers(self.alone, self.joint, own_law(self.peak), scan.harmonics)
        return Powers(power, carried(best), carried(equivalent))

    def _rarity_among_all(self, power: float) -> float:
        """Minus the log of the number of noise peaks that all the scans expect above this power on its track."""
        return -float(tail_of(self.plan, self.peak).log_peaks(power)) - math.log(len(self.plan.scans))

    @cached_property
    def as_brief(self) -> Brief | None:
        """The peak itself, if it is a free track that has been followed, and turns out to be brief."""
        law = own_law(self.peak)
        if not isinstance(law, Stretch) or law.stop - law.start >= min(
            limits.SHORTEST_LASTING, self.plan.trend.duration - 1e-9
        ):
            return None
        lead = max(self.joint, key=lambda own: own.data.events)
        return Brief(
            law,
            float(np.hypot(*lead.amplitudes[:2])),
            self._rarity_among_all(min(self.powers.equivalent, lead.brief_power())),
        )

    @cached_property
    def rivals(self) -> list[Brief]:
        """The brief oscillations that it passes through, and that are less likely to be false alarms."""
        law, orders = own_law(self.peak), range(1, self.peak.harmonics + 1)
        crossed = [own for own in self.briefs if any(overlaps(own.law, law, order) for order in orders)]
        return [own for own in crossed if own.rarity > self._rarity_among_all(self.powers.equivalent)]

    @cached_property
    def lasting_power(self) -> float:
        """The equivalent power that no brief oscillation explains."""
        if self.as_brief or not self.rivals:
            return 0.0 if self.as_brief else self.powers.equivalent
        outside = power_outside(self.joint, own_law(self.peak), self.peak.harmonics, [own.law for own in self.rivals])
        return min(self.powers.equivalent, outside)

    @cached_property
    def rarity(self) -> float:
        return -float(tail_of(self.plan, self.peak).log_peaks(self.lasting_power))

    @property
    def judged(self) -> Candidate:
        return dataclasses.replace(self.peak, power=self.powers.scanned, rarity=self.rarity, relation=None)

    @property
    def is_significant(self) -> bool:
        return bool(self.plan.analytic_far(self.rarity) < _SIGNIFICANT)

    @property
    def is_promising(self) -> bool:
        """Whether the wave is significant, or is all that the counts have beside a power law."""
        lasting = not (self.as_brief or self.rivals)
        return self.is_significant or lasting and all(model.ideal for model in self.joint)

    def with_joint(self, joint: list[ClockNoise]) -> "Comparison":
        return _balanced(self.plan, self.peak, self.alone, joint).beside(self.briefs)

    def beside(self, briefs: Sequence[Brief]) -> "Comparison":
        return self if tuple(briefs) == self.briefs else dataclasses.replace(self, briefs=tuple(briefs))


def settle(span: Span) -> Outcome:
    """For the automatic trend.

    Stars seldom flicker above a few hundred hertz, and measuring the noise takes time in proportion to its band. So
    that band is widened only when a significant peak lies beyond it.
    """
    while True:
        ranked, briefs = _ranked(span)
        best = ranked[0]
        finer = span.resolving(own_law(best.peak), best.peak.harmonics) if best.is_significant else span
        if finer is span:
            break
        span = finer
    discount = Discount.between(best.powers.best, best.powers.equivalent)
    transients = (own.reported(span.start, span.stop - span.start) for own in _beside_the_wave(span, best, briefs))
    return Outcome(best.plan, [own.judged for own in ranked], discount, tuple(transients))


def _beside_the_wave(span: Span, best: Comparison, briefs: list[Brief]) -> list[Brief]:
    """A rotation's pieces look like brief oscillations, and can crowd one out. So they are sought again without it.

    A wave that is taken out wrongly leaves up to twice its amplitude along its track.
    """
    if not best.is_significant or span.is_brief:
        return briefs
    law, lead = own_law(best.peak), max(best.joint, key=lambda own: own.data.events)
    remains = list(enumerate(2 * np.hypot(*lead.amplitudes.reshape(-1, 2).T), 1))
    again = brief_oscillations([lead.subtracted()], span.start - span.origin)
    apart = (own for own in again if not any(own.amplitude < most and overlaps(own.law, law, h) for h, most in remains))
    return distinct([*best.rivals, *apart])


def _ranked(span: Span) -> tuple[list[Comparison], list[Brief]]:
    alone = [ClockNoise.estimate(data) for data in span.standardised]
    briefs = brief_oscillations(alone, span.start - span.origin)
    plan = make_plan(span.burst, span.trend(alone), span.options)
    comparisons = _contenders(span, plan, alone, [] if span.is_brief else briefs)
    briefs = distinct(
        [*briefs, *(own.as_brief for own in comparisons if own.as_brief and own.as_brief.far <= LISTED_FAR)]
    )
    comparisons = [own.beside([] if span.is_brief else briefs) for own in comparisons]
    if not all(own.ideal for own in alone) and _best(comparisons).is_promising:
        later = _about_the_wave(span, comparisons)
        briefs = distinct(
            [*briefs, *(own.as_brief for own in later if own.as_brief and own.as_brief.far <= LISTED_FAR)]
        )
        # If the wave did not last, the noise is best known without it.
        comparisons = later if _best(later).is_promising else _on_equal_terms([*comparisons, later[0]])[:-1]
    return sorted(comparisons, key=lambda own: -own.rarity), briefs


def _contenders(span: Span, plan: Plan, alone: list[ClockNoise], briefs: Sequence[Brief]) -> list[Comparison]:
    """The highest peaks about the noise model, and the highest about each plainer one."""
    comparisons: list[Comparison] = []
    ideal = all(own.ideal for own in alone)
    for peak in distinct_peaks(plan, all_peaks(plan), _CONTENDERS):
        # On an ideal star a peak can only lose, so a lower one than the best so far need not be judged.
        if ideal and any(own.rarity > peak.rarity for own in comparisons):
            break
        comparisons.append(_compare(plan, peak, alone, alone).beside(briefs))
    for index, plainer in enumerate([] if ideal else _plainer_models(alone)):
        # A free track is followed about every plainer trend only once it is clear that something is there.
        clear = _best(comparisons).rarity > STRONG
        found = plan.peaks_about(span.trend(plainer), clear or index == 0)
        for top in _tops(plan, all_peaks(plan, found), clear or index == 0):
            if _is_new(plan, top, comparisons) or clear and _is_flexible(plan, top):
                regrown = (
                    [_regrown(plan, top, alone, plainer)] if _is_slow(top) or clear and _begins_slowly(top) else []
                )
                best = max([_compare(plan, top, alone, alone), *regrown], key=lambda own: own.evidence)
                comparisons.append(best.beside(briefs))
    return _completed(comparisons)


def _tops(plan: Plan, peaks: list[Candidate], any_track: bool) -> list[Candidate]:
    """The best peak that follows a law, and with `any_track` the best of all.

    About too plain a trend, the best free track is mostly on the feature that was left out, and would hide a slow wave.
    """
    lawful = next((peak for peak in peaks if not _is_flexible(plan, peak)), peaks[0])
    return [lawful, peaks[0]] if any_track and peaks[0] is not lawful else [lawful]


def _plainer_models(alone: list[ClockNoise]) -> Iterator[list[ClockNoise]]:
    """The flicker, the later features or the curvature may be a wave's doing, so they are left out in turn."""
    if any(own.flicker for own in alone):
        yield alone
    most = max(len(own.features) for own in alone)
    for count in sorted({0, *(count for count in (1, 2, 3, 5) if count < most)}, reverse=True):
        yield [own.truncated(count) for own in alone]
    yield [ClockNoise.power_law(own.data) for own in alone]


def _about_the_wave(span: Span, comparisons: list[Comparison]) -> list[Comparison]:
    """Search again in noise that is fitted beside the best wave. That finds a truer peak, and so cleaner noise."""
    reached = -math.inf
    for _ in range(_ROUNDS):
        rarest, best = _best(comparisons), _closest(comparisons)
        if best.evidence < reached + _WORTH_A_ROUND or not rarest.is_promising:
            break
        kept = [] if rarest is best else [rarest]
        best = best.with_joint([own.or_better(ClockNoise.estimate(own.data, own.wave)) for own in best.joint])
        plan, reached = make_plan(span.burst, span.trend(best.joint), span.options), best.evidence
        peaks = distinct_peaks(plan, all_peaks(plan), 2)
        comparisons = [_compare(plan, peak, best.alone, best.joint).beside(best.briefs) for peak in peaks]
        for own in (best, *kept):
            if _is_new(plan, own.peak, comparisons):  # or else this search has polished it
                comparisons.append(dataclasses.replace(own, plan=plan))
        comparisons = _completed(comparisons)
        if all(own.ideal for own in best.joint):
            break
    return comparisons


def _closest(comparisons: list[Comparison]) -> Comparison:
    """The best peak, or a free track that follows the same star more closely.

    What a law misses of a strong signal would pass for flicker, and the fit would then trust that law.
    """
    best = _best(comparisons)
    free = (own for own in comparisons if _is_flexible(own.plan, own.peak) and not own.as_brief)
    closer = [own for own in free if own.evidence > best.evidence + _WORTH_A_ROUND]
    same = [own for own in closer if is_same_star(best.plan, best.peak, own_law(own.peak))]
    return max([best, *same], key=lambda own: own.evidence)


def _completed(comparisons: list[Comparison]) -> list[Comparison]:
    return _on_equal_terms([_with_harmonics(own) for own in comparisons])


def _with_harmonics(own: Comparison) -> Comparison:
    """A wave that stands out of its own noise is given its harmonics, which may be all that looks like flicker."""
    if own.powers.best <= tail_of(own.plan, own.peak).power_at(-own.plan.rarity_at(_SIGNIFICANT)):
        return own
    joint = [with_harmonics(model, own_law(own.peak), own.peak.harmonics) for model in own.joint]
    return own if all(a is b for a, b in zip(joint, own.joint, strict=True)) else own.with_joint(joint)


def _best(comparisons: list[Comparison]) -> Comparison:
    return max(comparisons, key=lambda own: own.rarity)


def _on_equal_terms(comparisons: list[Comparison]) -> list[Comparison]:
    """Each against the best model without rotation that any has found, whose terms it may then use too."""
    columns = zip(*(own.alone for own in comparisons), strict=True)
    best = [max(column, key=lambda own: own.log_evidence) for column in columns]

    def rebased(own: Comparison) -> Comparison:
        if all(b is a for b, a in zip(best, own.alone, strict=True)):
            return own
        triples = zip(best, own.alone, own.joint, strict=True)
        joint = [j if b is a else j.or_better(b.with_wave(j.wave)) for b, a, j in triples]
        return dataclasses.replace(own, alone=best, joint=joint)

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
    """A free track is new beside a law, however alike they are: a strong signal can tell them apart."""
    sort = (peak.harmonics, _is_flexible(plan, peak))
    others = (own.peak for own in comparisons if (own.peak.harmonics, _is_flexible(plan, own.peak)) == sort)
    return all(overlap(plan, own_law(peak), own_law(other)) < _SAME_PEAK for other in others)


def _is_flexible(plan: Plan, peak: Candidate) -> bool:
    return isinstance(plan.scan_of(peak.spin, peak.harmonics), FlexibleScan)


def _is_slow(peak: Candidate) -> bool:
    return bool(np.ptp(peak.track.phase) < _SLOW * TURN)


def _begins_slowly(peak: Candidate) -> bool:
    """The first cycles of a star that spins up can pass for steps, however many follow."""
    return bool(peak.frequency_hz * peak.track.duration < _SLOW)


def _compare(plan: Plan, peak: Candidate, alone: list[ClockNoise], starts: list[ClockNoise]) -> Comparison:
    joint = [own.with_wave(wave_rows(own.data, own_law(peak), peak.harmonics)) for own in starts]
    if _is_slow(peak):
        joint = [own.simplified() for own in joint]
    return _balanced(plan, peak, alone, joint)


def _regrown(plan: Plan, peak: Candidate, alone: list[ClockNoise], plainer: list[ClockNoise]) -> Comparison:
    """With the wave in the model before the flicker and the features that it leaves a need for."""
    scan = plan.scan_of(peak.spin, peak.harmonics)
    joint = [own.with_wave(wave_rows(own.data, own_law(peak), peak.harmonics)).with_flicker() for own in plainer]
    theta = np.array(peak.parameters)
    theta, joint = (theta, joint) if isinstance(scan, FlexibleScan) else polished(scan, theta, joint)
    return _balanced(plan, candidate_at(scan, theta, peak.power), alone, [own.grown() for own in joint])


def _balanced(plan: Plan, peak: Candidate, alone: list[ClockNoise], joint: list[ClockNoise]) -> Comparison:
    return Comparison(plan, peak, [rival(a, j) for a, j in zip(alone, joint, strict=True)], joint)
