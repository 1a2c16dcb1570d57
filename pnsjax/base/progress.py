"""Progress bars and notes, which show in terminals and notebooks, and stay quiet in pipes.

PNSJAX_PROGRESS=0 or 1 forces them off or on.
"""

import importlib.util
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import tqdm

from pnsjax.base.result import printable

_NOTES: ContextVar[bool | None] = ContextVar("notes", default=None)


def progress_bar(total: int, label: str, *, done: int = 0) -> Any:
    """A tqdm bar on stderr that appears after a second."""
    shown = _is_shown()
    bar: Any = tqdm.tqdm
    if shown and "ipykernel" in sys.modules and importlib.util.find_spec("ipywidgets"):
        bar = importlib.import_module("tqdm.notebook").tqdm
    delay = 0 if os.environ.get("PNSJAX_PROGRESS") else 1
    return bar(total=total, initial=done, desc=label, disable=not shown, leave=False, delay=delay)


@contextmanager
def notes(shown: bool) -> Iterator[None]:
    """A command shows its notes in a pipe too, which may be a job's log; but only on the host that prints."""
    token = _NOTES.set(shown)
    try:
        yield
    finally:
        _NOTES.reset(token)


def announces() -> bool:
    return _NOTES.get() is not False and _is_shown(bool(_NOTES.get()))


def announce(text: str) -> None:
    """A line on stderr."""
    if announces():
        tqdm.tqdm.write(printable(text), sys.stderr)
        sys.stderr.flush()


def rough_time(seconds: float) -> str:
    """To about a fifth."""
    step = 10 ** (len(str(int(seconds))) - 1) / (1 if str(int(seconds))[0] > "3" or seconds < 10 else 2)
    return f"{max(round(seconds / step), 1) * step:,.0f} s"


def _is_shown(in_pipes: bool = False) -> bool:
    forced = os.environ.get("PNSJAX_PROGRESS")
    return forced != "0" if forced else in_pipes or "ipykernel" in sys.modules or sys.stderr.isatty()
