"""The evidence over the whole prior, with the likelihood of a weak signal.

To second order in M, and with the trend marginalised, a track with the phase ψ at t0 has

    ln L = M·x - M²·I/2,
    x = Σ_h Re(a_h·conj(S_h)·exp(ihψ)),
    I = Σ_h [|a_h|²·V_h + Re(a_h²·conj(C_h)·exp(2ihψ))] / 2.

S, V and C are the template's sums (`detect.power`). a_h is the pulse's harmonic h, times what the bins and the
whitening leave of it, times the root of the clock's information. Each clock has its own ψ, so the Bayes factor is

    B = Σ_templates weight · ∫dM π(M) · Π_clocks <exp(ln L)>_ψ,

with M and ψ on grids. `evidence` then replaces the highest peaks' parts by exact ones.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from pnsjax.base.arrays import Array, merge_bins, single
from pnsjax.base.devices import batch_size, in_batches
from pnsjax.base.jit import jitted
from pnsjax.base.phasors import TURN
from pnsjax.bayes.density import PEAK_REACH
from pnsjax.bayes.model import SignalModel, StartingPeak
from pnsjax.bayes.nodes import smear
from pnsjax.bayes.parameters import Parameters
from pnsjax.bayes.priors import SHAPE_WIDTH
from pnsjax.bayes.templates import Templates, cover_prior
from pnsjax.model.spin import SpinLaw

PHASES = np.linspace(0, TURN, 32, endpoint=False)
_AMPLITUDES = 40
_QUIET = 5.0  # templates below this power are many and alike, so a random few thousand stand for them
_QUIET_PER_CLOCK = 1.5  # more for each further clock
_QUIET_KEPT = 4000
_AT_ONCE = 256  # templates, whose terms take about a megabyte for each clock
_OWNED = 0.92 * PEAK_REACH  # the mismatch at which an exact peak's soft wall, exp(-(d²/reach)⁴), has fallen by half


class Integral(NamedTuple):
    log_evidence: float
    error: float
    effective_draws: float


def gain(
    model: SignalModel, laws: SpinLaw, harmonics: int, step: float = 0.0
) -> Float[np.ndarray, "templates clocks harmonics"]:
    """The share of a wave's amplitude that reaches a series in bins of this `step` [s], by default the scan's.

    Each detector's bins smear it, energy weights deepen it, and whitening divides it by √S. An offset with the error σ
    leaves, on average, exp(-(hΩσ)²/2) of the harmonic h in phase with the other detectors.
    """
    metric, step = model.scan.metric, step or model.scan.grid.width
    middle, by_detector = np.array([metric.mean_time]), []
    omegas = np.outer(laws.omega(middle), np.arange(1, harmonics + 1))
    for window, error in zip(model.windows, np.linalg.norm(model.offset_errors, axis=1), strict=True):
        width = max(step, np.median(window.observed.exposure) if window.detector.binned else 0.0)
        in_phase = np.exp(-((omegas * error) ** 2) / 2)
        by_detector.append(window.detector.contrast * smear(laws, middle, width, harmonics) * in_phase)
    shares = model.plan.noise.signal_shares @ np.stack(by_detector, 1)
    tau, weights = metric.tau[1::3], merge_bins(metric.weight, 3)
    for clock, flicker in enumerate(model.plan.trend.flicker):
        if flicker:
            hertz = np.multiply.outer(np.arange(1, harmonics + 1), laws.omega(tau) / TURN)
            shares[:, clock] *= (flicker.level(tau, hertz, -0.5) @ weights).T
    return shares


def response(
    model: SignalModel, templates: Templates, shapes: Float[np.ndarray, "templates free_terms"]
) -> tuple[Float[np.ndarray, "templates clocks phases"], Float[np.ndarray, "templates clocks phases"]]:
    """x and I at each of `PHASES`, for pulses with the free terms `shapes`."""
    sums, variance, pseudo_variance = templates.sums
    harmonics = sums.shape[-1]
    parts = model.pulse.series(shapes)[..., :harmonics]
    pulse = (parts[..., 0, :] + 1j * parts[..., 1, :])[..., None, :] * gain(
        model, model.kind.laws(templates.theta), harmonics
    )
    amplitude = pulse * np.sqrt(model.plan.noise.information)[:, None]
    turn = np.exp(1j * np.outer(np.arange(1, harmonics + 1), PHASES))
    isotropic = (np.abs(amplitude) ** 2 * variance).sum(-1, keepdims=True)
    information = (isotropic + ((amplitude**2 * pseudo_variance.conj()) @ turn**2).real) / 2
    return ((amplitude * sums.conj()) @ turn).real, information


def log_likelihoods(M: Array, x: Array, information: Array) -> Array:
    return M * (x - M / 2 * information)


@jitted
def log_phase_means(M: Float[Array, " amplitudes"], rows: tuple[Array, Array]) -> Float[Array, "templates amplitudes"]:
    """ln Π_clocks <exp(ln L)>_ψ, from the `response` of some templates."""
    values = log_likelihoods(M[:, None, None], *(part[:, None] for part in rows))
    return (jax.nn.logsumexp(values, -1) - math.log(PHASES.size)).sum(-1)


@dataclass(frozen=True)
class WeakSignalEvidence:
    model: SignalModel
    peaks: tuple[StartingPeak, ...]
    everything: Templates
    templates: Templates  # with the quiet ones thinned
    shapes: Float[np.ndarray, "templates free_terms"]  # a draw from the pulse's prior for each

    @cached_property
    def _response(self) -> tuple[np.ndarray, np.ndarray]:
        return response(self.model, self.templates, self.shapes)

    @cached_property
    def m_edges(self) -> np.ndarray:
        """A grid in M that reaches 4 standard errors past the loudest template, and is finest near 0."""
        x, information = self._response
        total = information.mean(-1).sum(1)
        reach = np.max((np.abs(x).max(-1).sum(1) + 4 * np.sqrt(total)) / total)
        near, far = sorted(self.model.priors.M.ends, key=abs)
        far = math.copysign(min(abs(far), abs(near) + reach), far)
        return np.sort(near + (far - near) * np.sinh(np.linspace(0, 2, _AMPLITUDES + 1)) / math.sinh(2))

    @cached_property
    def log_mass(self) -> Float[np.ndarray, "templates amplitudes"]:
        """ln of each one's part of B."""
        middle, rows = single(self.m_edges[1:] + self.m_edges[:-1]) / 2, tuple(map(single, self._response))
        means = in_batches(partial(log_phase_means, middle), rows, batch_size(len(self.shapes), _AT_ONCE))
        prior = np.diff(self.model.priors.M.cdf(self.m_edges))
        return means + np.log(np.maximum(np.outer(self.templates.weight, prior), 1e-300))

    @cached_property
    def log_evidence(self) -> Float[np.ndarray, " templates"]:
        return special.logsumexp(self.log_mass, 1)

    def around(self, peak: StartingPeak) -> Bool[np.ndarray, " templates"]:
        """Which templates belong to a peak. Their mean frequency rules most of them out quickly."""
        if not self.model.priors.track:  # there are few, and their stretches differ
            return peak.mismatch(self.templates.theta) < _OWNED
        near = np.abs(self._mean_frequency - peak.transport.mean_frequency) * self.model.scan.metric.spread < 1
        near[near] = peak.mismatch(self.templates.theta[near]) < _OWNED
        return near

    @cached_property
    def _mean_frequency(self) -> np.ndarray:
        return self.model.scan.mean_frequency(self.templates.theta)

    @property
    def log_quiet_evidence(self) -> float:
        """ln of the part of B that no peak has a share in."""
        return self.total(_is_quiet(self.model, self.templates.power)).log_evidence

    def total(self, rows: Bool[np.ndarray, " templates"]) -> Integral:
        """The part of B in some of the templates."""
        if not rows.any():
            return Integral(-math.inf, 0.0, 0.0)
        log_total = float(special.logsumexp(self.log_evidence[rows]))
        shares = np.exp(self.log_evidence[rows] - log_total)
        error = math.sqrt(np.sum(shares[self.templates.drawn[rows]] ** 2))
        return Integral(log_total, error, 1 / float(np.sum(shares**2)))

    def draw(
        self, rows: Bool[np.ndarray, " templates"], count: int, rng: np.random.Generator
    ) -> tuple[Parameters, np.ndarray]:
        """Posterior draws from some of the templates, and their ln L. Trends and delays are as without modulation."""
        model, index = self.model, np.flatnonzero(rows)
        mass = special.softmax(self.log_mass[index])
        picked, cell = np.unravel_index(rng.choice(mass.size, count, p=mass.ravel()), mass.shape)
        row, M = index[picked], rng.uniform(self.m_edges[cell], self.m_edges[cell + 1])
        values = log_likelihoods(M[:, None, None], *(part[row] for part in self._response))
        chosen = np.argmax(values + rng.gumbel(size=values.shape), -1)  # a draw ∝ exp(values)
        phase, log_likelihood = PHASES[chosen], np.take_along_axis(values, chosen[..., None], -1).sum((1, 2))
        trends, phase = model.null.draw(count, rng), phase + PHASES[1] * rng.uniform(-0.5, 0.5, phase.shape)
        lags = rng.normal(size=(count, model.offset_errors.shape[1])) @ model.offset_errors.T
        return Parameters(self.templates.theta[row], phase, M, self.shapes[row], lags, trends, {}), log_likelihood


def _is_quiet(model: SignalModel, power: Float[np.ndarray, " templates"]) -> Bool[np.ndarray, " templates"]:
    return power < _QUIET + _QUIET_PER_CLOCK * (len(model.plan.noise.information) - 1)


def weak_signal_evidence(model: SignalModel, rng: np.random.Generator) -> WeakSignalEvidence:
    everything, peaks = cover_prior(model, rng)
    power, weight, quiet = everything.power, everything.weight, _is_quiet(model, everything.power)
    # Quiet templates are kept in proportion to their prior weight, and loud ones always.
    chance = np.where(quiet, np.minimum(_QUIET_KEPT * weight / weight.sum(), 1), 1)
    if (loud := np.count_nonzero(~quiet)) > 5 * _QUIET_KEPT:  # the skirts of a very strong signal are thinned too
        chance = np.where(~quiet & (power < np.sort(power)[-4 * _QUIET_KEPT]), _QUIET_KEPT / loud, chance)
    rows = np.flatnonzero(rng.random(chance.size) < chance)
    templates = Templates(
        theta=everything.theta[rows],
        weight=weight[rows] / chance[rows],
        sums=everything.sums.at(rows),
        drawn=everything.drawn[rows] | (chance[rows] < 1) | model.pulse.free,
    )
    shapes = rng.normal(0, SHAPE_WIDTH, (rows.size, model.pulse.free_terms))
    return WeakSignalEvidence(model, tuple(peaks), everything, templates, shapes)
