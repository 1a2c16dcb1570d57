"""HDF5: datasets are columns, and attributes are single values. Nothing outside the file is followed."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, Any

import numpy as np

from pnsjax.base.errors import InputError
from pnsjax.data.readers.arrays import ArrayTable, Stored, as_text
from pnsjax.data.readers.opening import damage_reported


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
        attributes = _attributes(node)
        unit = None
        if isinstance(node, h5py.Dataset) and node.shape is not None:
            unit = attributes.get("unit", attributes.get("units"))
            text = None if unit is None else as_text(unit.item())
            stored.append(Stored(name, node.shape, node.dtype, partial(fetch, node), text))
        for key, value in attributes.items():
            stored.append(Stored(f"{name}/{key}".lstrip("/"), (), value.dtype, value.copy))

    with hdf5_root(file) as root:
        with damage_reported("HDF5"):
            visit("", root)
            root.visititems(visit)
        yield ArrayTable("hdf5", stored)


def _attributes(node: Any) -> dict[str, np.ndarray]:
    values = {key.lower(): np.asarray(value) for key, value in node.attrs.items()}
    return {key: value.reshape(()) for key, value in values.items() if value.size == 1}


def fetch(dataset: Any) -> np.ndarray:
    if dataset.is_virtual or dataset.external:
        raise InputError(f"the data of {dataset.name!r} is kept in other files; copy it into this one")
    if dataset.size and not dataset.id.get_storage_size():
        raise InputError(f"{dataset.name!r} was created but never written")
    with damage_reported("HDF5"):
        return dataset[()]
