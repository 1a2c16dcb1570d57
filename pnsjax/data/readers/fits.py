"""OGIP FITS event lists with their good-time intervals (GTIs).

An event's time is TIME + TIMEZERO + (0.5 - TIMEPIXR)·TIMEDEL. The intervals take TIMEZERO too. TIMEDEL is the
length of a frame, and so the step in which the times come.
"""

import dataclasses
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
from pnsjax.data.readers.assembly import described
from pnsjax.data.readers.columns import Columns
from pnsjax.data.readers.energy_column import energies_of, energy_column
from pnsjax.data.readers.headings import UNIT_WORDS
from pnsjax.data.readers.opening import check_rows, damage_reported, size_of
from pnsjax.data.readers.options import Options

SECONDS = {**{word: 1 / UNITS[unit] for word, unit in UNIT_WORDS.items()}, "d": 86400.0, "day": 86400.0}


class FitsTable(Columns):
    format = "fits"

    def __init__(self, hdu: Any) -> None:
        check_rows(hdu.header["NAXIS2"])
        super().__init__(list(hdu.columns.names), headed=True)
        self.hdu, self.header = hdu, hdu.header

    def load(self, kinds: Mapping[int, str]) -> dict[int, np.ndarray]:
        with damage_reported("FITS"):
            return {index: np.array(self.hdu.data.field(index)) for index in kinds}

    def own_unit(self, index: int) -> str | None:
        return self.hdu.columns[index].unit

    def unit_word(self, index: int) -> str:
        """The column's own unit, or else that of its name or its table; the standard's default is s."""
        word = self.own_unit(index) or super().stated_unit(index) or self.header.get("TIMEUNIT") or "s"
        word = str(word).strip().lower()
        return UNIT_WORDS.get(word, word)

    def seconds(self, index: int, unit: str | None = None) -> Readings:
        values, word = self.load({index: "time"})[index], unit or self.unit_word(index)
        name = f"column {self.names[index]!r}"
        if word in UNITS:
            return as_seconds(values, word, name)
        scale, raw = _seconds_in(word), as_seconds(values, "s", name)
        return Readings(raw.seconds * scale, resolution=raw.resolution * scale)

    def keyword(self, *keys: str) -> float | None:
        """The sum in seconds of those of `keys` that the header has."""
        values = [check_number(key, self.header[key]) for key in keys if key in self.header]
        return sum(values) * _seconds_in(str(self.header.get("TIMEUNIT") or "s")) if values else None

    def zero(self) -> float | None:
        split = self.keyword("TIMEZERI", "TIMEZERF")
        return self.keyword("TIMEZERO") if split is None else split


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
                tables = [FitsTable(hdu) for hdu in hdus if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)]
                last = hdus.fileinfo(len(hdus) - 1)
                end = last["datLoc"] + last["datSpan"]
                file.seek(end)
                if end > size_of(file) or file.read(2880).strip(b"\0 \n"):
                    raise InputError("the FITS file is truncated or damaged: its last extension is incomplete")
            yield tables


def read_fits(file: IO[bytes], options: Options) -> Burst:
    options.allow("column unit weights gti energy energy_unit", "a FITS event list")
    with open_tables(file) as tables:
        intervals = [table for table in tables if _is_gti(table)]
        events = _event_table([table for table in tables if table not in intervals])
        upper = [name.upper() for name in events.names]
        standard = options.column is None and "TIME" in upper
        time = upper.index("TIME") if standard else events.time_column(options.column)
        readings = events.seconds(time, options.unit)
        unit = options.unit or events.unit_word(time)
        zero = events.zero() or 0.0
        centring = 0.5 - check_number("TIMEPIXR", events.header.get("TIMEPIXR", 0.5))
        frame = events.keyword("TIMEDEL") or 0.0
        times = readings.seconds + (zero + centring * frame)
        readings = dataclasses.replace(readings, resolution=max(readings.resolution, frame))
        live = _live(intervals, options, zero, events.notes)
        provenance = {"format": "fits", "column": events.names[time], "unit": unit}
        weights = None
        if (index := events.companion(time, "weights", options.weights)) is not None:
            provenance["weights"] = events.names[index]
            weights = as_floats(events.load({index: "number"})[index], f"column {events.names[index]!r}")
        energies = energies_of(events, energy_column(events, time, options), {}, times.size, options)
    burst = Burst.from_times(times, unit="s", weights=weights, energies=energies.mev, live=live)
    return described(burst, events.notes, readings, **provenance, **energies.provenance)


def _seconds_in(word: str) -> float:
    if word.strip().lower() not in SECONDS:
        raise InputError(f"the time unit {word!r} is not s, ms, us, ns or d; convert the times")
    return SECONDS[word.strip().lower()]


def _is_gti(table: FitsTable) -> bool:
    return "GTI" in table.hdu.name.upper() or str(table.header.get("HDUCLAS1")).upper() == "GTI"


def _event_table(tables: list[FitsTable]) -> FitsTable:
    def is_events(table: FitsTable) -> bool:
        marks = {table.hdu.name.upper(), str(table.header.get("HDUCLAS1")).upper()}
        return bool(marks & {"EVENTS", "EVENT", "XTE_SE"})

    found = [table for table in tables if is_events(table)] or tables
    if len(found) != 1:
        raise InputError(f"one table of events is needed, but the tables are {[t.hdu.name for t in found]}")
    table = found[0]
    if not is_events(table):
        curves = [i for i, h in enumerate(table.headings) if h.role in ("counts", "rate")]
        if curves or any(name.upper().startswith("L_NU") for name in table.names):
            raise InputError(f"this is a light curve, not a list of events; its columns are {table.listing()}")
        table.notes.append("no extension is named EVENTS; each row of the only table was read as one event")
    return table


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
    live = reduce(_overlap, sets)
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
    return _covered(starts, stops, 1) + (zero if own is None else own)


def _overlap(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    both = np.concatenate([one, other])
    return _covered(both[:, 0], both[:, 1], 2)


def _covered(starts: np.ndarray, stops: np.ndarray, depth: int) -> np.ndarray:
    """Where at least `depth` of the intervals lie."""
    marks = np.r_[starts, stops]
    order = np.argsort(marks, kind="stable")
    inside = np.cumsum(np.where(order < starts.size, 1, -1)) >= depth
    pairs = marks[order][np.diff(inside, prepend=False)].reshape(-1, 2)
    return pairs[pairs[:, 1] > pairs[:, 0]]
