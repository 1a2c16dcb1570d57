"""Writes that either finish or leave what was there."""

import contextlib
import os
import re
import shutil
import time
import uuid
from collections.abc import Iterator
from pathlib import Path

_SCRATCH = re.compile(r"\.partial-[0-9a-f]{8}(?:-(.+))?")  # and the name of its destination
_ABANDONED = 86400.0  # s; no write takes this long


@contextlib.contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and move it into place if the block succeeds."""
    with scratch_for(path.name, path.parent) as scratch:
        yield scratch
        flush(scratch)
        os.replace(scratch, path)


@contextlib.contextmanager
def scratch_for(name: str, folder: Path) -> Iterator[Path]:
    """Yield an unused path in `folder`, at which to build a file or a folder that is to be called `name`."""
    remove_leftovers(name, folder)
    scratch = folder / f".partial-{uuid.uuid4().hex[:8]}-{name}"
    try:
        yield scratch
    finally:
        _remove(scratch)


def remove_leftovers(name: str, folder: Path) -> None:
    """Remove what killed writes of this name left. Those of other names may still be running, so they get a day."""
    for path in folder.glob(".partial-*"):
        with contextlib.suppress(OSError):  # another process may be tidying too
            match = _SCRATCH.fullmatch(path.name)
            if match and (match[1] in (name, None) or time.time() - path.stat().st_mtime > _ABANDONED):
                _remove(path)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def flush(path: Path) -> None:
    with open(path, "rb+") as file:
        os.fsync(file.fileno())
