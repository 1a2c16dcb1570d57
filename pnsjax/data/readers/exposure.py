"""Columns that say how much of each bin was live. One that varies and is ignored makes a false signal."""

import re

import numpy as np

from pnsjax.base import limits
from pnsjax.base.errors import InputError
from pnsjax.data.clock import UNITS, as_floats, steps_per_second
from pnsjax.data.readers.bins import ROUNDING, Bins
from pnsjax.data.readers.columns import WIDTH_KEYS, Columns, Stated
from pnsjax.data.readers.false_waves import could_fake_a_wave
from pnsjax.data.readers.headings import UNIT_WORDS, unlabelled_words, words_of
from pnsjax.data.readers.options import NONE, Options
from pnsjax.data.readers.time_axis import TimeAxis, duration_of

# A whole heading must match, with its words run together and its unit left out. So livetime_err and n_dead_pmts do not.
_OF = r"(bin|time|det|detector|detection|trigger|daq|relative|rel)?"
_SHARE = r"(frac|fraction|ratio|percent|pct)"
_LIVE = re.compile(
    rf"{_OF}(exposure(time)?|exptime|texp|live(time)?|tlive|(on|up|good|integration)time|tint|duty(cycle)?){_SHARE}?"
    rf"|(exp|good|active){_SHARE}|{_SHARE}(exp|exposure|live)"
)
_DEAD = re.compile(rf"{_OF}(dead|busy)(time)?{_SHARE}?|{_SHARE}dead")
_CORRECTION = re.compile(r"deadc|dtcor|dtf|dead(time)?(cor|corr|correction|factor|correctionfactor)")  # live, or 1/live
_WIDTH = re.compile(rf"{_OF}(timedel|width|duration|dt)|(time)?bin(size|length|width)")
_OF_BINS = re.compile(rf"{_OF}(eff|efficiency|acceptance|coverage)|{_WIDTH.pattern}")
_PERCENT = re.compile(r"(?i)%|percent|pct")
_FRACTION = re.compile(r"frac|(?<!integ)(?<!du)ratio|duty|eff|acceptance|coverage")
_REMEDY = "set the exposure option to none to do without it"


def check_event_exposure(table: Columns, time: int, options: Options, times: np.ndarray) -> None:
    """Events need live intervals, so such a column beside them is never used. `times` are the rows' [s].

    X-ray missions list each event's own dead time or live time, or a running total. Those say nothing against the
    events, and get a note. A live share that could fake a wave is refused.
    """
    if options.exposure is not None:
        if options.exposure != NONE:
            raise InputError("the exposure option is for binned counts")
        return
    found = [index for index in _headed_so(table, time, binned=False) if _varies(table, index)]
    if apart := [] if found else _apart(table, time):
        table.notes.append(f"{table.listing(apart)} may say that the exposure varies, and was not used")
    for index in found:
        name, values, unit = repr(table.names[index]), _numbers(table, index), _own_unit(table, index)
        total = values.sum() / UNITS.get(unit or "s", np.nan) / (np.ptp(times) or np.nan)
        if values.min() >= 0 and total <= 1 + ROUNDING and np.any(values % 1 if unit is None else True):
            table.notes.append(f"{name} is each event's own time, {100 * total:.2g}% of the record, and was not used")
            continue
        is_share = unit is None and (values.max() <= 1 + ROUNDING or _is_ratio(table, index))
        fakes = is_share and could_fake_a_wave(times, np.ones(times.size), _likely_share(table, index, values, times))
        _pass_over(table, f"{name} says that the exposure varies, but events need live intervals", fakes, _REMEDY)


def exposure_column(table: Columns, time: int, options: Options, times: np.ndarray, counts: np.ndarray) -> int | None:
    """That of bins with these times [s] and counts, if it is clear which one it is."""
    if options.exposure is not None:
        return None if options.exposure == NONE else table.find(options.exposure, "exposure")
    found = [index for index in _headed_so(table, time, binned=True) if not _is_one_width(table, index)]
    varying = _without_repeats(table, [index for index in found if _varies(table, index)])
    if not found and (doubtful := _apart(table, time)):
        doubt, remedy = "may be the bins' exposure", "set the exposure option to it, or to none"
    elif len(doubtful := varying) > 1:
        doubt, remedy = "could each be the exposure", "set the exposure option to one, or to none"
    elif varying and _numbers(table, varying[0]).size != counts.size:
        doubt, remedy = f"does not have a value for each of the {counts.size:,} bins", _REMEDY
    else:
        return next(iter(varying or found[: len(found) == 1]), None)
    values = {index: own for index in doubtful if (own := _numbers(table, index)).size == counts.size}
    shares = (_likely_share(table, index, own, times[: counts.size]) for index, own in values.items())
    fakes = any(could_fake_a_wave(times[: counts.size], counts, share) for share in shares)
    _pass_over(table, f"{table.listing(doubtful)} {doubt}", fakes, remedy)
    return None


def stated_widths(axis: TimeAxis, exposure: int | None) -> list[float]:
    """The one width [s] that the file gives to all its bins. Without a unit it is that of the times, or seconds."""
    table = axis.table
    columns = [k for k in _headed_so(table, axis.index, binned=True) if k != exposure and _is_one_width(table, k)]
    stated = [Stated(_numbers(table, k)[:1], _own_unit(table, k), table.names[k]) for k in columns]
    width = stated[0] if stated else table.number(axis.index, *WIDTH_KEYS)
    return [] if width is None else [duration_of(width, unit) for unit in (axis.unit, "s")]


def _is_one_width(table: Columns, index: int) -> bool:
    return bool(_WIDTH.fullmatch(_key(table.title(index)))) and not _varies(table, index)


def _pass_over(table: Columns, doubt: str, refused: bool, remedy: str) -> None:
    """An exposure that cannot be used gets a note, unless it is `refused`."""
    if refused:
        raise InputError(f"{doubt}; {remedy}")
    table.notes.append(f"{doubt}; the data were read without it")


def _apart(table: Columns, time: int) -> list[int]:
    """Those that vary in other groups or histograms than the times."""
    others = table.elsewhere(time).items()
    return [index for index, title in others if _is_exposure(title, of_bins=False) and _varies(table, index)]


def _without_repeats(table: Columns, varying: list[int]) -> list[int]:
    """A live time already allows for the dead time and the bin's width beside it, and may be given as a share too."""
    live = [index for index in varying if _LIVE.fullmatch(_key(table.title(index)))]
    if not live:
        return varying
    first = _numbers(table, live[0])

    def repeats(index: int) -> bool:
        key, values = _key(table.title(index)), _numbers(table, index)
        if _DEAD.fullmatch(key) or _WIDTH.fullmatch(key):
            return True
        return values.size == first.size and np.allclose(values * first.sum(), first * values.sum(), rtol=ROUNDING)

    return [index for index in varying if index == live[0] or not repeats(index)]


def _likely_share(table: Columns, index: int, values: np.ndarray, times: np.ndarray) -> np.ndarray:
    """In any unit, the rows' live shares by a column whose meaning is unclear.

    A dead time is taken at its worst. Anything else is a share, a time or a running total, whichever varies least.
    """
    steps = np.diff(times)
    widths = np.r_[steps, steps[-1:]] if steps.size and steps.min() > 0 else np.ones(times.size)
    if _DEAD.fullmatch(_key(table.title(index))):
        worst = max(values, values / widths, key=lambda share: share.max() * (share.max() <= 1))
        return 1 - worst / max(worst.max(), 1)
    readings = [values, values / widths]
    if values.size > 1 and (gains := np.diff(values)).min() >= 0:
        readings.append(np.r_[gains[:1], gains] / widths)
    return min(readings, key=lambda share: share.std() / (abs(share.mean()) + 1e-300))


def exposure_varies(table: Columns, time: int) -> bool:
    """For bins."""
    return any(_varies(table, index) for index in _headed_so(table, time, binned=True))


def _headed_so(table: Columns, time: int, binned: bool) -> list[int]:
    found = (index for index in table.beside(time) if table.headed and _is_exposure(table.title(index), binned))
    return [index for index in found if not _is_a_difference(table, index)]


def _is_a_difference(table: Columns, index: int) -> bool:
    """A width with a hole in it, as pandas' `diff` of the times leaves one, is no exposure."""
    if not _WIDTH.fullmatch(_key(table.title(index))):
        return False
    try:
        exposure_values(table, index)
    except InputError:
        return True
    return False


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


def live_fractions(
    table: Columns, index: int, values: np.ndarray, bins: Bins, unit: str, asked: bool
) -> np.ndarray | None:
    """From the column's value for each of the bins, and the times' `unit`. None if it is unclear, and harmless.

    A column that was `asked` for by name is never passed over, unless it is constant.
    """
    name, recorded = repr(table.names[index]), _recorded(bins)
    fitting = [
        own for own in _readings(table, index, values, bins, unit) if own.min() >= 0 and own.max() <= 1 + ROUNDING
    ]
    dead = bool(_DEAD.fullmatch(_key(table.title(index))))
    doubt, remedy = "is not plainly a fraction, or a time within its bin", "put frac, % or a unit in its name"
    # For a live time, the reading that comes closest to whole bins is the one meant. A dead time is small in any.
    if fitting and not (dead and len({own.max() for own in fitting}) > 1):
        share = max(fitting, key=lambda own: own.mean())
        fractions = np.clip(1 - share if dead else share, 0, 1) * recorded
        steps = np.diff(share[recorded])
        if steps.size >= limits.MIN_BINS and steps.min() >= 0 and share[recorded][0] < 2 * steps.max() < np.ptp(share):
            doubt, remedy = "rises as a running total does", "give each bin's own"
        elif fractions.any() or asked:
            if (low := fractions[recorded].min()) < 1 - 1e-6:
                table.notes.append(
                    f"by {name}, the bins were live for {low:.1%} to {fractions.max():.1%} of their width"
                )
            return fractions
    if not np.ptp(values[recorded]):
        table.notes.append(f"{name} is the same in every row, and was not used")
        return None
    starts = bins.edges[:-1]
    share = _likely_share(table, index, values, starts)[recorded]
    refused = asked or could_fake_a_wave(starts[recorded], bins.counts[recorded], share)
    _pass_over(table, f"{name} {doubt}", refused, f"{remedy}, or {_REMEDY}")
    return None


def _readings(table: Columns, index: int, values: np.ndarray, bins: Bins, unit: str) -> list[np.ndarray]:
    """The values as shares of their bins, in each way that the heading allows."""
    key, own_unit = _key(table.title(index)), _own_unit(table, index)
    units = [own_unit] if own_unit else [unit, "s"]
    as_time = [values / steps_per_second(name) / (bins.share * np.diff(bins.edges)) for name in units]
    if own_unit:
        return as_time
    if _PERCENT.search(_stated(table, index)):
        return [values / 100]
    if _CORRECTION.fullmatch(key):
        return [values, np.divide(1, values, out=np.zeros_like(values), where=values > 0)]
    return [values] if _FRACTION.search(key) else [*as_time, values]


def _stated(table: Columns, index: int) -> str:
    return f"{table.title(index)} {table.own_unit(index) or ''}"


def _own_unit(table: Columns, index: int) -> str | None:
    """The unit of time that the column states."""
    if table.meta(index).time:
        return "s"
    return next((UNIT_WORDS[word] for word in unlabelled_words(_stated(table, index)) if word in UNIT_WORDS), None)


def _is_ratio(table: Columns, index: int) -> bool:
    """Whether its heading makes it a percentage or a correction, which can pass 1."""
    return bool(_PERCENT.search(_stated(table, index)) or _CORRECTION.fullmatch(_key(table.title(index))))


def live_parts(bins: Bins, fractions: np.ndarray | None) -> np.ndarray:
    """(k, 2) intervals. When a bin was live is not known, so it is its middle, or the record's end."""
    if fractions is None and bins.share == 1:
        return bins.live
    edges, fractions = bins.edges, bins.share * (_recorded(bins) if fractions is None else fractions)
    dead = np.diff(edges) * np.where(fractions > 1 - 1e-6, 0, 1 - fractions)
    before = dead * (np.r_[0, np.full(max(dead.size - 2, 0), 0.5), 1][: dead.size] if bins.share == 1 else 0.5)
    pairs = np.stack([edges[:-1] + before, edges[1:] - (dead - before)], 1)[fractions > 0]
    if not (pairs := pairs[pairs[:, 1] > pairs[:, 0]]).size:
        raise InputError(f"no bin has any exposure; {_REMEDY}")
    return pairs


def _recorded(bins: Bins) -> np.ndarray:
    """Which bins have a row."""
    return np.searchsorted(bins.live.ravel(), (bins.edges[1:] + bins.edges[:-1]) / 2) % 2 == 1


def _key(title: str) -> str:
    return "".join(word for word in words_of(title) if word not in UNIT_WORDS and word != "in")


def _numbers(table: Columns, index: int) -> np.ndarray:
    """Its values; of a column that has words or holes, the rank of each row's text, which varies as it does."""
    try:
        return exposure_values(table, index)
    except InputError:  # if it is used, it is refused with its line
        return np.unique(np.array(table.load({index: "label"})[index], str), return_inverse=True)[1].astype(float)


def _varies(table: Columns, index: int) -> bool:
    """By more than rounding makes the differences of even edges vary."""
    values = _numbers(table, index)
    return bool(values.size and np.ptp(values) > 1e-9 * np.abs(values).max())
