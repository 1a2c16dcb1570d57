"""The evidence over the whole prior, with the likelihood of a weak signal.

To second order in M, and with the trend marginalised, ln L = M·x - M²·I/2, where x is a template's sum and I
its information. M and the phases are integrated on grids. A constant spin is integrated along its spectrum. A
spindown is integrated by drawing templates from the prior and from each peak's chart, weighted as one mixture.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial

import jax
import numpy as np
from scipy import fft, special
from scipy.stats import qmc

from pnsjax.base.arrays import matmul, padded, power_of_two
from pnsjax.bayes.priors import SHAPE_WIDTH
from pnsjax.bayes.problem import PEAK_REACH, Problem, Seed
from pnsjax.detect.chart import unit_quantile
from pnsjax.detect.polish import Stage
from pnsjax.detect.power import TURN, moments, template_sums, whitened_power
from pnsjax.detect.series import on_device

PHASES = np.linspace(0, TURN, 32, endpoint=False)
_AMPLITUDES = 40
_PER_PEAK = 512
_QUIET = 5.0  # templates below this power are many and alike, so a random few thousand stand for them
_QUIET_KEPT = 4000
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


def smearing(problem: Problem, theta: np.ndarray, harmonics: int) -> np.ndarray:
    """(templates, harmonics) the amplitude that the search's bins leave, at each template's mean frequency."""
    scan, mean_time = problem.scan, problem.scan.metric.mean(problem.scan.metric.tau)
    cycles = (theta[:, 0] + theta[:, 1] * np.exp(-theta[:, 2] * mean_time)) / TURN
    width = max([scan.grid.width, *(np.median(r.observed[2]) for r in problem.records if r.detector.binned)])
    return np.sinc(np.outer(cycles * width, np.arange(1, harmonics + 1)))


def response(problem: Problem, templates: Templates, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """x and I, both (templates, clocks, PHASES), for pulses with the free terms `shapes`."""
    harmonics = templates.sums.shape[-1]
    parts = problem.pulse.series(shapes)[..., :harmonics]
    pulse = (parts[..., 0, :] + 1j * parts[..., 1, :]) * smearing(problem, templates.theta, harmonics)
    pulse = pulse[:, None] * np.sqrt(problem.plan.series.information)[:, None]
    turn = np.exp(1j * np.outer(np.arange(1, harmonics + 1), PHASES))
    isotropic = (np.abs(pulse) ** 2 * templates.size).sum(-1, keepdims=True)
    information = (isotropic + ((pulse**2 * templates.square.conj()) @ turn**2).real) / 2
    return ((pulse * templates.sums.conj()) @ turn).real, information


def at_tracks(problem: Problem, theta: np.ndarray) -> Templates:
    """A few templates, by direct float64 sums."""
    scan = problem.scan
    parts = template_sums(problem.values, scan.covariance, scan.turns(theta), min(problem.pulse.harmonics, 4))
    return Templates(theta, np.ones(len(theta)), *parts, np.zeros(len(theta), bool))


@dataclass(frozen=True)
class Floor:
    problem: Problem
    everything: Templates
    templates: Templates  # with the quiet ones thinned
    shapes: np.ndarray

    @cached_property
    def _response(self) -> tuple[np.ndarray, np.ndarray]:
        return response(self.problem, self.templates, self.shapes)

    @cached_property
    def m_edges(self) -> np.ndarray:
        """A grid in M that reaches past the loudest template, and is finest near 0."""
        x, information = self._response
        reach = np.max((np.abs(x).max(-1).sum(1) + 4 * np.sqrt(information.mean(-1).sum(1))) / information.mean(-1).sum(1))
        near, far = sorted(self.problem.priors.M.ends, key=abs)
        far = math.copysign(min(abs(far), abs(near) + reach), far)
        return np.sort(near + (far - near) * np.sinh(np.linspace(0, 2, _AMPLITUDES + 1)) / math.sinh(2))

    def _log_likelihood(self, rows: np.ndarray, M: np.ndarray) -> np.ndarray:
        """(rows, M, clocks, PHASES) for M of shape (rows or 1, M)."""
        x, information = (part[rows, None].astype(np.float32) for part in self._response)
        M = M[..., None, None].astype(np.float32)
        return M * (x - M / 2 * information)

    @cached_property
    def log_mass(self) -> np.ndarray:
        """(templates, M) each one's part of the Bayes factor."""
        middle = (self.m_edges[1:] + self.m_edges[:-1])[None] / 2
        blocks = []
        for rows in np.array_split(np.arange(len(self.shapes)), 1 + len(self.shapes) // 128):
            values = self._log_likelihood(rows, middle)
            top = values.max(-1)
            blocks.append((top + np.log(np.exp(values - top[..., None]).mean(-1))).sum(-1))
        prior = np.diff(self.problem.priors.M.cdf(self.m_edges))
        return np.concatenate(blocks) + np.log(np.maximum(np.outer(self.templates.weight, prior), 1e-300))

    @cached_property
    def log_evidence(self) -> np.ndarray:
        """(templates,)."""
        return special.logsumexp(self.log_mass, 1)

    def around(self, seed: Seed) -> np.ndarray:
        """Which templates belong to a peak."""
        return seed.chart.mismatch(seed.relative(self.templates.theta)) < 0.92 * PEAK_REACH

    def total(self, rows: np.ndarray) -> tuple[float, float, float]:
        """ln of the evidence in some templates, its error, and their effective number."""
        if not rows.any():
            return -math.inf, 0.0, 0.0
        log_total = float(special.logsumexp(self.log_evidence[rows]))
        shares = np.exp(self.log_evidence[rows] - log_total)
        return log_total, math.sqrt(np.sum(shares[self.templates.drawn[rows]] ** 2)), 1 / float(np.sum(shares**2))

    def draw(self, rows: np.ndarray, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Posterior draws from some of the templates."""
        problem, index = self.problem, np.flatnonzero(rows)
        mass = special.softmax(self.log_mass[index])
        row, cell = np.unravel_index(rng.choice(mass.size, count, p=mass.ravel()), mass.shape)
        row, M = index[row], rng.uniform(self.m_edges[cell], self.m_edges[cell + 1])
        values = self._log_likelihood(row, M[:, None])[:, 0]
        phase = PHASES[np.argmax(values + rng.gumbel(size=values.shape), -1)]
        trend = np.concatenate([rng.normal(0, record.widths, (count, record.widths.size)) for record in problem.records], 1)
        alphas, log_mass = problem.null_alpha
        lead = problem.plan.series.lead
        slope = sum(record.widths.size for record in problem.records[:lead]) + 1
        trend[:, slope] = rng.choice(alphas, count, p=special.softmax(log_mass)) - problem.plan.series.alpha
        phase = phase + PHASES[1] * rng.uniform(-0.5, 0.5, phase.shape)
        return {"theta": self.templates.theta[row], "M": M, "phase": phase, "shape": self.shapes[row], "trend": trend}


def make_floor(problem: Problem, rng: np.random.Generator) -> Floor:
    everything = _along_spectrum(problem) if problem.spin == "constant" else _over_box(problem, rng)
    quiet = everything.power < _QUIET + 1.5 * (everything.sums.shape[1] - 1)
    # Quiet templates are kept in proportion to their prior weight, and loud ones always.
    chance = np.where(quiet, np.minimum(_QUIET_KEPT * everything.weight / everything.weight.sum(), 1), 1)
    if np.count_nonzero(~quiet) > 5 * _QUIET_KEPT:  # the skirts of a very strong signal
        level = np.sort(everything.power)[-4 * _QUIET_KEPT]
        chance = np.where(~quiet & (everything.power < level), _QUIET_KEPT / np.count_nonzero(~quiet), chance)
    rows = np.flatnonzero(rng.random(chance.size) < chance)
    kept = everything[rows]
    drawn = kept.drawn | (chance[rows] < 1) | problem.pulse.free
    templates = Templates(kept.theta, kept.weight / chance[rows], kept.sums, kept.size, kept.square, drawn)
    return Floor(problem, everything, templates, rng.normal(0, SHAPE_WIDTH, (rows.size, problem.pulse.free_terms)))


def _along_spectrum(problem: Problem) -> Templates:
    scan, prior = problem.scan, problem.priors.spin[0]
    size = (8 if scan.grid.size <= 2**18 else 4) * power_of_two(scan.grid.size)
    step = TURN / (size * scan.grid.width)
    low, high = prior.ends
    if high - low < 64 * step:  # a prior narrower than a few peaks
        edges = np.linspace(low, high, 129)
        parts = [at_tracks(problem, np.array([[omega, 0, 0]])) for omega in (edges[1:] + edges[:-1]) / 2]
        columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in Templates.__dataclass_fields__}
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


def _over_box(problem: Problem, rng: np.random.Generator) -> Templates:
    scan, priors, harmonics = problem.scan, problem.priors, min(problem.pulse.harmonics, 4)
    count = int(np.clip(2**27 // scan.grid.size, 2**13, 2**16))
    levels = qmc.Sobol(3, seed=rng).random(power_of_two(count))
    groups = [np.stack([prior.quantile(level) for prior, level in zip(priors.spin, levels.T, strict=True)], 1)]
    for seed in problem.seeds:
        level = qmc.Sobol(3, seed=rng).random(_PER_PEAK).clip(1e-9, 1 - 1e-9)
        groups.append(seed.chart.place(unit_quantile(level, 1 - level))[0] + [seed.theta[0], 0, 0])
    theta = np.clip(np.concatenate(groups), *np.transpose(priors.box))
    stage, values = on_device((Stage(scan.stages[-1], scan.covariance, 1), problem.values))
    blocks = [_sums(stage, values, block, harmonics) for block in theta.astype(np.float32).reshape(-1, _BLOCK, 3)]
    sums, size, square, frequency = (np.concatenate(column) for column in zip(*blocks, strict=True))

    # Tracks have no mean phase; putting it back counts the phase from t0.
    rates = np.linspace(*scan.box.f3, 1025)
    mean_g = np.interp(theta[:, 2], rates, scan.metric.mean(scan.metric.g(rates)))
    turn = np.exp(-1j * np.outer(theta[:, 0] * scan.metric.mean(scan.metric.tau) + theta[:, 1] * mean_g, np.arange(1, harmonics + 1)))
    mixture = np.full(len(theta), float(len(levels)))
    log_prior = priors.log_spin(theta)
    for seed in problem.seeds:
        own = (seed.theta[0] + seed.chart.shift) * scan.metric.spread
        near = np.abs(frequency - own) < 2 + 0.003 * own + 8 * seed.sigma
        mixture[near] += _PER_PEAK * np.exp(np.minimum(seed.chart.log_density(seed.relative(theta[near])) - log_prior[near], 600))
    return Templates(theta, 1 / mixture, sums * turn[:, None], size, square * turn[:, None] ** 2, np.ones(len(theta), bool))
