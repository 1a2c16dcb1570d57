"""Pictures of nulls and injections."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from pnsjax.base.errors import InputError
from pnsjax.detect import peak_of, plan_of
from pnsjax.forecast import Sensitivity
from pnsjax.plots import style
from pnsjax.plots.style import DATA, MODEL, PEAK
from pnsjax.significance import WRONG_FREQUENCY, FalseAlarm, Injections

_SERIES = [(MODEL, "o"), (PEAK, "s"), (style.TRUTH, "^"), (DATA, "v")]


def null_maxima(result: Any, *, ax: Axes | None = None) -> Axes:
    """The share of nulls whose best peak beats a level, with the observed peak at its FAR.

    Peaks of other scans are drawn at the power that is as rare in the best candidate's scan, and the observed
    one at what its power is worth on noise that is known exactly. For the result of
    `bayes_false_alarm` the level is the quick ln B.
    """
    far = result if isinstance(result, FalseAlarm) else getattr(result, "far", None)
    if not isinstance(far, FalseAlarm):
        raise InputError(f"this picture needs a false alarm rate or an analysis, not a {type(result).__name__}")
    plan, best = plan_of(far.search), far.search.best
    ax = style.axes(
        ax, "Null maxima", "power on known noise" if far.log_bayes is None else "quick ln B", "false alarm rate"
    )
    if far.log_bayes is None:
        tail = peak_of(plan, best).tail
        observed = tail.power_at(-best.rarity)
        power = np.linspace(0, max(1.08 * observed, tail.power_at(-plan.rarity_at(1e-4))), 600)
        rarity = -tail.log_peaks(power)
        ax.plot(power, np.maximum(plan.analytic_far(rarity), 1e-300), color=MODEL, lw=1, label="analytic")
        nulls = np.interp(plan.rarities(far.null_peaks).max(1), rarity, power) if far.null_peaks else None
    else:
        observed, nulls = far.log_bayes, far.null_log_bayes
    if nulls is not None:
        shares = 1 - (np.arange(nulls.size) / nulls.size) ** (1 / plan.share)  # in all the parts of the band
        ax.step(np.sort(nulls), shares, color=DATA, lw=1.6, label=f"{nulls.size} nulls")
    reach = [[far.value - far.low], [far.high - far.value]]
    ax.errorbar(
        observed, far.value, reach, fmt="o", color=PEAK, label=f"observed ({far.method}{', a bound' * far.is_bound})"
    )
    ax.set(yscale="log", ylim=(min(far.value / 30, 1e-4), 3))
    style.legend(ax, loc="lower left")
    return ax


def detection_curve(result: Sensitivity, *, ax: Axes | None = None, label: str | None = None) -> Axes:
    """Detection probability against M. With a `label`, several curves can share the axes."""
    if not isinstance(result, Sensitivity):
        raise InputError(f"this picture needs the result of sensitivity, not a {type(result).__name__}")
    ax = style.axes(ax, f"Detection at a FAR of {result.far:g}", "M", "probability")
    name = style.as_text(label) if label else f"{result.n:,} events"
    if math.isfinite(result.threshold):
        name += f": half at M = {result.threshold:.3g}"
    shade, marker = _SERIES[len(ax.containers) % len(_SERIES)]
    ax.errorbar(result.M, result.probability, result.error, marker=marker, ms=4, color=shade, label=name)
    ax.set_ylim(-0.03, 1.03)
    style.legend(ax, loc="lower right")
    return ax


def reach_curve(result: Sensitivity, *, ax: Axes | None = None) -> Axes:
    """The M that is detected half of the time, against the distance. Several curves can share the axes."""
    if not isinstance(result, Sensitivity) or not result.distances_kpc.size:
        raise InputError("reach_curve needs the result of sensitivity, for a detector and a single M")
    ax = style.axes(ax, f"Reach at a FAR of {result.far:g}", "distance [kpc]", "|M| detected half the time")
    shade, marker = _SERIES[len(ax.get_legend_handles_labels()[0]) % len(_SERIES)]
    size, name = abs(result.M[0]), style.as_text(str(result.detector))
    if math.isfinite(result.reach_kpc):
        name += f": M = {result.M[0]:g} to {result.reach_kpc:.3g} kpc"
        ax.axvline(result.reach_kpc, color=shade, ls=":", lw=1)
    ax.loglog(result.distances_kpc, np.abs(result.thresholds), marker=marker, ms=4, color=shade, label=name)
    ax.axhline(size, color=style.THRESHOLD, ls="--", lw=0.9)
    style.plain_log_ticks(ax.xaxis)
    style.plain_log_ticks(ax.yaxis)
    style.legend(ax, loc="upper left")
    return ax


def injection_powers(result: Injections, *, ax: Axes | None = None) -> Axes:
    ax = style.axes(ax, "Injections", "power of the best candidate", "trials")
    right = result.error <= WRONG_FREQUENCY
    labels = ["frequency within 5%", "elsewhere"]
    ax.hist([result.power[right], result.power[~right]], 30, stacked=True, color=[MODEL, style.FAINT], label=labels)
    style.legend(ax)
    return ax
