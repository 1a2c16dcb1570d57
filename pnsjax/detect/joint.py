"""The noise model and the best peak, found together.

1. Fit the noise without rotation, and scan the series that it whitens.
2. Test the highest peaks inside the noise model (`comparison`).
3. That noise model may have taken a wave for flicker or for bumps. So scan about plainer trends too, and test those peaks.
4. If the best peak is significant, fit the noise given its wave, and scan once more in that noise.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

from pnsjax.detect.comparison import Comparison, NullModel, fitted_beside, fitted_given, known_power
from pnsjax.detect.lasting import Ranking
from pnsjax.detect.overlap import distinct_peaks, overlap
from pnsjax.detect.peak import Peak
from pnsjax.detect.plan import Plan, make_plan
from pnsjax.detect.scan import STRONG
from pnsjax.detect.span import Span
from pnsjax.detect.transients import Brief, brief_oscillations, briefs_beside
from pnsjax.noise import NoiseFit, Trend, stepwise

_SIGNIFICANT = 0.2  # the analytic FAR from which a wave is kept out of the noise model that is reported
_HIGHEST_PEAKS = 2  # that are tested, beside the best of each scan; a lower one seldom gains enough to win
_FIRST_FEATURES = (2, 0)  # how many of a trend's features each plainer one keeps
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
        significant = _is_significant(plan, ranking.rarity(best))
        finer = span.resolving(best.peak.law, best.peak.scan.harmonics) if significant else span
        if finer is span:
            break
        span = finer
    powers = {plan.measured(tested.peak): ranking.lasting_power(tested) for tested in ranking.comparisons}
    beside_a_rotation = significant and not span.is_brief
    return Outcome(plan, powers, briefs_beside(best.lead, span.age) if beside_a_rotation else ranking.briefs)


def _tested_peaks(span: Span) -> tuple[Plan, Ranking]:
    """The plan that is reported, and the peaks that were tested."""
    fits = [stepwise.best_fit(data) for data in span.standardised]
    null = NullModel(fits, _plan_in(span, fits), span.standardised)
    ranking = Ranking(_first_comparisons(span, null), brief_oscillations(fits, span.age), null.plan)
    if null.is_ideal or not _belongs_in_the_model(ranking):
        return null.plan, ranking

    peak, joint = fitted_given(ranking.best.peak, ranking.best.joint)
    null = null.given(joint)
    given = _compared(null, peak, joint)
    plan = _plan_in(span, given.joint)
    rescanned = _compared(null, *fitted_beside(plan.ranked_peaks[0], given.joint))
    ranking = dataclasses.replace(ranking, comparisons=[rescanned, given])
    return plan if _belongs_in_the_model(ranking) else null.plan, ranking


def _first_comparisons(span: Span, null: NullModel) -> list[Comparison]:
    """Steps 2 and 3."""
    plan, comparisons = null.plan, list[Comparison]()

    def test(peaks: list[Peak], even_repeats: bool = False) -> None:
        for peak in peaks:
            if even_repeats or not any(_repeats(plan, peak, earlier.peak) for earlier in comparisons):
                comparisons.append(_compared(null, *fitted_beside(peak, null.fits)))

    test(list(distinct_peaks(plan, plan.ranked_peaks, _HIGHEST_PEAKS)))
    if null.is_ideal:  # a test then changes little, and nothing can have hidden a wave
        return comparisons
    test([next(peak for peak in plan.ranked_peaks if peak.scan is scan) for scan in plan.scans])
    for order, trend in enumerate(_plainer_trends(span, null)):
        clear = [tested for tested in comparisons if tested.peak.rarity_at(tested.equivalent_power) > STRONG]
        if any(all(fit.is_ideal for fit in tested.joint) for tested in clear):  # that wave leaves nothing to explain
            break
        # About too plain a trend the best free track is mostly what was left out, and following it takes time. So after
        # the first trend only laws are tried, unless a wave is clearly there and its best track is what is sought.
        is_clear = bool(clear)
        peaks = plan.peaks_about(trend, followed=is_clear or order == 0)
        best_law = min(peaks, key=_is_free)
        test([best_law, peaks[0]] if (is_clear or order == 0) and peaks[0] is not best_law else [best_law], is_clear)
    return comparisons


def _plainer_trends(span: Span, null: NullModel) -> Iterator[Trend]:
    """Ever plainer noise: its loud tiles, all of its flicker, its features or its curvature may be a wave's doing."""
    fits, trend = null.fits, null.plan.trend
    if trend.flicker:
        yield dataclasses.replace(trend, flicker=tuple(fit.usual_flicker for fit in fits))
        yield dataclasses.replace(trend, flicker=())
    most = max(len(fit.features) for fit in fits)
    for count in (count for count in _FIRST_FEATURES if count < most):
        yield span.trend([stepwise.truncated(fit, count) for fit in fits])
    if not most and trend.degree > 1:
        yield span.power_law()


def _compared(null: NullModel, peak: Peak, joint: list[NoiseFit]) -> Comparison:
    """A wave that stands out of its own noise is first given its shape, which may be all that looks like flicker."""
    if not null.is_ideal and _is_significant(null.plan, peak.rarity_at(known_power(joint))):
        joint = [stepwise.with_wave_shaped(fit) for fit in joint]
    return Comparison(peak, null.fits, joint, null.unresolved_power(peak))


def _belongs_in_the_model(ranking: Ranking) -> bool:
    """Whether the best wave is significant, or is all that the counts have beside a power law."""
    best = ranking.best
    explains_all = all(fit.is_ideal for fit in best.joint) and ranking.lasting_power(best) == best.equivalent_power
    return explains_all or _is_significant(ranking.plan, ranking.rarity(best))


def _repeats(plan: Plan, peak: Peak, earlier: Peak) -> bool:
    """Whether two peaks are one. A free track is new beside a law, because a strong signal can tell them apart."""
    same_sort = peak.scan.harmonics == earlier.scan.harmonics and _is_free(peak) == _is_free(earlier)
    return same_sort and overlap(plan, peak.law, earlier.law) > _SAME_PEAK


def _is_free(peak: Peak) -> bool:
    return peak.scan.kind.freedom > 1


def _is_significant(plan: Plan, rarity: float) -> bool:
    return bool(plan.analytic_far(rarity) < _SIGNIFICANT)


def _plan_in(span: Span, fits: list[NoiseFit]) -> Plan:
    return make_plan(span.burst, span.trend(fits), span.options)
