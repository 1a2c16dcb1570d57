"""A folder of entries that cost time to make and may be lost. It keeps to a size, and forgets a damaged entry."""

import contextlib
import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

from pnsjax.base.errors import number_from_environment
from pnsjax.base.files import atomic_file

DEFAULT_CACHE_MB = 256  # the programs for one length of burst take about 5
_SUFFIX = ".pnsjax-program"  # no other file in the folder is ever touched
_DIGEST_SIZE = hashlib.sha256().digest_size


@dataclass(frozen=True)
class Cache:
    """An entry is a file: the SHA-256 of its name and its content, and then that content.

    A folder that cannot be read or written only costs time, and raises nothing.
    """

    folder: Path
    most_bytes: float

    @classmethod
    def of_user(cls) -> "Cache | None":
        """In PNSJAX_CACHE, or the user's cache folder. None if that is empty, or cannot be made."""
        named, most = os.environ.get("PNSJAX_CACHE"), number_from_environment("PNSJAX_CACHE_MB", DEFAULT_CACHE_MB)
        if named == "":
            return None
        try:
            folder = Path(named or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pnsjax")
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        except (OSError, RuntimeError):
            return None
        return cls(folder, most * 2**20)

    def read(self, name: str) -> bytes | None:
        path = self._path(name)
        try:
            with open(path, "rb") as file:
                if not _is_own(os.fstat(file.fileno())):
                    return None
                digest, content = file.read(_DIGEST_SIZE), file.read()
        except OSError:
            return None
        if digest != _digest(name, content):
            return None
        with contextlib.suppress(OSError):
            path.touch()  # the entries that go first are those unused for longest
        return content

    def write(self, name: str, content: bytes) -> None:
        with contextlib.suppress(OSError), atomic_file(self._path(name)) as scratch:
            scratch.touch(0o600, exist_ok=False)
            scratch.write_bytes(_digest(name, content) + content)
        self._trim()

    def _trim(self) -> None:
        entries = []
        for path in self.folder.glob(f"*{_SUFFIX}"):
            with contextlib.suppress(OSError):  # another process may be trimming too
                entries.append((path.stat(), path))
        total = 0
        for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
            total += status.st_size
            if total > self.most_bytes:
                with contextlib.suppress(OSError):
                    path.unlink()

    def _path(self, name: str) -> Path:
        return self.folder / f"{name}{_SUFFIX}"


def _digest(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _is_own(status: os.stat_result) -> bool:
    """An entry is code that will be run, so one that another user could have written is not read."""
    return not hasattr(os, "getuid") or status.st_uid == os.getuid() and not status.st_mode & 0o022
