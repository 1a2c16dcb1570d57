"""What a file keeps beside its columns: live intervals, the span, an offset, a date, and the background."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from pnsjax.base.errors import InputError, check_number
from pnsjax.data.burst import Burst
from pnsjax.data.clock import DAY_OF_1970, as_floats, as_seconds
from pnsjax.data.dates import to_tai, to_utc
from pnsjax.data.readers.assembly import assemble
from pnsjax.data.readers.columns import Columns, as_text
from pnsjax.data.readers.options import Options
from pnsjax.data.readers.text import NUMBER

# FITS keywords, which astropy carries into the tables that it writes in other formats. `fits` says what they mean.
_OGIP = ("TIMEDEL", "TIMEPIXR", "MJDREF", "MJDREFI", "MJDREFF")
_BEHIND_TAI = {"TAI": 0.0, "TT": -32.184, "TDT": -32.184, "GPS": 19.0}  # s


def burst_of(table: Columns, options: Options) -> Burst:
    time = table.time_column(options.column)
    background = _numbers(table, time, "background", "background_hz", "background_rate", "background_rate_hz")
    stated = {key: _numbers(table, time, key.lower()) for key in _OGIP} | {"TIMESYS": table.extra(time, "timesys")}
    header = {key: own.item() for key, own in stated.items() if own is not None and own.size == 1}
    offset, frame = offset_of(table, options, time), 0.0
    burst = assemble(table, options, time, _live(table, options, time), header.get("TIMEPIXR"))
    if stated["TIMEDEL"] is not None and not burst.binned:
        frame = _seconds(table, options, time, stated["TIMEDEL"], "TIMEDEL")[0]
        offset += (0.5 - check_number("TIMEPIXR", header.get("TIMEPIXR", 0.5))) * frame
    if offset or frame:
        detectors = (dataclasses.replace(own, resolution=max(own.resolution, frame)) for own in burst.detectors)
        burst = dataclasses.replace(burst, detectors=tuple(own.shifted(offset) for own in detectors))
    burst = _dated(burst, header)
    if background is None:
        return burst
    return burst.with_noise(background=check_number("background", as_floats(background[None], "background")[0]))


def offset_of(table: Columns, options: Options, time: int) -> float:
    offsets = [_numbers(table, time, name) for name in ("timezero", "timeoffs", "time_offset")]
    return one_offset([_seconds(table, options, time, own, "an offset")[0] for own in offsets if own is not None])


def _dated(burst: Burst, header: Mapping[str, Any]) -> Burst:
    scale = as_text(header.get("TIMESYS", "UTC")).upper()
    if burst.reference is None:
        return dataclasses.replace(burst, reference=mission_epoch({**header, "TIMESYS": scale}, burst.start))
    if scale == "UTC":
        return burst
    note = f"the times are in {scale}, so only their intervals are used, and not their date"
    return dataclasses.replace(burst, reference=None, warnings=(*burst.warnings, note))


def mission_epoch(header: Mapping[str, Any], first: float) -> str | None:
    """The UTC instant of 0 s, by MJDREF and the leap seconds up to the time `first`; None if unclear."""
    keys = ("MJDREFI", "MJDREFF") if "MJDREFI" in header else ("MJDREF",)
    parts, scale = [header.get(key, "") for key in keys], str(header.get("TIMESYS", "UTC")).upper()
    if not all(isinstance(own, int | float) for own in parts) or scale not in (*_BEHIND_TAI, "UTC"):
        return None
    days, fraction = divmod(parts[0] - DAY_OF_1970["mjd"], 1)
    if abs(days) > 50_000 or abs(first) > 4e9:
        return None
    seconds = (fraction + sum(parts[1:])) * 86400 + _BEHIND_TAI.get(scale, 0)
    epoch = np.datetime64(int(days), "D") + np.timedelta64(round(1e9 * seconds), "ns")
    elapsed = np.timedelta64(round(first), "s")
    return str(to_utc((to_tai(epoch)[()] if scale == "UTC" else epoch) + elapsed) - elapsed)


def one_offset(offsets: list[float]) -> float:
    """OGIP's TIMEZERO and the FITS standard's TIMEOFFS are two names for what is added to every time."""
    if len(stated := set(offsets) - {0.0}) > 1:
        raise InputError(
            f"the file gives its times the offsets {sorted(map(float, stated))} s under different names; keep one"
        )
    return float(stated.pop()) if stated else 0.0


def _numbers(table: Columns, time: int, *titles: str) -> np.ndarray | None:
    """A value under one of these names. Words there, as in background: subtracted, are passed over with a note."""
    value = table.extra(time, *titles)
    if value is not None and value.dtype.kind in "OSUb" and not NUMBER.fullmatch(as_text(value.tolist())):
        table.notes.append(f"the stored {titles[0]} is not a number, and was not used")
        return None
    return value


def _live(table: Columns, options: Options, time: int) -> np.ndarray | None:
    live = table.extra(time, "live", "gti", "gtis")
    live = None if live is None or not live.shape else live  # a flag, or none
    span = [_numbers(table, time, name, f"t{name}", f"t_{name}") for name in ("start", "stop")]
    if live is None and span[0] is not None and span[1] is not None:
        live = np.array(span)
    elif span[0] is not None or span[1] is not None:
        table.notes.append("the stored start or stop was not used: it needs both, and no live intervals")
    if live is None:
        return None
    if live.dtype.names and len(live.dtype.names) == 2:  # in astropy's metadata
        live = np.stack([live[name] for name in live.dtype.names], axis=-1)
    dated = (
        table.meta(time).time or table.peek(time) is None or (options.unit or table.stated_unit(time)) in DAY_OF_1970
    )
    if live.shape[-1:] != (2,) or live.dtype.kind not in "iufm" or dated:
        raise InputError("live intervals must be (start, stop) pairs of numbers, beside times that are plain numbers")
    return _seconds(table, options, time, live, "the live intervals").reshape(-1, 2)


def _seconds(table: Columns, options: Options, time: int, values: np.ndarray, name: str) -> np.ndarray:
    """Of durations, or of numbers in the unit of the times."""
    unit = options.unit or table.stated_unit(time) or "s"
    return as_seconds(
        values.ravel(), None if values.dtype.kind == "m" else "d" if unit in DAY_OF_1970 else unit, name
    ).seconds
