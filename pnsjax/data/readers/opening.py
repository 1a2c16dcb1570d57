"""A path as seekable, uncompressed bytes within the size limit."""

import bz2
import gzip
import io
import lzma
import os
import re
import stat
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from pnsjax.base import limits
from pnsjax.base.errors import InputError
from pnsjax.base.result import printable

_COMPRESSIONS: dict[str, tuple[bytes, Any]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9]1AY", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
}


@contextmanager
def opened(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """Yield the content. Any InputError raised in the block gains the file's name and is kept to one line."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must name a file, not be a {type(path).__name__}; Burst.from_times takes arrays")
    try:
        with ExitStack() as stack:
            yield _content(Path(os.path.expanduser(path)), stack)
    except (InputError, OSError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        raise InputError(printable(f"{os.fspath(path)}: {cause}")) from None


def size_of(file: IO[bytes]) -> int:
    return os.fstat(file.fileno()).st_size


def check_rows(count: int) -> None:
    most = max(limits.MAX_EVENTS, limits.MAX_INPUT_BINS + 1)
    if count > most:
        raise InputError(
            f"{count:,} rows are past the limits of {limits.MAX_EVENTS:,} events and {limits.MAX_INPUT_BINS:,} bins"
        )


def check_bytes(count: int) -> None:
    if count > limits.MAX_FILE_BYTES:
        raise InputError(f"the content is past the limit of {limits.MAX_FILE_BYTES:,} bytes")


@contextmanager
def damage_reported(kind: str) -> Iterator[None]:
    """Libraries fail on a damaged file in many ways of their own; turn them all into one."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:160] or type(error).__name__
        raise InputError(f"the {kind} file is truncated or damaged ({detail})") from None


def _content(path: Path, stack: ExitStack) -> IO[bytes]:
    if "\0" in str(path) or not path.exists():
        raise InputError("there is no such file")
    if path.is_dir():
        raise InputError("this is a directory, not a file")
    file: IO[bytes] = stack.enter_context(path.open("rb"))
    if not stat.S_ISREG(os.fstat(file.fileno()).st_mode):  # a pipe cannot be read twice
        file = _spooled(file, stack)
    check_bytes(size_of(file))
    head = file.read(8)
    file.seek(0)
    for name, (magic, unpack) in _COMPRESSIONS.items():
        if re.match(magic, head):
            try:
                file = _spooled(stack.enter_context(unpack(file)), stack)
            except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
                if getattr(error, "errno", None):
                    raise
                raise InputError(f"the {name} file is truncated or damaged ({error})") from None
    if not size_of(file):
        raise InputError("the file is empty")
    return file


def _spooled(stream: IO[bytes], stack: ExitStack) -> IO[bytes]:
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115 (the stack closes it)
    while chunk := stream.read(2**20):
        copy.write(chunk)
        check_bytes(copy.tell())
    copy.seek(0)
    # Opened again for reading only, since astropy takes a writable file as one to update.
    return stack.enter_context(io.BufferedReader(io.FileIO(copy.fileno(), closefd=False)))
