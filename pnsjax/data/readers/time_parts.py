"""Recognising a time that is split over columns: whole seconds or days, and their fraction."""

import numpy as np

from pnsjax.base import limits
from pnsjax.base.errors import InputError
from pnsjax.data.clock import steps_per_second
from pnsjax.data.readers.columns import Columns
from pnsjax.data.readers.headings import clock_name, is_fraction, is_unit
from pnsjax.data.readers.time_units import plain_unit

_MOSTLY = 0.9  # the share of a fraction's rows that must lie within one step; the others are then named as faults


def sums_among(table: Columns, candidates: list[int]) -> list[list[int]]:
    """The runs of columns in which each is whole, and the next one counts the part of its step."""
    by_size = sorted(candidates, key=lambda index: (_steps_per_second(table, index), is_fraction(table.title(index))))
    sums: list[list[int]] = []
    for place, whole in enumerate(by_size):
        parts, clock = [whole], clock_name(table.title(whole))
        if not table.headings[whole].role and clock and not plain_unit(table, whole, is_fraction(table.title(whole))):
            continue  # such as gps_week or gps_status
        for fine in by_size[place + 1 :]:
            is_same_clock = fine in table.beside(whole) and clock_name(table.title(fine)) <= clock
            if is_same_clock and _is_fraction_of(table, parts[-1], fine):
                parts.append(fine)
        if len(parts) > 1 and not any(set(parts) < set(longer) for longer in sums):
            sums.append(parts)
    return sums


def _steps_per_second(table: Columns, index: int) -> float:
    """Infinite for ticks of unknown length, so that they come last."""
    is_part = is_fraction(table.title(index))
    unit = plain_unit(table, index, is_part)
    return steps_per_second(unit.value) if unit else np.inf if is_part else 1


def _is_fraction_of(table: Columns, whole: int, fine: int) -> bool:
    per_second, sample = _steps_per_second(table, fine), table.peek(whole)
    full_step = per_second / _steps_per_second(table, whole)
    is_finer = full_step > 1 or (full_step == 1 and is_fraction(table.title(fine)))
    if not is_finer or sample is None or np.any(sample % 1) or table.peek(fine) is None:
        return False
    if full_step == np.inf and (_steps_per_second(table, whole) > 1 or np.all(np.diff(sample))):
        return False  # without a unit, "frac" beside whole bins is more likely their live share
    loaded = table.load({whole: "time", fine: "number"})
    steps, fractions = np.ma.getdata(loaded[whole]), np.ma.filled(loaded[fine], 0)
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
    is_bare = is_fraction(table.title(fine)) or (is_unit(table.title(fine)) and per_second > 1)
    return bool(inside.all()) and (is_bare or table.headings[whole].role == "time")


def refuse_half_a_time(table: Columns, index: int, unit: object) -> None:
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
