"""The noise model and the best peak, found together.

1. Fit the noise without rotation, and scan the series that it whitens.
2. That noise model may have taken a wave for flicker or for bumps, so scan about plainer trends too.
3. Test the highest peaks of those scans inside the noise model (`comparison`).
4. If the best peak has a FAR under 20%, fit the noise again beside its wave, and scan once more in that noise.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

from pnsjax.detect.comparison import Comparison, NullModel, fit_with_wave, known_power, refit_with_modulated_noise
from pnsjax.detect.lasting import TestedPeaks, is_likely_wave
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
    that band is widened only when a likely wave lies beyond it.
    """
    first_span, first_null = span, _null_model(span)
    plan, tested_peaks = _search_and_test(span, first_null)
    while tested_peaks.has_likely_wave and (finer := _resolving(span, tested_peaks.best.peak)) is not span:
        span = finer
        plan, tested_peaks = _search_and_test(span, _null_model(span))

    powers = {}
    for tested in tested_peaks.comparisons:
        power = tested_peaks.lasting_power(tested)
        # On finer bins the trend spends its features on whatever is fast, and a slow wave may then stand in for the
        # steps that it lacks. So a wave that the first bins resolve must pass on those too.
        if span is not first_span and _resolving(first_span, tested.peak) is first_span:
            power = min(power, _compared(first_null, *fit_with_wave(tested.peak, first_null.fits)).equivalent_power)
        powers[plan.measured(tested.peak)] = power
    rarity = max(peak.rarity_at(power) for peak, power in powers.items())
    if is_likely_wave(plan, rarity) and not span.is_brief:
        return Outcome(plan, powers, briefs_beside(tested_peaks.best.lead, span.age))
    return Outcome(plan, powers, tested_peaks.briefs)


def _resolving(span: Span, peak: Peak) -> Span:
    return span.resolving(peak.law, peak.scan.harmonics)


def _null_model(span: Span) -> NullModel:
    fits = [stepwise.best_fit(data) for data in span.standardised]
    return NullModel(fits, _plan_in(span, fits), span.standardised)


def _search_and_test(span: Span, null: NullModel) -> tuple[Plan, TestedPeaks]:
    """The plan that is reported, and the peaks that were tested."""
    comparisons = [_compared(null, *fit_with_wave(peak, null.fits)) for peak in _proposed_peaks(span, null)]
    tested_peaks = TestedPeaks(comparisons, brief_oscillations(null.fits, span.age), null.plan)
    if null.is_ideal or not tested_peaks.has_likely_wave:
        return null.plan, tested_peaks

    peak, joint = refit_with_modulated_noise(tested_peaks.best.peak, tested_peaks.best.joint)
    null = null.refitted_on(joint)
    refitted = _compared(null, peak, joint)
    if _is_free(peak) and any(fit.features for fit in refitted.joint):
        unbent = _compared(null, *_without_features(span, null.plan, refitted.joint))
        refitted = max(refitted, unbent, key=tested_peaks.rarity)
    null.plan.drop_kernel()
    plan = _plan_in(span, refitted.joint)
    rescanned = _compared(null, *fit_with_wave(plan.ranked_peaks[0], refitted.joint))
    tested_peaks = TestedPeaks([rescanned, refitted], tested_peaks.all_briefs, tested_peaks.plan)
    return plan if tested_peaks.has_likely_wave else null.plan, tested_peaks


def _without_features(span: Span, plan: Plan, joint: list[NoiseFit]) -> tuple[Peak, list[NoiseFit]]:
    """The best peak about the trend of these fits without its features, and fits that keep only the features it needs.

    A free track bends wherever a step has taken a part of its wave, and that step then seems to be needed.
    """
    smooth = span.trend([dataclasses.replace(fit, mean=fit.mean._replace(features=())) for fit in joint])
    peak, joint = fit_with_wave(plan.peaks_about(smooth, followed=True)[0], joint)
    return peak, [stepwise.simplified(fit) for fit in joint]


def _proposed_peaks(span: Span, null: NullModel) -> list[Peak]:
    """The highest peaks in the noise without rotation, and the highest about each plainer trend."""
    plan = null.plan
    peaks = list(distinct_peaks(plan, plan.ranked_peaks, _HIGHEST_PEAKS))
    for order, trend in enumerate(_plainer_trends(span, null)):
        # About too plain a trend the best free track is mostly what the trend leaves out, and following it takes time.
        # So a free track is taken only about the first trend, and the best track that follows a law about each.
        ranked = plan.peaks_about(trend, followed=order == 0)
        best_law = min(ranked, key=_is_free)  # the rarest that is no free track, if there is one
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
    """The comparison of a peak's joint fits with the null model.

    A strong wave first gets its higher harmonics and its M(t), as they may be all that looks like flicker.
    """
    if not null.is_ideal and is_likely_wave(null.plan, peak.rarity_at(known_power(joint))):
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
