"""Columns as a burst: events or bins, of one detector or several."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from pnsjax.base import limits
from pnsjax.base.errors import InputError, check_number
from pnsjax.data.burst import Burst
from pnsjax.data.checks import live_intervals
from pnsjax.data.clock import UNITS, Readings, as_floats
from pnsjax.data.readers import bins
from pnsjax.data.readers.columns import Columns
from pnsjax.data.readers.energy_column import asks_for_energies, energies_of, energy_column, load_with_energies
from pnsjax.data.readers.exposure import (
    check_event_exposure,
    exposure_column,
    exposure_values,
    live_fractions,
    live_parts,
)
from pnsjax.data.readers.headings import parse_heading, words_of
from pnsjax.data.readers.labels import rows_by_detector
from pnsjax.data.readers.options import BIN_TIMES, NONE, Options

EVEN = 0.9  # evenness from which rows are bins
JUDGED = 1_000_000  # rows whose spacing tells bins from events
_ERRORS = frozenset({"err", "error", "errors", "sigma", "unc", "uncertainty"})
_FLAGS = frozenset({"quality", "valid", "bad", "veto", "vetoed", "prescale"})
SETTLE = "set the counts option to the column of counts, or to none if the rows are events"


def described(burst: Burst, notes: Iterable[str], readings: Readings | None = None, **provenance: str) -> Burst:
    """The burst with what a reader understood, and with the reference and resolution of its times."""
    if readings is not None:
        detectors = tuple(dataclasses.replace(d, resolution=readings.resolution) for d in burst.detectors)
        burst = dataclasses.replace(burst, detectors=detectors, reference=readings.reference)
    warnings = tuple(dict.fromkeys([*notes, *burst.warnings]))
    return dataclasses.replace(burst, provenance={**provenance, **burst.provenance}, warnings=warnings)


def assemble(table: Columns, options: Options, time: int, live: np.ndarray | None, fraction: float | None) -> Burst:
    """The burst whose times are in column `time`.

    live: (k, 2), in seconds. fraction: how far into its bin the file says that a time lies.
    """
    counts = table.companion(time, "counts", options.counts)
    weights = table.companion(time, "weights", options.weights)
    labels = table.companion(time, "detector")
    stop = _stop_column(table, time, counts is not None and options.bin_time in (None, "start"))
    kinds = {stop: "time", labels: "label", counts: "count", weights: "number", time: "time"}
    energy = energy_column(table, time, options) if counts is None else None
    loaded = load_with_energies(table, {index: kind for index, kind in kinds.items() if index is not None}, energy)
    loaded = table.leave_out_missing(loaded, [index for index in kinds if index is not None])
    size = len(loaded[time])
    if not size:
        raise InputError("there are no rows of data")
    for index, values in loaded.items():
        if (
            len(values) != size
            and index in kinds
            and not (index == counts and len(values) == size - 1 and labels is None)
        ):
            raise InputError(f"{table.listing([time, index])} differ in length: {size:,} and {len(values):,}")
    if stop is not None and options.unit is None:
        _refuse_two_units(table, time, stop)
    # Starts and stops are converted together, so that dates count from the same instant.
    marks = loaded[time] if stop is None else np.ma.concatenate([loaded[time], loaded[stop]])
    times = table.times(time, marks, options.unit)
    t, stops = times.readings.seconds[:size], times.readings.seconds[size:]
    groups = rows_by_detector(None if labels is None else loaded[labels], options.detector, table.notes)
    if counts is None and options.counts != NONE:
        counts = _unnamed_counts(table, time, t[next(iter(groups.values()))], options, stop is not None)
        if counts is not None:
            loaded |= table.load({counts: "count"})
    if counts is not None and weights is not None:
        raise InputError(f"binned counts cannot have weights ({table.names[weights]!r}); set that option to none")
    if (
        counts is not None
        and options.counts is None
        and parse_heading(f"counts {table.own_unit(counts)}").role == "rate"
    ):
        raise InputError(f"{table.names[counts]!r} is in {table.own_unit(counts)}, so it is a rate; {SETTLE}")
    if counts is None and options.bin_time:
        raise InputError(f"the bin_time option is for binned counts; {SETTLE}")

    provenance = {"format": table.format, "column": table.names[time], "unit": times.unit}
    if counts is not None and asks_for_energies(options):
        raise InputError("binned counts cannot have energies; leave out the energy options")
    energies = energies_of(table, energy if counts is None else None, loaded, size, options)
    provenance |= energies.provenance
    amounts = None
    for key, column in (("counts", counts), ("weights", weights)):
        if column is not None:
            provenance[key] = table.names[column]
            amounts = _amounts(table, column, loaded[column], key)
    exposure = exposures = None
    if counts is None or amounts is None:
        check_event_exposure(table, time, options, t)
    else:
        exposure = exposure_column(table, time, options, t, amounts)
    if exposure is not None:
        provenance["exposure"] = table.names[exposure]
        exposures = _amounts(table, exposure, exposure_values(table, exposure), "exposure")
        if amounts is not None and exposures.size != amounts.size:
            raise InputError(f"{table.names[exposure]!r} has {exposures.size:,} values for {amounts.size:,} bins")
    others = (index for index in table.beside(time) if index not in (exposure, counts, stop, labels))
    note_unused(table, others, counts is not None, options)

    def binned(values: np.ndarray, rows: np.ndarray | slice) -> bins.Bins:
        if values.size == size - 1:
            return bins.Bins(t, values, t[None, [0, -1]], [])
        return _bins(table, time, options, rows, t, stops, values, fraction)

    parts = []
    for name, rows in groups.items():
        if counts is None or amounts is None:
            some, mev = (None if column is None else column[rows] for column in (amounts, energies.mev))
            if mev is not None and not mev.any():
                table.notes.append(f"the energies of {name!r} are all zero, and were not kept")
                mev = None
            parts.append(Burst.from_times(t[rows], unit="s", weights=some, energies=mev, live=live, name=name))
            continue
        found = binned(amounts, rows)
        table.notes += found.notes
        own = found.live if amounts.size == size else None
        if exposure is not None and exposures is not None and np.all(np.diff(found.edges) > 0):
            values, asked = binned(exposures, rows).counts, options.exposure is not None
            fractions = live_fractions(table, exposure, values, found, times.unit, asked)
            own = own if fractions is None else live_parts(found.edges, fractions)
        if own is None:
            own = live
        elif live is not None:
            own = bins.overlap(own, live_intervals(live, None, None, (0, 0)))
        parts.append(Burst.from_counts(found.edges, found.counts, unit="s", live=own, name=name))
    burst = parts[0] if len(parts) == 1 else Burst.combine(parts)
    return described(burst, table.notes, times.readings, **provenance)


def note_unused(table: Columns, indices: Iterable[int], binned: bool, options: Options) -> None:
    if unused := [index for index in indices if _bears_on_counts(table, index, binned)]:
        advice = "; the exposure option can name one" * (binned and options.exposure is None)
        table.notes.append(f"the column(s) {table.listing(unused)} were not used{advice}")


def _bears_on_counts(table: Columns, index: int, binned: bool) -> bool:
    """Beside bins, any number that varies may; but not a row number, another time or an error."""
    role, words = table.headings[index].role, set(words_of(table.title(index)))
    if role in ("background", "live", "detector") or words & _FLAGS:
        return True
    values = table.peek(index) if binned and role != "time" and not words & _ERRORS else None
    return values is not None and bool(np.ptp(values)) and not np.all(np.diff(values) == 1)


def _stop_column(table: Columns, time: int, may_start_bins: bool) -> int | None:
    """A time that is not headed as a start is one only if it `may_start_bins`, and no other column is."""
    own = table.headings[time]
    others = {i: table.headings[i].place for i in table.beside(time) if table.headings[i].role in ("time", own.role)}
    ends = [index for index, place in others.items() if place == "end"]
    unplaced = may_start_bins and own.place is None and "start" not in others.values()
    if len(ends) != 1 or not (own.place == "start" or unplaced):
        return None
    if unplaced:
        table.notes.append(f"{table.listing([time, *ends])} were taken as the bins' starts and stops")
    return ends[0]


def _refuse_two_units(table: Columns, start: int, stop: int) -> None:
    try:
        first, last = table.stated_unit(start), table.stated_unit(stop)
    except InputError:  # that of the starts is refused when they are converted
        return
    if last and UNITS[last] != UNITS[first or "s"]:
        raise InputError(f"{table.listing([start, stop])} are in {first or 's'} and {last}; write both in one unit")


def _amounts(table: Columns, index: int, values: np.ndarray, role: str) -> np.ndarray:
    amounts = as_floats(values, f"column {table.names[index]!r}")
    if np.any(amounts < 0):
        row = int(np.argmax(amounts < 0))
        raise InputError(f"{table.where(row)}: {role} must not be negative, but one is {amounts[row]:g}")
    return amounts


def _unnamed_counts(table: Columns, time: int, t: np.ndarray, options: Options, has_stop: bool) -> int | None:
    """The counts of a table that has no column plainly headed so, or None if its rows are events.

    Bins taken for events would be a perfectly periodic signal, so doubt is an error.
    """
    others = [i for i in table.beside(time) if table.headings[i].role not in ("detector", "weights")]
    roles = {table.headings[index].role: index for index in others}
    tallies = [index for index in others if table.headings[index].role == "tally"]
    even = bins.evenness(t[:JUDGED])
    if not table.beside(time):
        whole = t.size >= limits.MIN_BINS and options.unit is None and not table.headed and not np.any(t % 1)
        if whole and np.any(np.diff(t) < 0):
            raise InputError("these look like counts without times; add their times, or set the unit option")
        if table.headings[time].place:
            raise InputError(f"{table.names[time]!r} belongs to bins, but there are no counts; {SETTLE}")
        return None
    if len(tallies) == 1 and "energy" not in roles and (even >= EVEN or has_stop):
        return tallies[0]
    if not table.headed and len(others) == 1 and even >= EVEN:
        second = table.peek(others[0])
        if options.column is None and np.all(np.diff(t) == 1) and second is not None and np.any(second % 1):
            raise InputError(f"column 1 may be a row number; set the column option to 2, or {SETTLE}")
        if time != 0:
            raise InputError(f"the times are evenly spaced, like bins; {SETTLE}")
        table.notes.append("the times are evenly spaced, so column 2 was read as counts in bins")
        return others[0]
    if "energy" not in roles or tallies:
        if "rate" in roles:
            raise InputError(f"{table.names[roles['rate']]!r} is a rate, as in a light curve; {SETTLE}")
        spaced = (even > 0.5 and t.size >= limits.MIN_EVENTS) or bins.is_regular(t[:JUDGED])
        if has_stop or table.headings[time].place or spaced:
            raise InputError(f"the rows look like bins, with columns {table.listing()}; {SETTLE}")
    if not table.headed:
        table.notes.append(f"there is no header; each row was read as one event, at the time in column {time + 1}")
    elif tallies:
        table.notes.append(f"each row was read as one event; {table.listing(tallies)} was not used as counts")
    return None


def _bins(
    table: Columns,
    time: int,
    options: Options,
    rows: np.ndarray | slice,
    t: np.ndarray,
    stops: np.ndarray,
    counts: np.ndarray,
    fraction: float | None,
) -> bins.Bins:
    def where(index: int) -> str:
        return table.where(int(index if isinstance(rows, slice) else rows[index]))

    if counts.size != t.size:
        raise InputError(f"there are {counts.size:,} counts for {t.size:,} times")
    if stops.size:
        if options.bin_time not in (None, "start"):
            raise InputError("the bin_time option does not apply to bins with start and stop columns")
        return bins.between(t[rows], stops[rows], counts[rows], where)
    place = options.bin_time or table.headings[time].place or ""
    if place not in BIN_TIMES and fraction is not None:
        return bins.on_grid(t[rows], counts[rows], check_number("TIMEPIXR", fraction), where)
    if place not in BIN_TIMES:
        table.notes.append("the times were taken as the bins' starts; if not, set the bin_time option")
    return bins.on_grid(t[rows], counts[rows], BIN_TIMES.get(place, 0.0), where)
