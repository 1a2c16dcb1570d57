"""The posterior around one peak, on unbounded coordinates.

The coordinates have the form of `Parameters`. Those of the track are the transport map's normals, each phase is the
mean one over the window and counts from its starting value, and M and α are mapped on to their priors' ranges.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from pnsjax.base.arrays import Array, Reals, Scalar, namespace, pytree, resized, static
from pnsjax.bayes.likelihood import log_ratio, log_ratio_terms
from pnsjax.bayes.model import PEAK_REACH, SignalModel, StartingPeak
from pnsjax.bayes.nodes import Nodes
from pnsjax.bayes.parameters import MOST_TERMS, Parameters
from pnsjax.bayes.priors import SHAPE_WIDTH, Marginals
from pnsjax.bayes.pulse import Pulse, wave
from pnsjax.bayes.templates import Templates, at_track
from pnsjax.bayes.weak_signal import PHASES, response
from pnsjax.detect import TrackKind, TransportMap

_LOG_TURN = math.log(2 * math.pi)
_PHASE_WALL = 1.04 * math.pi  # exp(-(x/wall)¹²) then encloses one turn, 2π


@pytree
class Interval:
    """A logistic map of the real line on to (anchor - below, anchor + above) that takes 0 to the anchor."""

    anchor: Scalar
    below: Scalar
    above: Scalar

    @classmethod
    def around(cls, guess: float, width: float, ends: tuple[float, float]) -> "Interval":
        inward = min(width, (ends[1] - ends[0]) / 4)
        anchor = float(np.clip(guess, ends[0] + inward, ends[1] - inward))
        return cls(anchor, anchor - ends[0], ends[1] - anchor)

    def __call__(self, v: Reals) -> tuple[Any, Any]:
        """The offset from the anchor, which keeps its digits, and the log of the map's slope."""
        xp = namespace(v)
        v = xp.clip(v, -30, 30)
        denominator = self.below * xp.exp(v) + self.above
        offset = self.above * self.below * xp.expm1(v) / denominator
        return offset, v + xp.log(self.above * self.below * (self.above + self.below) / denominator**2)

    def step_for(self, width: float) -> float:
        """The step from 0 that moves the value by this much."""
        return min(width * float(1 / self.above + 1 / self.below), 1.0)


class Unpacked(NamedTuple):
    parameters: Parameters
    point: Any  # θ as a point of the transport map
    log_prior: Any  # with the Jacobian of the coordinates


@pytree
class Target:
    nodes: tuple[Nodes, ...]
    reference_phases: tuple[Array, ...]  # the peak's, at each detector's times
    metric_reference_phase: Array  # and at the metric's
    delay_phases: tuple[Array, ...]  # (delays, times) for each detector: φ(t - δ) - φ(t) = -Ω(t)·δ, for unit delays
    transport: TransportMap
    priors: Marginals
    pulse: Pulse
    start: Parameters  # the coordinates at which to begin
    phase: Float[Array, " clocks"]  # starting values
    M: Interval
    alpha: Interval
    alpha_shift: Scalar  # the anchor minus the trend's α
    kind: TrackKind = static()
    clocks: tuple[int, ...] = static()
    lead: int = static()

    def roomy(self) -> "Target":
        """For `roomy` parameters, so that the device meets the same shapes whatever the trend."""
        nodes = tuple(dataclasses.replace(own, basis=resized(own.basis, MOST_TERMS)) for own in self.nodes)
        return dataclasses.replace(self, nodes=nodes, start=self.start.roomy())

    def counted_from(self, vector: Float[np.ndarray, " size"]) -> "Target":
        """The same target, whose log-likelihood is 0 at this point. Its `baseline` is what that takes off."""
        unpacked, nodes = self.unpack(vector), []
        at, series = unpacked.parameters, self.pulse.series(unpacked.parameters.shape)
        for detector, drift, clock, trend in zip(
            self.nodes, self.drifts(unpacked), self.clocks, at.trends, strict=True
        ):
            terms = log_ratio_terms(detector, drift + at.phase[clock], at.M, series, trend)
            nodes.append(dataclasses.replace(detector, baseline=np.nan_to_num(terms, nan=0, neginf=0)))
        return dataclasses.replace(self, nodes=tuple(nodes))

    @property
    def baseline(self) -> float:
        return float(sum(np.sum(detector.baseline) for detector in self.nodes))

    def unpack(self, vector: Float[Array, "*points size"]) -> Unpacked:
        v = self.start.from_vector(vector)
        point, log_transport = self.transport.place(v.theta)
        m_offset, log_m_slope = self.M(v.M)
        alpha_offset, log_alpha_slope = self.alpha(v.trends[self.lead].alpha)
        theta, metric = self.transport.anchor + point, self.transport.metric
        mean_drift = metric.mean(self.kind.drift(metric.tau, point, self.metric_reference_phase))
        parameters = v._replace(
            theta=theta,
            phase=self.phase + v.phase - mean_drift[..., None],
            M=self.M.anchor + m_offset,
        ).with_alpha(self.lead, self.alpha_shift + alpha_offset)

        log_prior = self.priors.log_track_ratio(parameters.theta) - log_transport + self.transport.log_normal(v.theta)
        log_prior += self.priors.M(parameters.M) + log_m_slope
        log_prior += self.priors.alpha(self.alpha.anchor + alpha_offset) + log_alpha_slope
        log_prior -= ((v.shape / SHAPE_WIDTH) ** 2 + _LOG_TURN + 2 * math.log(SHAPE_WIDTH)).sum(-1) / 2
        log_prior -= (v.delays**2 + _LOG_TURN).sum(-1) / 2
        # Soft walls keep the chain on this peak and on one turn of each phase. The weak-signal evidence has the rest.
        walls = (self.transport.mismatch(point) / PEAK_REACH) ** 4 + ((v.phase / _PHASE_WALL) ** 12).sum(-1)
        return Unpacked(parameters, point, log_prior - self.phase.size * _LOG_TURN - walls)

    def drifts(self, unpacked: Unpacked) -> tuple[Array, ...]:
        """The track's phase minus the peak's, at each detector's nodes."""
        delays = unpacked.parameters.delays[..., None]
        return tuple(
            self.kind.drift(nodes.tau, unpacked.point, reference) + (delays * phases).sum(-2)
            for nodes, reference, phases in zip(self.nodes, self.reference_phases, self.delay_phases, strict=True)
        )

    def log_likelihood(self, unpacked: Unpacked) -> Any:
        """Of one point."""
        return summed_log_ratio(self.nodes, self.pulse, self.clocks, unpacked.parameters, self.drifts(unpacked))

    def __call__(self, vector: Float[jax.Array, " size"]) -> Float[jax.Array, ""]:
        """The log posterior, up to the `baseline` and the evidence without modulation."""
        unpacked = self.unpack(vector)
        total = unpacked.log_prior + self.log_likelihood(unpacked)
        return jnp.where(jnp.isnan(total), -jnp.inf, total)


def summed_log_ratio(
    nodes: tuple[Nodes, ...], pulse: Pulse, clocks: tuple[int, ...], parameters: Parameters, drifts: tuple[Array, ...]
) -> Any:
    series, detectors = pulse.series(parameters.shape), zip(nodes, drifts, clocks, parameters.trends, strict=True)
    return sum(
        log_ratio(own, drift + parameters.phase[clock], parameters.M, series, trend)
        for own, drift, clock, trend in detectors
    )


def make_target(model: SignalModel, peak: StartingPeak) -> tuple[Target, np.ndarray, np.ndarray]:
    """The target in float64, with a starting point and steps for its coordinates from the weak-signal estimate."""
    pulse, noise, kind = model.pulse, model.plan.noise, model.kind
    template = at_track(model, peak.theta)
    shape = _likeliest_shape(model, template)
    x, information = (part[0] for part in response(model, template, shape[None]))
    best_phase = np.argmax((-x if pulse.cold else x) / np.sqrt(information), -1)
    x, information = (part[np.arange(best_phase.size), best_phase] for part in (x, information))
    m_error = float(information.sum() ** -0.5)
    M = Interval.around(x.sum() / information.sum(), m_error, model.priors.M.ends)
    alpha, size_of_m = Interval.around(noise.alpha, model.alpha_error, model.priors.alpha.ends), abs(float(M.anchor))

    law, phase_errors = kind.law(*peak.theta), np.minimum(1 / (size_of_m * np.sqrt(information)), 1)
    unit_phases = np.abs(model.offset_errors).max(0) * np.abs(law.omega(peak.transport.metric.tau)).max()
    steps = Parameters(
        theta=np.full(peak.transport.size, 0.7),
        phase=phase_errors,
        delays=np.minimum(2 * phase_errors.min() / unit_phases, 1),
        M=M.step_for(m_error),
        shape=np.full(shape.size, min(m_error / size_of_m, SHAPE_WIDTH)),
        trends=tuple(window.errors for window in model.windows),
    ).with_alpha(noise.lead, alpha.step_for(model.alpha_error))
    start = jax.tree.map(np.zeros_like, steps)._replace(shape=shape)

    # A trend absorbs part of a slow wave, which the estimate of M may then miss by more than its error.
    depth = (1.1 * size_of_m + 5 * m_error) * float(np.abs(wave(pulse.series(shape), PHASES)).max())
    nodes = tuple(own.following(law).near(law, pulse.harmonics, depth * own.detector.contrast) for own in model.windows)
    target = Target(
        nodes=nodes,
        reference_phases=tuple(kind.reference_phase(own.tau, peak.theta) for own in nodes),
        metric_reference_phase=kind.reference_phase(peak.transport.metric.tau, peak.theta),
        delay_phases=tuple(
            -np.outer(row, law.omega(own.tau)) for row, own in zip(model.offset_errors, nodes, strict=True)
        ),
        transport=peak.transport,
        priors=model.priors,
        pulse=pulse,
        start=start,
        phase=PHASES[best_phase],
        M=M,
        alpha=alpha,
        alpha_shift=alpha.anchor - noise.alpha,
        kind=kind,
        clocks=noise.clocks,
        lead=noise.lead,
    )
    return target.counted_from(start.to_vector()), start.to_vector(), steps.to_vector()


def _likeliest_shape(model: SignalModel, template: Templates) -> Float[np.ndarray, " free_terms"]:
    """The higher harmonics' sums relative to the first's, in the clock that tells most."""
    if not model.pulse.free:
        return np.zeros(0)
    sums = template.sums.sums[0, model.plan.noise.information.argmax()]
    relative = (sums * np.exp(-1j * np.angle(sums[0]) * np.arange(1, sums.size + 1)) / np.abs(sums[0]))[1:]
    return np.clip(np.r_[relative.real, relative.imag], -3 * SHAPE_WIDTH, 3 * SHAPE_WIDTH)
