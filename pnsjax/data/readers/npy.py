"""NumPy's .npy and .npz. Headers are checked before any data is read, and nothing is unpickled."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import IO

import numpy as np

from pnsjax.base.errors import InputError
from pnsjax.data.readers.arrays import ArrayTable, Stored
from pnsjax.data.readers.opening import check_bytes, check_rows, damage_reported, size_of


@contextmanager
def open_npy(file: IO[bytes]) -> Iterator[ArrayTable]:
    stored = _stored("", lambda: nullcontext(file), size_of(file), "npy")
    if stored.dtype.hasobject:
        stored.values()
    yield ArrayTable("npy", [stored])


@contextmanager
def open_npz(file: IO[bytes]) -> Iterator[ArrayTable]:
    with damage_reported("npz"):
        archive = zipfile.ZipFile(file)
    with archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise InputError("this is a spreadsheet or a zip archive, not a .npz; unpack it, or save it as CSV")
        check_bytes(sum(member.file_size for member in members))
        stored = [_stored(m.filename[:-4], partial(archive.open, m), m.file_size, "npz") for m in members]
        yield ArrayTable("npz", stored)


def _stored(name: str, opener: Callable[[], AbstractContextManager[IO[bytes]]], size: int, kind: str) -> Stored:
    with damage_reported(kind), opener() as stream:
        stream.seek(0)
        old = np.lib.format.read_magic(stream) == (1, 0)
        header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = header(stream)
        spare = size - stream.tell() - math.prod(shape) * dtype.itemsize
    check_rows(max(shape, default=1))
    if spare and not dtype.hasobject:
        cause = "is truncated" if spare < 0 else "has more bytes than its first array; save one array to a file"
        raise InputError(f"the {kind} file {cause}")

    def fetch() -> np.ndarray:
        if dtype.hasobject:
            raise InputError(f"{name or 'the array'} holds pickled objects, which are never loaded; save numbers")
        with damage_reported(kind), opener() as stream:
            stream.seek(0)
            return np.lib.format.read_array(stream, allow_pickle=False)

    return Stored(name, shape, dtype, fetch)
