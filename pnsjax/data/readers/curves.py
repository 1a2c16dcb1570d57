"""A light curve's times and rates from columns."""

import re

import numpy as np

from pnsjax.base.errors import InputError
from pnsjax.data.clock import as_floats
from pnsjax.data.readers.assembly import EVEN
from pnsjax.data.readers.bins import evenness
from pnsjax.data.readers.columns import Choice, Columns
from pnsjax.data.readers.exposure import exposure_varies
from pnsjax.data.readers.headings import UNIT_WORDS, words_of
from pnsjax.data.readers.options import Options
from pnsjax.data.readers.supernova_models import USE_SNEWPY, bounce_time, rates_in_table
from pnsjax.data.readers.time_axis import TimeAxis, time_kinds
from pnsjax.data.readers.time_columns import time_columns

_LUMINOSITY = re.compile(r"(?i)lum|(?<![a-z])l[_ ]?(a?nu|bar|e[ebx]?(?![a-z])|\d|$)|(?<![a-z])(erg|foe)")
_SINCE_BOUNCE = frozenset({"pb", "tpb", "bounce"})


def curve_of(table: Columns, options: Options, rate: str | int | None) -> tuple[np.ndarray, np.ndarray]:
    """Times [s] and rates, in the file's order."""
    model = rates_in_table(table) if rate is None else None
    if model is None:
        _refuse_luminosities(table, rate)
    columns = _time_columns(table, options, model[0] if model else None)
    times = TimeAxis(table, columns, table.load(time_kinds(columns.value)), options).readings
    if model is None:
        index = _rate_column(table, columns.value, rate)
        if rate is None:
            _refuse_other_amounts(table, columns.value[0], index, times.seconds)
        rates = as_floats(table.load({index: "count"})[index], f"column {table.names[index]!r}")
    else:
        rates = model[1]
    if np.any(rates < 0):
        raise InputError(f"{table.where(int(np.argmax(rates < 0)))}: the rate is negative")
    is_since_bounce = _SINCE_BOUNCE & set(words_of(table.title(columns.value[0])))
    return times.seconds + times.clock_at_zero - (0.0 if is_since_bounce else bounce_time(table) or 0.0), rates


def _refuse_luminosities(table: Columns, rate: str | int | None) -> None:
    found = [
        index
        for index in range(len(table.names))
        if _LUMINOSITY.search(table.title(index)) or "erg" in words_of(table.own_unit(index) or "")
    ]
    is_event_rate = any(re.fullmatch(r"(?i)(event[_ ]?)?rate\W*(hz\W*)?", name) for name in table.names)
    if found and rate is None and not is_event_rate:
        raise InputError(
            f"{table.listing(found)}: a luminosity is not an event rate, which grows with the energy too; "
            f"{USE_SNEWPY}, or set the rate option to take a column as it is"
        )


def _refuse_other_amounts(table: Columns, time: int, index: int, seconds: np.ndarray) -> None:
    """A column that was guessed must be proportional to one detector's rate."""
    labels, cause = table.companion(time, "detector"), None
    if {"log", "ln", "lg"} & set(words_of(table.title(index))):
        cause = "is a logarithm"
    elif labels is not None and len(set(table.load({labels: "label"})[labels].tolist())) > 1:
        cause = "belongs to several detectors"
    elif table.headings[index].role in ("counts", "tally"):
        if seconds.size > 2 and evenness(seconds) < EVEN:
            cause = "holds counts in bins of several widths"
        elif exposure_varies(table, time):
            cause = "holds counts in bins of several exposures"
    if cause:
        raise InputError(
            f"{table.names[index]!r} {cause}, so it is no rate; convert it, or set the rate option to take it as it is"
        )


def _time_columns(table: Columns, options: Options, fixed: int | None) -> Choice[list[int]]:
    """A simulation often has several clocks, such as its step, its own time, and that since bounce."""
    if options.column is None and (fixed is not None or (not table.headed and len(table.names) == 2)):
        return Choice([fixed or 0], "the layout")
    columns = time_columns(table, options)
    time = columns.value[0]
    rivals = [index for index in table.beside(time) if index not in columns.value and _is_a_clock(table, index)]
    if options.column is None and rivals:
        raise InputError(f"{table.listing([time, *rivals])} could each be the time; set the column option to one")
    return columns


def _is_a_clock(table: Columns, index: int) -> bool:
    heading, words = table.headings[index], words_of(table.title(index))
    named = bool(_SINCE_BOUNCE & set(words)) or (len(words) > 1 and words[-1] in UNIT_WORDS)
    if heading.place or heading.role not in ("", "timelike") or not named:
        return False
    values = table.peek(index)
    return values is not None and bool(np.all(np.diff(values) > 0))


def _rate_column(table: Columns, times: list[int], wanted: str | int | None) -> int:
    found = table.companion(times[0], "rate", wanted)
    if found is not None:
        return found
    others = [index for index in table.beside(times[0]) if index not in times]
    counts = [index for index in others if table.headings[index].role == "counts"]
    likely = counts or others
    if len(likely) != 1 or table.headings[likely[0]].role == "energy":
        raise InputError(
            f"it is not clear which of {table.listing()} holds the rate; set the rate option, or {USE_SNEWPY}"
        )
    return likely[0]
