"""Which column holds the times, or which columns add up to them, in a file of any format."""

import re
from collections.abc import Sequence

import numpy as np

from pnsjax.base import limits
from pnsjax.base.errors import InputError
from pnsjax.data.clock import steps_per_second
from pnsjax.data.readers.columns import Choice, Columns
from pnsjax.data.readers.headings import clock_name, is_fraction, is_unit, names_a_clock
from pnsjax.data.readers.options import Options
from pnsjax.data.readers.time_units import stated_unit

_MOSTLY = 0.9  # the share of a fraction's rows that must lie within one step; the others are then named as faults


def time_columns(table: Columns, options: Options) -> Choice[list[int]]:
    """Several columns are the parts of one time, such as seconds and nanoseconds, from the largest unit down."""
    if options.column is not None:
        return Choice(_named(table, options.column), "as asked")
    found = _by_heading(table) if table.headed else _by_position(table)
    if found is None:
        raise InputError(
            f"it is not clear which of {table.listing()} holds the times{table.unread}; "
            "set the column option to one; or if a time is split, to all of its parts, as in 'sec+nsec'"
        )
    if len(found.value) == 1:
        _refuse_half_a_time(table, found.value[0], options.unit)
    return found


def _named(table: Columns, wanted: str | int | Sequence[str | int]) -> list[int]:
    parts = [str(part) for part in wanted] if isinstance(wanted, tuple | list) else [str(wanted)]
    try:
        columns = [table.find(part, "column") for part in parts]
    except InputError:  # a heading may itself hold a plus or a comma, so it is split only now
        columns = [table.find(name, "column") for part in parts for name in re.split(r"[+,](?![^(]*\))", part)]
    if not 0 < len(columns) == len(set(columns)):
        raise InputError(f"the column option must name one column, or several different ones, not {wanted!r}")
    return columns


def _by_heading(table: Columns) -> Choice[list[int]] | None:
    """A column headed plainly as the time comes before one that only mentions a time, or a clock."""
    plain, loose = ([i for i, h in enumerate(table.headings) if h.role == role] for role in ("time", "timelike"))
    clocks = [i for i, heading in enumerate(table.headings) if not heading.role and names_a_clock(table.title(i))]
    starts = [i for i in plain if table.headings[i].place == "start"]
    if len(starts) == 1 and all(table.headings[i].place for i in plain):
        plain = starts  # the others are the same bins' centres or ends
    sums = _sums(table, [*plain, *loose, *clocks])
    in_sums = {index for parts in sums for index in parts}
    found = [[i] for i in plain if i not in in_sums] + [parts for parts in sums if set(parts) & set(plain)]
    found = found or sums or [[i] for i in loose]
    if not found and len(table.names) == 1 and not table.headings[0].role:
        found = [[0]]
    if len(found) != 1:
        return None
    parts, first = found[0], found[0][0]
    if table.spaced_header and first and _runs_like_time(table, 0) and not _runs_like_time(table, first) and not sums:
        return None
    rivals = [i for i in (*loose, *clocks) if i not in parts and (i in (*loose, *in_sums) or _keeps_time(table, i))]
    if rivals or (len(parts) == 1 and not plain and len(table.names) > 1):
        others = f"another, such as {table.listing(rivals)}" if rivals else "another"
        table.notes.append(f"the times were taken from {table.listing(parts)}; the column option names {others}")
    if len(parts) > 1:
        return Choice(parts, "as the headings and the values show a whole and its fraction")
    if table.meta(first).title:
        return Choice(parts, "as the file describes it")
    return Choice(parts, "by its heading" if plain or loose else "the only column")


def _keeps_time(table: Columns, index: int) -> bool:
    """Whether a column never falls. One that stays the same counts only if its heading names nothing but a clock."""
    values = table.peek(index)
    return (
        values is not None
        and bool(np.all(np.diff(values) >= 0))
        and (np.ptp(values) > 0 or not clock_name(table.title(index)))
    )


def _sums(table: Columns, candidates: list[int]) -> list[list[int]]:
    """The runs of columns in which each is whole, and the next one counts the part of its step."""
    by_size = sorted(candidates, key=lambda index: (_steps_per_second(table, index), is_fraction(table.title(index))))
    sums: list[list[int]] = []
    for place, whole in enumerate(by_size):
        parts = [whole]
        if not table.headings[whole].role and clock_name(table.title(whole)) and not _plain_unit(table, whole):
            continue  # such as gps_week or gps_status
        for fine in by_size[place + 1 :]:
            is_same_clock = fine in table.beside(whole) and clock_name(table.title(fine)) <= clock_name(
                table.title(whole)
            )
            if is_same_clock and _is_fraction_of(table, parts[-1], fine):
                parts.append(fine)
        if len(parts) > 1 and not any(set(parts) < set(longer) for longer in sums):
            sums.append(parts)
    return sums


def _plain_unit(table: Columns, index: int) -> Choice[str] | None:
    try:
        return stated_unit(table, index, is_fraction(table.title(index)))
    except InputError:  # which is raised again if that column is used
        return None


def _steps_per_second(table: Columns, index: int) -> float:
    """Infinite for ticks of unknown length, so that they come last."""
    unit = _plain_unit(table, index)
    return steps_per_second(unit.value) if unit else np.inf if is_fraction(table.title(index)) else 1


def _is_fraction_of(table: Columns, whole: int, fine: int) -> bool:
    full_step = _steps_per_second(table, fine) / _steps_per_second(table, whole)
    sample = table.peek(whole)
    is_finer = full_step > 1 or (full_step == 1 and is_fraction(table.title(fine)))
    if not is_finer or sample is None or np.any(sample % 1) or table.peek(fine) is None:
        return False
    if full_step == np.inf and (_steps_per_second(table, whole) > 1 or np.all(np.diff(sample))):
        return False  # without a unit, "frac" beside whole bins is more likely their live share
    loaded = table.load({whole: "time", fine: "number"})
    steps, fractions = np.ma.getdata(loaded[whole]), np.ma.filled(loaded[fine], 0)
    per_second = _steps_per_second(table, fine)
    if steps.shape != fractions.shape or (full_step > per_second > 1 and fractions.max() < per_second):
        return False  # the part of a second does not follow days or hours directly
    inside = (fractions >= 0) & (fractions < full_step * (1 + 2e-5))  # a day with a leap second is that much longer
    # A time since some trigger can stay within one step too, but it does not start again with each new step.
    restarts = bool(np.any(fractions[1:] < fractions[:-1]))
    if restarts and _MOSTLY < inside.mean() < 1:
        raise InputError(
            f"{table.where(int(inside.argmin()))}: {table.names[fine]!r} is not within one step of "
            f"{table.names[whole]!r}; mend that row, or set the column option to {_sum_text(table, whole, fine)}"
        )
    if np.any(steps != steps[0]):
        return bool(inside.all()) and (restarts or steps.size < limits.MIN_EVENTS)
    # A whole that stays the same may be the run's date, beside a time that needs nothing added.
    is_bare = is_fraction(table.title(fine)) or (is_unit(table.title(fine)) and _steps_per_second(table, fine) > 1)
    return bool(inside.all()) and (is_bare or table.headings[whole].role == "time")


def _refuse_half_a_time(table: Columns, index: int, unit: object) -> None:
    """Refuse whole seconds, or a bare fraction, if the values alone show another column to be the other half."""
    is_fine = _steps_per_second(table, index) > 1
    if unit not in (None, "s") or (is_fine and not is_unit(table.title(index))):
        return
    for other in table.beside(index)[:30]:
        whole, fine = (other, index) if is_fine else (index, other)
        steps = table.peek(whole)
        if steps is None or steps.size < limits.MIN_EVENTS or np.any(steps % 1) or table.headings[other].role:
            continue
        same, fractions = np.diff(steps) == 0, table.peek(fine)
        if same.mean() < 0.5 or (is_fine and same.all()) or fractions is None or fractions.size != steps.size:
            continue
        rises = np.diff(fractions)
        if np.all(rises[same] >= 0) and np.median(rises[same]) not in (0, 1) and np.all(rises[~same] < 0):
            raise InputError(
                f"{table.listing([whole, fine])} look like whole seconds and their fraction; set the column option "
                f"to {_sum_text(table, whole, fine)} to add them, with a unit option such as s+ns, "
                "or else to one of them"
            )


def _sum_text(table: Columns, whole: int, fine: int) -> str:
    return repr(f"{table.names[whole]}+{table.names[fine]}")


def _by_position(table: Columns) -> Choice[list[int]] | None:
    """The first column, unless another looks more like a time or there are many and it is unsorted."""
    if len(table.names) == 1:
        return Choice([0], "the only column")
    first = table.peek(0)
    if first is None or first.size < 2:
        return None
    if _runs_like_time(table, 0):
        return Choice([0], "the first column, which rises")
    if len(table.names) != 2 or not np.ptp(first) or _runs_like_time(table, 1):
        return None
    return Choice([0], "the first of two columns")


def _runs_like_time(table: Columns, index: int) -> bool:
    """Whether a column rises throughout, and is not a row number, a run number or a constant."""
    values = table.peek(index)
    if values is None or values.size < 2:
        return False
    steps = np.diff(values)
    return bool(np.all(steps >= 0) and not np.isin(steps, (0, 1)).all())
