"""One peak under the exact likelihood: its top, its shape, and its evidence."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special, stats

from pnsjax.base.arrays import padded
from pnsjax.base.devices import map_trials
from pnsjax.bayes.model import PEAK_REACH, SignalModel, StartingPeak
from pnsjax.bayes.target import Target, make_target

_BATCH = 32
_FREEDOM = 7  # of the Student-t proposal


@jax.jit
def _log_likelihoods(target: Target, values: dict[str, jax.Array]) -> jax.Array:
    return map_trials(target.log_likelihood, values)


def evaluator(target: Target) -> Callable[[np.ndarray], np.ndarray]:
    """The log posterior of (points, size). The chart, which is slow to compile, stays on the host."""
    on_device = device_copy(target)

    def evaluate(points: np.ndarray) -> np.ndarray:
        values, log_prior = target.unpack(padded(points, -(-len(points) // _BATCH) * _BATCH, mode="edge"))
        batches = (
            {k: v[first : first + _BATCH] for k, v in values.items()} for first in range(0, len(log_prior), _BATCH)
        )
        total = log_prior + np.concatenate([_log_likelihoods(on_device, batch) for batch in batches])
        return np.nan_to_num(total[: len(points)], nan=-1e30, neginf=-1e30)

    return evaluate


@dataclass(frozen=True)
class Mode:
    """The posterior is close to a normal about `centre` with the covariance factor·factorᵀ."""

    seed: StartingPeak
    target: Target  # in float64
    centre: np.ndarray
    factor: np.ndarray
    points: np.ndarray  # importance draws
    shares: np.ndarray  # and their normalised weights
    log_evidence: float  # against no modulation

    @property
    def effective_draws(self) -> float:
        return 1 / float(np.sum(self.shares**2))

    @property
    def error(self) -> float:
        return math.sqrt(max(1 / self.effective_draws - 1 / len(self.shares), 0))

    def resample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.points[rng.choice(len(self.points), count, p=self.shares)]

    def parameters(self, points: np.ndarray) -> dict[str, np.ndarray]:
        return self.target.unpack(points)[0]


def device_copy(target: Target) -> Target:
    """At JAX's default precision, and strongly typed, so that every copy meets the same compiled program."""
    return jax.tree.map(lambda leaf: jnp.asarray(np.asarray(leaf, float)), target)


def find_mode(problem: SignalModel, seed: StartingPeak, rng: np.random.Generator) -> Mode:
    for attempts_left in (2, 1, 0):
        target, centre, steps = make_target(problem, seed)
        evaluate = evaluator(target)
        centre, factor = _climb(evaluate, centre, np.diag(steps))
        # The search's peak is that of a weak signal's likelihood; a very strong one can lie a few widths off.
        top = target.unpack(centre)[0]
        if not attempts_left or not 4 * seed.sigma**2 < seed.chart.mismatch(top["point"]) < PEAK_REACH:
            break
        seed = problem.seed_at(np.clip(top["theta"], *np.transpose(problem.priors.box)), 1.5 * seed.sigma)
    for count in (1024, 1024, 2048):
        proposal = stats.multivariate_t(np.zeros(centre.size), df=_FREEDOM)
        unit = proposal.rvs(count, random_state=rng)
        points = centre + unit @ factor.T
        log_weights = evaluate(points) - proposal.logpdf(unit) + np.linalg.slogdet(factor)[1]
        shares = special.softmax(log_weights)
        # Move towards the weighted moments as far as the number of effective draws supports.
        trust = 1 / (1 + 4 * centre.size * np.sum(shares**2))
        mean = shares @ unit
        covariance = trust * ((unit - mean).T * shares) @ (unit - mean) + (1 - trust) * np.eye(centre.size)
        centre, factor = centre + trust * factor @ mean, factor @ np.linalg.cholesky(covariance)
    log_evidence = special.logsumexp(log_weights) - math.log(count) - problem.log_null_evidence
    return Mode(seed, target, centre, factor, points, shares, float(log_evidence))


def _climb(
    evaluate: Callable[[np.ndarray], np.ndarray], centre: np.ndarray, factor: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Newton's method, with the curvature measured across the bulk of the peak and not at a point."""
    size, step = centre.size, 0.6
    lengths = np.r_[0, 1.5, 2.0 ** -np.arange(12)]
    i, j = np.triu_indices(size, 1)
    units = step * np.vstack([np.eye(size), np.eye(size)[i] + np.eye(size)[j]])
    for _ in range(25):
        probes = units @ factor.T
        heights = evaluate(np.vstack([centre, centre + probes, centre - probes]))
        ahead, behind = heights[1:].reshape(2, -1) - heights[0]
        bend = -(ahead + behind) / step**2
        curvature = np.diag(bend[:size])
        curvature[i, j] = curvature[j, i] = (bend[size:] - bend[i] - bend[j]) / 2
        values, vectors = np.linalg.eigh(curvature)
        values = np.clip(np.abs(values), 0.3, 30)
        whitening = vectors / np.sqrt(values)
        factor, direction = factor @ whitening, (ahead - behind)[:size] / (2 * step) @ whitening
        heights = evaluate(centre + np.outer(lengths, factor @ direction))
        centre = centre + lengths[heights.argmax()] * factor @ direction
        if heights.max() - heights[0] < 0.05 and np.abs(np.log(values)).max() < 0.7:
            break
    return centre, factor
