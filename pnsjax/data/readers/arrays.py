"""Files of named arrays (.npy, .npz, HDF5 and ROOT) as columns. An array is read only if it is used."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pnsjax.base.errors import InputError, check_number
from pnsjax.data.burst import Burst
from pnsjax.data.clock import as_floats, as_seconds
from pnsjax.data.readers.assembly import assemble
from pnsjax.data.readers.columns import SAMPLE, Columns
from pnsjax.data.readers.headings import parse_heading, unit_in
from pnsjax.data.readers.opening import check_bytes, check_rows
from pnsjax.data.readers.options import Options

WIDEST = 64  # columns of a two-dimensional array


@dataclass(frozen=True)
class Stored:
    """An array in a file, under a name that may have "/" between groups. `unit` is its own, if it has one."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    fetch: Callable[[], Any]
    unit: str | None = None
    part: Any = field(default=...)  # the index that takes one column from the whole

    @property
    def group(self) -> str:
        return self.name.rpartition("/")[0]

    @property
    def title(self) -> str:
        return self.name.rpartition("/")[2]

    def values(self) -> np.ndarray:
        check_rows(max(self.shape, default=1))
        check_bytes(math.prod(self.shape) * self.dtype.itemsize)
        return np.asarray(self.fetch())[self.part]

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
        self.format = format
        self.extras = [item for item in stored if not item.shape or parse_heading(item.title).role == "live"]
        arrays = [item for item in stored if item.shape and parse_heading(item.title).role != "live"]
        self.stored = [column for item in arrays for column in item.columns(alone=len(arrays) == 1)]
        if not self.stored:
            shapes = ", ".join(f"{item.name} {item.shape}".strip() for item in stored[:30]) or "nothing"
            raise InputError(f"there is no array that could be a column of times; the file holds {shapes}")
        self.owner = arrays[0] if len(arrays) == 1 else None
        names = [item.name or "1" for item in self.stored]
        super().__init__(names, headed=not all(name.isdigit() or name == "arr_0" for name in names))

    def title(self, index: int) -> str:
        return self.stored[index].title

    def beside(self, index: int) -> list[int]:
        return [other for other in super().beside(index) if self.stored[other].group == self.stored[index].group]

    def extra(self, index: int, *titles: str) -> np.ndarray | None:
        """A value that goes with a column: that of the nearest group around it that has one."""
        path = self.owner.name if self.owner else self.stored[index].name
        found = [
            e for e in self.extras if e.title.lower() in titles and f"{path}/".startswith(e.group + "/" * bool(e.group))
        ]
        return max(found, key=lambda e: len(e.group)).values() if found else None

    def own_unit(self, index: int) -> str | None:
        return self.stored[index].unit

    def stated_unit(self, index: int) -> str | None:
        shared = self.extra(index, "unit", "units", "time_unit")
        own, named = self.stored[index].unit, super().stated_unit(index)
        text = own or (None if shared is None or named else as_text(shared.item()))
        if not text:
            return named
        unit = unit_in(text)
        if unit is None or named not in (None, unit):
            raise InputError(f"the file gives {self.names[index]!r} the unit {text!r}; set the unit option")
        return unit

    def load(self, kinds: Mapping[int, str]) -> dict[int, np.ndarray]:
        loaded = {index: self.stored[index].values() for index in kinds}
        for index, kind in kinds.items():
            if kind == "label":
                labels, rows = np.unique(loaded[index], return_inverse=True)
                loaded[index] = np.array([as_text(label) for label in labels.tolist()], object)[rows]
        return loaded

    def peek(self, index: int) -> np.ndarray | None:
        values = self.stored[index].values()[:SAMPLE]
        return values.astype(float) if values.dtype.kind in "iuf" and np.isfinite(values).all() else None


def as_text(value: Any) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def burst_of(table: ArrayTable, options: Options) -> Burst:
    """The burst in the arrays, with any live intervals, span and background stored beside them."""
    options.allow("column unit detector counts weights bin_time energy energy_unit", f"a {table.format} file")
    time = table.time_column(options.column)
    live = table.extra(time, "live", "gti", "gtis")
    span = [table.extra(time, name, f"t{name}", f"t_{name}") for name in ("start", "stop")]
    if live is None and span[0] is not None and span[1] is not None:
        live = np.array(span)
    elif span[0] is not None or span[1] is not None:
        table.notes.append("the stored start or stop was not used: it needs both, and no live intervals")
    if live is not None:
        if live.dtype.names and len(live.dtype.names) == 2:
            live = np.stack([live[name] for name in live.dtype.names], axis=-1)
        if live.shape[-1:] != (2,) or live.dtype.kind not in "iuf" or table.stored[time].dtype.kind not in "iuf":
            raise InputError("live intervals must be (start, stop) pairs of numbers, in the unit of the times")
        unit = options.unit or table.stated_unit(time)
        live = as_seconds(live.ravel(), unit or "s", "the live intervals").seconds.reshape(-1, 2)
    burst = assemble(table, options, time, live)
    background = table.extra(time, "background", "background_hz", "background_rate", "background_rate_hz")
    if background is None:
        return burst
    return burst.with_noise(background=check_number("background", as_floats(background[None], "background")[0]))
