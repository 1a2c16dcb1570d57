"""Posterior predictive checks: would bursts drawn from the fit look like the data, over time and over phase?"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from pnsjax.base.arrays import merge_bins
from pnsjax.base.phasors import TURN, harmonic_phasors
from pnsjax.bayes.model import SignalModel
from pnsjax.model.spin import ExponentialSpin

_DRAWS = 40
_TIME_BINS = 30
_PHASE_BINS = 16


@dataclass(frozen=True)
class PredictiveCheck:
    """Counts over the trend, in bins of time [s] or of phase [turns], in the detector that tells most.

    low, model, high: the 5%, 50% and 95% points of bursts drawn from the fit.
    p_value: the chance that such a burst misses its own model by as much as the data do.
    """

    edges: np.ndarray
    observed: np.ndarray
    low: np.ndarray
    model: np.ndarray
    high: np.ndarray
    p_value: float


def predictive_checks(
    problem: SignalModel, draws: dict[str, np.ndarray], rng: np.random.Generator
) -> dict[str, PredictiveCheck]:
    """The checks "light_curve" and "profile". The fold follows the draw nearest the best peak's middle."""
    series, lead = problem.plan.series, problem.plan.series.lead
    record, clock = problem.records[lead], series.filter.clocks[lead]
    flat = {
        name: values.reshape(values.shape[0] * values.shape[1], *values.shape[2:]) for name, values in draws.items()
    }
    main = np.flatnonzero(
        flat["peak"] == max(np.unique(flat["peak"]), key=lambda k: (k >= 0, np.sum(flat["peak"] == k)))
    )
    probe = np.linspace(0, problem.plan.trend.duration, 9)
    tracks = ExponentialSpin(*flat["theta"][main].T[..., None]).phase(probe)
    middle = main[np.abs(tracks - np.median(tracks, 0)).sum(1).argmin()]
    law = ExponentialSpin(*flat["theta"][middle])

    # Bins only as fine as the fold needs.
    spare = TURN / (np.abs(law.omega(probe)).max() * series.grid.width * 4 * _PHASE_BINS)
    factor = math.gcd(series.grid.size, 2 ** int(np.log2(np.clip(spare, 1, series.grid.size / 1024 + 1))))
    grid = series.grid.merged(factor)
    tau = np.minimum(grid.tau, problem.plan.trend.duration)
    star, trend, deviation = (
        merge_bins(rows[lead], factor) for rows in (series.star, series.expected, series.deviation)
    )
    share = np.cumsum(star) / star.sum()
    time_bin = np.minimum((share + tau / tau[-1]) / 2 * _TIME_BINS, _TIME_BINS - 1).astype(int)
    time_edges = problem.plan.trend.start + np.minimum(
        grid.width * np.searchsorted(time_bin, np.arange(_TIME_BINS + 1)), tau[-1]
    )
    phase_bin = ((law.phase(tau) + flat["phase"][middle, clock]) / TURN % 1 * _PHASE_BINS).astype(int) % _PHASE_BINS

    basis, first = record.basis(tau), sum(other.widths.size for other in problem.records[:lead])
    width = max(grid.width, float(record.observed[2].max()))
    smear = np.sinc(np.outer(np.arange(1, problem.pulse.harmonics + 1), law.omega(tau) * width / TURN))
    models = []
    for row in rng.choice(main, _DRAWS):
        log_rate, *terms = flat["trend"][row, first : first + record.widths.size]
        bent = star * np.exp(basis @ terms)
        turns = (ExponentialSpin(*flat["theta"][row]).phase(tau) + flat["phase"][row, clock]) / TURN % 1
        parts, waves = (
            problem.pulse.series(flat["shape"][row]),
            harmonic_phasors(turns.astype(np.float32), len(smear)),
        )
        pulse = 1 + sum(left * (a * cos - b * sin) for a, b, left, (cos, sin) in zip(*parts, smear, waves, strict=True))
        modulation = 1 + flat["M"][row] * (pulse / np.average(pulse, weights=bent) - 1)
        model = trend - star + bent * modulation * math.exp(log_rate) * star.sum() / bent.sum()
        models.append((np.bincount(time_bin, model, _TIME_BINS), np.bincount(phase_bin, model, _PHASE_BINS)))

    dispersion = problem.plan.trend.noise[lead].dispersion

    def check(edges: np.ndarray, bins: np.ndarray, expected: np.ndarray) -> PredictiveCheck:
        base, counts = (np.bincount(bins, values, edges.size - 1) / dispersion for values in (trend, trend + deviation))
        expected = np.maximum(expected / dispersion, 1e-12)
        deviance = 2 * special.kl_div(np.maximum(counts, 0), expected).sum(1)
        p_value = float(special.chdtrc(np.count_nonzero(base), deviance).mean())
        scale = np.divide(1, base, out=np.full(base.size, np.nan), where=base > 0)
        low, model, high = np.quantile(rng.poisson(np.repeat(expected, 25, 0)), [0.05, 0.5, 0.95], axis=0) * scale
        return PredictiveCheck(edges, counts * scale, low, expected.mean(0) * scale, high, p_value)

    by_time, by_phase = map(np.array, zip(*models, strict=True))
    return {
        "light_curve": check(time_edges, time_bin, by_time),
        "profile": check(np.linspace(0, 1, _PHASE_BINS + 1), phase_bin, by_phase),
    }
