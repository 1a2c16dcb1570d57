"""What a fit of one spin law starts from."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special, stats

from pnsjax.base.arrays import merge_bins
from pnsjax.bayes.nodes import DetectorWindow
from pnsjax.bayes.priors import Marginals, Priors
from pnsjax.bayes.pulse import Pulse
from pnsjax.detect import Plan, Scan, Search, TransportMap, all_peaks, make_plan, make_transport

# A peak owns the tracks within this mismatch [rad²]; peaks are distinct from about four times as much.
PEAK_REACH = 0.5
_DISTINCT = 2.0


@dataclass(frozen=True)
class StartingPeak:
    theta: np.ndarray
    chart: TransportMap
    sigma: float

    def relative(self, theta: np.ndarray) -> np.ndarray:
        return theta - [self.theta[0], 0, 0]

    def apart(self, other: "StartingPeak") -> bool:
        return bool(other.chart.mismatch(other.relative(self.theta)) > _DISTINCT)


@dataclass(frozen=True)
class SignalModel:
    plan: Plan  # with the `score` statistic, whichever was searched
    scan: Scan
    records: tuple[DetectorWindow, ...]
    pulse: Pulse
    priors: Marginals

    @property
    def spin(self) -> str:
        return self.scan.box.spin

    @cached_property
    def values(self) -> np.ndarray:
        return merge_bins(self.plan.values, self.scan.factor)

    def seed_at(self, theta: np.ndarray, sigma: float) -> StartingPeak:
        return StartingPeak(theta, make_transport(self.scan.metric, self.priors.box, theta, sigma), sigma)

    @cached_property
    def seeds(self) -> tuple[StartingPeak, ...]:
        """The search's distinct peaks. With a pulse of several harmonics, the best may be any one of them."""
        peaks = [peak for peak in all_peaks(self.plan) if peak.spin == self.spin]
        starts = [(peak.theta, 2 * peak.power * peak.harmonics) for peak in peaks]
        for order in range(2, min(self.pulse.harmonics, 4) + 1):
            starts.insert(order - 1, (peaks[0].theta / [order, order, 1], starts[0][1] * order**2))
        seeds: list[StartingPeak] = []
        for theta, curvature in starts:
            # A chart wider than its peak is safe both as a proposal and as coordinates.
            seed = self.seed_at(np.clip(theta, *np.transpose(self.priors.box)), 1.3 / np.sqrt(max(curvature, 10)))
            stayed = seed.chart.mismatch(seed.relative(theta)) < _DISTINCT
            if stayed and all(seed.apart(other) for other in seeds):
                seeds.append(seed)
        return tuple(seeds)

    @cached_property
    def null_alpha(self) -> tuple[np.ndarray, np.ndarray]:
        """Values of α, and the log of likelihood × prior × step at each, without modulation."""
        alpha, width = self.plan.series.alpha, self.records[self.plan.series.lead].widths[1]
        low, high = self.priors.alpha.ends
        edges = np.unique(np.r_[self.priors.alpha.knots, np.clip(alpha + width * np.linspace(-8, 8, 513), low, high)])
        middle = (edges[1:] + edges[:-1]) / 2
        return middle, stats.norm.logpdf(middle, alpha, width) + self.priors.alpha(middle) + np.log(np.diff(edges))

    @cached_property
    def log_null_evidence(self) -> float:
        """Laplace's integral over the trend's terms, which are orthogonal and very nearly Gaussian."""
        widths = np.concatenate([record.widths for record in self.records])
        return float(np.log(np.sqrt(2 * np.pi) * widths).sum() + special.logsumexp(self.null_alpha[1]))


def score_plan(found: Search) -> Plan:
    """The search's plan, or its twin with the `score` statistic, the same box and the same trend."""
    options = found.options
    if options.statistic == "score":
        return found._plan
    omega1 = options.box("spindown", found.trend.duration).omega1 if options.spin != "constant" else None
    twin = dataclasses.replace(options, statistic="score", detrend=None, bins=None, omega1=omega1)
    return make_plan(found.burst, found.trend, twin)


def build_models(found: Search, pulse: Pulse, priors: Priors) -> list[SignalModel]:
    """One problem for each spin law that was searched."""
    plan = score_plan(found)
    records = tuple(DetectorWindow.of(detector, index, plan) for index, detector in enumerate(found.burst.detectors))
    scans = [next(scan for scan in plan.scans if scan.box.spin == spin) for spin in found.options.spins]
    return [SignalModel(plan, scan, records, pulse, priors.tabulate(scan.box, pulse.m_range)) for scan in scans]
