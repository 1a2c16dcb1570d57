"""Choosing the window that is searched: the burst within the record, or what the user forced."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from pnsjax.base import limits
from pnsjax.base.errors import InputError
from pnsjax.base.result import seconds
from pnsjax.data.burst import Burst
from pnsjax.detect.options import Options
from pnsjax.noise import DetectorNoise, burst_extent, gather

# The trend can take this much quiet time before a burst as a step, so a forced start stays where it is.
_TOLERATED_LEAD = 0.25  # s
_SHORTEST_REST = 1.0  # s; less after the burst is not worth cutting off
_VISIBLE_STAR = 3.0  # σ above the background
_WRONG_BACKGROUND = 5.0  # σ by which a stated one exceeds the counts


class Window(NamedTuple):
    start: float
    stop: float
    notes: list[str]


def asked_window(burst: Burst, options: Options) -> Window:
    """The forced window, or else all the data, within any known track's span; on bin edges if the data are binned."""
    start = burst.start if options.start is None else options.start
    stop = burst.stop if options.stop is None else options.stop
    asked, held = (f"{seconds(a)} to {seconds(b)} s" for a, b in ((start, stop), (burst.start, burst.stop)))
    if options.forced_window and (start >= burst.stop or stop <= burst.start):
        raise InputError(f"the window is empty: it does not overlap the data, which run from {held}")
    if burst.start >= burst.stop:
        raise InputError(f"too few events to search: all {burst.n_events} arrive at one instant")
    if max(d.live[0, 0] for d in burst.detectors) >= min(d.live[-1, 1] for d in burst.detectors):
        raise InputError("the detectors' spans do not overlap; give the offsets between their clocks")
    beyond = max(burst.start - start, stop - burst.stop) > 0.01 * (stop - start)
    notes = [f"the window {asked} reaches past the data, which run from {held}, and was cut to them"] * beyond
    first, last = options.track.span if options.track else (start, stop)
    if first >= stop or last <= start:
        raise InputError(f"the track, from {seconds(first)} to {seconds(last)} s, lies outside the window, {asked}")
    return Window(*_on_bin_edges(burst, max(start, first, burst.start), min(stop, last, burst.stop)), notes)


def burst_window(burst: Burst, options: Options, noise: tuple[DetectorNoise, ...]) -> Window:
    """The window that was asked for, without the stretches before and after the burst, which hold no star."""
    asked = start, stop, notes = asked_window(burst, options)
    onset, end = burst_extent(burst, noise)
    adjustable = not (options.forced_window or options.power_law_only)
    if _holds_burst(start, stop, onset, end):
        start = onset if onset - start > (0 if adjustable else _TOLERATED_LEAD) else start
        stop = end if stop - end > max(end - start, _SHORTEST_REST) else stop
    elif options.track and not options.forced_window and not onset <= start < stop <= end:
        raise InputError(
            f"the track lies outside the burst: its data run from {seconds(start)} to {seconds(stop)} s, and the burst "
            f"from {seconds(max(onset, burst.start))} to {seconds(min(end, burst.stop))} s; to search the background "
            "along it as a control, set the start option"
        )
    elif start + _TOLERATED_LEAD < onset < stop:
        notes = [*notes, f"the burst begins only at {seconds(onset)} s; to search it, start the window there"]
    if options.forced_window and (start, stop) != asked[:2]:
        notes = [*notes, f"the window was narrowed to the burst, from {seconds(start)} to {seconds(stop)} s"]
    if options.origin is not None and options.origin >= start:
        if not adjustable or options.origin >= stop:
            raise InputError(f"origin ({seconds(options.origin)} s) must come before the window ({seconds(start)} s)")
        start = options.origin + 1e-3 * (stop - options.origin)
    if start != asked.start:
        later = [d.times_or_edges[d.times_or_edges >= start][:1] for d in burst.detectors if d.binned]
        start = float(later[0][0]) if later and later[0].size else start
    return Window(*_on_bin_edges(burst, start, stop), notes)


def _holds_burst(start: float, stop: float, onset: float, end: float) -> bool:
    """False for a window that only touches the burst, as one that is meant to end at the bounce may."""
    return min(stop, end) - max(start, onset) > min(_TOLERATED_LEAD, (end - onset) / 2)


def _on_bin_edges(burst: Burst, start: float, stop: float) -> tuple[float, float]:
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


def silent_detectors(burst: Burst, noise: tuple[DetectorNoise, ...], start: float, stop: float) -> tuple[int, ...]:
    """The detectors to leave out of a window outside the burst: those with no events in it, if others have some."""
    if _holds_burst(start, stop, *burst_extent(burst, noise)):
        return ()
    is_silent = [not events_in(Burst((detector,)), start, stop) for detector in burst.detectors]
    return () if all(is_silent) else tuple(np.flatnonzero(is_silent).tolist())


def backgrounds_in(
    burst: Burst, noise: tuple[DetectorNoise, ...], start: float, stop: float
) -> tuple[tuple[DetectorNoise, ...], bool]:
    """The noise with backgrounds that leave something for the star, and whether the window is a control.

    A control holds no burst. Its background takes the place of the star, so that the same search can run on it.
    """
    count = events_in(burst, start, stop)
    if count < limits.MIN_EVENTS:
        problem = "the window is empty" if count == 0 else "too few events to search"
        raise InputError(
            f"{problem}: {seconds(start)} to {seconds(stop)} s holds {count} events, and {limits.MIN_EVENTS} are needed"
        )
    bins = gather(burst, start, np.array([0, stop - start]))
    is_early = stop <= burst_extent(burst, noise)[0]
    lowered, sees_star = [], False
    for detector, measured, (counts,), (live,) in zip(burst.detectors, noise, bins.counts, bins.exposure, strict=True):
        if not counts:
            raise InputError(
                f"{detector.name!r} has no events from {seconds(start)} to {seconds(stop)} s; leave it out"
            )
        rate, error = counts / live, math.sqrt(measured.dispersion * counts) / live
        if (detector.background or 0) > rate + _WRONG_BACKGROUND * error and not is_early:
            raise InputError(
                f"a background of {measured.background:.6g} Hz leaves nothing for the star in {detector.name!r}, "
                f"whose mean rate is {rate:.6g} Hz"
            )
        sees_star |= not measured.background or rate > measured.background + _VISIBLE_STAR * error
        # A detector that does not see the star is left 1σ of it, which gives it next to no weight.
        lowered.append(dataclasses.replace(measured, background=min(measured.background, max(rate - error, 0))))
    if sees_star and not is_early:
        return tuple(lowered), False
    return tuple(dataclasses.replace(measured, background=0.0) for measured in noise), True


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
