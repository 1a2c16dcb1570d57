"""Posterior predictive checks: would bursts drawn from the fit look like the data, over time and over phase?"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from pnsjax.base.arrays import single
from pnsjax.base.phasors import TURN
from pnsjax.bayes.likelihood import rate_excess
from pnsjax.bayes.model import SignalModel
from pnsjax.bayes.parameters import Parameters, Samples
from pnsjax.bayes.time_bins import bin_numbers, grid_nodes, middle_draw, scatter_of

_DRAWS = 40
_TIME_BINS = 30
_PHASE_BINS = 16


@dataclass(frozen=True)
class PredictiveCheck:
    """Counts over the trend, in bins of time [s] or of phase [turns], in the detector that tells most.

    low, model, high: the 5% point, the mean and the 95% point of bursts drawn from the fit.
    p_value: the chance that such a burst misses its own model by as much as the data do.
    """

    edges: np.ndarray
    observed: np.ndarray
    low: np.ndarray
    model: np.ndarray
    high: np.ndarray
    p_value: float


def predictive_checks(model: SignalModel, samples: Samples, rng: np.random.Generator) -> dict[str, PredictiveCheck]:
    """The checks "light_curve" and "profile". The fold follows the draw nearest the best peak's middle."""
    noise, lead, duration = model.plan.noise, model.plan.noise.lead, model.plan.trend.duration
    draws, middle = middle_draw(model, samples)
    law, probe = model.kind.law(*middle.theta), np.linspace(0, duration, 9)

    # Bins only as fine as the fold needs.
    spare = TURN / (np.abs(law.omega(probe)).max() * noise.grid.width * 4 * _PHASE_BINS)
    factor = math.gcd(noise.grid.size, 2 ** int(np.log2(np.clip(spare, 1, noise.grid.size / 1024 + 1))))
    grid, nodes = noise.grid.merged(factor), grid_nodes(model, lead, factor, law)
    tau, trend, deviation = nodes.tau, nodes.expected[:, 0], nodes.residual[:, 0]

    def turns(draw: Parameters) -> np.ndarray:
        return (model.kind.law(*draw.theta).phase(tau) + draw.phase[noise.clocks[lead]]) / TURN % 1

    phase_bin = (turns(middle) * _PHASE_BINS).astype(int) % _PHASE_BINS
    time_bin = bin_numbers(nodes, _TIME_BINS)
    time_edges = np.minimum(grid.width * np.searchsorted(time_bin, np.arange(_TIME_BINS + 1)), tau[-1])

    by_time, by_phase = [], []
    for draw in map(draws.at, rng.choice(len(draws.M), _DRAWS)):
        # In float32, whose sines are several times faster.
        excess = rate_excess(
            nodes, single(TURN * turns(draw)), draw.M, model.pulse.series(draw.shape), draw.trends[lead]
        )
        counts = trend * (1 + excess[:, 0])
        by_time.append(np.bincount(time_bin, counts, _TIME_BINS))
        by_phase.append(np.bincount(phase_bin, counts, _PHASE_BINS))

    def check(edges: np.ndarray, bins: np.ndarray, predicted: list[np.ndarray]) -> PredictiveCheck:
        dispersion = scatter_of(model, lead, nodes, bins == np.arange(edges.size - 1)[:, None])
        base, counts = (np.bincount(bins, values, edges.size - 1) / dispersion for values in (trend, trend + deviation))
        expected = np.maximum(np.array(predicted) / dispersion, 1e-12)
        deviance = 2 * special.kl_div(np.maximum(counts, 0), expected).sum(1)  # a χ², if the draw is the truth
        p_value = float(special.chdtrc(np.count_nonzero(base), deviance).mean())
        scale = np.divide(1, base, out=np.full(base.size, np.nan), where=base > 0)
        low, high = np.quantile(rng.poisson(np.repeat(expected, 25, 0)), [0.05, 0.95], axis=0) * scale
        return PredictiveCheck(edges, counts * scale, low, expected.mean(0) * scale, high, p_value)

    return {
        "light_curve": check(model.plan.trend.start + time_edges, time_bin, by_time),
        "profile": check(np.linspace(0, 1, _PHASE_BINS + 1), phase_bin, by_phase),
    }
