"""What a column's heading says: the role of the column, and its unit."""

import re
import unicodedata
from dataclasses import dataclass

from pnsjax.base.errors import InputError
from pnsjax.data.clock import HERTZ_IN, UNITS


def _by_word(spellings: dict[str, str]) -> dict[str, str]:
    """Each unit's symbol, under every word that spells it."""
    return {word: symbol for symbol, words in spellings.items() for word in words.split()}


# "sod" and "sow" are the seconds of the day and of the week.
UNIT_WORDS = _by_word(
    {
        "s": "s sec secs second seconds sod sow",
        "ms": "ms msec msecs millis millisec millisecond milliseconds",
        "us": "us μs usec usecs μsec mus micros microsec microsecond microseconds",
        "ns": "ns nsec nsecs nanos nanosec nanosecond nanoseconds",
    }
)


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


# In a heading, these count only where no shorter unit is named, as in "seconds_of_day".
_LONG_UNITS = _by_word(
    {
        "min": "mins minute minutes",
        "h": "h hr hrs hour hours",
        "d": "d day days doy",
        "mjd": "mjd",
        "jd": "jd",
    }
)
OTHER_UNITS = _set("week weeks ps fs ks min bjd yr year years picoseconds tick ticks cycles samples") | frozenset(
    _LONG_UNITS
)
_TIME = _set("t time times timestamp timestamps toa utc datetime mjd jd")
_FILLER = _set("arrival event neutrino nu hit bin of in since after from post core bounce pb stamp utc iso")
_CLOCKS = _set("unix posix epoch gps tai tt met clock coarse pps whole int stamp tow ut min")
_TICKS = _set("tick ticks cycles")
_FRACTIONS = _set("frac fraction fractional sub subsec subsecs subsecond subseconds fine") | _TICKS
_NOT_A_TIME = _set(
    "delta dt δt δ diff difference err error sigma dead live width size length duration resolution previous zone"
)
_PLACES = {
    "start": _set("start starts begin low lo left lower min"),
    "end": _set("stop stops end ends high hi right upper max"),
    "centre": _set("centre center centres centers mid middle"),
    "edges": _set("edge edges"),
}
_ROLES = {
    "counts": _set("counts count cts ncounts n_counts counts_per_bin bin_counts bin_content n_events nevents"),
    "tally": _set("n events hits nhits nhit n_hits entries num number"),  # of a bin, or of one event
    "weights": _set("weight weights event_weight"),
    "detector": _set("detector detectors det detector_name detector_id experiment"),
    "live": _set("live gti gtis"),
    "background": _set("background background_hz background_rate background_rate_hz"),
}
_GLUED = re.compile(r"\b(t|time)(ms|us|ns|sec|start|stop|end|min|max|low|high|mid)\b")
_LABEL = re.compile(r"^f(?=[A-Z][a-z])|(?i:^[dh]_(?=t)|(?<![^\W\d_])[dhs][-_]?\d+)")
_TICK = re.compile(r"(?i)(\d+\.?\d*)[ _]?([mun]s|[kmg]?hz)(?![a-z])")
_BRACKETS = re.compile(r"[(\[{](.*?)[)\]}]")


@dataclass(frozen=True)
class Heading:
    """role: time, timelike (a longer name with "time" in it), interval, counts, tally, rate, weights,
    detector, energy, live, background, or "" for any other.
    place: for a time of a bin, one of start, centre, end and edges.
    """

    role: str
    place: str | None = None


def words_of(text: str) -> list[str]:
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=\bt)(?=[A-Z])", " ", unicodedata.normalize("NFKC", text))
    text = re.sub(r"(?i)\b(micro|milli|nano)[ -](?=s)|\\(mu)\W*(?=s)", r"\1\2", text.replace("_", " "))
    return re.findall(r"[^\W\d]+|\d+", _GLUED.sub(r"\1 \2", text.lower()))


def parse_heading(name: str) -> Heading:
    words = words_of(_BRACKETS.sub(" ", name))
    found = set(words)
    if found & {"rate", "flux", "luminosity"} and "background" not in found:
        return Heading("rate")
    if found & {"count", "counts", "cts"} and re.search(r"(?i)(/|per[ _])\s*[mun]?s|hz|s\^?-1", name):
        return Heading("rate")
    for role, names in _ROLES.items():
        if "_".join(words) in names:
            return Heading(role)
    in_electronvolts = re.search(r"(?i)(?<![a-z])[kmg]ev(?![a-z])", name)
    if found & {"energy", "energies"} or in_electronvolts or words in (["e"], ["pha"], ["pi"]):
        return Heading("energy")
    if found & _NOT_A_TIME:
        return Heading("interval")
    place = next((place for place, names in reversed(_PLACES.items()) if found & names), None)
    if place == "edges":
        place = next((side for side in ("start", "end") if found & _PLACES[side]), place)
    rest = found - _TIME - _FILLER - UNIT_WORDS.keys() - OTHER_UNITS - frozenset().union(*_PLACES.values())
    if found & _TIME:
        return Heading("timelike" if rest else "time", place)
    if not rest and (found & {"bin", "start", "stop", "end", "edges"} and place or found & UNIT_WORDS.keys()):
        return Heading("time", place)
    return Heading("")


def is_fraction(name: str) -> bool:
    """Whether a heading names the part of a second or a day, without saying in which unit."""
    return bool(_FRACTIONS & set(words_of(name)))


def names_a_clock(name: str) -> bool:
    """Whether a heading without the word "time" may still be one, as unix_sec, gps and day are."""
    return bool({*UNIT_WORDS, *_LONG_UNITS, *_CLOCKS, *_FRACTIONS}.intersection(unlabelled_words(name)))


def clock_name(name: str) -> set[str]:
    """The words that tell one clock from another: "gps" in gps_sec, "rise" in rise_ns, and none in nsec."""
    words = {word for word in unlabelled_words(_TICK.sub("", name)) if not word.isdigit()}
    return words - {*UNIT_WORDS, *_LONG_UNITS, *_TIME, *_FILLER, *_FRACTIONS, *_CLOCKS}


def unlabelled_words(name: str) -> list[str]:
    """Its words, without labels that look like units: a detector's D1, a signal's S2, ROOT's h_ and f."""
    return words_of(re.sub(r"(?i)(gps|unix|utc)(?=[a-z])", r"\1 ", _LABEL.sub(" ", name)))


def unit_in(name: str) -> str | None:
    """The unit that a time column's heading states, if any. One that is not supported is an error."""
    name = re.sub(r"(?i)since[ _]+\d+[-/]\d.*", "", name)
    if _TICKS & set(words_of(name)) and (tick := _TICK.search(name)):  # as in "ticks (20 ns)" and ticks_50MHz
        return next(f"{tick[1]} {unit}" for unit in (*UNITS, *HERTZ_IN) if unit.lower() == tick[2].lower())
    words = unlabelled_words(re.sub(r"(^|[(\[])min([)\]]|\s*$)", " minutes ", name))  # t_min is the start of a bin
    units = {UNIT_WORDS[word] for word in words if word in UNIT_WORDS}
    if not units and "of" not in words:  # as in time_of_day
        units = {_LONG_UNITS[word] for word in words if word in _LONG_UNITS}
        units -= {"d"} if units & {"mjd", "jd"} else set()
    # "10 ns" is a multiple of the unit, and a stray letter before "s" is a prefix in some other code page.
    scaled = any(a.isdigit() and b in UNIT_WORDS | _LONG_UNITS for a, b in zip(words, words[1:], strict=False))
    garbled = any(word not in UNIT_WORDS and not word.isascii() and len(word) <= 3 for word in words)
    other = set(words) & OTHER_UNITS if not units else set()
    may_be_label = units <= {"d", "h"} and re.search(r"[a-z][_ ][DH]$", name)
    if len(units) > 1 or scaled or garbled or other or may_be_label or re.search(r"[?\ufffd]s\b", name):
        raise InputError(
            f"the unit of {name!r} is not plainly s, ms, us, ns, min, h or d; "
            "set the unit option, which also takes a tick such as 10ns"
        )
    return units.pop() if units else None


def is_unit(cell: str) -> bool:
    """Whether a cell holds a unit alone, as in a row of units below the header."""
    word = "".join(words_of(cell))
    known = word in UNIT_WORDS or word in OTHER_UNITS or word in ("ev", "mev", "kev", "gev", "hz", "unit", "units")
    return known or bool(_BRACKETS.fullmatch(cell))
