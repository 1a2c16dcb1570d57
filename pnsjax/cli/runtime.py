"""Setting the process up for a command. The library itself never changes these settings."""

import atexit
import contextlib
import ctypes
import gc
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any

from pnsjax.cli import cluster

_MALLOC_OPTIONS = ((-3, 2**25), (-8, 1), (-1, 2**30))  # M_MMAP_THRESHOLD, M_ARENA_MAX, M_TRIM_THRESHOLD of malloc.h
_OBJECTS_PER_COLLECTION = 50_000  # at Python's 700, looking for cycles takes a second of importing and tracing


class Terminated(BaseException):
    """SIGTERM, raised as Ctrl-C is, so that a checkpoint is written on the way out."""


@contextlib.contextmanager
def sigterm_raised() -> Iterator[None]:
    def terminate(*_: Any) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a second one must not cut the saving short
        raise Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier or signal.SIG_DFL)


def start_jax(distributed: bool = False) -> bool:
    """Join a cluster job if asked. True on the host that prints."""
    _keep_freed_memory()
    atexit.register(gc.freeze)  # or Python would search a million objects for cycles, just before it frees them all
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    import jax

    jax.config.update("jax_traceback_in_locations_limit", 0)  # only a debugger of XLA reads them
    if distributed:
        cluster.join()
    return jax.process_index() == 0


def _keep_freed_memory() -> None:
    """glibc hands each large array back to the system, and the next one then waits for fresh pages.

    On a virtual machine, that can take longer than a long burst's arithmetic. Arrays of 32 MB or more still go back,
    since the holes that they leave would add a sixth to a long burst's memory.
    """
    if sys.platform == "linux":
        with contextlib.suppress(OSError, AttributeError):
            for option, value in _MALLOC_OPTIONS:
                ctypes.CDLL(None).mallopt(option, value)
