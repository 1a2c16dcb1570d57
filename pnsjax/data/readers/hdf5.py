"""HDF5 and netCDF-4: datasets are columns, and attributes are single values. Nothing outside the file is followed."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, Any

import numpy as np

from pnsjax.base.errors import InputError, check_number
from pnsjax.data.readers.arrays import ArrayTable, Stored
from pnsjax.data.readers.astropy_meta import ColumnMeta, TableMeta, parse_meta
from pnsjax.data.readers.columns import as_text
from pnsjax.data.readers.headings import parse_heading
from pnsjax.data.readers.opening import damage_reported

_ASTROPY = ".__table_column_meta__"  # ends the name of the dataset that describes a table
_PANDAS_TIME = re.compile(r"(datetime64|timedelta64)(?:\[(D|h|m|s|ms|us|ns)\b)?")
_ONLY_A_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
# What netCDF leaves where nothing was written, unless `_FillValue` names another.
_NETCDF_FILL = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295, "i8": -9223372036854775806}
_NETCDF_FILL |= {"u8": 18446744073709551614}
_NETCDF_FLOAT_FILL = 9.969209968386869e36


@contextmanager
def hdf5_root(file: IO[bytes]) -> Iterator[Any]:
    import h5py

    with damage_reported("HDF5"):
        root = h5py.File(file, "r")
    with root:
        yield root


@contextmanager
def open_hdf5(file: IO[bytes]) -> Iterator[ArrayTable]:
    import h5py

    stored: list[Stored] = []

    def visit(name: str, node: Any) -> None:
        attributes, described = _attributes(node), {}
        if name.endswith(_ASTROPY) or _text(attributes.get("name")).startswith(_ONLY_A_DIMENSION):
            return
        if isinstance(node, h5py.Dataset) and node.shape is not None:
            meta = _astropy_meta(root, name)
            unit = _text(attributes.get("unit", attributes.get("units"))) or None
            if "bounds" in attributes and _text(attributes["bounds"]) in set(node.parent):
                stored.extend(_starts_and_stops(name, node.parent[_text(attributes["bounds"])], unit))
            else:
                values = partial(_decoded, node, attributes)
                metas = meta.columns or _units_of_fields(node, attributes)
                stored.append(Stored(name, node.shape, node.dtype, values, unit, metas=metas))
            described = meta.values
        for key, (value, unit) in (described | {key: (value, None) for key, value in attributes.items()}).items():
            if value.size == 1 or parse_heading(key).role == "live":
                value = value.reshape(()) if value.size == 1 else value
                stored.append(Stored(f"{name}/{key}".lstrip("/"), value.shape, value.dtype, value.copy, unit))

    with hdf5_root(file) as root:
        with damage_reported("HDF5"):
            visit("", root)
            root.visititems(visit)
        yield ArrayTable("hdf5", stored)


def _text(value: np.ndarray | None) -> str:
    return "" if value is None or value.size != 1 else as_text(value.item())


def _units_of_fields(dataset: Any, attributes: dict[str, np.ndarray]) -> dict[str, ColumnMeta]:
    """From a list with one for each field of a record, or for each column of a matrix."""
    units = np.ravel(attributes.get("unit", attributes.get("units", [])))
    names = dataset.dtype.names or [str(k + 1) for k in range(units.size) if dataset.shape[1:] == units.shape]
    pairs = zip(names, units.tolist(), strict=True) if len(names) == units.size > 1 else ()
    return {name: ColumnMeta(unit=as_text(unit) or None) for name, unit in pairs}


def _astropy_meta(root: Any, name: str) -> TableMeta:
    if name + _ASTROPY not in root:
        return TableMeta()
    return parse_meta("\n".join(line.decode() for line in fetch(root[name + _ASTROPY])))


def _decoded(dataset: Any, attributes: dict[str, np.ndarray]) -> np.ndarray:
    """By the CF conventions: stored·scale_factor + add_offset, masked where the stored value is a fill or invalid."""
    values = np.asarray(fetch(dataset))
    if not attributes.keys() & {"unit", "units"}:  # xarray names a dtype too, but stores its numbers in the units
        values = _in_pandas_types(values, attributes)
    fills = [own for key in ("_fillvalue", "missing_value") for own in np.ravel(attributes.get(key, []))]
    if values.dtype.kind not in "iuf":
        if attributes.keys() & {"scale_factor", "add_offset"}:
            raise InputError(f"{dataset.name!r} has a scale_factor or an add_offset, but is not one array of numbers")
        numbers = [own for own in fills if isinstance(own, np.number)]
        for name in (name for name in values.dtype.names or () if values.dtype[name].kind in "iuf"):
            if (missing := np.isin(values[name], numbers)).any():
                values = np.ma.asarray(values)
                values[name][missing] = np.ma.masked
        return values
    if "_fillvalue" not in attributes and attributes.keys() & {"dimension_list", "_netcdf4dimid"}:
        fills.append(_NETCDF_FILL.get(values.dtype.str[1:], _NETCDF_FLOAT_FILL))
    missing = np.zeros(values.shape, bool)
    with damage_reported("HDF5"):
        for fill in fills:
            missing |= np.isnan(values) if np.isnan(fill) else values == fill
        if _text(attributes.get("_unsigned")).lower() == "true" and values.dtype.kind == "i":
            values = values.view(values.dtype.str.replace("i", "u"))
        low, high = attributes.get("valid_range", (-np.inf, np.inf))
        missing |= (values < attributes.get("valid_min", low)) | (values > attributes.get("valid_max", high))
    if attributes.keys() & {"scale_factor", "add_offset"}:
        scale, offset = (
            check_number(f"the {key} of {dataset.name!r}", np.squeeze(attributes.get(key, default)))
            for key, default in (("scale_factor", 1), ("add_offset", 0))
        )
        values = values.astype(float) * scale + offset
    return np.ma.masked_array(values, missing) if missing.any() else values


def _in_pandas_types(values: np.ndarray, attributes: dict[str, np.ndarray]) -> np.ndarray:
    """pandas stores dates and durations as integers, and names their type in an attribute."""

    def dtype_of(stored: np.dtype, *keys: str) -> np.dtype:
        match = _PANDAS_TIME.search(" ".join(_text(attributes.get(key.lower())) for key in keys))
        return np.dtype(f"{match[1]}[{match[2] or 'ns'}]") if match and stored.kind == "i" else stored

    if fields := values.dtype.names:
        types = [(name, dtype_of(values.dtype[name], f"{name}_dtype", f"{name}_kind")) for name in fields]
        return values.astype(types, copy=False)
    return values.astype(dtype_of(values.dtype, "value_type", "dtype", "kind"), copy=False)


def _attributes(node: Any) -> dict[str, np.ndarray]:
    return {key.lower(): np.asarray(value) for key, value in node.attrs.items()}


def _starts_and_stops(name: str, bounds: Any, unit: str | None) -> Iterator[Stored]:
    """CF's (bins, 2) bounds take the place of the time that names them."""

    def pairs() -> np.ndarray:
        if bounds.shape[1:] != (2,):
            raise InputError(f"the bounds {bounds.name!r} must be a start and a stop for each bin")
        return _decoded(bounds, _attributes(bounds))

    title = name.rpartition("/")[2]
    for side, (suffix, place) in enumerate((("", "start"), ("_stop", "stop"))):
        metas = {title + suffix: ColumnMeta(f"time {title} {place}")}
        yield Stored(name + suffix, bounds.shape[:1], bounds.dtype, pairs, unit, np.s_[:, side], metas)


def fetch(dataset: Any) -> np.ndarray:
    if dataset.is_virtual or dataset.external:
        raise InputError(f"the data of {dataset.name!r} is kept in other files; copy it into this one")
    if dataset.size and not dataset.id.get_storage_size():
        raise InputError(f"{dataset.name!r} was created but never written")
    with damage_reported("HDF5"):
        return dataset[()]
