"""The noise model and the best candidate, found together: which peaks are judged (`comparison`), and in what noise."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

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
from pnsjax.detect.comparison import SIGNIFICANT, Comparison, balanced
from pnsjax.detect.discount import Discount
from pnsjax.detect.plan import Plan, make_plan
from pnsjax.detect.scan import STRONG
from pnsjax.detect.span import Span
from pnsjax.detect.transients import LISTED_FAR, Brief, Transient, brief_oscillations, distinct, overlaps
from pnsjax.detect.waves import polished, wave_rows, with_harmonics
from pnsjax.noise import ClockNoise

_CONTENDERS = 4  # peaks that are judged; a lower one seldom gains enough to win
_ROUNDS = 3  # each finds the peak in cleaner noise, which then cleans the noise further
_WORTH_A_ROUND = 3.0  # in ln Z
_SLOW = 30  # cycles; a faster wave is not what the trend's terms were added for
_SAME_PEAK = 0.9  # overlap of two tracks


class Outcome(NamedTuple):
    plan: Plan
    judged: list[Candidate]  # with the rarity of their equivalent power, the best first
    discount: Discount
    transients: tuple[Transient, ...] = ()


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
    return distinct(list(apart))


def _ranked(span: Span) -> tuple[list[Comparison], list[Brief]]:
    alone = [ClockNoise.estimate(data) for data in span.standardised]
    briefs = brief_oscillations(alone, span.start - span.origin)
    plan = make_plan(span.burst, span.trend(alone), span.options)
    comparisons = _contenders(span, plan, alone, [] if span.is_brief else briefs)
    briefs = _with_brief_peaks(briefs, comparisons)
    comparisons = [own.beside([] if span.is_brief else briefs) for own in comparisons]
    if not all(own.ideal for own in alone) and _best(comparisons).is_promising:
        later = _about_the_wave(span, comparisons)
        briefs = _with_brief_peaks(briefs, later)
        # If the wave did not last, the noise is best known without it.
        comparisons = later if _best(later).is_promising else _on_equal_terms([*comparisons, later[0]])[:-1]
    return sorted(comparisons, key=lambda own: -own.rarity), briefs


def _with_brief_peaks(briefs: list[Brief], comparisons: list[Comparison]) -> list[Brief]:
    peaks = filter(None, (own.as_brief for own in comparisons))
    return distinct([*briefs, *(own for own in peaks if own.far <= LISTED_FAR)])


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
                slow = _is_slow(top) or clear and _begins_slowly(top)
                regrown = [_regrown(plan, top, alone, plainer)] if slow else []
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
    if own.powers.best <= tail_of(own.plan, own.peak).power_at(-own.plan.rarity_at(SIGNIFICANT)):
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
    return not plan.scan_of(peak.spin, peak.harmonics).prior_box


def _is_slow(peak: Candidate) -> bool:
    return bool(np.ptp(peak.track.phase) < _SLOW * TURN)


def _begins_slowly(peak: Candidate) -> bool:
    """The first cycles of a star that spins up can pass for steps, however many follow."""
    return bool(peak.frequency_hz * peak.track.duration < _SLOW)


def _compare(plan: Plan, peak: Candidate, alone: list[ClockNoise], starts: list[ClockNoise]) -> Comparison:
    joint = [own.with_wave(wave_rows(own.data, own_law(peak), peak.harmonics)) for own in starts]
    if _is_slow(peak):
        joint = [own.simplified() for own in joint]
    return balanced(plan, peak, alone, joint)


def _regrown(plan: Plan, peak: Candidate, alone: list[ClockNoise], plainer: list[ClockNoise]) -> Comparison:
    """With the wave in the model before the flicker and the features that it leaves a need for."""
    scan = plan.scan_of(peak.spin, peak.harmonics)
    joint = [own.with_wave(wave_rows(own.data, own_law(peak), peak.harmonics)).with_flicker() for own in plainer]
    theta = np.array(peak.parameters)
    theta, joint = (theta, joint) if not scan.prior_box else polished(scan, theta, joint)
    return balanced(plan, candidate_at(scan, theta, peak.power), alone, [own.grown() for own in joint])
