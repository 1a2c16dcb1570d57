"""The noise model and the best peak, found together.

1. Fit the noise without rotation, and scan the series that it whitens.
2. That noise model may have taken a wave for flicker or for bumps, so scan about plainer trends too.
3. Test the highest peaks of those scans inside the noise model (`comparison`).
4. If the best peak is significant, fit the noise given its wave, and scan once more in that noise.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

from pnsjax.detect.comparison import Comparison, NullModel, fitted_beside, fitted_given, known_power
from pnsjax.detect.lasting import Ranking, is_significant
from pnsjax.detect.overlap import distinct_peaks, overlap
from pnsjax.detect.peak import Peak
from pnsjax.detect.plan import Plan, make_plan
from pnsjax.detect.span import Span
from pnsjax.detect.transients import Brief, brief_oscillations, briefs_beside
from pnsjax.noise import NoiseFit, Trend, stepwise

_HIGHEST_PEAKS = 3  # that are tested; a lower one seldom gains enough to win
_FIRST_FEATURES = (2, 0)  # how many of a trend's features each plainer one keeps; a black hole's cut-off comes first
_SAME_PEAK = 0.9  # overlap of two tracks


class Outcome(NamedTuple):
    plan: Plan  # in the noise that is reported
    equivalent_powers: dict[Peak, float]  # of the peaks that were tested, as peaks of that plan
    briefs: list[Brief]


def search_jointly(span: Span) -> Outcome:
    """The outcome of the steps above, which are those of trend "auto".

    Stars seldom flicker above a few hundred hertz, and measuring the noise takes time in proportion to its band. So
    that band is widened only when a significant peak lies beyond it.
    """
    while True:
        plan, ranking = _tested_peaks(span)
        best = ranking.best
        finer = span.resolving(best.peak.law, best.peak.scan.harmonics) if ranking.is_significant else span
        if finer is span:
            break
        span = finer
    powers = {plan.measured(tested.peak): ranking.lasting_power(tested) for tested in ranking.comparisons}
    beside_a_rotation = ranking.is_significant and not span.is_brief
    return Outcome(plan, powers, briefs_beside(best.lead, span.age) if beside_a_rotation else ranking.briefs)


def _tested_peaks(span: Span) -> tuple[Plan, Ranking]:
    """The plan that is reported, and the peaks that were tested."""
    fits = [stepwise.best_fit(data) for data in span.standardised]
    null = NullModel(fits, _plan_in(span, fits), span.standardised)
    comparisons = [_compared(null, *fitted_beside(peak, fits)) for peak in _proposed_peaks(span, null)]
    ranking = Ranking(comparisons, brief_oscillations(fits, span.age), null.plan)
    if null.is_ideal or not ranking.is_significant:
        return null.plan, ranking

    peak, joint = fitted_given(ranking.best.peak, ranking.best.joint)
    null = null.given(joint)
    given = _compared(null, peak, joint)
    if _is_free(peak) and any(fit.features for fit in given.joint):
        given = max(given, _compared(null, *_without_features(span, null.plan, given.joint)), key=ranking.rarity)
    plan = _plan_in(span, given.joint)
    rescanned = _compared(null, *fitted_beside(plan.ranked_peaks[0], given.joint))
    ranking = Ranking([rescanned, given], ranking.all_briefs, ranking.plan)
    return plan if ranking.is_significant else null.plan, ranking


def _without_features(span: Span, plan: Plan, joint: list[NoiseFit]) -> tuple[Peak, list[NoiseFit]]:
    """The best peak about the trend of these fits without its features, and fits that keep only the features it needs.

    A free track bends wherever a step has taken a part of its wave, and that step then seems to be needed.
    """
    smooth = span.trend([dataclasses.replace(fit, mean=fit.mean._replace(features=())) for fit in joint])
    peak, joint = fitted_beside(plan.peaks_about(smooth, followed=True)[0], joint)
    return peak, [stepwise.simplified(fit) for fit in joint]


def _proposed_peaks(span: Span, null: NullModel) -> list[Peak]:
    """The highest peaks in the noise without rotation, and the highest about each plainer trend."""
    plan = null.plan
    peaks = list(distinct_peaks(plan, plan.ranked_peaks, _HIGHEST_PEAKS))
    for order, trend in enumerate(_plainer_trends(span, null)):
        # About too plain a trend the best free track is mostly what the trend leaves out, and following it takes time.
        # So a free track is taken only about the first trend, and the best track that follows a law about each.
        ranked = plan.peaks_about(trend, followed=order == 0)
        best_law = min(ranked, key=_is_free)
        for peak in (best_law, ranked[0]) if order == 0 else (best_law,):
            if not any(_repeats(plan, peak, earlier) for earlier in peaks):
                peaks.append(peak)
    return peaks


def _plainer_trends(span: Span, null: NullModel) -> Iterator[Trend]:
    """The trend without its loud tiles, without its flicker, and without its features. Each may be a wave's doing."""
    trend = null.plan.trend
    if trend.flicker:
        yield dataclasses.replace(trend, flicker=tuple(fit.usual_flicker for fit in null.fits))
        yield dataclasses.replace(trend, flicker=())
    most = max(len(fit.features) for fit in null.fits)
    for count in (count for count in _FIRST_FEATURES if count < most):
        yield span.trend([stepwise.truncated(fit, count) for fit in null.fits])


def _compared(null: NullModel, peak: Peak, joint: list[NoiseFit]) -> Comparison:
    """A wave that stands out of its own noise is first given its shape, which may be all that looks like flicker."""
    if not null.is_ideal and is_significant(null.plan, peak.rarity_at(known_power(joint))):
        joint = [stepwise.with_wave_shaped(fit) for fit in joint]
    return Comparison(peak, null.fits, joint, null.unresolved_power(peak))


def _repeats(plan: Plan, peak: Peak, earlier: Peak) -> bool:
    """Whether two peaks are one. A free track is new beside a law, because a strong signal can tell them apart."""
    same_sort = peak.scan.harmonics == earlier.scan.harmonics and _is_free(peak) == _is_free(earlier)
    return same_sort and overlap(plan, peak.law, earlier.law) > _SAME_PEAK


def _is_free(peak: Peak) -> bool:
    return peak.scan.kind.freedom > 1


def _plan_in(span: Span, fits: list[NoiseFit]) -> Plan:
    return make_plan(span.burst, span.trend(fits), span.options)
