"""OGIP FITS event lists with their good-time intervals (GTIs).

An event's time is TIME + TIMEZERO + (0.5 - TIMEPIXR)·TIMEDEL. TIMEOFFS is another name for TIMEZERO, which the
intervals take too. TIMEDEL is the length of a frame, and so the step in which the times come.
"""

import dataclasses
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import reduce
from typing import IO, Any

import numpy as np

from pnsjax.base.errors import InputError, check_number
from pnsjax.base.extras import import_extra
from pnsjax.data.burst import Burst
from pnsjax.data.clock import UNITS, Readings, as_floats, as_seconds
from pnsjax.data.readers.assembly import described, note_unused
from pnsjax.data.readers.astropy_meta import TimeColumn
from pnsjax.data.readers.bins import covered, overlap
from pnsjax.data.readers.columns import SAMPLE, Columns
from pnsjax.data.readers.energy_column import energies_of, energy_column
from pnsjax.data.readers.exposure import check_event_exposure
from pnsjax.data.readers.headings import unit_in
from pnsjax.data.readers.opening import check_rows, damage_reported, size_of
from pnsjax.data.readers.options import Options
from pnsjax.data.readers.stated import mission_epoch, one_offset


class FitsTable(Columns):
    format = "fits"

    def __init__(self, hdu: Any, primary: Any) -> None:
        check_rows(hdu.header["NAXIS2"])
        super().__init__(list(hdu.columns.names), headed=True)
        self.hdu, self.header = hdu, {**(primary if hdu.header.get("INHERIT") is True else {}), **hdu.header}

    def fetch(self, kinds: Mapping[int, str]) -> dict[int, np.ndarray]:
        with damage_reported("FITS"):
            return {index: np.array(self.hdu.data.field(index)) for index in kinds}

    def peek(self, index: int) -> np.ndarray | None:
        values = self.fetch({index: "number"})[index][:SAMPLE]
        return values.astype(float) if values.dtype.kind in "biuf" else None

    def own_unit(self, index: int) -> str | None:
        return self.hdu.columns[index].unit

    def states_unit(self, index: int) -> str | None:
        """The column's own unit, or else that of its name or its table."""
        own = self.header.get(f"TCUNI{index + 1}") or self.own_unit(index)
        return own or unit_in(self.title(index)) or self.header.get("TIMEUNIT")

    def unit_word(self, index: int) -> str:
        """The standard's default is s."""
        return _unit(self.states_unit(index) or "s")

    def seconds(self, index: int, unit: str | None = None) -> Readings:
        values, name, number = self.load({index: "time"})[index], f"column {self.names[index]!r}", index + 1
        if values.shape[1:] == (2,) and self.header.get("JDREF") == 0:  # as astropy writes a Time
            scale = str(self.header.get(f"TCTYP{number}") or self.header.get("TIMESYS", "UTC")).lower()
            return TimeColumn(False, "jd", scale).readings(values, name)
        if np.any(blank := values == self.header.get(f"TNULL{number}", np.nan)):
            raise InputError(f"{self.where(int(blank.argmax()))}: {name} is marked as undefined")
        wcs = [f"{key}{number}" for key in ("TCRVL", "TCDLT", "TCRPX")]
        zero, step, pixel = (
            check_number(key, self.header.get(key, usual)) for key, usual in zip(wcs, (0, 1, 0), strict=True)
        )
        if (zero, step, pixel) != (0, 1, 0):
            values = zero + step * (as_floats(values, name) - pixel)
        stated = self.unit_word(index) if self.states_unit(index) else None
        return as_seconds(values, None if values.dtype.kind in "SU" else unit or stated, name)

    def keyword(self, *keys: str) -> float | None:
        """The sum in seconds of those of `keys` that the header has."""
        values = [check_number(key, self.header[key]) for key in keys if key in self.header]
        return sum(values) / UNITS[_unit(self.header.get("TIMEUNIT") or "s")] if values else None

    def zero(self) -> float | None:
        split = self.keyword("TIMEZERI", "TIMEZERF")
        stated = [
            own
            for own in (self.keyword("TIMEZERO") if split is None else split, self.keyword("TIMEOFFS"))
            if own is not None
        ]
        return one_offset(stated) if stated else None


@contextmanager
def open_tables(file: IO[bytes]) -> Iterator[list[FitsTable]]:
    fits = import_extra("astropy.io.fits", "fits", "reading FITS")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # astropy only warns of truncation, which is an error below
        file.seek(0)
        with damage_reported("FITS"):
            hdus = fits.open(file, memmap=False, lazy_load_hdus=False)
        with hdus:
            with damage_reported("FITS"):
                kinds = fits.BinTableHDU | fits.TableHDU
                tables = [FitsTable(hdu, hdus[0].header) for hdu in hdus if isinstance(hdu, kinds)]
                last = hdus.fileinfo(len(hdus) - 1)
                end = last["datLoc"] + last["datSpan"]
                file.seek(end)
                if end > size_of(file) or file.read(2880).strip(b"\0 \n"):
                    raise InputError("the FITS file is truncated or damaged: its last extension is incomplete")
            yield tables


def read_fits(file: IO[bytes], options: Options) -> Burst:
    options.allow("column unit weights gti energy energy_unit exposure", "a FITS event list")
    with open_tables(file) as tables:
        intervals = [table for table in tables if _is_gti(table)]
        events, column = _event_table([table for table in tables if table not in intervals], options.column)
        upper = [name.upper() for name in events.names]
        standard = column is None and "TIME" in upper
        time = upper.index("TIME") if standard else events.time_column(column)
        readings = events.seconds(time, options.unit)
        check_event_exposure(events, time, options, readings.seconds)
        unit = options.unit or events.unit_word(time)
        zero = events.zero() or 0.0
        centring = 0.5 - check_number("TIMEPIXR", events.header.get("TIMEPIXR", 0.5))
        frame = events.keyword("TIMEDEL") or 0.0
        times = readings.seconds + (zero + centring * frame)
        if readings.reference and intervals and options.gti != 0:
            raise InputError(
                "the times are dates, which good-time intervals cannot be laid on; set the gti option to 0"
            )
        reference = readings.reference or (mission_epoch(events.header, times.min()) if times.size else None)
        readings = dataclasses.replace(readings, reference=reference, resolution=max(readings.resolution, frame))
        live = _live(intervals, options, zero, events.notes)
        if unit != "s" and not options.unit and not all(own.states_unit(0) for own in intervals):
            events.notes.append(f"the events are in {unit}, but a GTI extension states no unit and was read in s")
        note_unused(events, events.beside(time), False, options)
        if tallies := [index for index in events.beside(time) if events.headings[index].role == "counts"]:
            events.notes.append(f"each row was read as one event; {events.listing(tallies)} was not used as counts")
        provenance = {"format": "fits", "column": events.names[time], "unit": unit}
        weights = None
        if (index := events.companion(time, "weights", options.weights)) is not None:
            provenance["weights"] = events.names[index]
            weights = as_floats(events.load({index: "number"})[index], f"column {events.names[index]!r}")
        energies = energies_of(events, energy_column(events, time, options), {}, times.size, options)
    burst = Burst.from_times(times, unit="s", weights=weights, energies=energies.mev, live=live)
    return described(burst, events.notes, readings, **provenance, **energies.provenance)


def _unit(word: Any) -> str:
    try:
        unit = unit_in(str(word))
    except InputError:
        unit = None
    if unit is None:
        raise InputError(f"the time unit {word!r} is not s, ms, us, ns, min, h or d; convert the times")
    return unit


def _is_gti(table: FitsTable) -> bool:
    return (
        bool(re.search(r"(?i)gti|good[-_ ]?time", table.hdu.name)) or str(table.header.get("HDUCLAS1")).upper() == "GTI"
    )


def _event_table(tables: list[FitsTable], column: str | int | None) -> tuple[FitsTable, str | int | None]:
    """And what is left of the column option, which may begin with the table's name."""

    def is_events(table: FitsTable) -> bool:
        marks = {table.hdu.name.upper(), str(table.header.get("HDUCLAS1")).upper()}
        return bool(marks & {"EVENTS", "EVENT", "XTE_SE"})

    def has_times(table: FitsTable) -> bool:
        if column is None:
            return any(heading.role == "time" for heading in table.headings)
        return str(column).upper() in map(str.upper, table.names)

    name, _, rest = str(column or "").partition("/")
    named = [own for own in tables if name.upper() == own.hdu.name.upper() != "" and not has_times(own)]
    column = rest or None if named else column
    found = named or [table for table in tables if is_events(table)] or tables
    found = [table for table in found if has_times(table)] or found
    if len(found) != 1:
        raise InputError(
            f"one table of events is needed; set the column option to one of {[t.hdu.name for t in found]}"
        )
    table = found[0]
    if not is_events(table):
        curves = [i for i, h in enumerate(table.headings) if h.role in ("counts", "rate")]
        if curves or any(name.upper().startswith("L_NU") for name in table.names):
            raise InputError(f"this is a light curve, not a list of events; its columns are {table.listing()}")
        table.notes.append(
            f"no extension is named EVENTS; each row of {table.hdu.name or 'the table'} was read as one event"
        )
    return table, column


def _live(tables: list[FitsTable], options: Options, zero: float, notes: list[str]) -> np.ndarray | None:
    if options.gti is not None:
        choice = int(options.gti)
        if choice > len(tables):
            raise InputError(f"the gti option is {choice}, but the file has {len(tables)} GTI extension(s)")
        tables = tables[choice - 1 : choice] if choice else []
    elif not tables:
        notes.append("there are no good-time intervals; the detector was taken as live from first event to last")
    if not tables:
        return None
    sets = [_intervals(table, options.unit, zero) for table in tables]
    if any(not np.array_equal(other, sets[0]) for other in sets[1:]):
        notes.append(f"only time that is good in all {len(sets)} GTI extensions is used; the gti option picks one")
    live = reduce(overlap, sets)
    if not live.size:
        raise InputError("the good-time intervals leave no time; set the gti option to one of them, or to 0")
    return live


def _intervals(table: FitsTable, unit: str | None, zero: float) -> np.ndarray:
    """(k, 2) sorted, disjoint intervals. A table with no TIMEZERO of its own takes that of the events."""
    upper = [name.upper() for name in table.names]
    if not {"START", "STOP"} <= set(upper):
        raise InputError(f"the GTI extension needs START and STOP, but has {table.listing()}")
    starts, stops = (table.seconds(upper.index(name), unit).seconds for name in ("START", "STOP"))
    if np.any(stops < starts):
        raise InputError(f"good-time interval {np.argmax(stops < starts) + 1} stops before it starts")
    own = table.zero()
    return covered(starts, stops, 1) + (zero if own is None else own)
