"""Progress bars that show in terminals and notebooks, and stay quiet in pipes."""

import importlib.util
import os
import sys
from typing import Any

import tqdm


def progress_bar(total: int, label: str, *, done: int = 0) -> Any:
    """A tqdm bar on stderr that appears after a second. PNSJAX_PROGRESS=0 or 1 forces it off or on."""
    notebook = "ipykernel" in sys.modules
    forced = os.environ.get("PNSJAX_PROGRESS")
    shown = forced != "0" if forced else notebook or sys.stderr.isatty()
    bar: Any = tqdm.tqdm
    if shown and notebook and importlib.util.find_spec("ipywidgets"):
        bar = importlib.import_module("tqdm.notebook").tqdm
    return bar(total=total, initial=done, desc=label, disable=not shown, leave=False, delay=0 if forced else 1)
