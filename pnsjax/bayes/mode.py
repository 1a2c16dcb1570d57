"""One peak under the exact likelihood: its top, its shape, and its evidence."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jaxtyping import Float
from scipy import special, stats

from pnsjax.base.arrays import T, power_of_two
from pnsjax.base.devices import in_batches, map_trials
from pnsjax.base.jit import jitted
from pnsjax.bayes.model import PEAK_REACH, SignalModel, StartingPeak, build_models
from pnsjax.bayes.parameters import Parameters
from pnsjax.bayes.priors import Priors
from pnsjax.bayes.pulse import Pulse
from pnsjax.bayes.target import Target, Unpacked, make_target, summed_log_ratio
from pnsjax.detect import Search

_BATCH = 64
_DRAWS_PER_COORDINATE = 32  # of a round that adapts the proposal; ln B is then good to about 0.02
_ADAPTING_DRAWS = (512, 1024)  # the fewest and the most
_FREEDOM = 7  # of the Student-t proposal; in many dimensions more, or its radius would scatter too widely


@jitted
def _log_likelihoods(target: Target, points: Unpacked) -> Float[jax.Array, " points"]:
    return map_trials(target.log_likelihood, points)


@jitted
def _given_drifts(
    nodes: Any, pulse: Pulse, points: tuple[Parameters, Any], *, clocks: tuple[int, ...]
) -> Float[jax.Array, " points"]:
    return map_trials(lambda point: summed_log_ratio(nodes, pulse, clocks, *point), points)


def evaluator(target: Target) -> Callable[[np.ndarray], np.ndarray]:
    """The log posterior of (points, size). The transport map, which is slow to compile, stays on the host."""
    copy: Any = device_copy(target.roomy() if target.kind.traceable else (target.roomy().nodes, target.pulse))

    def log_likelihoods(batch: Unpacked) -> jax.Array:
        if target.kind.traceable:
            return _log_likelihoods(copy, batch)
        return _given_drifts(*copy, (batch.parameters, target.drifts(batch)), clocks=target.clocks)

    def evaluate(points: np.ndarray) -> np.ndarray:
        unpacked = target.unpack(points)
        unpacked = unpacked._replace(parameters=unpacked.parameters.roomy())
        total = unpacked.log_prior + in_batches(log_likelihoods, unpacked, _BATCH)
        return np.nan_to_num(total, nan=-1e30, neginf=-1e30)

    return evaluate


@dataclass(frozen=True)
class Mode:
    """The posterior is close to a normal about `centre` with the covariance factor·factorᵀ."""

    peak: StartingPeak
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

    def parameters(self, points: np.ndarray) -> Parameters:
        return self.target.unpack(points).parameters


def device_copy(target: T) -> T:
    """At JAX's default precision, and strongly typed, so that every copy meets the same compiled program."""
    return jax.device_put(jax.tree.map(lambda leaf: np.asarray(leaf, jax.dtypes.canonicalize_dtype(float)), target))


def student(size: int) -> Any:
    return stats.multivariate_t(np.zeros(size), df=max(_FREEDOM, size - 2 * _FREEDOM))


def find_mode(model: SignalModel, peak: StartingPeak, rng: np.random.Generator) -> Mode:
    """Climb to the top, and then integrate by adaptive importance sampling: B = <posterior/proposal>."""
    for attempts_left in (2, 1, 0):
        target, centre, steps = make_target(model, peak)
        evaluate = evaluator(target)
        centre, factor = _climb(evaluate, centre, np.diag(steps))
        # The search's peak is that of a weak signal's likelihood; a very strong one can lie a few widths off.
        top, width = target.unpack(centre), float(peak.transport.width)
        if not attempts_left or not 4 * width**2 < peak.transport.mismatch(top.point) < PEAK_REACH:
            break
        peak = model.peak_at(top.parameters.theta, 1.5 * width)
    adapting = power_of_two(np.clip(_DRAWS_PER_COORDINATE * centre.size, *_ADAPTING_DRAWS))
    for count in (adapting, adapting, 2 * adapting):
        proposal = student(centre.size)
        unit = proposal.rvs(count, random_state=rng)
        points = centre + unit @ factor.T
        log_weights = evaluate(points) - proposal.logpdf(unit) + np.linalg.slogdet(factor)[1]
        shares = special.softmax(log_weights)
        # Move towards the weighted moments as far as the number of effective draws supports.
        trust = 1 / (1 + 4 * centre.size * np.sum(shares**2))
        mean = shares @ unit
        covariance = trust * ((unit - mean).T * shares) @ (unit - mean) + (1 - trust) * np.eye(centre.size)
        centre, factor = centre + trust * factor @ mean, factor @ np.linalg.cholesky(covariance)
    log_evidence = special.logsumexp(log_weights) - math.log(count) + target.baseline - model.log_null_evidence
    log_evidence -= sum(window.log_widening(own) for window, own in zip(model.windows, target.nodes, strict=True))
    return Mode(peak, target, centre, factor, points, shares, float(log_evidence))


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


def likelihood_error(found: Search) -> float:
    """The largest difference in ln L between the device and float64 on the host, around a search's best peak."""
    model = build_models(found, Pulse.of("sinusoid"), Priors(), found.best.spin)[0]
    target, start, steps = make_target(model, model.starting_peaks[0])
    points = map(target.unpack, start + steps * np.random.default_rng(0).normal(size=(8, start.size)))
    evaluate, copy = jax.jit(Target.log_likelihood), device_copy(target)
    return max(abs(float(evaluate(copy, point)) - target.log_likelihood(point)) for point in points)
