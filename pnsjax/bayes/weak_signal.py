"""The evidence over the whole prior, with the likelihood of a weak signal.

To second order in M, and with the trend marginalised, ln L = M·x - M²·I/2, where x is a template's sum and I
its information. M and the phases are integrated on grids.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from pnsjax.base.phasors import TURN
from pnsjax.bayes.model import PEAK_REACH, SignalModel, StartingPeak
from pnsjax.bayes.priors import SHAPE_WIDTH
from pnsjax.bayes.templates import Templates, cover_prior

PHASES = np.linspace(0, TURN, 32, endpoint=False)
_AMPLITUDES = 40
_QUIET = 5.0  # templates below this power are many and alike, so a random few thousand stand for them
_QUIET_KEPT = 4000


def smearing(problem: SignalModel, theta: np.ndarray, harmonics: int) -> np.ndarray:
    """(templates, harmonics) the amplitude that the search's bins leave, at each template's mean frequency."""
    scan, mean_time = problem.scan, problem.scan.metric.mean(problem.scan.metric.tau)
    cycles = (theta[:, 0] + theta[:, 1] * np.exp(-theta[:, 2] * mean_time)) / TURN
    width = max([scan.grid.width, *(np.median(r.observed[2]) for r in problem.records if r.detector.binned)])
    return np.sinc(np.outer(cycles * width, np.arange(1, harmonics + 1)))


def response(problem: SignalModel, templates: Templates, shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """x and I, both (templates, clocks, PHASES), for pulses with the free terms `shapes`."""
    harmonics = templates.sums.shape[-1]
    parts = problem.pulse.series(shapes)[..., :harmonics]
    pulse = (parts[..., 0, :] + 1j * parts[..., 1, :]) * smearing(problem, templates.theta, harmonics)
    pulse = pulse[:, None] * np.sqrt(problem.plan.series.information)[:, None]
    turn = np.exp(1j * np.outer(np.arange(1, harmonics + 1), PHASES))
    isotropic = (np.abs(pulse) ** 2 * templates.size).sum(-1, keepdims=True)
    information = (isotropic + ((pulse**2 * templates.square.conj()) @ turn**2).real) / 2
    return ((pulse * templates.sums.conj()) @ turn).real, information


@dataclass(frozen=True)
class WeakSignalEvidence:
    problem: SignalModel
    seeds: tuple[StartingPeak, ...]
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
        reach = np.max(
            (np.abs(x).max(-1).sum(1) + 4 * np.sqrt(information.mean(-1).sum(1))) / information.mean(-1).sum(1)
        )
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

    def around(self, seed: StartingPeak) -> np.ndarray:
        """Which templates belong to a peak."""
        near = np.abs(self._mean_frequency - seed.theta[0] - seed.chart.shift) * self.problem.scan.metric.spread < 1
        near[near] = seed.chart.mismatch(seed.relative(self.templates.theta[near])) < 0.92 * PEAK_REACH
        return near

    @cached_property
    def _mean_frequency(self) -> np.ndarray:
        theta = self.templates.theta
        return theta[:, 0] + theta[:, 1] * self.problem.scan.metric.split(theta[:, 2])[0]

    def total(self, rows: np.ndarray) -> tuple[float, float, float]:
        """ln of the evidence in some templates, its error, and their effective number."""
        if not rows.any():
            return -math.inf, 0.0, 0.0
        log_total = float(special.logsumexp(self.log_evidence[rows]))
        shares = np.exp(self.log_evidence[rows] - log_total)
        return (log_total, math.sqrt(np.sum(shares[self.templates.drawn[rows]] ** 2)), 1 / float(np.sum(shares**2)))

    def draw(self, rows: np.ndarray, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Posterior draws from some of the templates."""
        problem, index = self.problem, np.flatnonzero(rows)
        mass = special.softmax(self.log_mass[index])
        row, cell = np.unravel_index(rng.choice(mass.size, count, p=mass.ravel()), mass.shape)
        row, M = index[row], rng.uniform(self.m_edges[cell], self.m_edges[cell + 1])
        values = self._log_likelihood(row, M[:, None])[:, 0]
        phase = PHASES[np.argmax(values + rng.gumbel(size=values.shape), -1)]
        trend = np.concatenate(
            [rng.normal(0, record.widths, (count, record.widths.size)) for record in problem.records], 1
        )
        alphas, log_mass = problem.null_alpha
        lead = problem.plan.series.lead
        slope = sum(record.widths.size for record in problem.records[:lead]) + 1
        trend[:, slope] = rng.choice(alphas, count, p=special.softmax(log_mass)) - problem.plan.series.alpha
        phase = phase + PHASES[1] * rng.uniform(-0.5, 0.5, phase.shape)
        return {"theta": self.templates.theta[row], "M": M, "phase": phase, "shape": self.shapes[row], "trend": trend}


def weak_signal_evidence(problem: SignalModel, rng: np.random.Generator) -> WeakSignalEvidence:
    everything, seeds = cover_prior(problem, rng)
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
    return WeakSignalEvidence(
        problem, tuple(seeds), everything, templates, rng.normal(0, SHAPE_WIDTH, (rows.size, problem.pulse.free_terms))
    )
