"""Dates as text, time scales and leap seconds.

A minute of UTC can have 61 seconds. So every date is turned into TAI, whose differences are elapsed time. The other
scales have no leap seconds, and keep a fixed distance from TAI.
"""

import contextlib
import datetime
import re
from collections.abc import Callable, Iterable, Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np

from pnsjax.base.errors import InputError

_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-zA-Z]{0,6}\.?"
_WEEKDAY = r"(?:(?i:mon|tue|wed|thu|fri|sat|sun)[a-zA-Z]{0,6},? )?"
DATE = (
    r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?(?:[-/.]\d{4}|[/.]\d\d)|\d{4}[-:]\d{3}|\d{8}"
    rf"|{_WEEKDAY}(?:\d\d?\.?[- /]{_MONTH}[- /](?:\d{{4}}|\d\d)"
    rf"|{_MONTH} \d\d?,? \d{{4}}|\d{{4}}[- /]{_MONTH}[- /]\d\d?))"
)
INSTANT = re.compile(
    rf"({DATE})(?:(?:[Tt_:]|,? +)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d{{1,18}}))?)?"
    r"|[Tt](\d\d)(\d\d)(\d\d)(?:[.,](\d{1,18}))?)"
    r"(?: ?([AaPp])[Mm])? ?(?:([Zz]|UTC?|GMT)|(?:UTC|GMT)?([+-])([01]?\d):?([0-5]\d)?)?",
    re.ASCII,
)
# As pandas and Python print one, such as "0 days 00:00:00.1"; a time of day; a spreadsheet's 00:01.5; or ISO's PT1.5S.
DURATION = re.compile(r"(?:-?\d+ days?,? \+?|-)?\d\d?:\d\d(?::\d\d(?:[.,]\d+)?|[.,]\d+)|P[\dD]*T[\d.HM]+S", re.ASCII)
_PLAIN = re.compile(
    r"(?:1[7-9]|2[01])\d\d-\d\d-\d\d[T ]\d\d:\d\d:[0-5]\d(?:\.\d{1,9})?Z?", re.ASCII
)  # as NumPy reads it
_CTIME = re.compile(rf"({_MONTH}) +(\d\d?) (\d\d?:\d\d:[\d.]+(?: UTC| GMT| [+-]\d{{4}})?) (\d{{4}})\b")
_DAY_AND_MONTH = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.]\d+")
_YEARS = range(1700, 2200)  # int64 nanoseconds hold these; NumPy wraps others round without a word
_NANO = 10**9
_ONE_DAY = np.timedelta64(1, "D")
_MS_BEHIND_TAI = {"TAI": 0, "TT": -32_184, "TDT": -32_184, "GPS": 19_000}
SCALES = ("UTC", *_MS_BEHIND_TAI)  # those whose dates can be turned into UTC
GPS_EPOCH = np.datetime64("1980-01-06T00:00:19", "ns")  # in TAI


class Atomic(np.ndarray):
    """Marks an array of datetime64 as TAI."""


def year_before_time(text: str) -> str:
    """Rewrite C's "Feb 23 07:35:41 1987" as "Feb 23 1987 07:35:41", which is the order of every other spelling."""
    return _CTIME.sub(r"\1 \2 \4 \3", text)


def parse_instants(texts: Sequence[str], where: Callable[[int], str], order: str | None = None) -> np.ndarray:
    """Dates with times as datetime64[ns] in TAI. `where` names an entry, given its index.

    order: "dmy" or "mdy", for dates such as 05/06/2031; by default the other dates must tell.
    """
    if all(map(_PLAIN.fullmatch, texts)):
        with contextlib.suppress(ValueError):  # the slow way then names the entry
            return to_tai(np.array([text.removesuffix("Z") for text in texts], "M8[ns]"))
    order = order or date_order(texts)
    minutes, nanoseconds, unzoned, shifted = [], [], None, False
    for index, text in enumerate(texts):
        try:
            minute, within, zone = _fields(year_before_time(text.strip()), order)
        except InputError as error:
            raise InputError(f"{where(index)} is {text[:60]!r}, {error}") from None
        minutes.append(minute - (zone or 0))
        nanoseconds.append(within)
        unzoned, shifted = index if zone is None else unzoned, shifted or bool(zone)
    if unzoned is not None and shifted:
        raise InputError(f"{where(unzoned)} has no time zone, but others do; give all of them one")
    starts = np.array(minutes, "M8[m]")
    instants = to_tai(starts) + np.array(nanoseconds, "m8[ns]")
    if np.any(late := instants >= to_tai(starts + np.timedelta64(1, "m"))):
        index = int(late.argmax())
        raise InputError(f"{where(index)} is {texts[index][:60]!r}, but no leap second is known in that minute")
    return instants


def parse_durations(texts: Sequence[str], where: Callable[[int], str]) -> np.ndarray:
    """Durations or times of day as timedelta64[ns]. `where` names an entry, given its index."""
    import pandas

    in_full = [re.sub(r"^(-?)(?=\d+:\d+\.)", r"\g<1>0:", re.sub(r",(?=\d)", ".", text)) for text in texts]
    matching = [full if DURATION.fullmatch(text) else None for text, full in zip(texts, in_full, strict=True)]
    durations = pandas.to_timedelta(matching, errors="coerce").to_numpy("m8[ns]")
    if np.any(bad := np.isnat(durations)):
        raise InputError(f"{where(int(bad.argmax()))} is {texts[bad.argmax()][:60]!r}, not a time such as 0:00:01.5")
    cycle = np.timedelta64(60 if texts[0].count(":") == 1 else 1440, "m")  # after which such a clock starts again
    if np.any(restarts := np.diff(durations) < -0.95 * cycle) and "day" not in texts[0]:
        raise InputError(
            f"{where(int(restarts.argmax()) + 1)} has passed midnight or the hour; write the dates in full"
        )
    return durations


def date_order(texts: Iterable[str]) -> str | None:
    """That which the first telling date shows, by a number above 12."""
    for text in texts:
        match = _DAY_AND_MONTH.match(text.strip())
        if match is None:
            return None
        if max(int(match[1]), int(match[2])) > 12:
            return "dmy" if int(match[1]) > 12 else "mdy"
    return None


def _fields(text: str, order: str | None) -> tuple[int, int, int | None]:
    """Local minutes since 1970, nanoseconds within the minute, and the zone's minutes ahead of UTC."""
    match = INSTANT.fullmatch(text)
    if match is None:
        raise InputError("not a date and time such as 2024-01-31T12:00:00.5Z")
    date, *clock, half, utc, sign, zone_hour, zone_minute = match.groups()
    hours, minutes, seconds, fraction = clock[:4] if clock[0] else clock[4:]
    hour, minute, second = int(hours), int(minutes), int(seconds or 0)
    if hour > (12 if half else 23) or minute > 59 or second > 60:
        raise InputError("which has no such time of day")
    hour = hour % 12 + 12 * (half in "Pp") if half else hour
    zone = int(sign + zone_hour) * 60 + int(sign + (zone_minute or "0")) if sign else 0 if utc else None
    within = second * _NANO + int((fraction or "")[:9].ljust(9, "0"))
    return (_days(date, order) * 24 + hour) * 60 + minute, within, zone


@lru_cache(maxsize=64)
def _days(text: str, order: str | None) -> int:
    """Since 1970."""
    from dateutil import parser

    numbers = _DAY_AND_MONTH.fullmatch(text)
    if numbers and order is None and int(numbers[1]) != int(numbers[2]):
        raise InputError("whose day and month could be either way round")
    try:
        if re.fullmatch(r"\d{4}[-:]\d{3}", text):
            date = parser.isoparse(text.replace(":", "-"))
        else:
            date = parser.parse(text, dayfirst=bool(numbers) and order == "dmy")
    except (ValueError, OverflowError):
        raise InputError("which is no day of the calendar") from None
    if numbers and date.month != int(numbers[2 if order == "dmy" else 1]):  # dateutil would swap them to fit
        raise InputError(f"which is not in the order {order}")
    if date.year not in _YEARS:
        raise InputError(f"whose year is not from {_YEARS[0]} to {_YEARS[-1]}")
    return (date.date() - datetime.date(1970, 1, 1)).days


@cache
def _leaps() -> tuple[np.ndarray, np.ndarray]:
    """The UTC instants from which each whole TAI - UTC holds, and those; the first also serves before 1972."""
    import erfa

    table = erfa.leap_seconds.get()
    table = table[table["year"] >= 1972]
    months = ((table["year"] - 1970) * 12 + table["month"] - 1).astype("M8[M]")
    return months.astype("M8[ns]"), table["tai_utc"].astype(int).astype("m8[s]")


def to_tai(dates: np.ndarray | np.datetime64, scale: str = "UTC") -> np.ndarray:
    """From dates as they are written in a scale. An unknown scale keeps its intervals, but not its date."""
    instants = np.asarray(dates, "M8[ns]")
    if scale != "UTC":
        return np.asarray(instants + np.timedelta64(_MS_BEHIND_TAI.get(scale, 0), "ms"))
    starts, ahead = _leaps()
    return np.asarray(instants + ahead[np.searchsorted(starts[1:], instants, "right")])


def to_utc(tai: Any) -> Any:
    """An instant within a leap second gives that a second earlier."""
    starts, ahead = _leaps()
    return tai - ahead[np.searchsorted(starts[1:] + ahead[:-1], tai, "right")]


def instant_of(reference: str | None) -> np.datetime64:
    """A burst's `reference` as a UTC instant."""
    return np.datetime64(str(reference).removesuffix("Z"), "ns")


def elapsed(reference: str | None, tai: Any) -> float:
    """The seconds from a burst's reference to an instant in TAI. It counts leap seconds as `utc_text` does."""
    lag = to_utc(tai) - (zero := instant_of(reference))
    return float((tai - to_tai(zero) if abs(lag) < _ONE_DAY else lag) / np.timedelta64(1, "s"))


def lag_between(first: str | None, second: str | None) -> float:
    """The seconds from one reference to another."""
    return elapsed(first, to_tai(instant_of(second)))


def reference_for(epoch: np.datetime64, scale: str, time: float, counts_leaps: bool) -> str | None:
    """The reference that gives the right UTC near `time`, for a clock that counts seconds from an epoch in a scale.

    counts_leaps: whether the clock counted the leap seconds since then, as Unix time does not.
    """
    if scale not in SCALES or abs(time) > 2**33:  # 272 years, which nanoseconds in an int64 can still hold
        return None
    later = np.timedelta64(round(time), "s")
    tai = to_tai(epoch, scale) + later if counts_leaps else to_tai(epoch + later, scale)
    return str(to_utc(tai - later) if abs(later) < _ONE_DAY else to_utc(tai) - later)


def utc_text(reference: str, elapsed: float) -> str:
    """The UTC instant `elapsed` seconds after a reference, as ISO text to the microsecond.

    Leap seconds count within a day of the reference. A distant epoch, as of Unix time, counts none.
    """
    zero, later = instant_of(reference), np.timedelta64(round(elapsed * 1e6), "us")
    if abs(later) >= _ONE_DAY:
        return f"{zero.astype('M8[us]') + later}Z"
    tai = (to_tai(zero) + later)[()]
    text = f"{to_utc(tai).astype('M8[us]')}Z"
    is_leap = to_tai(to_utc(tai)) != tai
    return text.replace(":59.", ":60.") if is_leap else text


def epoch_in(text: str) -> np.datetime64 | None:
    """The date in a unit such as "seconds since 2031-5-13 3:00:00", or None if it names none."""
    match = re.search(r"(?i)since[ _]+(\d+)[-/](\d\d?)[-/](\d\d?)(?:[ t]+(\d\d?):(\d\d?)(?::(\d\d?))?)?([^)\]]*)", text)
    if match is None or int(match[1]) not in _YEARS:
        return None
    year, month, day, hour, minute, second = (int(own or 0) for own in match.groups()[:6])
    rest = re.sub(r" (?=\d\d?:\d\d$)", " +", match[7].rstrip())  # CF lets a zone go without its sign
    rest = re.sub(rf"(?i) ?\(?({'|'.join(_MS_BEHIND_TAI)})$", "", rest)
    tidy = f"{year}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}{rest}"
    return to_utc(parse_instants([tidy], lambda _: f"the date in {text[:80]!r}")[0])
