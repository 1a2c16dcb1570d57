"""The search: from a burst to ranked candidates."""

import dataclasses
from collections.abc import Callable
from typing import Unpack

from pnsjax.base.arrays import Range
from pnsjax.base.choices import Detrend, Harmonics, LostTime, Spin, Statistic, TrendName
from pnsjax.base.devices import with_serial_algebra
from pnsjax.base.errors import InputError
from pnsjax.base.keywords import keywords_of
from pnsjax.base.result import seconds
from pnsjax.data.burst import Burst
from pnsjax.detect.by_detector import ByDetector, ComparedWaves
from pnsjax.detect.candidates import peak_of, ranked_candidates
from pnsjax.detect.cost import Cost, cost_of, timed_cost_of
from pnsjax.detect.guards import brevity_checks, record_checks
from pnsjax.detect.joining import joined
from pnsjax.detect.joint import Outcome, search_jointly
from pnsjax.detect.kinds import checked_options
from pnsjax.detect.known_track import KnownTrack
from pnsjax.detect.layout import band_asked, band_with_harmonics, lay_out, nyquist, scans_in_part
from pnsjax.detect.options import Options, SearchKeywords
from pnsjax.detect.parts import describe, parts_of
from pnsjax.detect.plan import Plan, make_plan
from pnsjax.detect.result import Search, with_plan
from pnsjax.detect.span import Span, make_span
from pnsjax.detect.window import asked_window, burst_window, events_in, silent_detectors
from pnsjax.model.family import SpinFamily
from pnsjax.noise import DetectorNoise, measure_noise, measurement_notes

_REMARK_FAR = 0.1  # the analytic FAR from which a peak is worth a remark
_CONTROL = (
    "the window holds no burst above the background, so it is searched as a control: a peak cannot come from the star, "
    "and M is a share of the background"
)


@with_serial_algebra
def search(
    burst: Burst,
    *,
    spin: Spin | SpinFamily | KnownTrack | None = None,
    statistic: Statistic = "score",
    trend: TrendName = "auto",
    harmonics: Harmonics = 1,
    start: float | None = None,
    stop: float | None = None,
    fmin: float | None = None,
    fmax: float | None = None,
    omega1: Range | None = None,
    omega2: Range | None = None,
    f3: Range | None = None,
    origin: float | None = None,
    bins: int | None = None,
    detrend: Detrend | None = None,
    lost_time: LostTime = "remove",
) -> Search:
    """Search a burst for a periodic modulation.

    spin: "constant", "spindown", or "both" of those; "spinup"; "free" for any smooth track; "any" for all four under
        one FAR; a `SpinFamily`; or a `KnownTrack`. By default "any", and "both" for the statistic "paper".
    statistic: "score", or "paper" for the paper's Hann window, bins, grid and power law.
    trend: "auto" measures the light curve's shape and its flicker; "powerlaw" takes the paper's smooth one.
    harmonics: how many to sum, or "auto" to try 1, 3 and 6 (for a spindown or spin-up 1, 2 and 4; for a free track 1).
    start, stop: force the window [s]. Long stretches before and after the burst are still left out.
    fmin, fmax: the band of a constant spin, by default 1 to 2500 Hz, and of a free track, by default 1 to 500 Hz.
    omega1, omega2, f3: (low, high) of the spindown's search range;
        by default π to 100π and 2π to 100π rad/s, -0.1 to 2/s. A spin-up mirrors it; alone, it takes omega2 < 0.
    origin: the time from which the power law counts [s]; by default the clock's zero if plausible, else fitted.
    bins: the number of time bins, in place of the automatic one.
    detrend: for "paper", subtract "powerlaw" or a polynomial of order 2 to 5 before the window.
    lost_time: "remove" takes the dropouts, periodic losses and pulsers that the data show out of the exposure, with a
        note for each; "keep" trusts the live time as it was given.
    """
    keywords = {name: value for name, value in locals().items() if name != "burst"}
    return _searched(burst, _prepare(burst, checked_options(keywords)))


@with_serial_algebra
def search_after_estimate(burst: Burst, options: SearchKeywords, tell: Callable[[Cost], None]) -> Search:
    """`search`, which first hands over what `estimate_cost` would give. The two share their look at the record."""
    spans = _prepare(burst, checked_options(options))
    tell(_estimated(spans))
    return _searched(burst, spans)


def _searched(burst: Burst, spans: list[tuple[Span, list[str]]]) -> Search:
    parts = [_search_part(burst, span, warnings) for span, warnings in spans]
    return joined(parts) if len(parts) > 1 else parts[0]


def _search_part(whole: Burst, span: Span, warnings: list[str]) -> Search:
    burst = span.options.part.of(whole)
    if span.options.power_law_only:
        plan, tested, briefs = Outcome(make_plan(burst, span.power_law(), span.options), {}, [])
    else:
        plan, tested, briefs = search_jointly(span)
    candidates, discount = ranked_candidates(plan, tested)
    notes, failures = record_checks(burst, span, plan, candidates[0])
    is_remarkable = plan.analytic_far(candidates[0].rarity) < _REMARK_FAR
    compared = ComparedWaves.of(burst, plan.trend, candidates[0])
    if is_remarkable:
        by_detector = ByDetector(**vars(compared), burst=burst, trend=plan.trend, candidate=candidates[0])
        peak = peak_of(plan, candidates[0])
        notes += [*by_detector.doubts, *peak.scan.remarks_on(peak.theta)]
        failures = [*by_detector.objections, *failures]
        brief_notes, brief_failures = brevity_checks(span, candidates[0].track.duration)
        notes, failures = [*notes, *brief_notes], [*failures, *brief_failures]
    warnings += [*_resolution_warnings(burst, span.options, plan), *notes, *failures]
    found = Search(
        burst=whole,
        options=span.options,
        trend=plan.trend,
        candidates=candidates,
        n_events=events_in(span.burst, plan.trend.start, plan.trend.stop),
        alpha=plan.noise.alpha,
        reason=_reason(span, plan),
        cost=cost_of(plan),
        warnings=tuple(warnings),
        failed_checks=tuple(failures),
        noise_dof=discount.dof,
        transients=tuple(brief.reported(plan.trend) for brief in briefs if brief.is_significant),
        possible_flicker=tuple(brief.reported(plan.trend) for brief in briefs if not brief.is_significant),
        is_control=span.is_control,
        compared_waves=compared,
    )
    return with_plan(found, plan)


@keywords_of(search)
@with_serial_algebra
def estimate_cost(burst: Burst, **options: Unpack[SearchKeywords]) -> Cost:
    """What `search` with these options would need, and about how many `seconds`, worked out without searching."""
    return _estimated(_prepare(burst, checked_options(options)))


def _estimated(spans: list[tuple[Span, list[str]]]) -> Cost:
    return timed_cost_of([make_plan(span.burst, span.power_law(), span.options) for span, _ in spans])


def _prepare(burst: Burst, given: Options) -> list[tuple[Span, list[str]]]:
    """The span of each part, with its warnings."""
    if not isinstance(burst, Burst):
        raise InputError(f"a search needs a Burst, not {type(burst).__name__}; see pnsjax.read and Burst.from_times")
    options = given.for_burst(burst)
    asked_window(burst, options)
    noise = measure_noise(burst, options.finds_losses)
    start, stop, _ = burst_window(burst, options, noise)
    highest = band_asked(options, (start, stop))[1]
    if highest * (stop - start) < 1:
        raise InputError(
            f"the window lasts {stop - start:.3g} s, which holds no cycle of the band up to {highest:.4g} Hz; "
            f"check that the {'track and the ' * bool(options.track)}times were read in the right unit"
        )
    spans, scans, notes = [], [], options.track.notes_in(start, stop) if options.track else []
    if given.track and not given.track.reference and options.track is not given.track:
        notes.append("the track's times were read as GPS seconds")
    if len(set(burst.clocks)) > 1:
        notes.append(
            "the detectors' clocks are not aligned, so each has a free phase; offsets would add them coherently"
        )
    silent = silent_detectors(burst, noise, start, stop)
    notes += [f"{burst.detectors[index].name!r} has no events in this window, and is left out" for index in silent]
    for part in parts_of(burst, *band_with_harmonics(options, (start, stop)), silent):
        in_part, searched = dataclasses.replace(options, part=part), part.of(burst)
        try:
            if count := len(scans_in_part(searched, in_part, (start, stop))):
                kept = tuple(measured for index, measured in enumerate(noise) if index not in part.left_out)
                spans.append(_span_of(searched, in_part, kept))
                scans.append(count)
        except InputError as error:
            if not spans:
                raise
            notes.append(f"there was no search {describe(part, burst)}: {error}")
    prepared = []
    for (span, measured), count in zip(spans, scans, strict=True):
        part = dataclasses.replace(span.options.part, share=count / sum(scans))
        shared = dataclasses.replace(span, options=dataclasses.replace(options, part=part)) if len(spans) > 1 else span
        prepared.append((shared, [*burst.warnings, *measured, *notes]))
    return prepared


def _span_of(burst: Burst, options: Options, noise: tuple[DetectorNoise, ...]) -> tuple[Span, list[str]]:
    start, stop, cuts = burst_window(burst, options, noise)
    lay_out(burst, options, start, stop)
    span = make_span(burst, options, noise, start, stop)
    return span, [*cuts, *measurement_notes(burst, span.noise), *[_CONTROL] * span.is_control]


def _reason(span: Span, plan: Plan) -> str:
    """Why this window and this trend."""
    parts = ["the window was forced" if span.options.forced_window else "all of the data"]
    if span.options.track and not span.options.forced_window:
        parts = ["the burst within the track's span"]
    elif not span.options.forced_window:
        ends = [f"begins at {seconds(span.start)} s"] * (span.start > span.burst.start)
        ends += [f"has faded by {seconds(span.stop)} s"] * (span.stop < span.burst.stop)
        parts = ["all of the burst", f"the burst {' and '.join(ends)}"] if ends else parts
    if plan.trend.degree > 1 or plan.trend.features:
        parts.append("a power law does not fit")
    return "; ".join(parts)


def _resolution_warnings(burst: Burst, options: Options, plan: Plan) -> list[str]:
    duration, notes = plan.trend.duration, []
    asked = min(band_asked(options, (plan.trend.start, plan.trend.stop))[1], options.part.below_hz)
    top = nyquist(burst, options, duration)
    coarsest = max(burst.detectors, key=lambda detector: detector.time_step)
    step = coarsest.time_step
    cause = (
        "bins of"
        if coarsest.binned
        else "frames, float32 or days in steps of"
        if coarsest.resolution
        else "times rounded to"
    )
    if top < min(asked * max(scan.harmonics for scan in plan.scans), options.part.below_hz):
        cause = f"{cause} {1e3 * step:.3g} ms" if step and top == 0.5 / step else f"{options.bins} bins"
        notes.append(f"{cause} limit the search, harmonics included, to the Nyquist frequency, {top:.5g} Hz")
        notes[-1] += "; a faster signal is missed, or shows as an alias"
    elif step * asked > 0.1 and not coarsest.binned:
        notes.append(f"{cause} {1e3 * step:.3g} ms are coarse for {asked:.5g} Hz, where they weaken a signal")
    if any(scan.tail.leak > 10 for scan in plan.scans):
        notes.append("the Hann window leaks the trend into the lowest frequencies; statistic 'score' does not")
    notes += [note for scan in plan.scans for note in scan.warnings]
    return list(dict.fromkeys(notes))
