"""A plan: everything about a search that is fixed before the counts are looked at.

A search is one or more scans: constant and spindown, each with one or more numbers of harmonics. Peaks of
different scans are ranked by their `rarity`, minus the log of how many noise peaks that scan expects above
them. So each scan takes an equal share of the false alarms, and the FAR pays for all of them.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import jax
import numpy as np

from pnsjax.base import limits
from pnsjax.base.arrays import Numeric, merge_bins, on_device, padded
from pnsjax.base.errors import InputError
from pnsjax.base.phasors import TURN
from pnsjax.data.burst import Burst
from pnsjax.detect.constant.kernel import ConstantScan, build_constant_scan, frequency_step
from pnsjax.detect.kernel import Kernel, RawPeaks, scan_deviations
from pnsjax.detect.layout import bins_needed, design_grid, merge_factor, nyquist
from pnsjax.detect.options import Box, Options
from pnsjax.detect.power import template_power
from pnsjax.detect.spindown.bank import FREQUENCIES, SHAPES, Bank, build_bank, estimate_templates, harmonic_scale
from pnsjax.detect.spindown.geometry import Geometry, build_geometry, extents, time_spread
from pnsjax.detect.spindown.kernel import SpindownScan
from pnsjax.detect.tails import Tail
from pnsjax.detect.transport import Metric
from pnsjax.model.spin import ExponentialSpin
from pnsjax.noise import AnalysisBins, Covariance, Grid, Series, Trend, build_series, gather

_LEAST_FIRST_STAGE = 0.02  # share of the information


@dataclass(frozen=True)
class Scan:
    """One spin law with one number of harmonics, on the series with `factor` bins merged into one."""

    box: Box
    harmonics: int
    factor: int
    series: Series

    @cached_property
    def grid(self) -> Grid:
        return self.series.grid.merged(self.factor)

    @cached_property
    def covariance(self) -> Covariance:
        return self.series.covariance.merged(self.factor)

    @cached_property
    def weights(self) -> np.ndarray:
        return merge_bins(self.series.time_weights, self.factor)

    @cached_property
    def _signal_weights(self) -> np.ndarray:
        return merge_bins(self.series.signal_weights, self.factor)

    @cached_property
    def bias(self) -> np.ndarray:
        return merge_bins(self.series.filter.by_clock(self.series.filter.bias), self.factor)

    def turns(self, theta: np.ndarray) -> np.ndarray:
        """(..., 3) of (ω1, ω2, f3) -> (..., bins) phases at the bins' middles."""
        tau = np.minimum(self.grid.tau, self.grid.width * self.grid.used)
        if not theta[..., 1].any():
            return theta[..., :1] * tau / TURN
        return ExponentialSpin(theta[..., :1], theta[..., 1:2], theta[..., 2:]).phase(tau) / TURN

    def _geometry(self, weights: np.ndarray) -> Geometry:
        duration = self.grid.width * min(weights.size, self.grid.used)
        return build_geometry(self.grid.tau[: weights.size], weights / weights.sum(), duration, self.box)

    @cached_property
    def stages(self) -> tuple[Geometry, ...]:
        """For a spindown: heads of the series, each √2 longer, from one that a bank can cover to the whole."""
        stages: list[Geometry] = []
        weights, most = self._signal_weights, limits.MAX_TEMPLATES / len(self.series.information)
        for halvings in range(40):
            bins = self.grid.size if not stages else 16 * round(self.grid.size * 2 ** (-halvings / 2) / 16)
            if stages and bins >= self.grid.used:
                continue
            if weights[:bins].sum() < _LEAST_FIRST_STAGE or np.count_nonzero(weights[:bins]) < 8:
                break
            stages.insert(0, self._geometry(weights[:bins]))
            if estimate_templates(stages[0], self.harmonics) <= most:
                return tuple(stages)
        raise InputError(
            f"no useful stretch of this window fits the limit of {limits.MAX_TEMPLATES:,} spindown templates; "
            "narrow omega1, omega2 or f3, use fewer harmonics, shorten the window, or search a constant spin"
        )

    @cached_property
    def templates(self) -> int:
        if self.box.spin == "constant":
            return math.ceil(np.ptp(self.box.omega1) / frequency_step(self.grid, self.harmonics))
        return self._bank[1]

    @property
    def flop(self) -> float:
        """The FFTs or matrix products of one trial."""
        clocks = len(self.series.information)
        if self.box.spin == "constant":
            return clocks * 5 * self.grid.size * math.log2(2 * self.grid.size)
        bank = self._bank[0]
        samples, bins = bank.spreading.shape
        return float(clocks * self.harmonics * int(bank.patches) * samples * (4 * bins + 8 * SHAPES * FREQUENCIES))

    @cached_property
    def _bank(self) -> tuple[Bank, int]:
        weights = self._signal_weights[: self.stages[0].basis.shape[1]]
        return build_bank(self.stages[0], weights / weights.sum(), self.harmonics)

    def kernel(self) -> ConstantScan | SpindownScan:
        if self.box.spin == "constant":
            return build_constant_scan(self.grid, self.covariance, self.box, self.harmonics)
        return SpindownScan(self._bank[0], self.stages, self.covariance, self.bias, self.harmonics)

    def parameters(self, places: np.ndarray) -> np.ndarray:
        """A kernel's peak places as float64 (ω1, ω2, f3), inside the box."""
        places = np.asarray(places, float)
        if self.box.spin == "constant":
            places = padded(places.sum(-1, keepdims=True) * frequency_step(self.grid, self.harmonics), 3, -1)
        return np.clip(places, *np.transpose(self.box))

    @cached_property
    def metric(self) -> Metric:
        return Metric.of(self.grid.tau, self.weights)

    @cached_property
    def leak(self) -> tuple[float, np.ndarray]:
        """The highest power that the trend alone gives under `paper`, and its template."""
        lows, highs = np.transpose(self.box)
        slowest = np.minimum([lows[0], lows[1], highs[2]] + np.outer(np.linspace(0, 3, 13), [1, 0, 0]), highs)
        if not self.bias.any():
            return 0.0, slowest[0]
        power = template_power(self.bias, self.covariance, self.turns(slowest), self.harmonics)
        return float(power.max()), slowest[power.argmax()]

    @cached_property
    def tail(self) -> Tail:
        """The noise peaks of a coherent search of the whole window, which bounds a staged one from above."""
        if self.box.spin == "constant":
            sizes = (float(np.ptp(self.box.omega1)) * time_spread(self.grid.tau, self.weights), 0.0, 0.0)
        else:
            sizes = extents(self.stages[-1] if self.covariance.whiten else self._geometry(self.weights))
        scale = harmonic_scale(self.harmonics)
        sums = self.harmonics * len(self.series.information)
        return Tail((sizes[0] * scale, sizes[1] * scale**2, sizes[2] * scale**3), sums, self.leak[0])


@dataclass(frozen=True)
class Peaks:
    """The peaks of a set of trials, for each scan in turn."""

    power: tuple[np.ndarray, ...]  # (trials, peaks)
    theta: tuple[np.ndarray, ...]  # (trials, peaks, 3)
    alpha: np.ndarray  # (trials,)


@dataclass(frozen=True)
class Plan:
    trend: Trend
    series: Series
    scans: tuple[Scan, ...]

    @cached_property
    def kernel(self) -> Kernel:
        scans = tuple(scan.kernel() for scan in self.scans)
        return on_device(Kernel(self.series.filter, scans, tuple(scan.factor for scan in self.scans)))

    @cached_property
    def values(self) -> np.ndarray:
        """(clocks, bins) the data's series."""
        return self.series.filter(self.series.deviation)

    @cached_property
    def peaks(self) -> Peaks:
        """The data's peaks, as one trial."""
        return self.decode(scan_deviations(self.kernel, on_device(self.series.deviation[None])))

    @cached_property
    def effective_counts(self) -> float:
        """The number of equal events whose sum is as Gaussian as the series' is, for the poorest clock."""
        series = self.series.filter
        dispersion, jump_size = np.array([[own.dispersion, own.jump_size] for own in self.trend.noise]).T[..., None]
        variance = series.weight**2 * dispersion * self.series.expected
        second, fourth = (
            series.by_clock(row.sum(1)) for row in (variance, variance * (series.weight * jump_size) ** 2)
        )
        return float(np.min(second**2 / np.maximum(fourth, 1e-300)))

    def scan_of(self, spin: str, harmonics: int) -> Scan:
        for scan in self.scans:
            if (scan.box.spin, scan.harmonics) == (spin, harmonics):
                return scan
        raise InputError(f"this search had no scan with spin {spin!r} and {harmonics} harmonic(s)")

    def decode(self, raw: RawPeaks) -> Peaks:
        raw = jax.tree.map(partial(np.asarray, dtype=float), raw)
        theta = tuple(scan.parameters(places) for scan, places in zip(self.scans, raw.places, strict=True))
        return Peaks(raw.power, theta, self.series.alpha + raw.slope)

    def rarities(self, peaks: Peaks) -> np.ndarray:
        """(trials, scans) rarity of each scan's highest peak."""
        return np.stack([-s.tail.log_peaks(p.max(1)) for s, p in zip(self.scans, peaks.power, strict=True)], 1)

    def analytic_far(self, rarity: Numeric) -> Numeric:
        return -np.expm1(-len(self.scans) * np.exp(-np.maximum(rarity, -50)))

    def rarity_at(self, far: float) -> float:
        return -math.log(-math.log1p(-far) / len(self.scans))


def lay_out(burst: Burst, options: Options, start: float, stop: float) -> tuple[Grid, list[tuple[Box, int, int]]]:
    """The grid, and each scan's box, harmonics and merge factor. Refuses what is too large, before any work."""
    duration, top = stop - start, nyquist(burst, options, stop - start)
    wanted = [(options.box(spin, duration, top / h), h) for spin, h in options.scans]
    needs = [bins_needed(box, h, duration, options.statistic) for box, h in wanted]
    if options.bins:  # the user's bins serve the scans that need the most
        needs = [options.bins if need == max(needs) else need for need in needs]
    for (box, _), need in zip(wanted, needs, strict=True):
        if box.spin == "spindown" and need > limits.MAX_SPINDOWN_BINS:
            raise InputError(
                f"a spindown search of {duration:.4g} s needs {need:,} bins, past the limit of "
                f"{limits.MAX_SPINDOWN_BINS:,}; set start and stop, narrow the box, or search a constant spin"
            )
    grid = design_grid(burst, options, start, stop, needs)
    return grid, [(box, h, merge_factor(grid, n, duration)) for (box, h), n in zip(wanted, needs, strict=True)]


def make_plan(burst: Burst, trend: Trend, options: Options) -> Plan:
    grid, layout = lay_out(burst, options, trend.start, trend.stop)
    cells: AnalysisBins = gather(burst, trend.start, grid.edges)
    series = build_series(cells, burst.clocks, trend, grid, options.statistic, options.detrend)
    return Plan(trend, series, tuple(Scan(box, h, factor, series) for box, h, factor in layout))
