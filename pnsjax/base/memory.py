"""Handing freed memory back to the system."""

import contextlib
import ctypes
import sys


def release_freed_memory() -> None:
    """A long burst leaves a gigabyte of holes in glibc's heap, which are too small for the next step's arrays."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError, AttributeError):
            ctypes.CDLL(None).malloc_trim(0)
