"""What a file states beside its columns: the live time and the background."""

import re
from functools import reduce

import numpy as np

from pnsjax.base.errors import InputError, check_number
from pnsjax.data.clock import HERTZ_IN, as_floats, steps_per_second
from pnsjax.data.readers.bins import covered, overlap
from pnsjax.data.readers.columns import Columns, Stated
from pnsjax.data.readers.time_axis import TimeAxis

_PER_SECOND = re.compile(r"(?i)hz|(1|cts?|counts?|events?)? ?(/ ?s(ec(ond)?)?|s(\^|\*\*)?-1)")


def background_of(table: Columns, time: int) -> float | None:
    """The steady rate [Hz]."""
    stated = table.number(time, "background", "background_hz", "background_rate", "background_rate_hz")
    if stated is None:
        return None
    unit = stated.unit or "Hz"
    if unit not in HERTZ_IN and not _PER_SECOND.fullmatch(unit):
        raise InputError(f"{stated.name} cannot be used in the unit {unit!r}; give it in Hz")
    return check_number("background", as_floats(stated.values[None], "background")[0] * HERTZ_IN.get(unit, 1))


def live_time(axis: TimeAxis) -> np.ndarray | None:
    """(k, 2) sorted, disjoint intervals [s]: those that are good in all of the file's sets, or else its span."""
    table = axis.table
    sets = table.good_times(axis.index)
    start, stop = (table.number(axis.index, name, f"t{name}", f"t_{name}") for name in ("start", "stop"))
    if not sets and start is not None and stop is not None:
        sets = [(start, stop, None)]
    elif start is not None or stop is not None:
        table.notes.append("the stored start or stop was not used: it needs both, and no live intervals")
    if not sets:
        return None
    found = [_intervals(axis, starts, stops) + (axis.offset if zero is None else zero) for starts, stops, zero in sets]
    if any(not np.array_equal(other, found[0]) for other in found[1:]):
        table.notes.append(
            f"only time that is good in all {len(sets)} GTI extensions is used; the gti option picks one"
        )
    if not (live := reduce(overlap, found)).size:
        raise InputError(f"the good-time intervals leave no time{table.without_good_times}")
    return live


def _intervals(axis: TimeAxis, starts: Stated, stops: Stated) -> np.ndarray:
    """A unit that they state is theirs, whatever the unit option says. Without one they are in that of the times."""
    is_bare = [not end.time_unit() and end.values.dtype.kind in "iuf" for end in (starts, stops)]
    if any(is_bare) and not all(is_bare):
        raise InputError(f"{starts.name} and {stops.name} state a unit for only one of the two")

    def in_unit(unit: str | None) -> np.ndarray:
        ends = (Stated(end.values.ravel(), end.time_unit() or unit, end.name) for end in (starts, stops))
        try:
            return np.stack([axis.place(end) for end in ends], 1)
        except InputError as error:
            raise InputError(f"{error}{axis.table.without_good_times}") from None

    pairs = in_unit(axis.unit)
    if all(is_bare) and pairs.size and steps_per_second(axis.unit or "s") != 1 and not axis.is_date:
        # FITS makes seconds the default. The two readings differ at least sixtyfold, so the data's span tells.
        spans = np.array([np.ptp(pairs), np.ptp(in_unit("s")), np.ptp(axis.readings.seconds)]) + 1e-300
        unit = (axis.unit, "s")[np.abs(np.log(spans[:2] / spans[2])).argmin()]
        if unit == "s" or axis.table.live_defaults_to_seconds:
            axis.table.notes.append(f"the live intervals state no unit, and were read in {unit}, which fits the data")
        pairs = in_unit(unit)
    if np.any(backwards := pairs[:, 1] < pairs[:, 0]):
        raise InputError(f"good-time interval {backwards.argmax() + 1} stops before it starts")
    return covered(pairs[:, 0], pairs[:, 1], 1)
