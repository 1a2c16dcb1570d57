"""Columns that say how much of each bin was live. One that varies and is ignored makes a false signal."""

import re

import numpy as np

from pnsjax.base.errors import InputError
from pnsjax.data.clock import UNITS, as_floats
from pnsjax.data.readers.bins import Bins
from pnsjax.data.readers.columns import Columns
from pnsjax.data.readers.headings import UNIT_WORDS, words_of
from pnsjax.data.readers.options import NONE, Options

# Each is matched against a heading's words, run together.
_LIVE = re.compile(r"expos|^exp(o|time|frac.*|s|ms)?$|frac.*exp|live|^(on|up|good)time|duty|deadc|dtcor|^dtf$")
_DEAD = re.compile(r"dead(?!c)")
_OF_BINS = re.compile(r"^(bin|time)?(eff$|efficiency|acceptance|coverage|timedel|width|duration|dt(s|ms)?$)")
_FRACTION = re.compile(r"frac|duty|deadc|dtcor|dtf|eff|acceptance|coverage|ratio|percent|pct")
_ROUNDING = 0.01  # by which a printed exposure may pass its bin's width
_REMEDY = "set the exposure option to none to do without it"


def exposure_column(table: Columns, time: int, options: Options, binned: bool) -> int | None:
    """One that is the same in every row makes no wave, so it is passed over if it is not clearly the only one."""
    if options.exposure is not None:
        if options.exposure != NONE and not binned:
            raise InputError("the exposure option is for binned counts")
        return None if options.exposure == NONE else table.find(options.exposure, "exposure")
    patterns = (_LIVE, _DEAD, _OF_BINS)[: 2 + binned]
    found = [i for i in table.beside(time) if table.headed and any(own.search(_key(table, i)) for own in patterns)]
    varying = [index for index in found if _varies(table, index)]
    if varying and not binned:
        raise InputError(
            f"{table.listing(varying)} says that the exposure varies, but events need live intervals; {_REMEDY}"
        )
    if len(varying) > 1:
        raise InputError(
            f"{table.listing(varying)} could each be the exposure; set the exposure option to one, or to none"
        )
    return next(iter(varying or found[: binned and len(found) == 1]), None)


def live_fractions(table: Columns, index: int, values: np.ndarray, bins: Bins, unit: str) -> np.ndarray | None:
    """From the column's value for each of the bins, and the times' `unit`. None if it is constant and unclear."""
    key, stated = _key(table, index), f"{table.title(index)} {table.own_unit(index) or ''}"
    own_unit = next((UNIT_WORDS[word] for word in words_of(stated) if word in UNIT_WORDS), None)
    widths, recorded = np.diff(bins.edges), _recorded(bins)
    as_time = [values / UNITS[name] / widths for name in ([own_unit] if own_unit else [unit, "s"]) if name in UNITS]
    as_fraction = [values / 100 if re.search(r"(?i)%|percent|pct", stated) else values]
    readings = as_time if own_unit else as_fraction if _FRACTION.search(key) or "%" in stated else as_time + as_fraction
    fitting = [own for own in readings if own.min() >= 0 and own.max() <= 1 + _ROUNDING]
    dead = bool(_DEAD.search(key))
    # The reading that comes closest to a whole bin is the one meant. But a dead time is small in any of them.
    if fitting and not (dead and len({own.max() for own in fitting}) > 1 and "time" not in key):
        share = fitting[0] if dead else max(fitting, key=lambda own: own.max())
        fractions = np.clip(1 - share if dead else share, 0, 1) * recorded
        if fractions[recorded].min() < 1 - 1e-6:
            low, high = fractions[recorded].min(), fractions[recorded].max()
            table.notes.append(
                f"by {table.names[index]!r}, the bins were live for {low:.1%} to {high:.1%} of their width"
            )
        return fractions
    if np.ptp(values[recorded]):
        raise InputError(
            f"{table.names[index]!r} is not plainly a fraction, or a time within its bin; "
            f"put frac or a unit in its name, or {_REMEDY}"
        )
    table.notes.append(f"{table.names[index]!r} is the same in every row, and was not used")
    return None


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


def _key(table: Columns, index: int) -> str:
    return "".join(words_of(table.title(index)))


def _varies(table: Columns, index: int) -> bool:
    try:
        values = table.load({index: "number"})[index]
        return bool(np.ptp(as_floats(values, "")))
    except InputError:  # it will be refused with its line, if it is used
        return True
