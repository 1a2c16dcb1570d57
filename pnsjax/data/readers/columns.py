"""Named columns, whatever file holds them, and the choice of the one with the times."""

import dataclasses
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pnsjax.base import limits
from pnsjax.base.errors import InputError
from pnsjax.data.clock import UNITS, Readings, as_seconds, may_be_dates
from pnsjax.data.dates import epoch_in
from pnsjax.data.readers.astropy_meta import ColumnMeta
from pnsjax.data.readers.headings import Heading, parse_heading, unit_in, words_of
from pnsjax.data.readers.options import NONE

SAMPLE = 1000  # rows from which a layout is judged
_BRIEF = 0.01  # s; the span of half a minute, if it is in hours
_FINE = 4e-5  # s; a tenth of a cycle at 2500 Hz
UNIT_KEYS = ("unit", "units", "time_unit", "time_units", "timeunit", "timeunits")
_NOT_UTC = re.compile(
    r"tt|tai|tdb|tcb|gps|local|[bijk]st|[cew]es?t|msk|([ecmp]|nz|ae)[sd]t"
)  # scales, and the detectors' zones
_SHIFTED_ZONE = re.compile(r"(?i)(?:utc|gmt) ?[+-] ?0?[1-9]\d?")
_CALENDARS = ("standard", "gregorian", "proleptic_gregorian", "utc")  # CF's names for the usual one


def as_text(value: Any) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


@dataclass(frozen=True)
class Times:
    """A time column in seconds, with the unit it was read in."""

    readings: Readings
    unit: str


class Columns:
    """Subclasses give `fetch` and `peek`. Columns are known by their index in `names`.

    names: the headings, or "1", "2", ... if not `headed`. "group/name" belongs with its group's others.
    notes: what was assumed or left out so far.
    """

    format = "table"
    comments: Sequence[tuple[int, str]] = ()  # the numbered lines above the rows of a text table
    spaced_header = False  # a header split at spaces might really be a title

    def __init__(self, names: list[str], headed: bool) -> None:
        self.names, self.headed = names, headed
        self.notes: list[str] = []
        self._kept: np.ndarray | None = None  # the rows, if some are left out

    def fetch(self, kinds: Mapping[int, str]) -> dict[int, np.ndarray]:
        """Whole columns, each as the kind asked for: "time", "count", "number" or "label"."""
        raise NotImplementedError

    def load(self, kinds: Mapping[int, str]) -> dict[int, np.ndarray]:
        """The same, masked where the file marks a value as missing. A Julian date in two parts is (rows, 2)."""
        loaded = self.fetch(kinds)
        for index, meta in ((index, self.meta(index)) for index in kinds):
            if meta.rest:
                loaded[index] = np.stack([loaded[index], self._helper(index, meta.rest, "number")], 1)
            if meta.mask and np.any(flags := self._helper(index, meta.mask, "label") == "True"):
                loaded[index] = np.ma.masked_array(loaded[index], np.broadcast_to(flags, loaded[index].T.shape).T)
        return loaded if self._kept is None else {index: values[self._kept] for index, values in loaded.items()}

    def _helper(self, index: int, name: str, kind: str) -> np.ndarray:
        full = self.names[index].rpartition("/")[0] + "/" * ("/" in self.names[index]) + name
        if full not in self.names:
            raise InputError(f"the column {name!r}, which belongs to {self.names[index]!r}, is not there")
        return self.fetch({self.names.index(full): kind})[self.names.index(full)]

    def leave_out_missing(self, loaded: dict[int, np.ndarray], needed: Collection[int]) -> dict[int, np.ndarray]:
        """From these columns and all that are loaded later, the rows in which a needed value is masked."""
        masks = [
            np.ma.getmaskarray(loaded[i]).reshape(len(loaded[i]), -1).any(1)
            for i in needed
            if np.ma.is_masked(loaded[i])
        ]
        if not masks or len({len(values) for values in loaded.values()}) > 1:
            return loaded
        missing = np.any(masks, 0)
        self.notes.append(f"{missing.sum():,} row(s) that the file marks as missing were left out")
        self._kept = np.flatnonzero(~missing)
        return {index: values[self._kept] for index, values in loaded.items()}

    def meta(self, index: int) -> ColumnMeta:
        return ColumnMeta()

    def extra(self, index: int, *titles: str) -> np.ndarray | None:
        """A value that the file keeps beside a column, under one of these names."""
        return None

    def peek(self, index: int) -> np.ndarray | None:
        """The first values of a column as floats, or None if they are not numbers or dates."""
        raise NotImplementedError

    def where(self, row: int) -> str:
        return self.place(row if self._kept is None else int(self._kept[row]))

    def place(self, row: int) -> str:
        """Of a row of the file."""
        return f"row {row + 1}"

    def title(self, index: int) -> str:
        """The part of a name that says what the column holds."""
        title = self.meta(index).title
        return self.names[index] if title is None else title

    def beside(self, index: int) -> list[int]:
        """The other columns that belong with this one."""
        return [other for other in range(len(self.names)) if other != index and self.meta(other).title != ""]

    def elsewhere(self, index: int) -> dict[int, str]:
        """The titles of the columns that are not beside this one, and belong to no other counts."""
        return {}

    def own_unit(self, index: int) -> str | None:
        """The unit that the file keeps beside a column, in the file's words."""
        return self.meta(index).unit

    def stated_unit(self, index: int) -> str | None:
        """By its heading, its own unit, or that of its table."""
        own = self.own_unit(index)
        try:
            paired = any(self.headings[other].place == "end" for other in self.beside(index))  # t_min, beside t_max
            title = (
                re.sub(r"(?i)min", "", self.title(index), count=1)
                if paired and "min" in words_of(self.title(index))
                else self.title(index)
            )
            named = unit_in(title) if self.headed else None
        except InputError:
            if not own:
                raise
            named = None
        shared = self.extra(index, *UNIT_KEYS)
        text = own or (None if shared is None or named or shared.size != 1 else as_text(shared.item()))
        if not text:
            return named
        unit = unit_in(text)
        if unit is None or UNITS[named or unit] != UNITS[unit]:
            raise InputError(f"the file gives {self.names[index]!r} the unit {text!r}; set the unit option")
        return named or unit

    def epoch(self, index: int) -> str | None:
        """The UTC instant of its zero, from a unit such as "seconds since 2031-05-13"."""
        shared = self.extra(index, *UNIT_KEYS)
        texts = (self.own_unit(index), self.title(index), None if shared is None else as_text(shared.tolist()))
        epoch = next(filter(None, (epoch_in(text) for text in texts if text)), None)
        calendar = self.extra(index, "calendar")
        if epoch and calendar is not None and as_text(calendar.tolist()).lower() not in _CALENDARS:
            self.notes.append(f"the times are in the calendar {as_text(calendar.tolist())!r}, so they have no date")
            return None
        return epoch

    @cached_property
    def headings(self) -> list[Heading]:
        named = [parse_heading(self.title(i)) if self.headed else Heading("") for i in range(len(self.names))]
        return [Heading("timelike") if self.meta(i).time and not own.role else own for i, own in enumerate(named)]

    def listing(self, indices: list[int] | None = None) -> str:
        names = self.names if indices is None else [self.names[index] for index in indices]
        return ", ".join(repr(name[:60]) for name in names[:30]) + (", ..." if len(names) > 30 else "")

    def find(self, wanted: str | int, option: str) -> int:
        """A column by its name, by that name in any case or punctuation, or by its number from 1."""
        text = str(wanted).strip()
        for same in (
            lambda i: self.names[i] == text,
            lambda i: words_of(self.names[i].lower()) == words_of(text.lower()) != [],
            lambda i: words_of(self.title(i).lower().split("(")[0].split("[")[0]) == words_of(text.lower()) != [],
            lambda i: str(i + 1) == text,
        ):
            found = [index for index in range(len(self.names)) if same(index)]
            if len(found) > 1:
                raise InputError(f"{text!r} fits {self.listing(found)}; set the {option} option to a number")
            if found:
                return found[0]
        raise InputError(f"the {option} option names {text!r}, but the columns are {self.listing()}")

    def companion(self, time: int, role: str, wanted: str | int | None = None) -> int | None:
        """The column with a role: the one that an option names, or else the one that is headed so."""
        if wanted == NONE:
            return None
        found = [index for index in self.beside(time) if self.headings[index].role == role]
        if wanted is not None:
            found = [self.find(wanted, role)]
        if found == [time]:
            raise InputError(f"{self.names[time]!r} cannot be both the times and the {role}")
        if len(found) > 1:
            remedy = "rename all but one" if role == "detector" else f"set the {role} option to one"
            raise InputError(f"{self.listing(found)} could each be the {role} column; {remedy}")
        return found[0] if found else None

    def time_column(self, wanted: str | int | None) -> int:
        if wanted is not None:
            return self.find(wanted, "column")
        index = self._time_by_heading() if self.headed else self._time_by_position()
        if index is None:
            raise InputError(f"it is not clear which of {self.listing()} holds the times; set the column option")
        return index

    def times(self, index: int, values: np.ndarray, unit: str | None) -> Times:
        """A loaded time column in seconds. The unit option overrides the file, and a note says so."""
        label = f"column {self.names[index]!r}"
        dated, stored = values.dtype.kind in "MmOSU", self.meta(index).time
        if stored and (unit is None or values.ndim == 2):
            return self._noted(Times(stored.readings(values, f"the times in {label}"), stored.format), label)
        try:
            stated = None if values.dtype.kind in "Mm" else self.stated_unit(index)
        except InputError:
            if unit is None:
                raise
            stated = None
        if unit and stated and UNITS[unit] != UNITS[stated]:
            self.notes.append(f"the file gives {label} in {stated}, but it was read in {unit} as asked")
        unit = unit or stated
        readings = as_seconds(values, unit, f"the times in {label}")
        if readings.reference or values.dtype.kind == "m":
            return self._noted(Times(readings, unit or ("ISO" if readings.reference else "s")), label)
        if unit is None and not dated and readings.seconds.size:
            t, span = readings.seconds, np.ptp(readings.seconds)
            brief = t.size >= limits.MIN_EVENTS and span < (1 if may_be_dates(t) else _BRIEF)
            if span > 300 or (span > 0 and (brief or not np.any(t % 1))):
                self.notes.append(
                    f"{label} states no unit and was read as seconds, which makes the span {span:.6g} s; "
                    "if that is wrong, set the unit option"
                )
        return self._noted(Times(dataclasses.replace(readings, reference=self.epoch(index)), unit or "s"), label)

    def _noted(self, times: Times, label: str) -> Times:
        step = times.readings.resolution
        other = [*filter(_NOT_UTC.fullmatch, words_of(label)), *_SHIFTED_ZONE.findall(label)]
        if other and times.readings.reference:
            self.notes.append(f"{label} is in {other[0].upper()}, so only its intervals are used, and not its date")
            times = dataclasses.replace(times, readings=dataclasses.replace(times.readings, reference=None))
        if step > _FINE and UNITS.get(times.unit, 0) < 1:
            self.notes.append(
                f"{label} resolves only {1e3 * step:.2g} ms, which weakens a wave above {0.1 / step:.3g} Hz"
            )
        return times

    def _time_by_heading(self) -> int | None:
        sure, loose = ([i for i, h in enumerate(self.headings) if h.role == role] for role in ("time", "timelike"))
        starts = [i for i in sure if self.headings[i].place == "start"]
        if len(starts) == 1 and all(self.headings[i].place for i in sure):
            sure = starts  # the others are the same bins' centres or ends
        found = sure or loose
        if not found and len(self.names) == 1 and not self.headings[0].role:
            found = [0]
        if len(found) != 1:
            return None
        index = found[0]
        if self.spaced_header and index and self._runs_like_time(0) and not self._runs_like_time(index):
            return None
        if loose or not sure:
            self.notes.append(f"the times were taken from {self.names[index]!r}; the column option names another")
        return index

    def _time_by_position(self) -> int | None:
        """The first column, unless another looks more like a time or there are many and it is unsorted."""
        if len(self.names) == 1:
            return 0
        first = self.peek(0)
        if first is None or first.size < 2:
            return None
        if self._runs_like_time(0):
            return 0
        if any(self._runs_like_time(index) for index in self.beside(0)[:30]):
            return None
        return 0 if len(self.names) == 2 and np.ptp(first) else None

    def _runs_like_time(self, index: int) -> bool:
        """Whether a column rises throughout, and is not a row number, a run number or a constant."""
        values = self.peek(index)
        if values is None or values.size < 2:
            return False
        steps = np.diff(values)
        return bool(np.all(steps >= 0) and not np.isin(steps, (0, 1)).all())
