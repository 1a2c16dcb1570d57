"""Switching on JAX's persistent cache, so that only a first run compiles.

JAX names each entry by the program itself, as it was traced, so no edit or setting can bring up a stale one. Two things
are left to us: JAX never replaces a damaged entry, and it limits the folder's size only where files can be locked.
"""

import contextlib
import hashlib
import os
import platform
import threading
from functools import cache
from pathlib import Path
from typing import Any

import jax

from pnsjax.base.errors import number_from_environment

DEFAULT_CACHE_MB = 256  # the programs for one length of burst take about 5
_SHORTEST_KEPT = "jax_persistent_cache_min_compile_time_secs"


@cache
def use_persistent_cache() -> None:
    """A folder that the user has given to JAX is used as it is. Otherwise JAX gets ours, unless that is turned off."""
    most_bytes = number_from_environment("PNSJAX_CACHE_MB", DEFAULT_CACHE_MB) * 2**20
    if not jax.config.values["jax_compilation_cache_dir"] and (folder := private_folder()):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        keeper = Keeper(folder, most_bytes)
        jax.monitoring.register_event_listener(keeper.on_event)
        jax.monitoring.register_event_duration_secs_listener(keeper.on_duration)


class _KeepingQuickPrograms:
    """JAX keeps only what took a second to compile. Most of our programs take less, and together much more.

    So that limit is lifted while any thread is inside this context, and the user's own small programs are not kept.
    """

    def __init__(self) -> None:
        self.lock, self.inside, self.users_limit = threading.Lock(), 0, 0.0

    def __enter__(self) -> None:
        with self.lock:
            if not self.inside:
                self.users_limit = getattr(jax.config, _SHORTEST_KEPT)
                jax.config.update(_SHORTEST_KEPT, 0.0)
            self.inside += 1

    def __exit__(self, *_: Any) -> None:
        with self.lock:
            self.inside -= 1
            if not self.inside:
                jax.config.update(_SHORTEST_KEPT, self.users_limit)


keeping_quick_programs = _KeepingQuickPrograms()


def private_folder() -> Path | None:
    """This user's and this processor's folder inside PNSJAX_CACHE. None if there is to be none, or it is not safe.

    An entry is code that will be run, so nobody else may be able to write one.
    """
    named = os.environ.get("PNSJAX_CACHE")
    if named == "":
        return None
    user = os.getuid() if hasattr(os, "getuid") else None
    try:
        parent = Path(named or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pnsjax")
        folder = parent.absolute() / f"jax-{hashlib.sha256(f'{user} {_processor()}'.encode()).hexdigest()[:12]}"
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    is_private = user is None or status.st_uid == user and not status.st_mode & 0o022
    return folder if is_private and os.access(folder, os.W_OK) else None


def _processor() -> str:
    """Its instruction sets, as the nodes of a cluster share a home folder and may differ in them."""
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith(("flags", "Features")):
                return line
    return f"{platform.machine()} {platform.processor()}"


class Keeper(threading.local):
    """Follows each thread's compilations through `jax.monitoring`, and tidies the folder after every one that missed.

    If such a compilation adds no entry, one of that name was there and failed to load. JAX does not say which, so all
    the entries of that function go, and the next run writes them afresh.
    """

    def __init__(self, folder: Path, most_bytes: float) -> None:
        self.folder, self.most_bytes = folder, most_bytes
        self.entries_before: set[Path] = set()
        self.missed = False

    def on_event(self, event: str, **_: Any) -> None:
        if event == "/jax/compilation_cache/compile_requests_use_cache":
            self.entries_before, self.missed = self._entries(), False
        elif event == "/jax/compilation_cache/cache_misses":
            self.missed = True

    def on_duration(self, event: str, duration_secs: float, **details: Any) -> None:
        if event != "/jax/core/compile/backend_compile_duration" or not self.missed:
            return
        self.missed = False
        function = str(details.get("fun_name")).replace("(", "_").removesuffix(")")  # jit(f) is filed as jit_f
        namesakes = {path for path in self._entries() if path.name.startswith(f"{function}-")}
        with contextlib.suppress(OSError):  # another process may be tidying too
            for path in namesakes if namesakes <= self.entries_before else ():
                path.unlink(missing_ok=True)
            self.trim()

    def trim(self) -> None:
        """The entries unused for longest go first, as far as the file system records their use."""
        statuses = {path: path.stat() for path in self._entries()}
        total = 0
        for path in sorted(statuses, key=lambda path: -max(statuses[path].st_atime, statuses[path].st_mtime)):
            total += statuses[path].st_size
            if total > self.most_bytes:
                path.unlink(missing_ok=True)

    def _entries(self) -> set[Path]:
        return set(self.folder.glob("*-cache"))
