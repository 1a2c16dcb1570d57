"""The even time bins on which a search runs."""

import math

import numpy as np

from pnsjax.base import limits
from pnsjax.base.arrays import power_of_two
from pnsjax.base.errors import InputError
from pnsjax.data.burst import Burst
from pnsjax.detect.options import Box, Options
from pnsjax.noise import Grid, time_step

PAPER_DURATION = 2.9  # s; the paper's numbers of bins and frequencies are for this span
PAPER_BINS = {"constant": 16000, "spindown": 800}
PAPER_FREQUENCIES = 40000
_BINS_PER_CYCLE = 6  # smearing then costs at most 9% of the power, at the very top of the range


def nyquist(burst: Burst, options: Options, duration: float) -> float:
    """The highest frequency [Hz] that the input, and the `bins` option, can carry."""
    step = max(*(time_step(d) for d in burst.detectors), duration / (options.bins or math.inf))
    return 0.5 / step if step else math.inf


def bins_needed(box: Box, harmonics: int, duration: float, statistic: str) -> int:
    if statistic == "paper":
        paper_top = 5000 * math.pi if box.spin == "constant" else 200 * math.pi
        scale = harmonics * duration / PAPER_DURATION * (box.omega1[1] + box.omega2[1]) / paper_top
        return PAPER_BINS[box.spin] * max(math.ceil(scale - 0.05), 1)
    cycles = duration * box.fastest(duration) / (2 * math.pi)
    # The spindown box is that fast only in one corner, and only at the window's end.
    rate = _BINS_PER_CYCLE * (1 if box.spin == "constant" else 5 / 6)
    return power_of_two(max(cycles * max(rate, 2.5 * harmonics), 1024))


def design_grid(burst: Burst, options: Options, start: float, stop: float, needs: list[int]) -> Grid:
    """The input's own bins if they are even and no finer than needed, and otherwise the most needed."""
    size = options.bins or max(needs)
    grid = Grid((stop - start) / size, size, size)
    width = None if options.bins else _shared_width(burst, start, stop)
    if width is not None and width > grid.width / 2:
        used = round((stop - start) / width)
        grid = Grid(width, used, power_of_two(max(used, 64)))
    if grid.size * len(burst.detectors) > limits.MAX_SEARCH_BINS:
        raise InputError(
            f"searching {stop - start:.4g} s needs {grid.size * len(burst.detectors):,} bins, past the limit "
            f"of {limits.MAX_SEARCH_BINS:,}; shorten the window with start and stop, or lower the frequencies"
        )
    return grid


def merge_factor(grid: Grid, needed: int, duration: float) -> int:
    """The most bins that can be merged into one while `needed` still cover the window."""
    most = int(duration / grid.width / needed + 1e-6)
    return next((k for k in range(most, 1, -1) if grid.size % k == 0 and grid.size // k >= 64), 1)


def _shared_width(burst: Burst, start: float, stop: float) -> float | None:
    if not all(detector.binned for detector in burst.detectors):
        return None
    count = round((stop - start) / time_step(burst.detectors[0]))
    if count == 0:
        return None
    width = (stop - start) / count
    for detector in burst.detectors:
        steps = (detector.times_or_edges - start) / width
        steps = steps[(steps > -0.5) & (steps < count + 0.5)]
        if np.abs(steps - np.round(steps)).max(initial=0) > 0.02:
            return None
    return width
