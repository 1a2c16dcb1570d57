"""One visual language. The colours are Okabe and Ito's, which colour-blind readers can tell apart."""

from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, NullFormatter

from pnsjax.base.result import printable, seconds

DATA = "#4d4d4d"
MODEL = "#0072b2"  # trends, fits and what they predict
PEAK = "#d55e00"  # the best candidate
TRUTH = "#009e73"
FAINT = "#b3b3b3"  # nulls, and what lies outside the window
THRESHOLD = "#000000"
DETECTORS = (DATA, "#cc79a7", "#e69f00", "#56b4e9", "#009e73")
COLOURMAP = "cividis"
PANEL = (5.2, 3.5)  # inches


def axes(ax: Axes | None, title: str, x: str, y: str) -> Axes:
    if ax is None:
        ax = plt.subplots(figsize=PANEL, layout="constrained")[1]
    ax.set_title(title, loc="left", fontsize=10, fontweight="bold")
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain_log_ticks(axis: Axis) -> None:
    """For a log axis whose limits are set. Over a decade or two, Matplotlib's own labels run into each other."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 3, 5) if high < 20 * low else (1, 3) if high < 300 * low else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def legend(ax: Axes, **options: Any) -> None:
    ax.legend(fontsize=8, framealpha=0.85, edgecolor="none", **options)


def as_text(name: str) -> str:
    """A user's name, kept from Matplotlib's mathematics and from its rule that hides labels with a leading _."""
    return " " * name.startswith("_") + printable(name).replace("$", r"\$")


def clock(start: float) -> tuple[float, str]:
    """What to subtract from times so that their ticks are readable, and the axis label."""
    return (0.0, "time [s]") if abs(start) < 1e4 else (float(int(start)), f"time − {seconds(int(start))} [s]")
