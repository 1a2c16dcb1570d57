"""Files as bursts and light curves.

`formats` judges a file by its content. Formats with a fixed layout have a module each. Text tables, NumPy
files, HDF5, ROOT and FITS all become `columns.Columns`, which only report what the file says. `time_columns` and
`time_units` choose how to read the times, `time_axis` converts them, and `assembly` makes the burst.
Each choice goes into `Burst.provenance` with its reason, and each doubt into `Burst.warnings`.
"""

import dataclasses
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING

import numpy as np

from pnsjax.base import limits
from pnsjax.base.choices import BinTime, DateOrder, DecimalMark, EnergyUnit, FileFormat, TimeScale, TimeUnit
from pnsjax.base.errors import InputError
from pnsjax.data.burst import Burst
from pnsjax.data.clock import Readings
from pnsjax.data.readers.assembly import EVEN, JUDGED, burst_of, described
from pnsjax.data.readers.bins import evenness, is_regular
from pnsjax.data.readers.columns import Columns
from pnsjax.data.readers.curves import curve_of
from pnsjax.data.readers.fits import event_table, open_tables
from pnsjax.data.readers.formats import choose_format
from pnsjax.data.readers.hdf5 import open_hdf5
from pnsjax.data.readers.npy import open_npy, open_npz
from pnsjax.data.readers.nuance import read_nuance
from pnsjax.data.readers.opening import opened
from pnsjax.data.readers.options import NONE, Options
from pnsjax.data.readers.ratpac import read_ratpac
from pnsjax.data.readers.root import open_root
from pnsjax.data.readers.snews import read_snews
from pnsjax.data.readers.supernova_models import USE_SNEWPY, curve_in_hdf5
from pnsjax.data.readers.table import TextTable
from pnsjax.data.readers.tracks import track_of

if TYPE_CHECKING:
    from pnsjax.model.lightcurves import TabulatedCurve

__all__ = ["read", "read_light_curve", "read_track"]

_FIXED_LAYOUTS = {"nuance": read_nuance, "ratpac": read_ratpac, "snews": read_snews}
_OF_COLUMNS = "column unit scale detector counts weights bin_time energy energy_unit exposure"
_ARRAY_FILES = {"npy": open_npy, "npz": open_npz, "hdf5": open_hdf5, "root": open_root}


def read(
    path: str | os.PathLike[str],
    *,
    format: FileFormat | None = None,
    column: str | int | Sequence[str | int] | None = None,
    unit: TimeUnit | str | Sequence[str] | None = None,
    scale: TimeScale | None = None,
    detector: str | None = None,
    counts: str | int | None = None,
    weights: str | int | None = None,
    energy: str | int | None = None,
    energy_unit: EnergyUnit | None = None,
    exposure: str | int | None = None,
    bin_time: BinTime | None = None,
    gti: int | None = None,
    decimal: DecimalMark | None = None,
    date_order: DateOrder | None = None,
    encoding: str | None = None,
) -> Burst:
    """Read events or binned counts. Options are needed only where the file leaves something open.

    format: table, nuance, ratpac, snews, fits, npy, npz, hdf5 or root; by default judged from the content.
    column: the time column, by name or by number from 1; in a ROOT or FITS file also a table or a histogram.
        Columns that add up to the time are named together: ("sec", "nsec") or "sec+nsec".
    unit: s, ms, us, ns, min, h or d; mjd or jd for dates; or a tick such as "20 ns" or "50 MHz". It overrides what the
        file says. A time in two columns takes two, as in "s+ns", or one for the part that lacks it.
    scale: utc, tai, tt or gps, in which the dates are written; by default what the file says, or else UTC.
    detector: the one to keep from a detector column; by default all, each on its own clock.
    counts: the column of counts in bins, or "none" if the rows are events.
    weights: the column of event weights, or "none" to leave one unused.
    energy: the column of the events' energies, or "none" to leave one unused.
    energy_unit: eV, keV, MeV or GeV; by default what the file says, or else MeV.
    exposure: the column of each bin's live time or live fraction, or "none" to leave one unused.
    bin_time: whether a binned table's times are the bins' "start", "centre" or "end".
    gti: which good-time extension of a FITS file to use, from 1, or 0 for none; by default their overlap.
    decimal: the decimal mark of a text table, "." or ",".
    date_order: "dmy" or "mdy", where all of a text table's dates are like 05/06/2031.
    encoding: that of text with no byte-order mark, such as "cp1251".
    """
    options = Options(**{name: value for name, value in locals().items() if name not in ("path", "format")})
    with opened(path) as file:
        found = choose_format(file, format, encoding)
        if found in _FIXED_LAYOUTS:
            burst = _FIXED_LAYOUTS[found](file, options)
        elif found == "fits":
            options.allow("column unit scale weights gti energy energy_unit exposure", "a FITS event list")
            with open_tables(file) as tables:
                events, column = event_table(tables, options)
                burst = burst_of(events, dataclasses.replace(options, column=column, counts=NONE))
        else:
            with _columns(file, found, options) as table:
                burst = burst_of(table, options)
    return described(burst, _oddities(burst), file=Path(path).name)


def read_light_curve(
    path: str | os.PathLike[str],
    *,
    column: str | int | Sequence[str | int] | None = None,
    rate: str | int | None = None,
    unit: TimeUnit | str | Sequence[str] | None = None,
    decimal: DecimalMark | None = None,
    date_order: DateOrder | None = None,
    encoding: str | None = None,
) -> "TabulatedCurve":
    """Read a table of time and rate, or a supernova model as the event rate in water against the time since bounce.

    The models are those in the Nakazato, Sukhbold, Garching, Fornax 2021, Warren and Zha layouts.

    rate: the column to take as the rate as it is, by name or by number from 1.
    column, unit, decimal, date_order, encoding: as in `read`.
    """
    from pnsjax.model.lightcurves import TabulatedCurve

    options = Options(column=column, unit=unit, decimal=decimal, date_order=date_order, encoding=encoding)
    with opened(path) as file:
        if file.read(262)[257:] == b"ustar":
            raise InputError(f"this is a tar archive; {USE_SNEWPY}")
        file.seek(0)
        format = choose_format(file, None, options.encoding)
        if format == "hdf5" and rate is None and (curve := curve_in_hdf5(file)):
            options.allow("", "a supernova model in HDF5")
        else:
            with _columns(file, format, options) as table:
                curve = curve_of(table, options, rate)
        return TabulatedCurve.from_table(*curve, name=Path(path).name)


def read_track(path: str | os.PathLike[str]) -> tuple[Readings, np.ndarray, np.ndarray | None]:
    """The times, frequencies and errors of a known track, from a text table."""
    with opened(path) as file:
        if (format := choose_format(file, None, None)) != "table":
            raise InputError(f"a track must be a text table, not a {format} file")
        try:
            return track_of(TextTable(file, Options()))
        except InputError as error:  # a track has none of the options that such advice names
            remedy = "; write it with decimal points, and head its times time_s, or give them as ISO dates"
            raise InputError(re.sub(r"; set the \w+ option.*", remedy, str(error))) from None


@contextmanager
def _columns(file: IO[bytes], format: str, options: Options) -> Iterator[Columns]:
    if format == "table":
        options.allow(f"{_OF_COLUMNS} decimal date_order encoding", "a text table")
        yield TextTable(file, options)
        return
    options.allow(_OF_COLUMNS, f"a {format} file")
    if format in _ARRAY_FILES:
        with _ARRAY_FILES[format](file) as arrays:
            yield arrays
    elif format == "fits":
        with open_tables(file) as tables:
            if not tables:
                raise InputError("the FITS file holds no table")
            yield tables[0]
    else:
        raise InputError(f"a {format} file holds a burst, not a light curve")


def _oddities(burst: Burst) -> Iterator[str]:
    """Patterns that no detector's arrivals have, and that a search could take for a signal."""
    for detector in burst.detectors:
        t = detector.times
        if t is None or t.size < limits.MIN_EVENTS:
            continue
        repeats = np.count_nonzero(t[1:] == t[:-1])
        if repeats > t.size / 4:
            yield f"{repeats:,} events repeat another's time: the clock is coarse, or rows were copied"
        elif evenness(t[:JUDGED]) >= EVEN or is_regular(t[:JUDGED]):
            yield "the events are evenly spaced, as the times of bins are; real arrivals are not"
