"""From a burst and the options to the span that may be searched, or to the reason why there is none."""

import dataclasses

import numpy as np

from pnsjax.base import limits
from pnsjax.base.errors import InputError
from pnsjax.base.result import seconds
from pnsjax.data.burst import Burst
from pnsjax.detect.options import Options
from pnsjax.detect.window.choice import Span
from pnsjax.noise import DetectorNoise, survey


def span_limits(burst: Burst, options: Options) -> tuple[float, float, list[str]]:
    """The forced window, or else all the data; on bin edges if the data are binned."""
    start = burst.start if options.start is None else options.start
    stop = burst.stop if options.stop is None else options.stop
    asked, held = (f"{seconds(a)} to {seconds(b)} s" for a, b in ((start, stop), (burst.start, burst.stop)))
    if options.forced_window and (start >= burst.stop or stop <= burst.start):
        raise InputError(f"the window is empty: it does not overlap the data, which run from {held}")
    if burst.start >= burst.stop:
        raise InputError(f"too few events to search: all {burst.n_events} arrive at one instant")
    if max(d.live[0, 0] for d in burst.detectors) >= min(d.live[-1, 1] for d in burst.detectors):
        raise InputError("the detectors' spans do not overlap; give offsets that bring them to one clock")
    beyond = max(burst.start - start, stop - burst.stop) > 0.01 * (stop - start)
    notes = [f"the window {asked} reaches past the data, which run from {held}, and was cut to them"] * beyond
    return *on_bin_edges(burst, max(start, burst.start), min(stop, burst.stop)), notes


def on_bin_edges(burst: Burst, start: float, stop: float) -> tuple[float, float]:
    if not all(detector.binned for detector in burst.detectors):
        return start, stop
    edges = burst.detectors[0].times_or_edges
    slack = 1e-3 * np.diff(edges).min()
    inside = edges[(edges >= start - slack) & (edges <= stop + slack)]
    if inside.size <= limits.MIN_BINS:
        raise InputError(
            f"too few bins to search: the window holds {max(inside.size - 1, 0)}, and {limits.MIN_BINS} are needed"
        )
    return float(inside[0]), float(inside[-1])


def make_span(burst: Burst, options: Options, noise: tuple[DetectorNoise, ...], start: float, stop: float) -> Span:
    span = Span(burst, options, noise, survey(burst, start, stop))
    onsets = [own.onset for own in noise if own.onset is not None and own.onset < stop]
    if span.adjustable and onsets:
        start = max(start, min(onsets))
    if options.origin is not None and options.origin >= start:
        if not span.adjustable or options.origin >= stop:
            raise InputError(f"origin ({seconds(options.origin)} s) must come before the window ({seconds(start)} s)")
        start = options.origin + 1e-3 * (stop - options.origin)
    if start != span.cells.t0:
        later = [d.times_or_edges[d.times_or_edges >= start][:1] for d in burst.detectors if d.binned]
        start = float(later[0][0]) if later and later[0].size else start
        span = dataclasses.replace(span, cells=survey(burst, *on_bin_edges(burst, start, stop)))
    count = events_in(burst, *span.cells.span)
    if count < limits.MIN_EVENTS:
        problem = "the window is empty" if count == 0 else "too few events to search"
        raise InputError(
            f"{problem}: {seconds(start)} to {seconds(stop)} s holds {count} events, and {limits.MIN_EVENTS} are needed"
        )
    for detector, own, counts, live in zip(burst.detectors, noise, span.cells.counts, span.cells.exposure, strict=True):
        if not counts.any():
            raise InputError(
                f"{detector.name!r} has no events from {seconds(start)} to {seconds(stop)} s; leave it out"
            )
        if counts.sum() <= own.background * live.sum():
            raise InputError(
                f"a background of {own.background:.6g} Hz leaves nothing for the star in {detector.name!r}, "
                f"whose mean rate is {counts.sum() / live.sum():.6g} Hz"
            )
    return span


def events_in(burst: Burst, start: float, stop: float) -> int:
    """Live events, or counts, in a window."""
    total = 0.0
    slack = 2 * np.spacing(max(abs(start), abs(stop)))
    for d in burst.detectors:
        times = d.times_or_edges if d.counts is None else (d.times_or_edges[1:] + d.times_or_edges[:-1]) / 2
        part = slice(*np.searchsorted(times, [start - slack, stop + slack]))
        live = d.is_live(times[part])
        total += live.sum() if d.counts is None else d.counts[part] @ live
    return round(float(total))
