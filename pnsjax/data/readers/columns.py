"""Named columns, whatever file holds them, and the choice of the one with the times."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pnsjax.base.errors import InputError
from pnsjax.data.clock import Readings, as_seconds
from pnsjax.data.readers.headings import Heading, parse_heading, unit_in, words_of
from pnsjax.data.readers.options import NONE

SAMPLE = 1000  # rows from which a layout is judged


@dataclass(frozen=True)
class Times:
    """A time column in seconds, with the unit it was read in."""

    readings: Readings
    unit: str


class Columns:
    """Subclasses give `load` and `peek`. Columns are known by their index in `names`.

    names: the headings, or "1", "2", ... if not `headed`. "group/name" belongs with its group's others.
    notes: what was assumed or left out so far.
    """

    format = "table"
    spaced_header = False  # a header split at spaces might really be a title

    def __init__(self, names: list[str], headed: bool) -> None:
        self.names, self.headed = names, headed
        self.notes: list[str] = []

    def load(self, kinds: Mapping[int, str]) -> dict[int, np.ndarray]:
        """Whole columns, each as the kind asked for: "time", "number" or "label"."""
        raise NotImplementedError

    def peek(self, index: int) -> np.ndarray | None:
        """The first values of a column as floats, or None if they are not numbers or dates."""
        raise NotImplementedError

    def where(self, row: int) -> str:
        return f"row {row + 1}"

    def title(self, index: int) -> str:
        """The part of a name that says what the column holds."""
        return self.names[index]

    def beside(self, index: int) -> list[int]:
        """The other columns that belong with this one."""
        return [other for other in range(len(self.names)) if other != index]

    def own_unit(self, index: int) -> str | None:
        """The unit that the file keeps beside a column, in the file's words."""
        return None

    def stated_unit(self, index: int) -> str | None:
        return unit_in(self.title(index)) if self.headed else None

    @cached_property
    def headings(self) -> list[Heading]:
        return [parse_heading(self.title(i)) if self.headed else Heading("") for i in range(len(self.names))]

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
        dated = values.dtype.kind in "MmOSU"
        try:
            stated = None if values.dtype.kind in "Mm" else self.stated_unit(index)
        except InputError:
            if unit is None:
                raise
            stated = None
        if unit and stated and unit != stated:
            self.notes.append(f"the file gives {label} in {stated}, but it was read in {unit} as asked")
        unit = unit or stated
        readings = as_seconds(values, unit, f"the times in {label}")
        if readings.reference or values.dtype.kind == "m":
            return Times(readings, "ISO" if readings.reference else "s")
        if unit is None and not dated and readings.seconds.size:
            span = np.ptp(readings.seconds)
            if span > 300 or (span > 0 and not np.any(readings.seconds % 1)):
                self.notes.append(
                    f"{label} states no unit and was read as seconds, which makes the span {span:.6g} s; "
                    "if that is wrong, set the unit option"
                )
        return Times(readings, unit or "s")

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
