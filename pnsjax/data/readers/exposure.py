"""Columns that say how much of each bin was live. One that varies and is ignored makes a false signal."""

import re

import numpy as np

from pnsjax.base import limits
from pnsjax.base.errors import InputError
from pnsjax.data.clock import UNITS, as_floats
from pnsjax.data.readers.bins import Bins
from pnsjax.data.readers.columns import Columns
from pnsjax.data.readers.headings import UNIT_WORDS, words_of
from pnsjax.data.readers.options import NONE, Options

# A whole heading must match, with its words run together and its unit left out. So livetime_err and n_dead_pmts do not.
_OF = r"(bin|time|det|detector|detection|trigger|daq|relative|rel)?"
_SHARE = r"(frac|fraction|ratio|percent|pct)"
_LIVE = re.compile(
    rf"{_OF}(exposure(time)?|exptime|texp|live(time)?|tlive|(on|up|good|integration)time|tint|duty(cycle)?){_SHARE}?"
    rf"|(exp|good|active){_SHARE}|{_SHARE}(exp|exposure|live)"
)
_DEAD = re.compile(rf"{_OF}(dead|busy)(time)?{_SHARE}?|{_SHARE}dead")
_CORRECTION = re.compile(r"deadc|dtcor|dtf|dead(time)?(cor|corr|correction|factor|correctionfactor)")  # live, or 1/live
_OF_BINS = re.compile(rf"{_OF}(eff|efficiency|acceptance|coverage|timedel|width|duration|dt)")
_FRACTION = re.compile(r"frac|(?<!integ)(?<!du)ratio|duty|eff|acceptance|coverage")
_ROUNDING = 0.01  # by which a printed exposure may pass its bin's width
_REMEDY = "set the exposure option to none to do without it"


def exposure_column(table: Columns, time: int, options: Options, binned: bool) -> int | None:
    """One that is the same in every row makes no wave, so it is passed over if it is not clearly the only one."""
    if options.exposure is not None:
        if options.exposure != NONE and not binned:
            raise InputError("the exposure option is for binned counts")
        return None if options.exposure == NONE else table.find(options.exposure, "exposure")
    found = _headed_so(table, time, binned)
    apart = [index for index, title in table.elsewhere(time).items() if _is_exposure(title, of_bins=False)]
    if apart and not found and (apart := [index for index in apart if _varies(table, index)]):
        if binned:
            raise InputError(
                f"{table.listing(apart)} may be the bins' exposure; set the exposure option to it, or to none"
            )
        table.notes.append(f"{table.listing(apart)} may say that the exposure varies, and was not used")
    varying = [index for index in found if _varies(table, index)]
    if varying and not binned:
        raise InputError(
            f"{table.listing(varying)} says that the exposure varies, but events need live intervals; {_REMEDY}"
        )
    if len(varying) == 2:  # a live time already allows for the dead time beside it
        live, dead = ([i for i in varying if own.fullmatch(_key(table.title(i)))] for own in (_LIVE, _DEAD))
        varying = live if live and dead else varying
    if len(varying) > 1:
        raise InputError(
            f"{table.listing(varying)} could each be the exposure; set the exposure option to one, or to none"
        )
    return next(iter(varying or found[: binned and len(found) == 1]), None)


def exposure_varies(table: Columns, time: int) -> bool:
    """For bins."""
    return any(_varies(table, index) for index in _headed_so(table, time, binned=True))


def _headed_so(table: Columns, time: int, binned: bool) -> list[int]:
    return [index for index in table.beside(time) if table.headed and _is_exposure(table.title(index), binned)]


def _is_exposure(title: str, of_bins: bool) -> bool:
    return any(own.fullmatch(_key(title)) for own in (_LIVE, _DEAD, _CORRECTION, _OF_BINS)[: 3 + of_bins])


def exposure_values(table: Columns, index: int) -> np.ndarray:
    """As numbers; a TimeDelta in seconds. A bin whose value is missing counts as not live."""
    name, stored = f"column {table.names[index]!r}", table.meta(index).time
    if table.peek(index) is None and {*(flags := table.load({index: "label"})[index].tolist())} <= {"True", "False"}:
        return 1.0 * (np.array(flags) == "True")
    values = table.load({index: "number"})[index]
    if not _DEAD.fullmatch(_key(table.title(index))):
        values = np.ma.filled(values, 0)
    return stored.readings(values, name).seconds if stored else as_floats(values, name)


def live_fractions(table: Columns, index: int, values: np.ndarray, bins: Bins, unit: str) -> np.ndarray | None:
    """From the column's value for each of the bins, and the times' `unit`. None if it is constant and unclear."""
    key, recorded = _key(table.title(index)), _recorded(bins)
    fitting = [
        own for own in _readings(table, index, values, bins, unit) if own.min() >= 0 and own.max() <= 1 + _ROUNDING
    ]
    dead = bool(_DEAD.fullmatch(key))
    # For a live time, the reading that comes closest to whole bins is the one meant. A dead time is small in any.
    if fitting and not (dead and len({own.max() for own in fitting}) > 1):
        share = max(fitting, key=lambda own: own.mean())
        fractions = np.clip(1 - share if dead else share, 0, 1) * recorded
        steps = np.diff(share[recorded])
        if steps.size >= limits.MIN_BINS and steps.min() >= 0 and share[recorded][0] < 2 * steps.max() < np.ptp(share):
            raise InputError(f"{table.names[index]!r} rises as a running total does; give each bin's own, or {_REMEDY}")
        if fractions[recorded].min() < 1 - 1e-6:
            low, high = fractions[recorded].min(), fractions[recorded].max()
            table.notes.append(
                f"by {table.names[index]!r}, the bins were live for {low:.1%} to {high:.1%} of their width"
            )
        return fractions
    if np.ptp(values[recorded]):
        raise InputError(
            f"{table.names[index]!r} is not plainly a fraction, or a time within its bin; "
            f"put frac, % or a unit in its name, or {_REMEDY}"
        )
    table.notes.append(f"{table.names[index]!r} is the same in every row, and was not used")
    return None


def _readings(table: Columns, index: int, values: np.ndarray, bins: Bins, unit: str) -> list[np.ndarray]:
    """The values as shares of their bins, in each way that the heading allows."""
    key, stated = _key(table.title(index)), f"{table.title(index)} {table.own_unit(index) or ''}"
    own_unit = next((UNIT_WORDS[word] for word in words_of(stated) if word in UNIT_WORDS), None)
    own_unit = "s" if table.meta(index).time else own_unit
    as_time = [
        values / UNITS[name] / np.diff(bins.edges)
        for name in ([own_unit] if own_unit else [unit, "s"])
        if name in UNITS
    ]
    if own_unit:
        return as_time
    if re.search(r"(?i)%|percent|pct", stated):
        return [values / 100]
    if _CORRECTION.fullmatch(key):
        return [values, np.divide(1, values, out=np.zeros_like(values), where=values > 0)]
    return [values] if _FRACTION.search(key) else [*as_time, values]


def live_parts(edges: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """(k, 2) intervals. When a bin was live is not known, so it is its middle, or the record's end."""
    dead = np.diff(edges) * np.where(fractions > 1 - 1e-6, 0, 1 - fractions)
    before = dead * np.r_[0, np.full(max(dead.size - 2, 0), 0.5), 1][: dead.size]
    pairs = np.stack([edges[:-1] + before, edges[1:] - (dead - before)], 1)[fractions > 0]
    if not (pairs := pairs[pairs[:, 1] > pairs[:, 0]]).size:
        raise InputError(f"no bin has any exposure; {_REMEDY}")
    return pairs


def _recorded(bins: Bins) -> np.ndarray:
    """Which bins have a row."""
    return np.searchsorted(bins.live.ravel(), (bins.edges[1:] + bins.edges[:-1]) / 2) % 2 == 1


def _key(title: str) -> str:
    return "".join(word for word in words_of(title) if word not in UNIT_WORDS and word != "in")


def _varies(table: Columns, index: int) -> bool:
    try:
        return bool(np.ptp(exposure_values(table, index)))
    except InputError:  # if it is used, it is refused with its line
        return len(set(table.load({index: "label"})[index].tolist())) > 1
