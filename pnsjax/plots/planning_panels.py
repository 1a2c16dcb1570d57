"""Pictures of a planned search and of the device check."""

from matplotlib.axes import Axes

from pnsjax.detect import Cost
from pnsjax.plots import style
from pnsjax.selfcheck import DeviceCheck


def stages(cost: Cost, *, ax: Axes | None = None) -> Axes:
    ax = style.axes(ax, f"{cost.templates:,} templates on {cost.bins:,} bins", "coherent length [s]", "spindown stage")
    ax.barh([str(number + 1) for number in range(len(cost.stages))], cost.stages, color=style.MODEL)
    return ax


def kernel_errors(check: DeviceCheck, *, ax: Axes | None = None) -> Axes:
    ax = style.axes(ax, "Kernels against float64", "error / error allowed", "")
    ax.barh(list(check.errors), [error / allowed for error, allowed in check.errors.values()], color=style.MODEL)
    ax.axvline(1, color=style.THRESHOLD, ls="--", lw=0.9)
    return ax
