"""A file's times in seconds, and the other times that it states on the same axis. Every format of columns uses this.

A row's time is the sum of its parts, plus TIMEZERO. OGIP adds (0.5 - TIMEPIXR)·TIMEDEL to that of an event, where
TIMEDEL is the length of a frame; astropy carries these keywords into the other formats too.
"""

import dataclasses
from collections.abc import Mapping

import numpy as np

from pnsjax.base import limits
from pnsjax.base.errors import InputError
from pnsjax.data.clock import DAY_OF_1970, Readings, as_column, as_floats, as_seconds, may_be_dates, steps_per_second
from pnsjax.data.dates import SCALES, instant_of, lag_between, to_tai, to_utc
from pnsjax.data.readers.columns import Choice, Columns, Stated
from pnsjax.data.readers.options import Options
from pnsjax.data.readers.time_units import chosen_scale, chosen_unit, reference_by_epoch

_BRIEF = 0.01  # s; the span of half a minute, if it is in hours
_FINE = 4e-5  # s; a tenth of a cycle at 2500 Hz
_HOLDS_NANOSECONDS = 2.0**22  # s; below this, the step of a float64 is under 0.5 ns


def time_kinds(columns: list[int]) -> dict[int, str]:
    """What to ask of `Columns.load`. A fraction is a plain number, in which a zero is no missing value."""
    return {index: "number" if place else "time" for place, index in enumerate(columns)}


class TimeAxis:
    """The times in the chosen columns, which have been `loaded`.

    readings: the rows' times.
    unit: that of the first column's numbers, or None if nothing states one or if the values carry their own.
    offset: what the file says to add to every time [s]; it has been added to `readings`.
    provenance: the columns, unit and scale that were chosen, and why.
    """

    def __init__(
        self, table: Columns, columns: Choice[list[int]], loaded: Mapping[int, np.ndarray], options: Options
    ) -> None:
        self.table, self.index = table, columns.value[0]
        name = " + ".join(table.names[index] for index in columns.value)
        self.label, self.stored = f"column {name!r}", table.meta(self.index).time
        values, asked = loaded[self.index], options.units(len(columns.value))
        if not len(values):
            raise InputError("there are no rows of data")
        values = values if values.shape[1:] == (2,) else as_column(values, f"the times in {self.label}")
        needs_unit = not self.stored and values.dtype.kind not in "Mm"
        unit = chosen_unit(table, self.index, asked[0]) if needs_unit or (asked[0] and values.ndim == 1) else None
        scale = chosen_scale(table, columns.value, options.scale)
        self.scale, self.unit = scale.value, unit.value if unit else None
        self.is_date = values.dtype.kind == "M" or self.unit in DAY_OF_1970
        # A cell of a FITS table may hold both a whole and a fraction.
        parts = [Stated(part, self.unit) for part in (values.T if values.ndim == 2 and needs_unit else [values])]
        units = [unit or self._implied_unit(values)]
        for index, option in zip(columns.value[1:], asked[1:], strict=True):
            units.append(self._unit_of_fraction(index, loaded[index], option))
            parts.append(Stated(loaded[index], units[-1].value))
        self._bare = self._converted(parts[0]) if len(parts) == 1 else self._summed(parts)
        self.offset = offset_of(table, self.index, self.unit)
        seconds = self._bare.seconds + self.offset if self.offset else self._bare.seconds
        self.readings = self._dated(dataclasses.replace(self._bare, seconds=seconds))
        self.provenance = {"column": name, "column_reason": columns.reason}
        self.provenance["unit"] = " + ".join(unit.value for unit in units)
        self.provenance["unit_reason"] = "; ".join(dict.fromkeys(unit.reason for unit in units))
        if self.readings.reference or self.is_date:
            self.provenance |= {"scale": scale.value, "scale_reason": scale.reason}
        elif options.scale:
            raise InputError(f"the scale option is for dates, and {self.label} holds none")
        self._note_doubts(units[0].reason.startswith("assumed"))

    def place(self, times: Stated) -> np.ndarray:
        """Further times on this axis, such as the bins' stops [s]. The offset is not added."""
        numbers = times.values.dtype.kind in "iuf"
        other, own = self._converted(times._replace(unit=times.unit or self.unit if numbers else None)), self._bare
        if bool(other.reference) != bool(own.reference):
            raise InputError(f"of {times.name} and {self.label}, only one holds dates; write both alike")
        return other.seconds + (lag_between(own.reference, other.reference) if own.reference else -own.clock_at_zero)

    def _unit_of_fraction(self, index: int, values: np.ndarray, asked: str | None) -> Choice[str]:
        if unit := chosen_unit(self.table, index, asked, is_part=True):
            return unit
        if values.dtype.kind == "f" and 0 <= values.min() <= values.max() < 1:
            return Choice(self.unit or "s", "as its fraction is below 1")
        raise InputError(
            f"{self.table.names[index]!r} is part of the time, but states no plain unit; "
            "set the unit option to one for each part, such as s+ns or mjd+s; a tick is written as 20ns or 50MHz"
        )

    def _converted(self, times: Stated) -> Readings:
        name = f"the times in {times.name or self.label}"
        if self.stored and times.unit is None:
            return self.stored.readings(times.values, name, self.scale)
        return as_seconds(times.values, times.unit, name, self.scale)

    def _summed(self, parts: list[Stated]) -> Readings:
        """Large whole seconds count from the first, since their sum with nanoseconds would not fit a float64."""
        whole = self._converted(parts[0])
        is_large = not whole.reference and whole.seconds.max() >= _HOLDS_NANOSECONDS
        zero = float(np.floor(whole.seconds.min())) if is_large else 0.0
        seconds = whole.seconds - zero
        if np.any(seconds % 1) and steps_per_second(parts[0].unit or "s") <= 1:
            self.table.notes.append(f"the first part of {self.label} is not whole; check that they should be added")
        for part in parts[1:]:
            fraction = as_floats(part.values, self.label)
            if fraction.shape != seconds.shape:
                raise InputError(f"the parts of {self.label} differ in length: {seconds.size:,} and {fraction.size:,}")
            seconds = seconds + fraction / steps_per_second(part.unit or "s")
        if not whole.reference:
            return Readings(seconds, clock_at_zero=zero)
        first = str(to_utc(to_tai(instant_of(whole.reference)) + np.timedelta64(round(1e9 * seconds.min()), "ns")))
        return Readings(seconds - lag_between(whole.reference, first), first)  # as all dates count from the earliest

    def _dated(self, readings: Readings) -> Readings:
        if readings.reference or self.is_date:
            return readings
        reference = reference_by_epoch(
            self.table, self.index, self.scale, readings.clock_at_zero + readings.seconds.min()
        )
        if reference and readings.clock_at_zero:
            reference = str(instant_of(reference) + np.timedelta64(int(readings.clock_at_zero), "s"))
        return dataclasses.replace(readings, reference=reference, clock_at_zero=0.0) if reference else readings

    def _implied_unit(self, values: np.ndarray) -> Choice[str]:
        if self.stored:
            return Choice(self.stored.format, "as the file states")
        if values.dtype.kind in "Mm":
            return (
                Choice("ISO", "as the values are dates") if self.is_date else Choice("s", "as the values are durations")
            )
        return Choice("s", "assumed, as the file states none")

    def _note_doubts(self, unit_is_assumed: bool) -> None:
        t, step, notes = self._bare.seconds, self.readings.resolution, self.table.notes
        brief = t.size >= limits.MIN_EVENTS and np.ptp(t) < (1 if may_be_dates(t) else _BRIEF)
        if unit_is_assumed and (np.ptp(t) > 300 or (np.ptp(t) > 0 and (brief or not np.any(t % 1)))):
            notes.append(
                f"{self.label} states no unit and was read as seconds, which makes the span {np.ptp(t):.6g} s; "
                "if that is wrong, set the unit option"
            )
        if unit_is_assumed and any(self.table.title(k).lower() == "date" for k in self.table.beside(self.index)):
            notes.append(f"{self.label} was read as seconds, without the date beside it; write HHMMSS as HH:MM:SS")
        if "scale" in self.provenance and self.scale not in SCALES and not self.readings.reference:
            notes.append(f"{self.label} is in {self.scale}, so only its intervals are used, and not its date")
        if step > _FINE and (self.unit is None or steps_per_second(self.unit) < 1):
            notes.append(
                f"{self.label} resolves only {1e3 * step:.2g} ms, which weakens a wave above {0.1 / step:.3g} Hz"
            )


def duration_of(stated: Stated, unit: str | None) -> float:
    """In seconds. One that states no unit of its own is in `unit`, that of the times."""
    unit = stated.time_unit() or unit or "s"
    unit = None if stated.values.dtype.kind == "m" else "d" if unit in DAY_OF_1970 else unit
    if stated.values.size != 1:
        raise InputError(f"the stored {stated.name} must be one number")
    return float(as_seconds(stated.values.ravel(), unit, stated.name).seconds[0])


def offset_of(table: Columns, index: int, unit: str | None) -> float:
    """OGIP's TIMEZERO and the FITS standard's TIMEOFFS are two names for what is added to every time [s]."""
    stated = (table.number(index, name) for name in ("timezero", "timeoffs", "time_offset"))
    offsets = {duration_of(offset, unit) for offset in stated if offset is not None} - {0.0}
    if len(offsets) > 1:
        raise InputError(f"the file gives its times the offsets {sorted(offsets)} s under different names; keep one")
    return offsets.pop() if offsets else 0.0
