"""Setting the process up for a command. The library itself never changes these settings."""

import atexit
import contextlib
import ctypes
import gc
import os
import platform

from pnsjax.base.errors import InputError

_MALLOC_OPTIONS = ((-4, 0), (-8, 1), (-1, 2**30))  # M_MMAP_MAX, M_ARENA_MAX and M_TRIM_THRESHOLD, of malloc.h


def start_jax(distributed: bool = False) -> bool:
    """Join a cluster job if asked. True on the host that prints."""
    _keep_freed_memory()
    atexit.register(gc.freeze)  # or Python would search a million objects for cycles, just before it frees them all
    import jax

    if distributed:
        given = [os.environ.get(f"PNSJAX_{name}") for name in ("COORDINATOR", "PROCESSES", "PROCESS_ID")]
        try:
            jax.distributed.initialize(given[0], *(None if text is None else int(text) for text in given[1:]))  # type: ignore[arg-type]
        except ValueError as error:
            raise InputError(
                "--distributed found no Slurm or MPI job; set PNSJAX_COORDINATOR, PNSJAX_PROCESSES and "
                f"PNSJAX_PROCESS_ID ({error})"
            ) from None
    return jax.process_index() == 0


def _keep_freed_memory() -> None:
    """glibc hands each large array back to the system, and the next one then waits for fresh pages.

    On a virtual machine, that can take longer than a long burst's arithmetic.
    """
    if platform.libc_ver()[0] == "glibc":
        with contextlib.suppress(OSError, AttributeError):
            for option, value in _MALLOC_OPTIONS:
                ctypes.CDLL(None).mallopt(option, value)
