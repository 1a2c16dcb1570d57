"""The unit, the time scale and the epoch of a column of times, from all that a file of any format says of them."""

import contextlib
import re

import numpy as np

from pnsjax.base.errors import InputError
from pnsjax.data.clock import DAY_OF_1970, date_of_day, steps_per_second
from pnsjax.data.dates import epoch_in, reference_for
from pnsjax.data.readers.columns import SCALE_KEYS, UNIT_KEYS, Choice, Columns
from pnsjax.data.readers.headings import UNIT_WORDS, unit_in, words_of

_SMALL_UNITS = "|".join(word for word, unit in UNIT_WORDS.items() if unit != "s") + "|µs|days|hours|minutes|mjd"
_UNIT_REMARK = re.compile(
    r"(?i)(?:\bin |times are |units?\W+(?:is |are |of )?|[(\[_]|\b(?:t|time) ?/ ?"
    rf"|^\W*(?=(?-i:[mun]s)\W*$))({_SMALL_UNITS})\b"
    r"|(?:units? ?[:=]|times? in) ?(min|h|d)\b"
)
_SCALE = re.compile(r"utc|tt|tdt|tai|tdb|tcb|tcg|gpst?")
_SCALE_REMARK = re.compile(rf"(?i)\b(?:times?|dates?|timestamps?)(?: are| is)?(?: given)? in ({_SCALE.pattern})\b")
_ZONE = re.compile(r"local|[bijk]st|[cew]es?t|msk|([ecmp]|nz|ae)[sd]t")  # those of the detectors
_SHIFTED_ZONE = re.compile(r"(?i)(?:utc|gmt) ?[+-] ?0?[1-9]\d?")
_CALENDARS = ("", "standard", "gregorian", "proleptic_gregorian", "utc", "tai")  # CF's names for the usual one


def stated_unit(table: Columns, index: int, is_part: bool = False) -> Choice[str] | None:
    """By its heading and the unit that is stored with it, which must agree; or else by its table.

    is_part: whether it is a time's fraction. What a file says of all its times is said of their whole part.
    """
    title, own = table.title(index), table.own_unit(index)
    if "min" in words_of(title) and any(table.headings[other].place == "end" for other in table.beside(index)):
        title = re.sub(r"(?i)min", "", title, count=1)  # t_min, beside t_max
    try:
        named = unit_in(title) if table.headed else None
    except InputError:
        if not own and not is_part:
            raise
        named = None
    if not own and (named or is_part):
        return Choice(named, "by its heading") if named else None
    days = table.said(index, "time_format", "format").lower()
    if text := own or table.said(index, *UNIT_KEYS) or days * (days in DAY_OF_1970):
        unit = unit_in(text)
        if unit is None or steps_per_second(named or unit) != steps_per_second(unit):
            raise InputError(f"the file gives {table.names[index]!r} the unit {text!r}; set the unit option")
        return Choice(days if days in DAY_OF_1970 and unit == "d" else named or unit, "as the file states")
    for number, line in table.comments:
        if match := _UNIT_REMARK.search(line):
            raise InputError(
                f"line {number} speaks of {match[1] or match[2]}, but no heading does; set the unit option"
            )
    return None


def plain_unit(table: Columns, index: int, is_part: bool) -> Choice[str] | None:
    """The stated unit, or None if it is unclear. That is refused only if the column is then read by it."""
    try:
        return stated_unit(table, index, is_part)
    except InputError:
        return None


def chosen_unit(table: Columns, index: int, asked: str | None, is_part: bool = False) -> Choice[str] | None:
    """The unit option overrides the file, and a note says so."""
    if asked is None:
        return stated_unit(table, index, is_part)
    stated = plain_unit(table, index, is_part)
    if stated and steps_per_second(asked) != steps_per_second(stated.value):
        name = table.names[index]
        table.notes.append(f"the file gives column {name!r} in {stated.value}, but it was read in {asked} as asked")
    return Choice(asked, "as asked")


def chosen_scale(table: Columns, columns: list[int], asked: str | None) -> Choice[str]:
    """The scale or the zone in which the dates are written. If the file names several, so does the result."""
    index, meta, titles = columns[0], table.meta(columns[0]), " ".join(map(table.title, columns))
    if asked or (meta.time and meta.scale):
        return Choice(asked.upper(), "as asked") if asked else Choice(str(meta.scale), "as the file states")
    remarks = [match[1] for _, line in table.comments if (match := _SCALE_REMARK.search(line))]
    beside = [table.own_unit(index) or "", table.said(index, "calendar"), table.said(index, "scale"), *remarks]
    for other in (other for other in table.beside(index) if table.title(other).lower() in (*SCALE_KEYS, "scale")):
        with contextlib.suppress(InputError):  # a column with holes names no scale
            beside += map(str, set(table.load({other: "label"})[other].tolist()))
    found = {meta.scale: "as its dates name their zone"} if meta.scale else {}
    for text, reason in ((" ".join(beside), "as the file states"), (titles, "by its heading")):
        words = words_of(_SHIFTED_ZONE.sub("", text))
        zones = [] if meta.scale else [*filter(_ZONE.fullmatch, words), *_SHIFTED_ZONE.findall(text)]
        found |= {name.upper().replace("GPST", "GPS"): reason for name in (*filter(_SCALE.fullmatch, words), *zones)}
    zone = "" if meta.scale else table.said(index, "timezone", "time_zone")
    for name in filter(None, (table.said(index, *SCALE_KEYS).upper(), zone.upper())):
        found["UTC" if re.fullmatch(r"(UTC|GMT|Z)( ?\(.*\))?", name) else name] = "as the file states"
    return Choice(" or ".join(found) or "UTC", next(iter(found.values()), "assumed, as the file names none"))


def reference_by_epoch(table: Columns, index: int, scale: str, time: float) -> str | None:
    """For plain seconds near `time`, from a unit such as "seconds since 2031-05-13", or from OGIP's MJDREF."""
    texts = (table.own_unit(index) or "", table.title(index), table.said(index, *UNIT_KEYS))
    epoch = next((date for date in map(epoch_in, texts) if date is not None), None)
    if epoch is not None:
        calendar = table.said(index, "calendar").lower()
        if calendar not in _CALENDARS:
            table.notes.append(f"the times are in the calendar {calendar!r}, so they have no date")
            return None
        counts_leaps = calendar == "utc" or "leap_seconds: utc" in table.said(index, "units_metadata")
        return reference_for(epoch, scale, time, counts_leaps)
    keys = ("mjdrefi", "mjdreff") if table.said(index, "mjdrefi") else ("mjdref",)
    try:
        days = [float(table.said(index, key)) for key in keys]
        whole = date_of_day(np.array([days[0] - DAY_OF_1970["mjd"]]), "MJDREF", "TAI")[0]  # as it is written
    except (InputError, ValueError):
        return None
    return reference_for(whole + np.timedelta64(round(sum(days[1:]) * 86400e9), "ns"), scale, time, counts_leaps=True)
