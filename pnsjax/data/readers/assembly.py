"""Columns as a burst: events or bins, of one detector or several."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np

from pnsjax.base import limits
from pnsjax.base.errors import InputError, check_number
from pnsjax.data.burst import Burst
from pnsjax.data.clock import Readings, as_floats, steps_per_second
from pnsjax.data.readers import bins, exposure
from pnsjax.data.readers.columns import Columns, Stated
from pnsjax.data.readers.energy_column import asks_for_energies, energies_of, energy_column, load_with_energies
from pnsjax.data.readers.headings import parse_heading, words_of
from pnsjax.data.readers.labels import Rows, rows_by_detector
from pnsjax.data.readers.options import BIN_TIMES, NONE, Options
from pnsjax.data.readers.stated import background_of, live_time
from pnsjax.data.readers.time_axis import TimeAxis, duration_of, time_kinds
from pnsjax.data.readers.time_columns import time_columns
from pnsjax.data.readers.time_units import chosen_unit

EVEN = 0.9  # evenness from which rows are bins
JUDGED = 1_000_000  # rows whose spacing tells bins from events
_FEW = 0.2  # the share of backward steps up to which a file is "otherwise sorted"; a shuffled one has half
_ERRORS = frozenset({"err", "error", "errors", "sigma", "unc", "uncertainty"})
_FLAGS = frozenset({"quality", "valid", "bad", "veto", "vetoed", "prescale"})
SETTLE = "set the counts option to the column of counts, or to none if the rows are events"


def described(burst: Burst, notes: Iterable[str], readings: Readings | None = None, **provenance: str) -> Burst:
    """The burst with what a reader understood, and with the reference and resolution of its times."""
    if readings is not None:
        detectors = tuple(dataclasses.replace(d, resolution=readings.resolution) for d in burst.detectors)
        burst = dataclasses.replace(
            burst, detectors=detectors, reference=readings.reference, clock_at_zero=readings.clock_at_zero
        )
    warnings = tuple(dict.fromkeys([*notes, *burst.warnings]))
    return dataclasses.replace(burst, provenance={**provenance, **burst.provenance}, warnings=warnings)


def out_of_order(times: np.ndarray, where: bins.Where) -> list[str]:
    """A note if a few times go backwards, as when a fraction has lost its leading zeros or its whole seconds."""
    rises, falls = times[1:] > times[:-1], times[1:] < times[:-1]
    backwards = np.flatnonzero(min(falls, rises, key=np.count_nonzero))  # a file may run from the last to the first
    if times.size < limits.MIN_EVENTS or not 0 < backwards.size <= _FEW * np.count_nonzero(rises | falls):
        return []
    return [
        f"{backwards.size:,} time(s) are out of order among others that are sorted, the first at "
        f"{where(int(backwards[0]) + 1)}; they were sorted, but check that they were written and read in full"
    ]


def burst_of(table: Columns, options: Options) -> Burst:
    """Load the columns that are used, and tell events from bins."""
    chosen = time_columns(table, options)
    time = chosen.value[0]
    counts = table.companion(time, "counts", options.counts)
    weights = table.companion(time, "weights", options.weights)
    labels = table.companion(time, "detector", NONE if table.is_one_detector else None)
    stop = _stop_column(table, time, counts is not None and options.bin_time in (None, "start"))
    others = {stop: "time", labels: "label", counts: "count", weights: "number"}
    kinds = {index: kind for index, kind in others.items() if index is not None} | time_kinds(chosen.value)
    energy = energy_column(table, time, options) if counts is None else None
    loaded = table.leave_out_missing(load_with_energies(table, kinds, energy), kinds)
    size = len(loaded[time])
    for index in kinds:
        has_edges = index == counts and len(loaded[index]) == size - 1 and labels is None
        if len(loaded[index]) != size and not has_edges:
            raise InputError(f"{table.listing([time, index])} differ in length: {size:,} and {len(loaded[index]):,}")
    axis = TimeAxis(table, chosen, loaded, options)
    groups = rows_by_detector(None if labels is None else loaded[labels], options.detector, table.notes)
    if counts is None and options.counts != NONE:
        unused = [index for index in table.beside(time) if index not in chosen.value]
        first = axis.readings.seconds[next(iter(groups.values()))]
        if (counts := _unnamed_counts(table, time, unused, first, options, stop is not None)) is not None:
            loaded |= table.load({counts: "count"})
    provenance = {"format": table.format, **axis.provenance}
    if counts is None:
        weighted = None if weights is None else _amounts(table, weights, loaded[weights], "weights")
        energies = energies_of(table, energy, loaded, size, options)
        provenance |= energies.provenance | ({} if weights is None else {"weights": table.names[weights]})
        parts, readings, shares = *_events(axis, groups, weighted, energies.mev, options), None
    else:
        _check_counts(table, counts, weights, options)
        amounts = _amounts(table, counts, loaded[counts], "counts")
        shares = exposure.exposure_column(table, time, options, axis.readings.seconds, amounts)
        provenance |= {"counts": table.names[counts]} | ({} if shares is None else {"exposure": table.names[shares]})
        stops = None if stop is None else _stops(axis, stop, loaded[stop], options)
        parts, readings = _binned(axis, groups, amounts, stops, shares, options), axis.readings
    used = (*chosen.value, shares, counts, stop, labels)
    if unused := [k for k in table.beside(time) if k not in used and _bears_on_counts(table, k, counts is not None)]:
        advice = "; the exposure option can name one" * (counts is not None and options.exposure is None)
        table.notes.append(f"the column(s) {table.listing(unused)} were not used{advice}")
    burst = (parts[0] if len(parts) == 1 else Burst.combine(parts)).with_noise(background=background_of(table, time))
    return described(burst, table.notes, readings, **provenance)


def _events(
    axis: TimeAxis, groups: dict[str, Rows], weights: np.ndarray | None, energies: np.ndarray | None, options: Options
) -> tuple[list[Burst], Readings]:
    """A burst for each detector, and the times as they were used: in the middle of their frames, if there are any."""
    table, live, parts = axis.table, live_time(axis), []
    if options.bin_time:
        raise InputError(f"the bin_time option is for binned counts; {SETTLE}")
    exposure.check_event_exposure(table, axis.index, options, axis.readings.seconds)
    stated = table.number(axis.index, "timedel")
    frame = 0.0 if stated is None else duration_of(stated, axis.unit)
    times = axis.readings.seconds + (0.5 - _place_in_bin(axis, 0.5)) * frame if frame else axis.readings.seconds
    for name, rows in groups.items():
        some, mev = (None if column is None else column[rows] for column in (weights, energies))
        if mev is not None and not mev.any():
            table.notes.append(f"the energies of {name!r} are all zero, and were not kept")
            mev = None
        table.notes += out_of_order(times[rows], _where(table, rows))
        parts.append(Burst.from_times(times[rows], unit="s", weights=some, energies=mev, live=live, name=name))
    return parts, dataclasses.replace(axis.readings, resolution=max(axis.readings.resolution, frame))


def _binned(
    axis: TimeAxis,
    groups: dict[str, Rows],
    counts: np.ndarray,
    stops: np.ndarray | None,
    shares: int | None,
    options: Options,
) -> list[Burst]:
    """A burst for each detector. `shares` is the column of the bins' exposures."""
    table, t, live, parts = axis.table, axis.readings.seconds, live_time(axis), []
    exposures = (
        counts if shares is None else _amounts(table, shares, exposure.exposure_values(table, shares), "exposure")
    )
    if shares is not None and exposures.size != counts.size:
        raise InputError(f"{table.names[shares]!r} has {exposures.size:,} values for {counts.size:,} bins")
    widths = [] if options.exposure == NONE else exposure.stated_widths(axis, shares)

    def binned(values: np.ndarray, rows: Rows) -> bins.Bins:
        if values.size == t.size - 1:
            return bins.Bins(t, values, t[None, [0, -1]], [])
        if values.size != t.size:
            raise InputError(f"there are {values.size:,} counts for {t.size:,} times")
        if stops is not None:
            return bins.between(t[rows], stops[rows], values[rows], _where(table, rows))
        place = BIN_TIMES.get(options.bin_time or table.headings[axis.index].place or "", _place_in_bin(axis, None))
        if place is None:
            table.notes.append("the times were taken as the bins' starts; if not, set the bin_time option")
        return bins.on_grid(t[rows], values[rows], place or 0.0, _where(table, rows), widths)

    for name, rows in groups.items():
        found, fractions = binned(counts, rows), None
        table.notes += found.notes
        if shares is not None and np.all(np.diff(found.edges) > 0):
            values, asked = binned(exposures, rows).counts, options.exposure is not None
            fractions = exposure.live_fractions(table, shares, values, found, axis.unit or "s", asked)
        own = exposure.live_parts(found, fractions)
        own = own if live is None else bins.overlap(own, live)
        parts.append(Burst.from_counts(found.edges, found.counts, unit="s", live=own, name=name))
    return parts


def _place_in_bin(axis: TimeAxis, default: Any) -> Any:
    """OGIP's TIMEPIXR: how far into its bin or its frame a time lies."""
    stated = axis.table.number(axis.index, "timepixr")
    return default if stated is None else check_number("TIMEPIXR", stated.values.tolist())


def _where(table: Columns, rows: Rows) -> bins.Where:
    return lambda index: table.where(int(index if isinstance(rows, slice) else rows[index]))


def _check_counts(table: Columns, counts: int, weights: int | None, options: Options) -> None:
    if weights is not None:
        raise InputError(f"binned counts cannot have weights ({table.names[weights]!r}); set that option to none")
    if options.counts is None and parse_heading(f"counts {table.own_unit(counts)}").role == "rate":
        raise InputError(f"{table.names[counts]!r} is in {table.own_unit(counts)}, so it is a rate; {SETTLE}")
    if asks_for_energies(options):
        raise InputError("binned counts cannot have energies; leave out the energy options")


def _stops(axis: TimeAxis, stop: int, values: np.ndarray, options: Options) -> np.ndarray:
    table = axis.table
    if options.bin_time not in (None, "start"):
        raise InputError("the bin_time option does not apply to bins with start and stop columns")
    unit = None if options.unit or table.meta(stop).time else chosen_unit(table, stop, None)
    if unit and steps_per_second(unit.value) != steps_per_second(axis.unit or "s"):
        listing = table.listing([axis.index, stop])
        raise InputError(f"{listing} are in {axis.unit or 's'} and {unit.value}; write both in one unit")
    return axis.place(Stated(values, None, f"column {table.names[stop]!r}")) + axis.offset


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


def _amounts(table: Columns, index: int, values: np.ndarray, role: str) -> np.ndarray:
    amounts = as_floats(values, f"column {table.names[index]!r}")
    if np.any(amounts < 0):
        row = int(np.argmax(amounts < 0))
        raise InputError(f"{table.where(row)}: {role} must not be negative, but one is {amounts[row]:g}")
    return amounts


def _unnamed_counts(
    table: Columns, time: int, beside: list[int], t: np.ndarray, options: Options, has_stop: bool
) -> int | None:
    """The counts of a table that has no column plainly headed so, or None if its rows are events.

    Bins taken for events would be a perfectly periodic signal, so doubt is an error.
    """
    others = [i for i in beside if table.headings[i].role not in ("detector", "weights")]
    roles = {table.headings[index].role: index for index in others}
    tallies = [index for index in others if table.headings[index].role == "tally"]
    even = bins.evenness(t[:JUDGED])
    if not beside:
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
