"""Named columns, whatever file holds them, and the values that it keeps beside them."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from pnsjax.base import limits
from pnsjax.base.errors import InputError
from pnsjax.data.clock import missing_stamps
from pnsjax.data.readers.astropy_meta import ColumnMeta
from pnsjax.data.readers.headings import Heading, parse_heading, unit_in, words_of
from pnsjax.data.readers.options import NONE
from pnsjax.data.readers.text import NUMBER

SAMPLE = 1000  # rows from which a layout is judged
UNIT_KEYS = ("unit", "units", "time_unit", "time_units", "timeunit", "timeunits")
LIVE_KEYS = ("live", "gti", "gtis")
SCALE_KEYS = ("timesys", "time_scale", "timescale", "time_system")
WIDTH_KEYS = ("timedel", "bin_width", "binwidth", "bin_size", "binsize", "time_bin_size", "time_bin_width")
T = TypeVar("T")


def as_text(value: Any) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


class Choice(NamedTuple, Generic[T]):
    """What a reader chose, and why."""

    value: T
    reason: str


class Stated(NamedTuple):
    """Values that a file keeps, with their unit in its own words, and their name for use in a message."""

    values: np.ndarray
    unit: str | None = None
    name: str = ""

    def time_unit(self) -> str | None:
        unit = unit_in(self.unit) if self.unit else None
        if self.unit and not unit:
            raise InputError(f"{self.name} cannot be used in the unit {self.unit!r}; give it in s")
        return unit


GoodTimes = tuple[Stated, Stated, float | None]  # starts, stops, and their offset [s] if it is not that of the times


class Columns:
    """Subclasses give `fetch` and `peek`. Columns are known by their index in `names`.

    names: the headings, or "1", "2", ... if not `headed`. "group/name" belongs with its group's others.
    notes: what was assumed or left out so far.
    """

    format = "table"
    comments: Sequence[tuple[int, str]] = ()  # the numbered lines above the rows of a text table
    unread = ""  # what else the file holds, for a message that lists the columns
    without_good_times = ""  # advice on reading the file without its live intervals
    spaced_header = False  # a header split at spaces might really be a title
    is_one_detector = False  # even if a column names several
    live_defaults_to_seconds = False  # by the format's standard, so any reading of intervals with no unit is noted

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
            is_time = kinds[index] == "time" and loaded[index].ndim == 1
            if is_time and np.any(flags := missing_stamps(loaded[index], fewest=limits.MIN_EVENTS)):
                loaded[index] = np.ma.masked_array(loaded[index], flags)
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
        first = self.place(int(missing.argmax()))
        self.notes.append(f"{missing.sum():,} row(s) that the file marks as missing were left out, from {first}")
        self._kept = np.flatnonzero(~missing)
        kept = {index: values[self._kept] for index, values in loaded.items()}
        return {index: np.ma.getdata(values) if index in needed else values for index, values in kept.items()}

    def meta(self, index: int) -> ColumnMeta:
        return ColumnMeta()

    def extra(self, index: int, *titles: str) -> Stated | None:
        """A value that the file keeps beside a column, under one of these names."""
        return None

    def said(self, index: int, *titles: str) -> str:
        """Such a value as text, or "" if there is none."""
        stated = self.extra(index, *titles)
        return "" if stated is None or stated.values.size != 1 else as_text(stated.values.item())

    def number(self, index: int, *titles: str) -> Stated | None:
        """Such a value if it is a number. Words, as in background: subtracted, are passed over with a note."""
        stated = self.extra(index, *titles)
        if stated and stated.values.dtype.kind in "OSUb" and not NUMBER.fullmatch(self.said(index, *titles)):
            self.notes.append(f"the stored {titles[0]} is not a number, and was not used")
            return None
        return stated

    def good_times(self, index: int) -> list[GoodTimes]:
        """The sets of live intervals that go with a column."""
        live = self.extra(index, *LIVE_KEYS)
        if live is None or not live.values.shape:  # none, or a flag
            return []
        names = live.values.dtype.names  # as in astropy's metadata
        pairs = np.stack([live.values[name] for name in names], -1) if names else live.values
        if pairs.shape[-1:] != (2,):
            raise InputError(f"{live.name} must be (start, stop) pairs")
        return [(live._replace(values=pairs[..., 0]), live._replace(values=pairs[..., 1]), None)]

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
        raise InputError(f"the {option} option names {text!r}, but the columns are {self.listing()}{self.unread}")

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
