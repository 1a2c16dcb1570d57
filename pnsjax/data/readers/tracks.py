"""A known track's times, frequencies and errors from columns."""

import dataclasses

import numpy as np

from pnsjax.base.errors import InputError
from pnsjax.data.clock import Readings, as_floats
from pnsjax.data.readers.columns import Choice, Columns
from pnsjax.data.readers.headings import words_of
from pnsjax.data.readers.options import Options
from pnsjax.data.readers.time_axis import TimeAxis, time_kinds
from pnsjax.data.readers.time_columns import time_columns

_FREQUENCY = frozenset({"frequency", "freq", "f", "fgw", "hz", "khz"})
_ERROR = frozenset({"error", "err", "sigma", "uncertainty", "std", "df"})


def track_of(table: Columns) -> tuple[Readings, np.ndarray, np.ndarray | None]:
    """The times, the frequencies [Hz], and their errors [Hz] if there are any. Without headings, in that order."""
    columns = range(len(table.names))
    words = [{*words_of(table.title(k).lower()), (table.own_unit(k) or "").lower()} for k in columns]
    errors = [k for k in columns if _ERROR & words[k]] if table.headed else [*columns[2:]]
    frequencies = [k for k in columns if _FREQUENCY & words[k] and k not in errors] if table.headed else [*columns[1:2]]
    times = [k for k in columns if k not in (*errors, *frequencies)]
    if not times or len(frequencies) != 1 or len(errors) > 1:
        raise InputError(f"a track needs the columns time, frequency_hz and perhaps error_hz, not {table.listing()}")
    chosen = Choice(times, "") if len(times) == 1 else time_columns(table, Options())
    loaded = table.load(time_kinds(chosen.value) | dict.fromkeys((*frequencies, *errors), "number"))

    def hertz(k: int) -> np.ndarray:
        if words[k] & {"rad", "mhz"} or "khz" in words[frequencies[0]] and not words[k] & {"hz", "khz"}:
            raise InputError(f"the unit of {table.names[k]!r} is not clear; give it in Hz or kHz")
        return as_floats(loaded[k], f"column {table.names[k]!r}") * (1e3 if "khz" in words[k] else 1)

    axis = TimeAxis(table, chosen, loaded, Options())
    if "scale" in axis.provenance and not axis.readings.reference:
        raise InputError(f"the dates in {axis.label} are not in UTC; give UTC, or GPS seconds")
    readings = dataclasses.replace(
        axis.readings, seconds=axis.readings.seconds + axis.readings.clock_at_zero, clock_at_zero=0.0
    )
    return readings, hertz(frequencies[0]), hertz(errors[0]) if errors else None
