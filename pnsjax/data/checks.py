"""Checks of what is stated about a detector's record."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pnsjax.base.errors import InputError, check_number, check_range
from pnsjax.base.result import seconds
from pnsjax.data.clock import as_floats
from pnsjax.data.detector import Detector


def checked_amounts(values: Any, name: str, size: int, of: str) -> np.ndarray:
    amounts = as_floats(values, name)
    if amounts.size != size:
        raise InputError(f"there are {amounts.size} {name} for {size} {of}")
    if np.any(amounts < 0):
        raise InputError(f"{name} must not be negative, but entry {np.argmax(amounts < 0) + 1} is")
    if not amounts.any():
        raise InputError(f"all {name} are zero")
    return amounts


def live_intervals(live: Any, start: float | None, stop: float | None, span: tuple[float, float]) -> np.ndarray:
    """Sorted, merged intervals, cut to start and stop."""
    low = -np.inf if start is None else check_number("start", start)
    high = np.inf if stop is None else check_number("stop", stop)
    if low >= high:
        raise InputError(f"start ({seconds(low)} s) must come before stop ({seconds(high)} s)")
    if live is None:
        return np.array([[span[0] if start is None else low, span[1] if stop is None else high]])
    if not isinstance(live, Iterable):
        raise InputError(f"live must be a list of (start, stop) pairs, not {live!r}")
    merged: list[list[float]] = []
    for a, b in sorted(check_range("a live interval", pair) for pair in live):
        a, b = max(a, low), min(b, high)
        if merged and a <= merged[-1][1]:
            merged[-1][1] = max(b, merged[-1][1])
        elif a < b:
            merged.append([a, b])
    if not merged:
        raise InputError("no live interval overlaps the span observed")
    return np.array(merged)


def checked_dead_time(detector: Detector, value: float) -> float:
    dead_time = check_number("dead_time", value, least=0)
    if dead_time and detector.binned:
        raise InputError(f"dead_time is for events, and {detector.name!r} has bins; give their dispersion instead")
    shortest = np.diff(detector.times_or_edges).min(initial=np.inf)
    if dead_time > 1.01 * shortest + detector.tick:
        raise InputError(
            f"dead_time cannot be {dead_time:g} s: two events of {detector.name!r} are {shortest:.3g} s apart"
        )
    return dead_time
