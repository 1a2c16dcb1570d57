"""The YAML that astropy writes above an ECSV table, and beside one in HDF5."""

import base64
import dataclasses
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pnsjax.base.errors import InputError
from pnsjax.base.extras import import_extra
from pnsjax.data.clock import DAY_OF_1970, Readings, as_floats, as_seconds, written_step
from pnsjax.data.dates import SCALES


class TimeColumn(NamedTuple):
    """An astropy Time or TimeDelta."""

    is_duration: bool
    format: str

    def readings(self, values: np.ndarray, name: str, scale: str = "TAI") -> Readings:
        """From one value for each row in its format, or from the two parts of a Julian date."""
        in_days = self.format in DAY_OF_1970 and scale in SCALES
        if values.ndim == 1 and not self.is_duration and (in_days or values.dtype.kind not in "iuf"):
            return as_seconds(values, self.format if in_days else None, name, scale)
        time = import_extra("astropy.time", "fits", f"a time in astropy's format {self.format!r}")
        kind = time.TimeDelta if self.is_duration else partial(time.Time, scale=scale.lower())
        columns = [as_floats(part, name) for part in (values.T if values.ndim == 2 else [values])]
        try:
            times = kind(*columns, format="jd" if len(columns) == 2 else self.format)
        except (ValueError, TypeError):
            raise InputError(f"{name} are not in astropy's format {self.format!r}, as the file says") from None
        readings = as_seconds(times, None, name)
        if len(columns) == 2 or not np.ptp(columns[0]):
            return readings
        seconds = np.ptp(readings.seconds) / np.ptp(columns[0])  # in one of its units
        return dataclasses.replace(readings, resolution=written_step(columns[0]) * seconds * (seconds > 2))


@dataclass(frozen=True)
class ColumnMeta:
    """title: the name of what it holds, or "" if it only completes another column.

    mask, rest: the names of the columns that flag its missing rows, and that hold its Julian date's second part.
    scale: the time scale that its values themselves state.
    """

    title: str | None = None
    unit: str | None = None
    time: TimeColumn | None = None
    mask: str | None = None
    rest: str | None = None
    scale: str | None = None


@dataclass(frozen=True)
class TableMeta:
    """values: the table's own, with their units, by their keys in lower case."""

    columns: dict[str, ColumnMeta] = field(default_factory=dict)
    values: dict[str, tuple[np.ndarray, str | None]] = field(default_factory=dict)


def parse_meta(text: str) -> TableMeta:
    try:
        header = _load(text)
        columns = {str(own["name"]): ColumnMeta(unit=own.get("unit")) for own in header["datatype"]}
        meta = dict(header.get("meta") or {})
        for title, own in meta.pop("__serialized_columns__", {}).items():
            columns |= _serialised(str(title), own, columns)
        return TableMeta(columns, {str(key).lower(): _quantity(own) for key, own in meta.items()})
    except (LookupError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise InputError(
            f"astropy's description of the table is damaged ({' '.join(str(error).split())[:80]})"
        ) from None


def _load(text: str) -> Any:
    """Tagged nodes stay plain lists and mappings, so nothing in the file is run."""
    import yaml

    class Loader(yaml.SafeLoader):
        pass

    def untagged(loader: Any, _: str, node: Any) -> Any:
        if isinstance(node, yaml.ScalarNode):
            return loader.construct_scalar(node)
        construct = loader.construct_mapping if isinstance(node, yaml.MappingNode) else loader.construct_sequence
        return construct(node, deep=True)

    for prefix in ("!", "tag:yaml.org,2002:python/"):
        Loader.add_multi_constructor(prefix, untagged)
    try:
        return yaml.load(text, Loader)
    except yaml.YAMLError as error:
        raise ValueError(error) from None


def _serialised(title: str, own: dict[str, Any], columns: dict[str, ColumnMeta]) -> dict[str, ColumnMeta]:
    """The stored columns behind one of astropy's."""

    def names(part: Any) -> tuple[str | None, str | None]:
        """Of the values, and of their mask."""
        if not isinstance(part, dict) or "name" in part:
            return (part["name"] if isinstance(part, dict) else None), None
        return names(part.get("data") or part.get("value"))[0], names(part.get("mask"))[0]

    name, mask = names(own.get("jd1") or own.get("value") or own.get("data"))
    rest, rest_mask = names(own.get("jd2"))
    if name not in columns:
        return {}
    mask, kind = mask or names(own.get("mask"))[0], str(own.get("__class__")).rpartition(".")[2]
    time = TimeColumn(kind == "TimeDelta", own["format"]) if kind in ("Time", "TimeDelta") else None
    helpers = {other: ColumnMeta("") for other in (mask, rest, rest_mask) if other}
    scale = str(own.get("scale")).upper() if kind == "Time" else None
    return {**helpers, name: ColumnMeta(title, columns[name].unit, time, mask, rest, scale)}


def _quantity(own: Any) -> tuple[np.ndarray, str | None]:
    if isinstance(own, dict) and isinstance(own.get("unit"), dict):
        return _value(own["value"]), str(own["unit"].get("unit"))
    return _value(own), None


def _value(own: Any) -> np.ndarray:
    if isinstance(own, dict) and "buffer" in own and isinstance(own["dtype"], str):
        flat = np.frombuffer(base64.b64decode(own["buffer"]), own["dtype"])
        return flat.reshape(own["shape"], order=own["order"])
    try:
        return np.asarray(own)
    except ValueError:  # a ragged list
        return np.asarray(None)
