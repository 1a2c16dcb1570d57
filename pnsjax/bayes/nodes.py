"""The points at which the likelihood is evaluated, with the events' and the trend's weight at each.

Direct nodes are the events or bins themselves, beside a quadrature rule. Folded nodes use that, near a
reference track, ln λ is a smooth function of time and of the reference phase. So it equals its interpolant on
a small grid in both, and a sum over any number of events becomes a weighted sum over that grid. Nothing is
binned, and the cost depends neither on the number of events nor on the frequency.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

from pnsjax.base.arrays import Numeric, merge_bins, padded, power_of_two, pytree
from pnsjax.base.phasors import TURN
from pnsjax.data.detector import Detector
from pnsjax.detect import Plan
from pnsjax.model.spin import ExponentialSpin
from pnsjax.noise import Trend, live_bins, live_events

_PANELS = 12
_ORDER = 8
_MOST_PHASES = 128
_CHUNK = 2**15


@pytree
class Nodes:
    """One detector. Arrays are (times,), (times, phases), or as stated."""

    tau: Numeric
    turns: Numeric  # the reference phase
    residual: Numeric  # observed minus expected counts, over the dispersion
    expected: Numeric  # counts under the trend, over the dispersion
    star: Numeric  # the star's part of the trend's rate
    basis: Numeric  # (times, terms) how each term of the trend changes the log rate
    smear: Numeric  # (times, harmonics) what averaging over a bin leaves of each harmonic


@dataclass(frozen=True)
class DetectorWindow:
    """One detector within the window, with the terms by which its trend may change.

    The first term is minus log time, so its coefficient is the change of α. The terms are orthogonal under
    the information, and orthogonal to a change of the total rate.
    """

    detector: Detector
    trend: Trend
    index: int
    mixing: np.ndarray  # (degree + 1, terms) from Legendre polynomials to the terms
    widths: np.ndarray  # (1 + terms,) standard errors of the log rate and the terms, without modulation
    star_events: float

    @classmethod
    def of(cls, detector: Detector, index: int, plan: Plan) -> "DetectorWindow":
        trend, series = plan.trend, plan.series
        star, expected = series.star[index], np.maximum(series.expected[index], 1e-300)
        information = star**2 / expected / trend.noise[index].dispersion
        factor = math.gcd(star.size, max(star.size // 8192, 1))
        weights = merge_bins(information, factor)
        tau = merge_bins(information * series.grid.tau, factor) / np.maximum(weights, 1e-300)
        design = trend.basis(tau, len(trend.coefficients[index]) - 1)
        triangle = np.linalg.qr(design * np.sqrt(weights / weights.sum())[:, None]).R
        mixing = np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None])[:, 1:]
        lever = abs(triangle[1, 1]) * float(trend.log_time(np.array(trend.duration))) / 2
        mixing[:, 0] *= -lever
        widths = np.r_[1, 1 / lever, np.ones(mixing.shape[1] - 1)] / math.sqrt(weights.sum())
        return cls(detector, trend, index, mixing, widths, float(star.sum()))

    def basis(self, tau: np.ndarray) -> np.ndarray:
        return self.trend.basis(tau, len(self.mixing) - 1) @ self.mixing

    def rate(self, tau: np.ndarray) -> np.ndarray:
        """The trend's rate with the background [Hz]."""
        return self.trend.rate(self.index, tau) + self.trend.noise[self.index].background

    @cached_property
    def observed(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Times since t0, counts, and live seconds, of the events (live for no time) or the bins."""
        t0, duration = self.trend.start, self.trend.duration
        if self.detector.binned:
            tau, counts, exposure = live_bins(self.detector, t0)
        else:
            times, weights = live_events(self.detector)
            tau = times - t0
            counts = np.broadcast_to(1.0, tau.shape) if weights is None else weights
            exposure = np.broadcast_to(0.0, tau.shape)
        inside = slice(
            np.searchsorted(tau, 0), np.searchsorted(tau, duration + 2 * np.spacing(abs(t0) + duration), "right")
        )
        return tau[inside], counts[inside], exposure[inside]

    @cached_property
    def panels(self) -> np.ndarray:
        """Edges that are evenly spaced in a mean of time and log time."""
        tau = self.trend.duration * np.r_[0, np.geomspace(1e-6, 1, 2000)]
        log_time = self.trend.log_time(tau)
        return np.interp(np.linspace(0, 2, _PANELS + 1), tau / tau[-1] + log_time / log_time[-1], tau)

    def integration(self, fastest: float) -> tuple[np.ndarray, np.ndarray]:
        """Times and expected counts that integrate the trend times any wave of up to `fastest` rad/s."""
        if self.detector.binned:
            tau, _, exposure = self.observed
            return tau, exposure * self.rate(tau)
        even = np.linspace(0, self.trend.duration, 2 + int(fastest * self.trend.duration / 16))
        live = np.clip(self.detector.live.ravel() - self.trend.start, 0, self.trend.duration)
        edges = np.unique(np.r_[even, self.panels, live])
        middle, half = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        kept = self.detector.is_live(self.trend.start + middle)
        nodes, weights = leggauss(16)
        tau = (middle[kept, None] + half[kept, None] * nodes).ravel()
        return tau, np.outer(half[kept], weights).ravel() * self.rate(tau)

    def direct(self, reference: ExponentialSpin, harmonics: int, fastest: float) -> Nodes:
        tau, counts, exposure = self.observed
        at, expected = self.integration(fastest * harmonics)
        if not self.detector.binned:
            counts, expected = np.r_[counts, 0 * at], np.r_[0 * tau, expected]
            tau, exposure = np.r_[tau, at], np.zeros(tau.size + at.size)
        size = power_of_two(tau.size / 8) * 8
        size -= (size - tau.size) // (size // 8) * (size // 8)
        counts, expected, exposure = (padded(column, size) for column in (counts, expected, exposure))
        tau = padded(tau, size, mode="edge")
        turns = reference.phase(tau) / TURN % 1
        return self._nodes(reference, harmonics, tau, turns[:, None], counts[:, None], expected[:, None], exposure)

    def near(self, reference: ExponentialSpin, harmonics: int, depth: float) -> Nodes:
        """The cheapest nodes that are exact close to a track, for a rate that dips by up to the fraction `depth`."""
        tau, counts, exposure = self.observed
        fastest = 1.1 * float(np.abs(reference.omega(np.array([0, self.trend.duration]))).max()) + 20
        # The harmonics of ln(1 + depth·cos φ) fall by this ratio, and the events' sums of them are of size √N.
        ratio = depth / (1 + math.sqrt(1 - min(depth, 1) ** 2))
        noise = math.sqrt(counts.sum() / self.trend.noise[self.index].dispersion)
        needed = math.log(2e-4 / noise) / math.log(min(max(ratio, 1e-9), 0.999))
        orders = math.ceil(max(needed * min(harmonics, 3), 2 * harmonics))
        phases = power_of_two(max(2 * orders + 1, 16))
        if phases > _MOST_PHASES or np.ptp(exposure) > 0.01 * exposure.max():
            return self.direct(reference, harmonics, fastest)
        at, expected = self.integration(fastest * harmonics)
        observed = self._fold(reference, tau, counts, orders, phases)
        # The integral of λ holds the pulse's own harmonics alone.
        expected = self._fold(reference, at, expected, harmonics, phases)
        times = (self.panels[:-1, None] + np.diff(self.panels)[:, None] * (leggauss(_ORDER)[0] + 1) / 2).ravel()
        turns = np.tile(np.arange(phases) / phases, (times.size, 1))
        return self._nodes(reference, harmonics, times, turns, observed, expected, np.full(times.size, exposure.max()))

    def _fold(
        self, reference: ExponentialSpin, tau: np.ndarray, counts: np.ndarray, orders: int, phases: int
    ) -> np.ndarray:
        """(times, phases) weights that give Σ counts·f(tau, phase) from f on the grid."""
        moments = np.zeros((_PANELS, _ORDER, orders + 1), complex)
        for panel, part in self._chunks(tau):
            low, high = self.panels[panel : panel + 2]
            polynomials = legvander(2 * (tau[part] - low) / (high - low) - 1, _ORDER - 1).T * counts[part]
            turn = np.exp(-1j * reference.phase(tau[part]))
            waves = np.ones((turn.size, orders + 1), complex)
            for order in range(orders):
                np.multiply(waves[:, order], turn, out=waves[:, order + 1])
            moments[panel] += (polynomials @ waves.view(float)).view(complex)
        nodes, weights = leggauss(_ORDER)
        to_nodes = weights[:, None] * legvander(nodes, _ORDER - 1) * (np.arange(_ORDER) + 0.5)
        return np.fft.irfft((to_nodes @ moments).reshape(-1, orders + 1), phases)

    def _chunks(self, tau: np.ndarray) -> Iterator[tuple[int, slice]]:
        ranks = np.r_[0, np.searchsorted(tau, self.panels[1:-1]), tau.size]
        for panel in range(_PANELS):
            for first in range(ranks[panel], ranks[panel + 1], _CHUNK):
                yield panel, slice(first, min(first + _CHUNK, ranks[panel + 1]))

    def _nodes(
        self,
        reference: ExponentialSpin,
        harmonics: int,
        tau: np.ndarray,
        turns: np.ndarray,
        observed: np.ndarray,
        expected: np.ndarray,
        width: np.ndarray,
    ) -> Nodes:
        dispersion = self.trend.noise[self.index].dispersion
        star = self.trend.rate(self.index, tau) / self.rate(tau)
        smear = np.sinc(np.outer(reference.omega(tau) * width / TURN, np.arange(1, harmonics + 1)))
        return Nodes(
            tau, turns, (observed - expected) / dispersion, expected / dispersion, star, self.basis(tau), smear
        )
