"""The posterior around one peak, on unbounded coordinates.

The vector holds, in turn: the chart's normals, each clock's mean phase, M, the pulse's free terms, and for each
detector its log rate and trend terms. M and α are mapped onto their priors' ranges.
"""

import math

import jax.numpy as jnp
import numpy as np

from pnsjax.base.arrays import Numeric, namespace, pytree, static
from pnsjax.bayes.likelihood import drift, log_ratio
from pnsjax.bayes.model import PEAK_REACH, SignalModel, StartingPeak
from pnsjax.bayes.nodes import Nodes
from pnsjax.bayes.priors import SHAPE_WIDTH, Marginals
from pnsjax.bayes.pulse import Pulse, wave
from pnsjax.bayes.templates import at_tracks
from pnsjax.bayes.weak_signal import PHASES, response
from pnsjax.detect import TransportMap, unit_log_pdf
from pnsjax.model.spin import ExponentialSpin, decay_integral

_LOG_TURN = math.log(2 * math.pi)


@pytree
class Interval:
    """A smooth map of the real line onto (anchor - below, anchor + above) that takes 0 to the anchor."""

    anchor: Numeric
    below: Numeric
    above: Numeric

    @classmethod
    def around(cls, guess: float, width: float, ends: tuple[float, float]) -> "Interval":
        inward = min(width, (ends[1] - ends[0]) / 4)
        anchor = float(np.clip(guess, ends[0] + inward, ends[1] - inward))
        return cls(anchor, anchor - ends[0], ends[1] - anchor)

    def __call__(self, v: Numeric) -> tuple[Numeric, Numeric]:
        """The offset from the anchor, which keeps its digits, and the log of the map's slope."""
        xp = namespace(v)
        v = xp.clip(v, -30, 30)
        size = self.below * xp.exp(v) + self.above
        offset = self.above * self.below * xp.expm1(v) / size
        return offset, v + xp.log(self.above * self.below * (self.above + self.below) / size**2)

    def step_for(self, width: float) -> float:
        return min(width * (1 / self.above + 1 / self.below), 1.0)


@pytree
class Target:
    nodes: tuple[Nodes, ...]
    chirps: tuple[Numeric, ...]  # the reference's ω2·g at each detector's times, and last at the metric's
    chart: TransportMap
    priors: Marginals
    pulse: Pulse
    omega1: Numeric  # the reference's
    phase: Numeric  # (clocks,) starting values
    M: Interval
    alpha: Interval
    alpha_shift: Numeric  # the anchor minus the trend's α
    clocks: tuple[int, ...] = static()
    lead: int = static()

    @property
    def _sizes(self) -> list[int]:
        trends = [1 + nodes.basis.shape[1] for nodes in self.nodes]
        return [self.chart.size, self.phase.size, 1, self.pulse.free_terms, *trends]

    def unpack(self, v: Numeric) -> tuple[dict[str, Numeric], Numeric]:
        """Coordinates (..., size) -> parameters, and their log prior with the Jacobian."""
        xp = namespace(v)
        normal, mean_phase, m, shape, *trends = xp.split(v, np.cumsum(self._sizes)[:-1], -1)
        point, log_chart = self.chart.place(normal)
        m_offset, log_m_slope = self.M(m[..., 0])
        own = trends[self.lead]
        alpha_offset, log_alpha_slope = self.alpha(own[..., 1])
        trends[self.lead] = xp.concatenate(
            [own[..., :1], (self.alpha_shift + alpha_offset)[..., None], own[..., 2:]], -1
        )
        theta = xp.stack([self.omega1 + point[..., 0], point[..., 1], point[..., 2]], -1)
        moved = self._drift(self.chart.metric.tau, point, self.chirps[-1])
        values = {
            "point": point,
            "theta": theta,
            "M": self.M.anchor + m_offset,
            "phase": self.phase + mean_phase - self.chart.metric.mean(moved)[..., None],
            "shape": shape,
            "trend": xp.concatenate(trends, -1),
        }
        log_prior = self.priors.log_spin(theta) - log_chart + unit_log_pdf(normal).sum(-1)
        log_prior += self.priors.M(values["M"]) + log_m_slope
        log_prior += self.priors.alpha(self.alpha.anchor + alpha_offset) + log_alpha_slope
        log_prior -= ((shape / SHAPE_WIDTH) ** 2 + _LOG_TURN + 2 * math.log(SHAPE_WIDTH)).sum(-1) / 2
        # Soft walls keep the chain on this peak and on one turn of each phase. The floor holds the rest.
        walls = (self.chart.mismatch(point) / PEAK_REACH) ** 4 + ((mean_phase / (1.04 * math.pi)) ** 12).sum(-1)
        return values, log_prior - self.phase.size * _LOG_TURN - walls

    def _drift(self, tau: Numeric, point: Numeric, chirp: Numeric) -> Numeric:
        parts = [point[..., k, None] for k in range(3)]
        return drift(tau, parts, chirp) if self.chart.spindown else parts[0] * tau

    def log_likelihood(self, values: dict[str, Numeric]) -> Numeric:
        series = self.pulse.series(values["shape"])
        trends = namespace(values["trend"]).split(values["trend"], np.cumsum(self._sizes[4:])[:-1])
        total = 0.0
        for nodes, chirp, clock, trend in zip(self.nodes, self.chirps, self.clocks, trends, strict=False):
            moved = self._drift(nodes.tau, values["point"], chirp) + values["phase"][clock]
            total += log_ratio(nodes, moved, values["M"], series, trend[0], trend[1:])
        return total

    def __call__(self, v: Numeric) -> Numeric:
        """The log posterior, up to the evidence without modulation."""
        values, log_prior = self.unpack(v)
        total = log_prior + self.log_likelihood(values)
        return jnp.where(jnp.isnan(total), -jnp.inf, total)


def make_target(problem: SignalModel, seed: StartingPeak) -> tuple[Target, np.ndarray, np.ndarray]:
    """The target in float64, with a starting point and a step size for each coordinate."""
    pulse, series = problem.pulse, problem.plan.series
    at_seed = at_tracks(problem, seed.theta[None])
    shape = np.zeros(pulse.free_terms)
    if pulse.free:
        sums = at_seed.sums[0, series.information.argmax()].conj()
        relative = (sums * np.exp(-1j * np.angle(sums[0]) * np.arange(1, sums.size + 1)) / np.abs(sums[0]))[1:].conj()
        shape = np.clip(np.r_[relative.real, relative.imag], -3 * SHAPE_WIDTH, 3 * SHAPE_WIDTH)
    x, information = (part[0] for part in response(problem, at_seed, shape[None]))
    best = np.argmax((-x if pulse.cold else x) / np.sqrt(information), -1)[:, None]
    x, information = (np.take_along_axis(part, best, 1)[:, 0] for part in (x, information))
    m_width = float(information.sum() ** -0.5)
    M = Interval.around(x.sum() / information.sum(), m_width, problem.priors.M.ends)
    alpha_width = problem.records[series.lead].widths[1]
    alpha = Interval.around(series.alpha, alpha_width, problem.priors.alpha.ends)

    reference = ExponentialSpin(*seed.theta)
    # A trend absorbs part of a slow wave, which the estimate of M may then miss by more than its width.
    depth = (1.1 * abs(M.anchor) + 5 * m_width) * float(np.abs(wave(pulse.series(shape), PHASES)).max())
    nodes = tuple(record.near(reference, pulse.harmonics, depth) for record in problem.records)
    times = [*(own.tau for own in nodes), seed.chart.metric.tau]
    chirps = tuple(seed.theta[1] * decay_integral(tau, seed.theta[2]) for tau in times)
    fixed = (nodes, chirps, seed.chart, problem.priors, pulse, seed.theta[0], PHASES[best[:, 0]], M, alpha)
    target = Target(*fixed, alpha.anchor - series.alpha, series.filter.clocks, series.lead)

    trend_steps = [record.widths.copy() for record in problem.records]
    trend_steps[series.lead][1] = alpha.step_for(alpha_width)
    phase_steps = np.minimum(1 / (abs(M.anchor) * np.sqrt(information)), 1)
    shape_steps = np.full(shape.size, min(m_width / abs(M.anchor), SHAPE_WIDTH))
    steps = np.concatenate(
        [np.full(seed.chart.size, 0.7), phase_steps, [M.step_for(m_width)], shape_steps, *trend_steps]
    )
    start = np.zeros(steps.size)
    start[seed.chart.size + best.size + 1 :][: shape.size] = shape
    return target, start, steps
