"""Does a trend follow the counts well enough that what is left cannot pass for a rotation?

Two tests. Stretches of every length are compared with the trend; an excess E among N events can give a
template the power E²/N, so a stretch counts only if it is both significant and large enough to matter. And
the trend is compared with richer ones, which see gentle curvature and ripples sooner.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from pnsjax.base.result import seconds
from pnsjax.model.spin import SpinLaw
from pnsjax.noise import AnalysisBins, DetectorNoise, TrendFit, fit_trend

_MORE_TERMS = (4, 12)


class Strictness(NamedTuple):
    sigma: float  # significance of a stretch
    power: float  # the least power that a stretch must be able to fake
    chance: float  # p-value of the richer trend


CHOOSING = Strictness(3.6, 0.4, 0.02)  # a needless step to a richer trend or a shorter window costs little
KEEPING = Strictness(3.9, 0.4, 0.004)  # for a power law through all of the data, which is tried first
JUDGING = Strictness(4.5, 1.0, 3e-4)  # a needless refusal costs a detection


@dataclass(frozen=True)
class Modulation:
    """A candidate that is fitted along with the trend, so that a real signal does not count as misfit."""

    law: SpinLaw
    t0: float
    orders: tuple[int, ...]  # the harmonics that show
    power: float

    def regressors(self, cells: AnalysisBins) -> np.ndarray:
        tau = cells.tau + (cells.t0 - self.t0)
        phase, turns = self.law.phase(tau), self.law.omega(tau) * np.diff(cells.edges) / (2 * math.pi)
        return np.stack([np.sinc(h * turns) * wave(h * phase) for h in self.orders for wave in (np.cos, np.sin)], -1)


@dataclass(frozen=True)
class Judge:
    """Tests trends for a search whose slowest template runs at `slowest` Hz."""

    noise: tuple[DetectorNoise, ...]
    slowest: float
    strictness: Strictness
    modulation: Modulation | None = None

    def objection(self, cells: AnalysisBins, origin: float, degree: int) -> str | None:
        """Why a trend of this degree does not fit, or None if it does."""
        regressors = self.modulation.regressors(cells) if self.modulation else None
        fit = fit_trend(cells, self.noise, origin, degree, regressors)
        # No real star follows the spin law exactly, and what a strong signal leaves over cannot have faked it.
        slack = 0.01 * self.modulation.power if self.modulation else 0.0
        sigma, time = self._worst_stretch(fit, max(self.strictness.power, slack))
        if sigma > self.strictness.sigma:
            return f"the counts near {seconds(time)} s are {sigma:.1f}σ from it"
        if degree > 1 and fit.trend.duration * self.slowest > degree + _MORE_TERMS[-1]:
            return None  # the richer trends too are far slower than any template
        for more in _MORE_TERMS if self.strictness.chance else ():
            richer = fit_trend(cells, self.noise, origin, degree + more, regressors)
            gain = richer.log_likelihood - fit.log_likelihood
            added = sum(map(len, richer.trend.coefficients)) - sum(map(len, fit.trend.coefficients))
            if added and gain > 3 * slack and special.chdtrc(added, 2 * gain) < self.strictness.chance:
                return f"a more curved trend fits better, by {gain:.0f} in log-likelihood"
        return None

    def advantage(self, cells: AnalysisBins, origin: float, degree: int) -> float:
        """How much better, in ln L, a power law with the modulation fits than a trend of this degree without it."""
        assert self.modulation is not None
        # Cells average a fast modulation away, but then no trend can take any of its power either.
        straight, curved = (fit_trend(cells, self.noise, origin, own).log_likelihood for own in (1, degree))
        seen = fit_trend(cells, self.noise, origin, 1, self.modulation.regressors(cells)).log_likelihood - straight
        return max(seen, self.modulation.power) - (curved - straight)

    def _worst_stretch(self, fit: TrendFit, least_power: float) -> tuple[float, float]:
        """The significance and middle time of the worst stretch that matters, in all detectors or in one."""
        mean = np.maximum(fit.expected, 1e-300)
        weight = np.where(fit.expected > fit.star, fit.star / mean, 1) / [[n.dispersion] for n in self.noise]
        rows = np.stack([weight * (fit.bins.counts - mean), weight * fit.star])
        if len(self.noise) > 1:
            rows = np.concatenate([rows, rows.sum(1, keepdims=True)], 1)
        excess, variance = np.concatenate([np.zeros((*rows.shape[:2], 1)), np.cumsum(rows, -1)], -1)
        edges = fit.bins.edges
        lengths = np.unique(np.geomspace(1, edges.size - 1, 20).astype(int))
        first = np.concatenate([np.arange(0, edges.size - n, max(n // 6, 1)) for n in lengths])
        last = np.concatenate([np.arange(n, edges.size, max(n // 6, 1)) for n in lengths])
        e, v = excess[:, last] - excess[:, first], np.maximum(variance[:, last] - variance[:, first], 1e-9)
        # Only half a cycle's worth of a long stretch adds up in any template.
        felt = e * np.minimum(1, 0.5 / (self.slowest * (edges[last] - edges[first])))
        seen = np.maximum(v + e, 1e-12)
        deviance = 2 * (seen * np.log(seen / v) - e) * (felt**2 > least_power * variance[:, -1:])
        worst = deviance.max(0).argmax()
        return math.sqrt(max(deviance.max(), 0)), fit.bins.t0 + (edges[first[worst]] + edges[last[worst]]) / 2
