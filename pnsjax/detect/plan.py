"""A plan: a window's noise model and its scans, through which the data and every trial are searched.

Peaks of different scans are ranked by their `rarity`, minus the log of how many noise peaks that scan expects above
them. So each scan takes an equal share of the false alarms, and the FAR pays for all of them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from pnsjax.base.arrays import Reals, on_device, padded, single
from pnsjax.base.devices import in_threads, spread
from pnsjax.base.errors import InputError
from pnsjax.data.burst import Burst
from pnsjax.detect.kernel import Kernel, RawPeaks, scan_deviations, scan_draws
from pnsjax.detect.kind import TrackKind
from pnsjax.detect.layout import lay_out
from pnsjax.detect.options import Options
from pnsjax.detect.peak import Peak
from pnsjax.detect.scan import STRONG, Scan
from pnsjax.noise import DEGREES, Draw, NoiseModel, Trend, as_measured, build_noise_model, gather, without_lines

_MOST_PADDED_BINS = 2**18  # in all detectors; beyond this, the padding would cost more than compiling does


@dataclass(frozen=True)
class Peaks:
    """The peaks of a set of trials, for each scan in turn."""

    power: tuple[Float[np.ndarray, "trials _peaks"], ...]
    theta: tuple[Float[np.ndarray, "trials _peaks _parameters"], ...]
    alpha: Float[np.ndarray, " trials"]


@dataclass(frozen=True)
class Plan:
    noise: NoiseModel
    scans: tuple[Scan, ...]
    deviation: Float[np.ndarray, "detectors bins"]  # the data's counts minus the trend
    share: float = 1.0  # of the false alarms, if it is one part of a search

    @property
    def trend(self) -> Trend:
        return self.noise.trend

    @property
    def sizes(self) -> tuple[str, ...]:
        """Each scan's size, in words. It tells two laws of one name apart, which their options do not."""
        return tuple(f"{extent:.5g}" for scan in self.scans for extent in scan.tail.extents)

    @cached_property
    def kernel(self) -> Kernel:
        scans = tuple(scan.kernel() for scan in self.scans)
        return on_device(Kernel(self.noise.whiten, scans, tuple(scan.factor for scan in self.scans)))

    def drop_kernel(self) -> None:
        """To make room for another plan's. It is built again if it is needed."""
        vars(self).pop("kernel", None)

    @cached_property
    def values(self) -> Float[np.ndarray, "clocks bins"]:
        """The data's whitened series."""
        return self.noise.whiten(self.noise.flattened(self.deviation))

    @cached_property
    def peaks(self) -> Peaks:
        """The data's peaks, as one trial."""
        return self._peaks_of(self.noise.flattened(self.deviation), True)

    @cached_property
    def ranked_peaks(self) -> list[Peak]:
        """The data's peaks, the rarest first. Many are the same peak, or its side lobes."""
        return self._ranked(self.peaks)

    def peaks_about(self, trend: Trend, followed: bool) -> list[Peak]:
        """The ranked peaks of the data's deviation from another trend, whitened by that trend's flicker."""
        noise, tau = self.noise, np.minimum(self.noise.grid.tau, self.trend.duration)
        ratio = np.stack([trend.rate(d, tau) / self.trend.rate(d, tau) for d in range(len(noise.clocks))])
        deviation = replace(noise, trend=trend).flattened(self.deviation + noise.star * (1 - ratio))
        return self._ranked(self._peaks_of(deviation, followed))

    def _ranked(self, found: Peaks) -> list[Peak]:
        peaks = [
            Peak(scan, theta, float(power))
            for scan, (powers,), (thetas,) in zip(self.scans, found.power, found.theta, strict=True)
            for power, theta in zip(powers, thetas, strict=True)
        ]
        return sorted(peaks, key=lambda peak: -peak.rarity)

    def measured(self, peak: Peak) -> Peak:
        """A track that was found in another series, as a peak of this plan's."""
        return Peak.measured(self.scan_of(peak.scan.kind.name, peak.scan.harmonics), self.values, peak.theta)

    def _peaks_of(self, deviation: np.ndarray, followed: bool) -> Peaks:
        found = self._decode(scan_deviations(self.kernel, single(deviation[None])))
        if not followed:
            return found
        series, rarities = self.noise.whiten(deviation), self.rarities(found)[0]
        power, theta, top = [rows[0] for rows in found.power], [rows[0] for rows in found.theta], int(rarities.argmax())
        rarest = self.scans[top].kind
        law = rarest.law(*theta[top][power[top].argmax()]) if rarities[top] > STRONG else None
        for k, scan in enumerate(self.scans):
            lead = law if scan.kind.freedom > rarest.freedom else None
            better = scan.followed(scan.merged(series), power[k], theta[k], lead)
            if better is not None:
                power[k] = np.r_[Peak.measured(scan, series, better).power, power[k]]
                theta[k] = np.vstack([better, padded(theta[k], better.size, 1)])
        return Peaks(tuple(rows[None] for rows in power), tuple(rows[None] for rows in theta), found.alpha)

    def drawn_search(self, draw: Draw) -> Callable[[np.ndarray], Peaks]:
        """A function that draws and searches a block of numbered trials, on all the devices."""
        run = spread(scan_draws, (self.kernel, on_device(draw)))
        return lambda trials: self._decode(run(trials))

    def flattened_search(self, draw: Draw) -> Callable[[np.ndarray], Peaks]:
        """As `drawn_search`, for trials that hold the star's flicker. They are drawn and flattened on the host."""
        search, jumps = self.given_search(), np.asarray(draw.jumps)

        def deviation(trial: int) -> np.ndarray:
            drawn = np.random.default_rng([int(draw.seed), trial]).poisson(jumps) - jumps
            return single(self.noise.flattened(np.asarray(draw.shift + draw.jump_size * drawn)))

        return lambda trials: search(np.stack(in_threads(deviation, trials)))

    def given_search(self) -> Callable[[np.ndarray], Peaks]:
        """A function that searches a block of float32 deviations (trials, detectors, bins), on all the devices."""
        run = spread(scan_deviations, self.kernel)
        return lambda deviations: self._decode(run(deviations))

    def scan_of(self, spin: str, harmonics: int) -> Scan:
        for scan in self.scans:
            if (scan.kind.name, scan.harmonics) == (spin, harmonics):
                return scan
        raise InputError(f"this search had no scan with spin {spin!r} and {harmonics} harmonic(s)")

    def rarities(self, peaks: Peaks) -> Float[np.ndarray, "trials scans"]:
        """The rarity of each scan's best peak."""
        scans = zip(self.scans, peaks.power, peaks.theta, strict=True)
        return np.stack([scan.rarity(power, theta).max(1) for scan, power, theta in scans], 1)

    @property
    def all_scans(self) -> float:
        """Their number in all the parts of its search."""
        return len(self.scans) / self.share

    def analytic_far(self, rarity: Reals) -> Any:
        """1 - exp(-scans·exp(-rarity)): the chance of at least one noise peak, if their number is Poisson."""
        return -np.expm1(-self.all_scans * np.exp(-np.maximum(rarity, -50)))

    def rarity_at(self, far: float) -> float:
        """The inverse of `analytic_far`."""
        return -math.log(-math.log1p(-far) / self.all_scans)

    def threshold(self, scan: Scan, far: float) -> float:
        """The power in one scan that has this analytic FAR in the whole search."""
        return scan.tail.power_at(-self.rarity_at(far))

    def _decode(self, raw: RawPeaks) -> Peaks:
        scans = zip(self.scans, raw.power, jax.tree.map(np.asarray, raw.places), strict=True)
        power, theta = zip(*(scan.peaks(np.asarray(z, float), places) for scan, z, places in scans), strict=True)
        return Peaks(power, theta, self.noise.alpha + np.asarray(raw.alpha_change, float))


def make_plan(burst: Burst, trend: Trend, options: Options, only: TrackKind | None = None) -> Plan:
    """For all the kinds of track that the options ask for, or `only` for one of them."""
    grid, layout = lay_out(burst, options, trend.start, trend.stop, only)
    measured = as_measured(burst, trend.noise)
    bins = without_lines(gather(measured, trend.start, grid.edges), measured, trend.noise)
    # With room for any trend that the options allow, every light curve meets the same compiled programs.
    finest = lay_out(burst, options, trend.start, trend.stop)[0] if only else grid  # one kind alone meets them too
    roomy = not options.power_law_only and finest.size * len(burst.detectors) <= _MOST_PADDED_BINS
    terms = 1 + (max(DEGREES) if roomy else trend.degree)
    noise = build_noise_model(bins, burst.clocks, trend, grid, options.statistic, options.detrend, terms)
    scans = tuple(kind.scan(ranges, harmonics, factor, noise) for kind, ranges, harmonics, factor in layout)
    return Plan(noise, scans, padded(bins.counts, grid.size, -1) - noise.expected, options.part.share)
