"""Weighted templates that stand for a spin law's whole prior, with their sums over the data.

A constant spin is covered by its spectrum. A spindown is covered by draws from the prior and from each peak's
chart, weighted as one mixture, so that nothing is counted twice.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import jax
import numpy as np
from scipy import fft, special
from scipy.stats import qmc

from pnsjax.base.arrays import matmul, on_device, padded, power_of_two
from pnsjax.base.devices import in_threads
from pnsjax.base.phasors import TURN
from pnsjax.bayes.model import PEAK_REACH, SignalModel, StartingPeak
from pnsjax.detect import Stage, moments, template_sums, unit_quantile, whitened_power

_ROUNDS = 4
_HEAVY = 0.008  # share of the evidence
_BLOCK = 512


@dataclass(frozen=True)
class Templates:
    """Templates with prior weights. `sums`, `size` and `square` are (templates, clocks, harmonics)."""

    theta: np.ndarray
    weight: np.ndarray
    sums: np.ndarray
    size: np.ndarray
    square: np.ndarray
    drawn: np.ndarray  # whether each was picked at random, and so adds to the error

    @property
    def power(self) -> np.ndarray:
        """Of the strongest harmonic."""
        return whitened_power(self.sums, self.size, self.square).sum(1).max(-1)

    def __getitem__(self, rows: np.ndarray) -> "Templates":
        return Templates(*(getattr(self, name)[rows] for name in self.__dataclass_fields__))


def at_tracks(problem: SignalModel, theta: np.ndarray) -> Templates:
    """A few templates, by direct float64 sums."""
    scan = problem.scan
    parts = template_sums(problem.values, scan.covariance, scan.turns(theta), min(problem.pulse.harmonics, 4))
    return Templates(theta, np.ones(len(theta)), *parts, np.zeros(len(theta), bool))


def cover_prior(problem: SignalModel, rng: np.random.Generator) -> tuple[Templates, Sequence[StartingPeak]]:
    """The templates, and the peaks among them."""
    return (_along_spectrum(problem), problem.seeds) if problem.spin == "constant" else _over_box(problem, rng)


def _along_spectrum(problem: SignalModel) -> Templates:
    scan, prior = problem.scan, problem.priors.spin[0]
    size = (8 if scan.grid.size <= 2**18 else 4) * power_of_two(scan.grid.size)
    step = TURN / (size * scan.grid.width)
    low, high = prior.ends
    if high - low < 64 * step:  # a prior narrower than a few peaks
        edges = np.linspace(low, high, 129)
        parts = [at_tracks(problem, np.array([[omega, 0, 0]])) for omega in (edges[1:] + edges[:-1]) / 2]
        columns = {
            name: np.concatenate([getattr(part, name) for part in parts]) for name in Templates.__dataclass_fields__
        }
        return Templates(**{**columns, "weight": np.diff(prior.cdf(edges))})
    index = np.arange(math.ceil(low / step), math.floor(high / step) + 1)
    orders = index[:, None] * np.arange(1, min(problem.pulse.harmonics, 4) + 1)

    def transform(rows: np.ndarray, multiple: int = 1) -> np.ndarray:
        """(templates, clocks, harmonics); past the Nyquist frequency the spectrum is its own mirror image."""
        at = multiple * orders % size
        values = fft.rfft(rows.astype(np.float32), size)[:, np.minimum(at, size - at)]
        return np.where(at > size // 2, values.conj(), values).swapaxes(0, 1)

    modes = np.stack([transform(mode) for mode in scan.covariance.trend.swapaxes(0, 1)], -1)
    theta = padded(step * index[:, None], 3, 1)
    weight = np.diff(prior.cdf(np.r_[low, step * (index[:-1] + 0.5), high]))
    spread = moments(1.0, transform(scan.covariance.variance, 2), modes)
    return Templates(theta, weight, transform(problem.values), *spread, np.zeros(index.size, bool))


@partial(jax.jit, static_argnames="harmonics")
def _sums(stage: Stage, values: jax.Array, theta: jax.Array, harmonics: int) -> tuple[jax.Array, ...]:
    """Sums over tracks without a mean phase, and each track's coordinate 0."""
    tracks = jax.vmap(stage.geometry.track)(theta)
    turns = matmul(tracks / TURN, stage.geometry.basis)
    return *template_sums(values, stage.covariance, turns, harmonics), tracks[:, 0]


def _on_tracks(problem: SignalModel, shared: tuple[Stage, jax.Array], theta: np.ndarray) -> tuple[np.ndarray, ...]:
    """S, E|S|² and E[S²] with the phase counted from t0, and each track's mean frequency."""
    metric, harmonics = problem.scan.metric, min(problem.pulse.harmonics, 4)
    blocks = in_threads(lambda block: _sums(*shared, block, harmonics), theta.astype(np.float32).reshape(-1, _BLOCK, 3))
    sums, size, square, frequency = (np.concatenate(column) for column in zip(*blocks, strict=True))
    rates = np.linspace(*problem.scan.box.f3, 1025)
    mean_phase = theta[:, 0] * metric.mean(metric.tau) + theta[:, 1] * np.interp(
        theta[:, 2], rates, metric.mean(metric.g(rates))
    )
    turn = np.exp(-1j * np.outer(mean_phase, np.arange(1, harmonics + 1)))[:, None]
    return sums * turn, size, square * turn**2, frequency / metric.spread


def _over_box(problem: SignalModel, rng: np.random.Generator) -> tuple[Templates, list[StartingPeak]]:
    """Templates that stand for the prior, and the peaks they were drawn around.

    After the search's peaks, charts go wherever one template still holds much of the evidence.
    """
    scan, priors = problem.scan, problem.priors
    shared = on_device((Stage(scan.stages[-1], scan.covariance, 1), problem.values))
    levels = qmc.Sobol(3, seed=rng).random(power_of_two(np.clip(2**27 // scan.grid.size, 2**13, 2**16)))
    theta = np.stack([prior.quantile(level) for prior, level in zip(priors.spin, levels.T, strict=True)], 1)
    columns, mixture = [theta, *_on_tracks(problem, shared, theta)], np.full(len(theta), float(len(theta)))
    seeds: list[StartingPeak] = []
    fresh = list(problem.seeds)
    for _ in range(_ROUNDS):
        if fresh:
            level = qmc.Sobol(3, seed=rng).random(_BLOCK).clip(1e-9, 1 - 1e-9)
            theta = np.concatenate(
                [seed.chart.place(unit_quantile(level, 1 - level))[0] + [seed.theta[0], 0, 0] for seed in fresh]
            )
            theta = np.clip(theta, *np.transpose(priors.box))
            added = [theta, *_on_tracks(problem, shared, theta)]
            mixture = np.r_[mixture, len(levels) + _density(problem, seeds, theta, added[-1])]
            columns = [np.concatenate(pair) for pair in zip(columns, added, strict=True)]
            mixture += _density(problem, fresh, columns[0], columns[-1])
            seeds += fresh
        templates = Templates(columns[0], 1 / mixture, columns[1], columns[2], columns[3], np.ones(mixture.size, bool))
        fresh = _heaviest(problem, templates)
        if not fresh:
            break
    return templates, seeds


def _density(problem: SignalModel, seeds: list[StartingPeak], theta: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """The number of the seeds' draws expected at each template, over the prior's density."""
    total = np.zeros(len(theta))
    for seed in seeds:
        own = seed.theta[0] + seed.chart.shift
        near = np.abs(frequency - own) < 0.003 * own + (0.5 + 5 * seed.sigma) / problem.scan.metric.spread
        log_ratio = seed.chart.log_density(seed.relative(theta[near])) - problem.priors.log_spin(theta[near])
        total[near] += _BLOCK * np.exp(np.minimum(log_ratio, 600))
    return total


def _heaviest(problem: SignalModel, templates: Templates) -> list[StartingPeak]:
    power = templates.power
    shares = special.softmax(power + np.log(templates.weight))
    seeds: list[StartingPeak] = []
    for row in np.argsort(-shares)[:40]:
        theta = templates.theta[row]
        if (
            shares[row] > _HEAVY
            and len(seeds) < 8
            and all(s.chart.mismatch(s.relative(theta)) > PEAK_REACH for s in seeds)
        ):
            seeds.append(problem.seed_at(theta, 1.8 / math.sqrt(max(2 * power[row], 10))))
    return seeds
