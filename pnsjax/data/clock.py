"""Whatever a user holds as times, turned into float64 seconds.

Numbers stay on their own clock. Dates count from the earliest of them, since a float64 of seconds since 1970
cannot hold nanoseconds. Nothing is dropped: a missing, masked or infinite entry is an error that names it.
"""

import datetime
import os
import re
import sys
from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np

from pnsjax.base import limits
from pnsjax.base.errors import InputError
from pnsjax.data.dates import (
    DATE,
    DURATION,
    SCALES,
    Atomic,
    parse_durations,
    parse_instants,
    to_tai,
    to_utc,
    year_before_time,
)

_DAY = 86400  # s
UNITS: dict[str, float] = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9, "min": 1 / 60, "h": 1 / 3600}  # per second
UNITS |= dict.fromkeys(("d", "day", "days", "mjd", "jd"), 1 / _DAY)
DAY_OF_1970 = {"mjd": 40587.0, "jd": 2440587.5}  # these two units are dates
_TICK = re.compile(r"(?=[\d.]*[1-9])(\d+\.?\d*) ?(s|ms|us|ns|Hz|kHz|MHz|GHz)")  # its length, or its clock's frequency
HERTZ_IN = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
_NAT = np.iinfo(np.int64).min  # the integer that NumPy and pandas store for "not a time"
_FAR = 1e4  # a zero that lies this many spans of the other stamps away from them is no time
_DAYS_IN_USE = (0, 60_000)  # since 1970; up to the year 2134
_LIKE_A_DATE = re.compile(rf"\s*(\d{{4}}-\d\d-|{DATE}[Tt_:, ]+\d)")
_SHORTEST_SPAN = 0.01  # s; a burst of a quarter of an hour spans this much if it is in days


@dataclass(frozen=True)
class Readings:
    """Times on the input's clock.

    seconds: (n,) float64, finite, in the input's order.
    reference: the UTC instant of 0 s as ISO text, for input that is dated.
    resolution: the rounding step [s] of a dtype narrower than float64, or of a unit longer than a second; or a frame.
    clock_at_zero: what the input's clock reads at 0 s [s], if that was taken off to keep the nanoseconds.
    """

    seconds: np.ndarray
    reference: str | None = None
    resolution: float = 0.0
    clock_at_zero: float = 0.0


def steps_per_second(unit: Any) -> float:
    """Of a unit in `UNITS`, or of a clock's ticks, given as "20 ns" or "50 MHz"."""
    if tick := _TICK.fullmatch(str(unit)):
        return float(tick[1]) * HERTZ_IN[tick[2]] if tick[2] in HERTZ_IN else UNITS[tick[2]] / float(tick[1])
    if not isinstance(unit, str) or unit not in UNITS:
        raise InputError(f"unit must be one of {', '.join(UNITS)}, or a tick such as '20 ns' or '50 MHz', not {unit!r}")
    return UNITS[unit]


def as_seconds(values: Any, unit: str | None = None, name: str = "times", scale: str = "UTC") -> Readings:
    """Numbers in `unit` (default s); or durations, quantities and dates in `scale`, which carry their own."""
    values = _gathered(values, name)
    if _is_astropy(values, "time", "TimeDelta"):
        values = values.to("s")
    if _is_astropy(values, "time", "Time"):
        _refuse_unit(unit, name)
        return _from_astropy_time(values, name)
    per_second = _own_unit(values, unit, name)
    array = as_column(values, name)
    if array.dtype.kind in "Mm":
        _refuse_unit(unit, name)
        return _from_calendar(array, name, scale)
    if array.dtype.kind == "b":
        raise InputError(f"{name} must be numbers or dates, not True and False")
    floats = _finite(array, name)
    if np.any(floats == _NAT):
        raise InputError(f"entry {np.argmax(floats == _NAT) + 1} of {name} is the integer that stands for NaT")
    if per_second is None:
        _refuse_stamps(floats, name)
        per_second = 1
    resolution = _rounding_step(array.dtype, floats) / per_second
    if per_second < 1 and floats.size:
        resolution = max(resolution, written_step(floats) / per_second)
    if unit in DAY_OF_1970 and floats.size:
        dated = _from_calendar(date_of_day(floats - DAY_OF_1970[unit], f"{name}, as {unit},", scale), name, scale)
        return Readings(dated.seconds, dated.reference, resolution)
    if array.dtype.kind in "iu" and isinstance(per_second, int):
        return Readings(_divided(array, per_second))
    if per_second < 1:
        floats *= round(1 / per_second, 6)  # which keeps whole days exact
    else:
        floats /= per_second
    return Readings(floats, resolution=resolution)


def as_floats(values: Any, name: str) -> np.ndarray:
    """A finite, one-dimensional float64 array that shares no memory with `values`."""
    array = as_column(_gathered(values, name), name)
    if array.dtype.kind in "Mm":
        raise InputError(f"{name} must be numbers, not dates or durations")
    return _finite(array, name)


def as_instant(value: Any, name: str) -> np.datetime64:
    """One date and time in UTC: ISO text, a datetime, a datetime64 or an astropy Time."""
    if isinstance(value, str):
        return to_utc(parse_instants([value], lambda _: name)[0])
    reference = None if isinstance(value, int | float) else as_seconds([value], name=name).reference
    if reference is None:
        raise InputError(f"{name} must be a date and time, such as '2031-05-01T03:00:00Z', not {value!r}")
    return np.datetime64(reference.removesuffix("Z"), "ns")


def written_step(values: np.ndarray) -> float:
    """The last decimal to which they were written, or else the step of their float64."""
    sample, finest = values[:1000], float(np.spacing(np.abs(values).max()))
    for step in 10.0 ** -np.arange(18) if sample.size >= limits.MIN_EVENTS else ():
        if step > 10 * finest and np.all(np.abs(sample - np.round(sample / step) * step) <= 2 * finest):
            return float(step)
    return finest


def may_be_dates(values: np.ndarray) -> str | None:
    """ "mjd" or "jd", if all the numbers could be such days of this century or the last."""
    low, high = values.min(), values.max()
    fitting = (
        unit for unit, zero in DAY_OF_1970.items() if _DAYS_IN_USE[0] < low - zero <= high - zero < _DAYS_IN_USE[1]
    )
    return next(fitting, None)


def missing_stamps(values: np.ndarray, fewest: int) -> np.ndarray:
    """Which are NaT or its integer, or a zero (or a code such as -1) where all the others are large and close.

    fewest: how many others it takes to tell that.
    """
    if values.dtype.kind == "M":  # the zero of a date is 1970 or earlier, in any zone
        values = values.astype("M8[D]").astype(np.int64)
    elif values.dtype.kind not in "iufm":
        return np.zeros(values.shape, bool)
    numbers = np.ma.filled(values, 0).astype(float, copy=False)
    missing = numbers == _NAT
    if not numbers.size or numbers.max() < _FAR:
        return missing
    is_code = (numbers <= 0) | (numbers == 2**32 - 1) | (numbers == 2.0**64)  # -1 in an unsigned integer
    codes, stamps = numbers[is_code & ~missing], numbers[~is_code]
    if codes.size and stamps.size >= fewest and not np.ptp(codes) and stamps.min() > _FAR * max(np.ptp(stamps), 1):
        return is_code
    return missing


def date_of_day(days: Any, name: str, scale: str) -> np.ndarray:
    """From days since 1970. As in ERFA, a fraction of a day of UTC is of its true length, which can be 86401 s."""
    if np.abs(days).max() > _DAYS_IN_USE[1]:
        raise InputError(f"{name} lie over {_DAYS_IN_USE[1] // 365} years from 1970; for plain days, the unit is d")
    whole, part = np.divmod(days, 1)
    midnight, following = (
        to_tai(day.astype("M8[D]"), "UTC" if scale == "UTC" else "TAI") for day in (whole, whole + 1)
    )
    dates = midnight + np.round(part * (following - midnight).astype(float)).astype("m8[ns]")
    return dates.view(Atomic) if scale == "UTC" else dates


def _is_astropy(value: Any, module: str, name: str) -> bool:
    """An isinstance test that imports nothing: an object's module is loaded already."""
    return isinstance(value, getattr(sys.modules.get(f"astropy.{module}"), name, ()))


def _gathered(values: Any, name: str) -> Any:
    """Iterators as lists, and lists of astropy scalars as astropy arrays."""
    if isinstance(values, str | bytes | os.PathLike | Mapping):
        raise InputError(f"{name} must be an array, not a {type(values).__name__}; pnsjax.read opens files")
    if isinstance(values, Iterator | Set):
        values = list(values)
    if isinstance(values, list | tuple) and values:
        for module, kind in (("units", "Quantity"), ("time", "Time"), ("time", "TimeDelta")):
            if _is_astropy(values[0], module, kind):
                try:
                    return type(values[0])(values)
                except (TypeError, ValueError):
                    raise InputError(f"{name} mix entries of different kinds or units") from None
    return values


def _own_unit(values: Any, unit: str | None, name: str) -> float | None:
    """Steps per second of the unit that the values carry, or else of `unit`."""
    if _is_astropy(values, "units", "Quantity") or _is_astropy(values, "table", "Column"):
        own = values.unit
    else:  # pint, unyt and xarray, whose units np.asarray would strip
        own = None if hasattr(values, "iloc") else getattr(values, "units", None)
    if own is None:
        return None if unit is None else steps_per_second(unit)
    spelled = {"second": "s", "millisecond": "ms", "microsecond": "us", "nanosecond": "ns"}
    spelled |= {"minute": "min", "hour": "h", "day": "d"}
    symbol = spelled.get(str(own).removesuffix("s"), str(own))
    if unit is not None and steps_per_second(unit) != UNITS.get(symbol):
        raise InputError(f"{name} are in {own}, but the unit option says {unit}; leave it out")
    try:
        return UNITS.get(symbol) or 1 / float(own.to("s"))
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"{name} are in {str(own)!r}, which is not a known unit of time") from None


def as_column(values: Any, name: str) -> np.ndarray:
    """A one-dimensional array of numbers, datetime64 or timedelta64."""
    mask = getattr(values, "mask", None)
    if isinstance(mask, np.ndarray) and mask.dtype == bool and mask.any():
        raise InputError(f"entry {mask.argmax() + 1} of {name} is masked; remove or fill the masked entries")
    if getattr(getattr(values, "dtype", None), "tz", None) is not None:
        values = values.to_numpy(dtype="M8[ns]")  # pandas converts to UTC
    if isinstance(values, Atomic):
        return values
    try:
        array = np.asarray(getattr(values, "unmasked", values) if mask is not None else values)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be one column of numbers, all of one kind") from None
    if array.ndim == 2 and 1 in array.shape:
        array = array.ravel()
    if array.ndim != 1 or array.dtype.names:
        shape = f"a table of {', '.join(array.dtype.names)}" if array.dtype.names else f"of shape {array.shape}"
        raise InputError(f"{name} must be one column, not {shape}")
    if array.dtype.kind == "c":
        raise InputError(f"{name} must be real numbers, not complex")
    return _from_objects(array.tolist(), name) if array.dtype.kind in "OSUT" else array


def _from_objects(items: list[Any], name: str) -> np.ndarray:
    def where(index: int) -> str:
        return f"entry {index + 1} of {name}"

    items = [item.decode("latin-1") if isinstance(item, bytes) else item for item in items]
    first = items[0] if items else None
    if isinstance(first, datetime.date | np.datetime64) or _LIKE_A_DATE.match(year_before_time(str(first))):
        return parse_instants([str(item) for item in items], where).view(Atomic)
    if isinstance(first, str | datetime.time) and DURATION.fullmatch(str(first)):
        return parse_durations([str(item) for item in items], where)
    durations = isinstance(first, datetime.timedelta | np.timedelta64)
    converted = []
    for index, item in enumerate(items):
        try:
            converted.append(_duration(item) if durations else _number(item))
        except (TypeError, ValueError, OverflowError):
            kind = "duration" if durations else "number or a date and time" if ":" in str(item) else "number"
            raise InputError(f"{where(index)} is {repr(item)[:60]}, not a {kind}") from None
    array = np.array(converted)
    return array.astype(float) if array.dtype == object else array


def _duration(item: Any) -> np.timedelta64:
    if not isinstance(item, datetime.timedelta | np.timedelta64):
        raise TypeError
    return item.to_timedelta64() if hasattr(item, "to_timedelta64") else np.timedelta64(item)


def _number(item: Any) -> Any:
    """Whole numbers stay whole, and NumPy's floats keep their width."""
    if isinstance(item, bool | np.timedelta64) or (isinstance(item, str) and "_" in item):
        raise TypeError
    if isinstance(item, np.floating):
        return item
    whole = isinstance(item, int | np.integer) or (isinstance(item, str) and item.strip(" +-").isdecimal())
    return int(item) if whole and abs(int(item)) < 2**63 else float(item)


def _finite(array: np.ndarray, name: str) -> np.ndarray:
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            floats = array.astype(np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, not {array.dtype}") from None
    if not np.isfinite(floats).all():
        index = np.argmin(np.isfinite(floats))
        raise InputError(f"entry {index + 1} of {name} is {floats[index]}, not a finite number")
    return floats


def _refuse_unit(unit: str | None, name: str) -> None:
    if unit is not None:
        raise InputError(f"{name} are dates or durations, which need no unit option; leave it out")


def _refuse_stamps(floats: np.ndarray, name: str) -> None:
    """Seconds since 1970 stay below 1e11, and nobody records days of arrivals to the whole second."""
    if not floats.size:
        return
    low, high = float(floats.min()), float(floats.max())
    if max(-low, high) > 1e11 or high - low > 1e9 or (high - low > 1e6 and not np.any(floats % 1)):
        raise InputError(
            f"{name} run from {low:.6g} to {high:.6g}, which does not look like seconds; "
            "set the unit option to ms, us or ns (or to s)"
        )
    if (
        floats.size >= limits.MIN_EVENTS
        and 0 < (span := np.ptp(floats)) < _SHORTEST_SPAN
        and (unit := may_be_dates(floats))
    ):
        raise InputError(
            f"{name} span only {span:.2g} near {floats[0]:.7g}, as days would; set the unit option to {unit} (or to s)"
        )


def _rounding_step(dtype: np.dtype, floats: np.ndarray) -> float:
    if dtype.kind in "iu" or dtype.itemsize >= 8 or not floats.any():
        return 0.0
    try:  # bfloat16 and its kin are known only to the package that JAX takes them from
        bits = (np if dtype.name in ("float16", "float32") else sys.modules["ml_dtypes"]).finfo(dtype.type).nmant
    except (KeyError, ValueError):
        return 0.0
    return float(2.0 ** (np.frexp(max(floats.max(), -floats.min()))[1] - 1 - bits))


def _divided(steps: np.ndarray, per_second: int) -> np.ndarray:
    """Integers over a power of ten. Those past 2^53 are split first, as float64 would round them twice."""
    seconds = steps.astype(np.float64)
    large = np.abs(seconds) >= 2**53
    seconds /= per_second
    if large.any():
        whole, rest = np.divmod(steps[large], per_second)
        seconds[large] = whole + rest / per_second
    return seconds


def _from_calendar(array: np.ndarray, name: str, scale: str) -> Readings:
    if np.isnat(array).any():
        raise InputError(f"entry {np.isnat(array).argmax() + 1} of {name} is NaT, not a time")
    if not array.size:
        return Readings(np.zeros(0))
    step = np.datetime_data(array.dtype)[0]
    if step in ("generic", "Y", "M"):
        raise InputError(f"{name} have the dtype {array.dtype}, whose step is not a fixed time")
    nanoseconds = array.astype(f"{array.dtype.kind}8[ns]")
    if step not in ("ps", "fs", "as") and np.any(nanoseconds.astype(array.dtype) != array):
        raise InputError(f"{name} lie more than 292 years from 1970, or from zero")
    if array.dtype.kind == "m":
        return Readings(_divided(nanoseconds.view(np.int64), 10**9))
    atomic = np.asarray(nanoseconds) if isinstance(array, Atomic) else to_tai(nanoseconds)
    if scale != "UTC":
        written = to_utc(atomic)
        if np.any(leap := to_tai(written) != atomic):
            raise InputError(f"entry {leap.argmax() + 1} of {name} lies in a leap second, which {scale} does not have")
        atomic = to_tai(written, scale)
    first = to_utc(atomic.min())
    seconds = _divided((atomic.view(np.int64) - to_tai(first).view(np.int64)).view(np.uint64), 10**9)
    return Readings(seconds, str(first) if scale in SCALES else None)


def _from_astropy_time(times: Any, name: str) -> Readings:
    from astropy.utils import iers

    if not as_column(times.jd1, name).size:
        return Readings(np.zeros(0))
    # The bundled table of leap seconds will do; reading times must not reach for the network.
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        first = times.min()
        seconds = as_floats((times - first).to_value("s"), name)
        if first.scale == "local":
            return Readings(seconds)
        utc = first.utc.copy()
        utc.precision = 9
        atomic = parse_instants([str(utc.isot)], lambda _: name)[0]
        start = to_utc(atomic)  # which is a second earlier if the first lies in a leap second
        return Readings(seconds + (atomic - to_tai(start)) / np.timedelta64(1, "s"), str(start))
