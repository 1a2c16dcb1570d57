"""Pictures of what is not a rotation: the noise, and brief oscillations."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from pnsjax.base.errors import InputError
from pnsjax.detect import plan_of, score_plan_of
from pnsjax.plots import style
from pnsjax.plots.search_panels import draw_sliding_power, mark_candidate, search_of
from pnsjax.plots.style import DATA, MODEL, PEAK, THRESHOLD

_BAND = 2 ** (1 / 3)  # as in the noise model
_FEWEST_IN_BAND = 4  # frequencies
_BRIEF_WINDOW = 0.1  # s


def noise_level(result: Any, *, ax: Axes | None = None) -> Axes:
    """The power about the trend in bands of frequency, beside the noise model's level, in the clock that tells most."""
    found = search_of(result)
    plan = score_plan_of(found)
    clock = plan.noise.clocks[plan.noise.lead]
    hertz, power = plan.noise.periodogram(plan.deviation, clock)
    step = max(own.time_step for own in found.searched.detectors)
    count = max(int(np.sum(hertz * step <= 0.5)), 1)
    firsts = np.unique((_FEWEST_IN_BAND / (_BAND - 1) * (_BAND ** np.arange(80) - 1)).astype(int))
    firsts = firsts[(firsts <= count - _FEWEST_IN_BAND) | (firsts == 0)]
    sizes = np.diff(np.r_[firsts, count])
    middle, level = (np.add.reduceat(own[:count], firsts) / sizes for own in (hertz, power))
    ax = style.axes(ax, "Noise", "frequency [Hz]", "power / counting noise")
    ax.errorbar(middle, level, level / np.sqrt(sizes), fmt="o", ms=3, lw=0.8, color=DATA, label="data")
    flicker, fine = plan.trend.flicker_of(clock), np.geomspace(hertz[0], hertz[count - 1], 200)
    ax.axhline(1, color=THRESHOLD, ls=":", lw=0.9, label="counting noise")
    ax.plot(
        fine, flicker.level(flicker.times, fine[:, None]).mean(1) if flicker else fine**0, color=MODEL, label="model"
    )
    mark_candidate(ax, found)
    ax.set(xscale="log", yscale="log", xlim=(middle[0] / 1.3, fine[-1]), ylim=(0.2, 3 * max(level.max(), 2)))
    style.plain_log_ticks(ax.xaxis)
    style.plain_log_ticks(ax.yaxis)
    style.legend(ax, ncols=2, loc="upper right")
    return ax


def brief_oscillations(result: Any, *, ax: Axes | None = None) -> Axes:
    """A spectrogram with 100 ms windows, and a box round each brief oscillation."""
    found = search_of(result)
    if not found.transients:
        raise InputError("this search has no brief oscillations")
    listed, found = found.transients, found.parts[0]
    zero, label = style.clock(found.t0)
    ax, plan = style.axes(ax, "Brief oscillations", label, "frequency [Hz]"), plan_of(found)
    first, last = min(own.start for own in listed) - found.t0, max(own.stop for own in listed) - found.t0
    tau = np.linspace(max(first - 2 * _BRIEF_WINDOW, 0), min(last + 2 * _BRIEF_WINDOW, found.trend.duration), 90)
    hertz, reach = [own.frequency_hz for own in listed], 2 / _BRIEF_WINDOW
    scan = min(plan.scans, key=lambda own: own.grid.width)
    series = np.asarray(plan.noise.whiten.linear(plan.deviation))  # not whitened, as the flicker takes these in
    draw_sliding_power(ax, scan, series, tau, _BRIEF_WINDOW, (min(hertz) - 3 * reach, max(hertz) + 3 * reach))
    for own in listed:
        corner = own.start - zero, own.frequency_hz - reach
        ax.add_patch(Rectangle(corner, own.stop - own.start, 2 * reach, fill=False, color=PEAK, lw=1.5))
    return ax
