"""A light curve's times and rates from columns."""

import re

import numpy as np

from pnsjax.base.errors import InputError
from pnsjax.data.clock import as_floats
from pnsjax.data.readers.assembly import EVEN
from pnsjax.data.readers.bins import evenness
from pnsjax.data.readers.columns import Columns
from pnsjax.data.readers.exposure import exposure_varies
from pnsjax.data.readers.fits import FitsTable
from pnsjax.data.readers.headings import UNIT_WORDS, words_of
from pnsjax.data.readers.options import Options
from pnsjax.data.readers.stated import offset_of
from pnsjax.data.readers.supernova_models import USE_SNEWPY, bounce_time, rates_in_table

_LUMINOSITY = re.compile(r"(?i)lum|(?<![a-z])l[_ ]?(a?nu|bar|e[ebx]?(?![a-z])|\d|$)|(?<![a-z])(erg|foe)")
_SINCE_BOUNCE = frozenset({"pb", "tpb", "bounce"})


def curve_of(table: Columns, options: Options, rate: str | int | None) -> tuple[np.ndarray, np.ndarray]:
    """Times [s] and rates, in the file's order."""
    model = rates_in_table(table) if rate is None else None
    if model is None:
        _refuse_luminosities(table, rate)
        time = _time_column(table, options, None)
        index = _rate_column(table, time, rate)
        if rate is None:
            _refuse_other_amounts(table, time, index)
        rates = as_floats(table.load({index: "number"})[index], f"column {table.names[index]!r}")
    else:
        time, rates = _time_column(table, options, model[0]), model[1]
    if np.any(rates < 0):
        raise InputError(f"{table.where(int(np.argmax(rates < 0)))}: the rate is negative")
    if isinstance(table, FitsTable):
        return table.seconds(time, options.unit).seconds + (table.zero() or 0.0), rates
    seconds = table.times(time, table.load({time: "time"})[time], options.unit).readings.seconds
    seconds = seconds + offset_of(table, options, time)
    return seconds - (0.0 if _SINCE_BOUNCE & set(words_of(table.title(time))) else bounce_time(table) or 0.0), rates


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


def _refuse_other_amounts(table: Columns, time: int, index: int) -> None:
    """A column that was guessed must be proportional to one detector's rate."""
    labels, cause = table.companion(time, "detector"), None
    if {"log", "ln", "lg"} & set(words_of(table.title(index))):
        cause = "is a logarithm"
    elif labels is not None and len(set(table.load({labels: "label"})[labels].tolist())) > 1:
        cause = "belongs to several detectors"
    elif table.headings[index].role in ("counts", "tally"):
        marks = table.peek(time)
        if marks is not None and marks.size > 2 and evenness(marks) < EVEN:
            cause = "holds counts in bins of several widths"
        elif exposure_varies(table, time):
            cause = "holds counts in bins of several exposures"
    if cause:
        raise InputError(
            f"{table.names[index]!r} {cause}, so it is no rate; convert it, or set the rate option to take it as it is"
        )


def _time_column(table: Columns, options: Options, fixed: int | None) -> int:
    """A simulation often has several clocks, such as its step, its own time, and that since bounce."""
    if options.column is None and (fixed is not None or (not table.headed and len(table.names) == 2)):
        return fixed or 0
    time = table.time_column(options.column)
    rivals = [index for index in table.beside(time) if _is_a_clock(table, index)]
    if options.column is None and rivals:
        raise InputError(f"{table.listing([time, *rivals])} could each be the time; set the column option to one")
    return time


def _is_a_clock(table: Columns, index: int) -> bool:
    heading, words = table.headings[index], words_of(table.title(index))
    named = bool(_SINCE_BOUNCE & set(words)) or (len(words) > 1 and words[-1] in UNIT_WORDS)
    if heading.place or heading.role not in ("", "timelike") or not named:
        return False
    values = table.peek(index)
    return values is not None and bool(np.all(np.diff(values) > 0))


def _rate_column(table: Columns, time: int, wanted: str | int | None) -> int:
    found = table.companion(time, "rate", wanted)
    if found is not None:
        return found
    others = table.beside(time)
    counts = [index for index in others if table.headings[index].role == "counts"]
    likely = counts or others
    if len(likely) != 1 or table.headings[likely[0]].role == "energy":
        raise InputError(
            f"it is not clear which of {table.listing()} holds the rate; set the rate option, or {USE_SNEWPY}"
        )
    return likely[0]
