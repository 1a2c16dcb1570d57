"""Rows of (time, counts) as bin edges, with missing rows as dead time.

Evenly spaced bins are put back on an exact grid. Edges that kept the rounding of their printed times would
alternate in width, and a search would take that for a periodic rate.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pnsjax.base import limits
from pnsjax.base.errors import InputError

SLACK = 0.1  # of a bin: how far rounding may move a time
ROUNDING = 0.01  # of a bin: how far a printed width or exposure may miss the true one
Where = Callable[[int], str]


@dataclass(frozen=True)
class Bins:
    """edges (n + 1,) [s], counts (n,), live (k, 2) [s], and what was assumed.

    share: the part of each bin, about its middle, in which the counts were gathered.
    """

    edges: np.ndarray
    counts: np.ndarray
    live: np.ndarray
    notes: list[str]
    share: float = 1.0


def evenness(times: np.ndarray) -> float:
    """The share of steps between sorted times that equal the usual one: 1 for bins, near 0 for events."""
    steps = np.diff(np.sort(times))
    if steps.size < 2 or (usual := np.median(steps)) <= 0:
        return 0.0
    slack = SLACK if steps.size >= limits.MIN_BINS else 1e-6  # a few events are often this even by chance
    return float(np.mean(np.abs(steps - usual) <= slack * usual))


def is_regular(times: np.ndarray) -> bool:
    """Whether nearly every step is within a factor of two of the last, as for bins of any widths or rounding.

    For random arrivals about a third are.
    """
    steps = np.diff(np.unique(times))
    if steps.size < limits.MIN_BINS:
        return False
    return bool(np.mean((steps[1:] < 2.1 * steps[:-1]) & (steps[:-1] < 2.1 * steps[1:])) > 0.9)


def on_grid(times: np.ndarray, counts: np.ndarray, place: float, where: Where, widths: Sequence[float] = ()) -> Bins:
    """Evenly spaced bins, from times that lie the fraction `place` into each.

    widths: the readings [s] of a width that the file states. The largest that fits the spacing is taken.
    """
    if times.size < 2:
        raise InputError("one row does not give the width of a bin")
    order = np.argsort(times, kind="stable")
    t = times[order]
    steps = np.diff(t)

    def uneven(index: int | np.integer, cause: str) -> InputError:
        # A few wrong times can suggest a finer grid, on which earlier rows that are right would then be blamed.
        if steps.all() and (stray := _first_off_the_grid(t)):
            index, cause = stray[0], f"the time is not on the grid of {stray[1]:.6g} s bins"
        return InputError(
            f"{where(order[index])}: {cause}; bins of several widths need start and stop columns, "
            "and for rows that are events set the counts option to none"
        )

    if not steps.all():
        raise uneven(steps.argmin() + 1, f"the time {t[steps.argmin()]:.12g} s is there twice")
    short = np.quantile(steps, 0.1, method="lower")
    width = steps[np.abs(steps / short - 1) < 0.4].mean()
    strides = np.rint(steps / width)
    if np.any(off := (strides < 1) | ((strides < 100) & (np.abs(steps / width - strides) > 2 * SLACK))):
        raise uneven(off.argmax() + 1, f"the time is not on the grid of {width:.6g} s bins")
    if strides.sum() >= min(limits.MAX_INPUT_BINS, max(10 * t.size, 10**7)):
        raise uneven(strides.argmax() + 1, f"the {t.size:,} rows would span {strides.sum() + 1:,.0f} bins")
    # Wider bins pass for narrow ones with regular gaps, but hold several times the counts.
    repeats = (strides[1:] == strides[:-1]) & (strides[1:] > 1)
    if repeats.size >= 7 and np.any(run := np.lib.stride_tricks.sliding_window_view(repeats, 7).all(axis=1)):
        raise uneven(run.argmax() + 1, f"the step changes from {width:.6g} s to {steps[run.argmax()]:.6g} s")
    slots = np.r_[0, np.cumsum(strides)].astype(np.int64)
    width = (t[-1] - t[0]) / slots[-1]
    errors = np.abs(t - t[0] - slots * width) / width
    if errors.max() > SLACK:
        raise uneven(errors.argmax(), f"the time is not on the grid of {width:.6g} s bins")
    notes = []
    if errors.max() > 1e-3:
        notes.append(f"times up to {errors.max():.1%} of a bin off an even grid were taken as rounded")
    share = max((stated / width for stated in widths if ROUNDING < stated / width < 1 + ROUNDING), default=None)
    if share is None and widths:
        notes.append(f"the stated width does not fit bins that lie {width:.6g} s apart, and was not used")
    if share is None or share > 1 - ROUNDING:
        share = 1.0
    else:
        notes.append(f"the bins are {share * width:.6g} s wide and lie {width:.6g} s apart; the rest is not live")
    lead = place * share + (1 - share) / 2  # of a step, from the first edge to the first time
    return _filled(t[0] + (np.arange(slots[-1] + 2) - lead) * width, slots, counts[order], notes, share)


def _first_off_the_grid(t: np.ndarray) -> tuple[int, float] | None:
    """The first of sorted times that is off the grid which the first few share, and that grid's step."""
    usual = float(np.quantile(np.diff(t[:12]), 0.5, method="lower"))
    steps = np.diff(t)
    usual = float(steps[np.abs(steps / usual - 1) < 2 * SLACK].mean())
    strides = steps / usual
    off = (np.rint(strides) < 1) | ((strides < 100) & (np.abs(strides - np.rint(strides)) > 2 * SLACK))
    if not off.any():
        return None
    return 0 if off[0] and not off[1:2].any() else int(off.argmax()) + 1, usual


def overlap(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Of two (k, 2) sets of disjoint intervals."""
    both = np.concatenate([one, other])
    return covered(both[:, 0], both[:, 1], 2)


def covered(starts: np.ndarray, stops: np.ndarray, depth: int) -> np.ndarray:
    """Where at least `depth` of the intervals lie."""
    marks = np.r_[starts, stops]
    order = np.argsort(marks, kind="stable")
    inside = np.cumsum(np.where(order < starts.size, 1, -1)) >= depth
    pairs = marks[order][np.diff(inside, prepend=False)].reshape(-1, 2)
    return pairs[pairs[:, 1] > pairs[:, 0]]


def between(starts: np.ndarray, stops: np.ndarray, counts: np.ndarray, where: Where) -> Bins:
    """Bins that each give their own start and stop."""
    widths = stops - starts
    if np.any(widths <= 0):
        raise InputError(f"{where(int(np.argmax(widths <= 0)))}: the bin does not stop after it starts")
    if np.ptp(widths) <= 2 * SLACK * widths.mean():
        try:
            bins = on_grid(starts, counts, 0.0, where)
            if abs((bins.edges[1] - bins.edges[0]) / widths.mean() - 1) < ROUNDING:
                return bins
        except InputError:
            pass  # not on one grid, which bins with edges of their own need not be
    order = np.argsort(starts, kind="stable")
    starts, stops, widths = starts[order], stops[order], widths[order]
    gaps = starts[1:] - stops[:-1]
    noise = 1e-6 * widths[1:] + 2 * np.spacing(np.abs(starts[1:]))
    if np.any(gaps < -noise):
        raise InputError(f"{where(order[np.argmax(gaps < -noise) + 1])}: the bin overlaps the one before")
    slots = np.arange(starts.size) + np.r_[0, np.cumsum(gaps > noise)]
    edges = np.empty(slots[-1] + 2)
    edges[slots + 1] = stops
    edges[slots] = starts
    return _filled(edges, slots, counts[order], [])


def _filled(edges: np.ndarray, slots: np.ndarray, counts: np.ndarray, notes: list[str], share: float = 1.0) -> Bins:
    """Place the rows' counts in their slots, and leave the slots between them dead."""
    full = np.zeros(edges.size - 1)
    full[slots] = counts
    breaks = np.flatnonzero(np.diff(slots) > 1)
    live = np.stack([edges[slots[np.r_[0, breaks + 1]]], edges[slots[np.r_[breaks, -1]] + 1]], axis=1)
    if breaks.size:
        notes.append(
            f"missing rows were taken as {breaks.size:,} gap(s) in the live time; "
            "if they are empty bins, write them with a count of 0"
        )
    return Bins(edges, full, live, notes, share)
