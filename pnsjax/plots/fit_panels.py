"""Pictures of a fit."""

import itertools
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pnsjax.base.errors import InputError
from pnsjax.base.rounding import p_text
from pnsjax.bayes import Comparison, Fit, PredictiveCheck, arviz, quoted_band, shown_odds
from pnsjax.model.profiles import LensedSpot
from pnsjax.model.source import Source
from pnsjax.plots import style
from pnsjax.plots.style import DATA, FAINT, MODEL, PEAK, THRESHOLD, TRUTH

_READING_COLOURS = {1: MODEL, 2: PEAK}  # by the pulses in a turn
_SPOT_COLOURS = (MODEL, TRUTH, "#cc79a7", PEAK)  # and for each of those, of one spot and of two


def fit_of(result: Any) -> Fit:
    fit = getattr(result, "fit", result)
    if not isinstance(fit, Fit):
        raise InputError("this picture needs a fit")
    return fit


def _pulses(count: int) -> str:
    return f"{'one pulse' if count == 1 else 'two pulses'} a turn"


def _predictive(ax: Axes, check: PredictiveCheck, edges: np.ndarray, repeats: int = 1) -> Axes:
    observed, low, model, high = (np.tile(row, repeats) for row in (check.observed, check.low, check.model, check.high))
    middle = (edges[1:] + edges[:-1]) / 2
    ax.fill_between(middle, low, high, color=MODEL, alpha=0.2, lw=0, label="90% of bursts from the fit")
    ax.plot(middle, model, color=MODEL)
    ax.plot(middle, observed, "o", color=DATA, ms=3, label=f"data ({p_text(check.p_value, 2)})")
    ax.margins(y=0.2)
    style.legend(ax, ncols=2, loc="upper right")
    return ax


def folded_profile(result: Any, *, ax: Axes | None = None) -> Axes:
    """The counts folded on the fitted track, shown twice, with the posterior predictive band."""
    fit = fit_of(result)
    check, label = fit.checks["profile"], "modulation phase [cycles]"
    if fit.has_spots:
        label = f"rotation phase [turns], for {_pulses(fit.spots)}"
    ax = style.axes(ax, "Folded profile", label, "counts / trend")
    return _predictive(ax, check, np.r_[check.edges[:-1], 1 + check.edges], 2)


def light_curve_check(result: Any, *, ax: Axes | None = None) -> Axes:
    """The counts over time, with the posterior predictive band."""
    check = fit_of(result).checks["light_curve"]
    zero, label = style.clock(check.edges[0])
    return _predictive(style.axes(ax, "Light curve check", label, "counts / trend"), check, check.edges - zero)


def depth_check(result: Any, *, ax: Axes | None = None, truth: Source | None = None) -> Axes:
    """The depth M that the data give in each stretch of time, with the posterior predictive band."""
    check = fit_of(result).checks.get("depth")
    if check is None:
        raise InputError("this fit was saved before the depth was checked; fit its search again")
    zero, label = style.clock(check.edges[0])
    ax = style.axes(ax, "Depth over time", label, "M")
    if truth:
        time = np.linspace(check.edges[0], check.edges[-1], 100)
        ax.plot(time - zero, truth.depth(time), "--", color=TRUTH, label="truth")
    return _predictive(ax, check, check.edges - zero)


def spin_band(result: Any, *, ax: Axes | None = None, spots: int | None = None, truth: Source | None = None) -> Axes:
    """The 90% band of the star's Ω(t), for a number of identical spots, or for each that fitted spots leave open."""
    fit = fit_of(result)
    readings, chances = (
        (spots,) if spots else fit.readings,
        fit.pulses_per_turn if fit.has_spots and not spots else None,
    )
    zero, label = style.clock(fit.t0)
    title = "Spin" if chances else f"Spin, for {readings[0]} spot{'s' * (readings[0] > 1)}"
    if not (chances or spots) and (odds := shown_odds(fit)) and odds[2] > 0.5:
        title += "; the odds favour half of this"
    ax = style.axes(ax, title, label, "Ω [rad/s]")
    time = fit.t0 + fit.tracks.tau if fit.tracks else np.linspace(*fit.search.window, 100)
    for count in readings:
        (low, median, high), widest = quoted_band(fit, time) / count, fit.omega_band(time, spots=count)
        if not np.allclose(widest, [low, median, high]):
            label = "90%, trusting no law" * (count == readings[0])
            ax.fill_between(time - zero, *widest[::2], color=FAINT, alpha=0.4, lw=0, label=label)
        colour = _READING_COLOURS[count] if chances else MODEL
        label = f"{_pulses(count)} ({chances[count]:.0%})" if chances else "90% credible"
        ax.fill_between(time - zero, low, high, color=colour, alpha=0.3, lw=0, label=label)
        ax.plot(time - zero, median, color=colour, lw=1.2)
    if truth:
        ax.plot(
            time - zero,
            truth.omega(time) / (truth.profile.spots if chances else count),
            "--",
            color=TRUTH,
            label="truth",
        )
    ax.margins(y=0.15)
    ax.ticklabel_format(axis="y", useOffset=False)
    style.legend(ax)
    return ax


def spot_angles(result: Any, *, ax: Axes | None = None, truth: Source | None = None) -> Axes:
    """The posterior of the inclination and of the spot's colatitude, which can be swapped."""
    fit = fit_of(result)
    if not fit.has_spots:
        raise InputError('this picture needs a fit with profile "spots"')
    ax = style.axes(ax, "Angles of the spots", "inclination [degrees]", "colatitude [degrees]")
    angles = np.degrees([fit.draws["inclination"], fit.draws["colatitude"]])
    for (pulses, second_spot), colour in zip(itertools.product((1, 2), (0, 1)), _SPOT_COLOURS, strict=True):
        here = (fit.draws["pulses_per_turn"] == pulses) & (fit.draws["second_spot"] == second_spot)
        if here.mean() >= 0.005:
            label = f"{'two spots' if second_spot else 'one spot'}, {_pulses(pulses)} ({here.mean():.0%})"
            ax.plot(*angles[:, here], ".", color=colour, ms=2.5, alpha=0.5, mec="none", rasterized=True, label=label)
    top = 180 if np.any(angles[1] > 90) else 90
    ax.set(xlim=(0, 90), ylim=(0, top), xticks=range(0, 91, 15), yticks=range(0, top + 1, top // 6))
    style.legend(ax, markerscale=4, loc="best")
    if truth and isinstance(truth.profile, LensedSpot):
        ax.plot(*np.degrees(np.r_[truth.profile.inclination, truth.profile.colatitude]), "+", color=THRESHOLD, ms=10)
    return ax


def upper_limits(result: Any, *, ax: Axes | None = None) -> Axes:
    """The upper limit on M in each band of frequency."""
    if not fit_of(result).upper_limits:
        raise InputError("this fit has no upper limits; they come from fitting a kind of track that was searched")
    ax = style.axes(
        ax, "Upper limits", "modulation frequency: at t0, or a free track's mean [Hz]", "|M| excluded at 90%"
    )
    lines = ((MODEL, "-"), (PEAK, "--"), (TRUTH, "-."), (DATA, ":"))
    for limit, (colour, dashes) in zip(fit_of(result).upper_limits.values(), itertools.cycle(lines)):
        ax.stairs(
            limit.M, limit.edges_hz, baseline=None, color=colour, ls=dashes, lw=1.5, label=style.as_text(limit.spin)
        )
        if limit.M.size == 1:  # a known track's band is too narrow to see
            ax.plot(limit.edges_hz.mean(), limit.M, "v", color=colour, ms=9)
    ax.set(xscale="log", ylim=(0, 1.3 * max(limit.overall for limit in fit_of(result).upper_limits.values())))
    style.plain_log_ticks(ax.xaxis)
    style.legend(ax)
    return ax


def corner(result: Any, *, figure: Figure | None = None) -> Figure:
    """Pairs of the model's parameters, M and α, with ArviZ's density estimates and 90% intervals on the diagonal."""
    fit = fit_of(result)
    labels = {own.name: style.as_text(own.symbol) + f" [{own.unit}]" * bool(own.unit) for own in fit.parameters}
    labels |= {name: f"{name} [rad]" for name in ("inclination", "colatitude") if fit.has_spots}
    labels |= {key: key.replace("alpha", "α") for key in fit.posterior if key.partition("[")[0] in ("M", "alpha")}
    names = list(labels)
    columns = [_column(fit, name) for name in names]
    opacity = float(np.clip(1000 / columns[0].size, 0.25, 0.8))
    figure = figure or plt.figure(figsize=(1.7 * len(names) + 0.6,) * 2, layout="constrained")
    grid = figure.subplots(len(names), len(names), sharex="col", squeeze=False)
    for (row, column), ax in np.ndenumerate(grid):
        if column > row:
            ax.remove()
            continue
        style.axes(ax, "", labels[names[column]] * (row == len(names) - 1), labels[names[row]] * (column == 0 < row))
        if row == column:
            x, density = (np.asarray(part) for part in arviz().kde(columns[row])[:2])
            ax.plot(x, density, color=MODEL)
            own = fit.posterior[names[row]]
            ax.fill_between(x, density, where=(x >= own.low) & (x <= own.high), color=MODEL, alpha=0.25, lw=0)
            ax.set(yticks=[], ylim=(0, None))
        else:
            ax.plot(columns[column], columns[row], ".", color=MODEL, ms=1.5, alpha=opacity, mec="none", rasterized=True)
            ax.yaxis.set_major_locator(MaxNLocator(3))
            ax.tick_params(labelleft=column == 0)
        ax.xaxis.set_major_locator(MaxNLocator(3))
        ax.ticklabel_format(useOffset=False)
        ax.tick_params(labelsize=8)
    return figure


def _column(fit: Fit, key: str) -> np.ndarray:
    """The draws behind a key of the posterior, such as M or depth[1]."""
    name, _, number = key.removesuffix("]").partition("[")
    return fit.draws[name].reshape(fit.draws["peak"].size, -1)[:, int(number or 0)]


def evidence(result: Comparison, *, ax: Axes | None = None) -> Axes:
    """Each model's ln B below the best one's."""
    ax, places = style.axes(ax, "Evidence", "ln B, less the best model's", ""), -np.arange(len(result.models))
    _, _, errors, differences, _, _ = zip(*result.models, strict=True)
    ax.errorbar(differences, places, xerr=errors, fmt="o", color=MODEL)
    ax.axvline(0, color=FAINT, zorder=0)
    ax.set_yticks(places, [style.as_text(model.name) for model in result.models])
    ax.margins(y=0.3)
    return ax
