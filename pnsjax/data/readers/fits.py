"""OGIP FITS event lists with their good-time intervals (GTIs). A table's keywords are the values beside its columns."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import IO, Any

import numpy as np

from pnsjax.base.errors import InputError, check_number
from pnsjax.base.extras import import_extra
from pnsjax.data.clock import as_floats
from pnsjax.data.readers.astropy_meta import ColumnMeta, TimeColumn
from pnsjax.data.readers.columns import SAMPLE, Columns, GoodTimes, Stated
from pnsjax.data.readers.headings import Heading
from pnsjax.data.readers.opening import check_rows, damage_reported, size_of
from pnsjax.data.readers.options import Options
from pnsjax.data.readers.time_axis import offset_of

# TSTART and TSTOP are not among them, as the GTIs say when the detector was live.
_KEYWORDS = "TIMEUNIT TIMESYS TIMEZERO TIMEOFFS TIMEDEL TIMEPIXR MJDREF MJDREFI MJDREFF"
_EVENTS = "EVENTS?|XTE_SE"  # the names of a table of events


class FitsTable(Columns):
    format = "fits"
    is_one_detector = True
    live_defaults_to_seconds = True
    without_good_times = "; set the gti option to 0 to do without them, or to another extension"

    def __init__(self, hdu: Any, primary: Any, label: str) -> None:
        """label: the extension's name, with its number if others have that name too."""
        check_rows(hdu.header["NAXIS2"])
        super().__init__(list(hdu.columns.names), headed=True)
        self.hdu, self.header = hdu, {**(primary if hdu.header.get("INHERIT") is True else {}), **hdu.header}
        self.label, self.upper = label, [name.upper() for name in self.names]
        self.interval_tables: list[FitsTable] = []
        if split := [check_number(key, self.header[key]) for key in ("TIMEZERI", "TIMEZERF") if key in self.header]:
            self.header["TIMEZERO"] = sum(split)

    @cached_property
    def headings(self) -> list[Heading]:
        """The standard names the column of times, so any other that is headed so comes second."""
        outranked = [name != "TIME" and "TIME" in self.upper for name in self.upper]
        pairs = zip(super().headings, outranked, strict=True)
        return [Heading("timelike") if second and heading.role == "time" else heading for heading, second in pairs]

    def fetch(self, kinds: Mapping[int, str]) -> dict[int, np.ndarray]:
        return {index: self._decoded(index) for index in kinds}

    def _decoded(self, index: int) -> np.ndarray:
        """TCRVL + TCDLT·(stored - TCRPX), masked where the stored value is TNULL."""
        with damage_reported("FITS"):
            values = np.array(self.hdu.data.field(index))
        blank = values == self.header.get(f"TNULL{index + 1}", np.nan) if values.dtype.kind in "iuf" else False
        usual = {"TCRVL": 0, "TCDLT": 1, "TCRPX": 0}
        zero, step, pixel = (check_number(key, self.header.get(f"{key}{index + 1}", usual[key])) for key in usual)
        if (zero, step, pixel) != (0, 1, 0):
            values = zero + step * (as_floats(values, f"column {self.names[index]!r}") - pixel)
        return np.ma.masked_array(values, blank) if np.any(blank) else values

    def peek(self, index: int) -> np.ndarray | None:
        with damage_reported("FITS"):
            values = np.array(self.hdu.data.field(index)[:SAMPLE])
        return values.astype(float) if values.dtype.kind in "biuf" and values.ndim == 1 else None

    def meta(self, index: int) -> ColumnMeta:
        column = self.hdu.columns[index]
        if self.header.get("JDREF") == 0 and column.format == "2D":  # as astropy writes a Time
            return ColumnMeta(time=TimeColumn(False, "jd"), scale=self.said(index, "timesys").upper() or "UTC")
        return ColumnMeta(unit=self.header.get(f"TCUNI{index + 1}") or column.unit)

    def extra(self, index: int, *titles: str) -> Stated | None:
        key = next((key for key in _KEYWORDS.split() if key.lower() in titles and key in self.header), None)
        scale = self.header.get(f"TCTYP{index + 1}", "TIME")
        if "timesys" in titles and scale.upper() != "TIME":
            return Stated(np.array(scale))
        return Stated(np.array(self.header[key]), self.header.get("TIMEUNIT") or "s", key) if key else None

    def good_times(self, index: int) -> list[GoodTimes]:
        return [table.starts_and_stops() for table in self.interval_tables]

    def starts_and_stops(self) -> GoodTimes:
        if not {"START", "STOP"} <= set(self.upper):
            raise InputError(
                f"the GTI extension needs START and STOP, but has {self.listing()}{self.without_good_times}"
            )
        start, stop = (
            Stated(self._decoded(k), self.own_unit(k) or self.said(k, "timeunit"), f"the GTI's {self.names[k]}")
            for k in map(self.upper.index, ("START", "STOP"))
        )
        return start, stop, offset_of(self, 0, "s") if {"TIMEZERO", "TIMEOFFS"} & self.header.keys() else None

    def is_a(self, pattern: str) -> bool:
        return any(re.fullmatch(pattern, str(name).upper()) for name in (self.hdu.name, self.header.get("HDUCLAS1")))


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
                names = [hdu.name.upper() for hdu in hdus]
                tables = [
                    FitsTable(hdu, hdus[0].header, name if name and names.count(name) == 1 else f"{name or 'HDU'}.{k}")
                    for k, (name, hdu) in enumerate(zip(names, hdus, strict=True))
                    if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)
                ]
                last = hdus.fileinfo(len(hdus) - 1)
                end = last["datLoc"] + last["datSpan"]
                file.seek(end)
                if end > size_of(file) or file.read(2880).strip(b"\0 \n"):
                    raise InputError("the FITS file is truncated or damaged: its last extension is incomplete")
            yield tables


def event_table(tables: list[FitsTable], options: Options) -> tuple[FitsTable, Any]:
    """The table of events with its GTIs, and what is left of the column option, which may begin with its name."""
    intervals = [table for table in tables if table.is_a(r".*(GTI|GOOD[-_ ]?TIME).*")]
    others, column = [table for table in tables if table not in intervals], options.column

    def has_times(table: FitsTable) -> bool:
        return any(h.role == "time" for h in table.headings) if column is None else str(column).upper() in table.upper

    name, _, rest = str(column or "").partition("/")
    named = [table for table in others if name.upper() == table.label and not has_times(table)]
    column = rest or None if named else column
    found = named or [table for table in others if table.is_a(_EVENTS)] or others
    found = [table for table in found if has_times(table)] or found
    if len(found) != 1:
        remedy = f"set the column option to one of {[table.label for table in found]}" if found else "there is none"
        raise InputError(f"one table of events is needed; {remedy}")
    (events,) = found
    if not events.is_a(_EVENTS):
        if any(h.role in ("counts", "rate") for h in events.headings) or "L_NU" in " ".join(events.upper):
            raise InputError(f"this is a light curve, not a list of events; its columns are {events.listing()}")
        events.notes.append(f"no extension is named EVENTS; each row of {events.label} was read as one event")
    if tallies := [index for index, heading in enumerate(events.headings) if heading.role == "counts"]:
        events.notes.append(f"each row was read as one event; {events.listing(tallies)} was not used as counts")
    if (options.gti or 0) > len(intervals):
        raise InputError(f"the gti option is {options.gti}, but the file has {len(intervals)} GTI extension(s)")
    if options.gti is None and not intervals:
        events.notes.append("there are no good-time intervals; the detector was taken as live from first event to last")
    events.interval_tables = intervals if options.gti is None else intervals[: int(options.gti)][-1:]
    return events, column
