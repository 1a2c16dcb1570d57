"""Files of named arrays (.npy, .npz, HDF5 and ROOT) as columns. An array is read only if it is used."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pnsjax.base.errors import InputError
from pnsjax.data.readers.astropy_meta import ColumnMeta
from pnsjax.data.readers.columns import LIVE_KEYS, SAMPLE, WIDTH_KEYS, Columns, GoodTimes, Stated, as_text
from pnsjax.data.readers.headings import Heading, parse_heading, unit_in, words_of
from pnsjax.data.readers.opening import check_bytes, check_rows
from pnsjax.data.readers.series import START_KEYS, times_of_series

WIDEST = 64  # columns of a two-dimensional array
_LENGTHS = frozenset({"duration", "length", "width", "dt"})
_SUFFIXES = ("s", "ms", "us", "ns", "Hz", "kHz")  # the units that may end a single value's name, as in dt_ms


@dataclass(frozen=True)
class Stored:
    """An array in a file, under a name that may have "/" between groups. `unit` is its own, if it has one."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    fetch: Callable[[], Any]
    unit: str | None = None
    part: Any = field(default=...)  # the index that takes one column from the whole
    metas: Mapping[str, ColumnMeta] = field(default_factory=dict)  # of its fields
    members: Sequence["Stored"] = ()  # of a group of live intervals, which has no values of its own

    @property
    def group(self) -> str:
        return self.name.rpartition("/")[0]

    @property
    def title(self) -> str:
        return self.name.rpartition("/")[2]

    @property
    def meta(self) -> ColumnMeta:
        return self.metas.get(self.title, ColumnMeta())

    @property
    def is_column(self) -> bool:
        """Or else it is a single value, or live intervals. A row of more than two is each bin's live share."""
        shares = self.title.lower() == "live" and len(self.shape) == 1 and self.shape[0] > 2 and not self.dtype.names
        return bool(self.shape) and (shares or parse_heading(self.title).role != "live")

    def values(self) -> np.ndarray:
        check_rows(max(self.shape, default=1))
        check_bytes(math.prod(self.shape) * self.dtype.itemsize)
        return np.asanyarray(self.fetch())[self.part]

    def columns(self, alone: bool) -> list["Stored"]:
        """The fields of a record array, the columns of a matrix (its rows, if it is wide), or itself."""
        prefix = "" if alone else f"{self.name}/"
        parts: dict[str, Any] = {}
        if self.dtype.names and len(self.shape) == 1:
            parts = {name: name for name in self.dtype.names}
        elif len(self.shape) == 2 and 1 in self.shape:
            return [dataclasses.replace(self, part=np.s_[:, 0] if self.shape[1] == 1 else 0)]
        elif len(self.shape) == 2 and self.shape[1] <= WIDEST:
            parts = {str(i + 1): np.s_[:, i] for i in range(self.shape[1])}
            if self.shape[0] == 2 < self.shape[1]:
                parts = {"1": 0, "2": 1}
        elif len(self.shape) == 2 and self.shape[0] <= WIDEST:
            parts = {str(i + 1): i for i in range(self.shape[0])}
        elif len(self.shape) == 1:
            return [self]
        return [dataclasses.replace(self, name=prefix + name, part=part) for name, part in parts.items()]


class ArrayTable(Columns):
    """Single values and live intervals are kept apart from the columns, in `extras`."""

    def __init__(self, format: str, stored: list[Stored]) -> None:
        self.format, stored = format, _with_live_groups_gathered(stored)
        self.extras = [item for item in stored if not item.is_column]
        arrays = [item for item in stored if item.is_column]
        self.stored = [column for item in arrays for column in item.columns(alone=len(arrays) == 1)]
        if not self.stored:
            shapes = ", ".join(f"{item.name} {item.shape}".strip() for item in stored[:30]) or "nothing"
            raise InputError(f"there is no array that could be a column of times; the file holds {shapes}")
        self.owner = arrays[0] if len(arrays) == 1 else None
        names = [item.name or "1" for item in self.stored]
        super().__init__(names, headed=not all(name.isdigit() or name == "arr_0" for name in names))
        if not any(parse_heading(self.title(index)).role in ("time", "timelike") for index in range(len(names))):
            self._add_times_of_series()

    def _add_times_of_series(self) -> None:
        """Give a column of times to each array whose start and step are stored beside it."""
        arrays = self.stored[:]
        for index, series in enumerate(arrays):
            if str(series.unit).lower() in ("ct", "count", "counts"):
                self.stored[index] = dataclasses.replace(series, metas={series.title: ColumnMeta("counts")})
            is_amount = parse_heading(self.title(index)).role in ("counts", "rate")
            times = times_of_series(self, index, series.shape[0], is_amount)
            if times and (name := f"{series.group}/{times.name}".lstrip("/")) not in self.names:
                values, metas = times.values, {times.name: ColumnMeta("time_start")}
                self.stored.append(Stored(name, values.shape, values.dtype, values.copy, times.unit, metas=metas))
                self.names.append(name)
                widths = (e for e in self.extras if e.group == series.name and e.title.lower().startswith(WIDTH_KEYS))
                self.extras += [dataclasses.replace(e, name=f"{name}/{e.title}") for e in widths]
        if len(self.stored) > len(arrays):
            self.owner, self.headed = None, True
            self.extras = [item for item in self.extras if item.title.lower() not in START_KEYS]

    def title(self, index: int) -> str:
        title = self.meta(index).title
        return self.stored[index].title if title is None else title

    def meta(self, index: int) -> ColumnMeta:
        return self.stored[index].meta

    def beside(self, index: int) -> list[int]:
        return [other for other in super().beside(index) if self.stored[other].group == self.stored[index].group]

    def extra(self, index: int, *titles: str) -> Stated | None:
        own = self._nearest(index, titles)
        return None if own is None else Stated(own.values(), own.unit, own.title)

    def good_times(self, index: int) -> list[GoodTimes]:
        live = self._nearest(index, LIVE_KEYS)
        return [_starts_and_stops(live)] if live and live.members else super().good_times(index)

    def _nearest(self, index: int, titles: Sequence[str]) -> Stored | None:
        """That of the nearest group around a column that has one. A record's field may prefix it: time_unit."""
        path = self.owner.name if self.owner else self.stored[index].name
        prefixed = (f"{self.stored[index].title.lower()}_{title}" for title in titles)
        units: dict[str, str | None] = dict.fromkeys((*prefixed, *titles))
        units |= {f"{title}_{unit.lower()}": unit for title in titles for unit in _SUFFIXES}
        found = [
            e for e in self.extras if e.title.lower() in units and f"{path}/".startswith(e.group + "/" * bool(e.group))
        ]
        if (nearest := max(found, key=lambda item: len(item.group), default=None)) is None:
            return None
        key = nearest.title.lower()
        unit = nearest.unit or units[key] or self.said(index, f"{key}_unit", f"{key}_units")
        return dataclasses.replace(nearest, unit=unit)

    def elsewhere(self, index: int) -> dict[int, str]:
        """A histogram's values go by its name."""
        counted = {own.group for i, own in enumerate(self.stored) if self.headings[i].role == "counts"}
        return {
            i: own.group.rpartition("/")[2] if self.headings[i].role == "counts" else own.title
            for i, own in enumerate(self.stored)
            if own.group != self.stored[index].group and (own.group not in counted or self.headings[i].role == "counts")
        }

    def own_unit(self, index: int) -> str | None:
        return self.stored[index].unit or self.meta(index).unit

    def fetch(self, kinds: Mapping[int, str]) -> dict[int, np.ndarray]:
        loaded = {index: self.stored[index].values() for index in kinds}
        for index, kind in kinds.items():
            if kind == "label":
                labels, rows = np.unique(loaded[index], return_inverse=True)
                loaded[index] = np.array([as_text(label) for label in labels.tolist()], object)[rows]
        return loaded

    def peek(self, index: int) -> np.ndarray | None:
        values = np.ma.compressed(self.stored[index].values()[:SAMPLE])
        return values.astype(float) if values.dtype.kind in "iuf" and np.isfinite(values).all() else None


def _with_live_groups_gathered(stored: list[Stored]) -> list[Stored]:
    """A group, a tree or a record array with a name such as gti becomes one item, with its arrays as members."""
    kept: list[Stored] = []
    groups: dict[str, list[Stored]] = {}
    for item in stored:
        for own in item.columns(alone=False) if item.dtype.names and not item.is_column and item.shape else [item]:
            is_part = len(own.shape) == 1 and parse_heading(own.group.rpartition("/")[2]).role == "live"
            (groups.setdefault(own.group, []) if is_part else kept).append(own)
    for name, parts in groups.items():
        if any(parse_heading(own.title) in (Heading("time"), Heading("counts")) for own in parts):
            kept += parts  # the data themselves, in a group called live
        else:
            kept.append(Stored(name, (*parts[0].shape, len(parts)), np.dtype(float), tuple, members=parts))
    return kept


def _starts_and_stops(live: Stored) -> GoodTimes:
    """Each in its own unit, or else in that of the group."""
    name, parts = live.name, live.members
    ends = [own for place in ("start", "end") for own in parts if parse_heading(own.title).place == place] or parts
    if len(ends) != 2 or ends[0].shape != ends[1].shape or _LENGTHS & set(words_of(ends[1].title)):
        raise InputError(f"the live time {name!r} needs a start and a stop, and has {[own.title for own in parts]}")
    units = (end.unit or end.meta.unit or unit_in(end.title) or live.unit for end in ends)
    starts, stops = (Stated(np.asarray(end.values()), unit, end.name) for end, unit in zip(ends, units, strict=True))
    return starts, stops, None
