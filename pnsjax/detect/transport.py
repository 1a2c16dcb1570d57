"""Transport maps: coordinates in which a peak, however bent and however its ranges cut it, is close to a unit Gaussian.

Near a peak of power z the likelihood falls as exp(-d²/2σ²), where d is the distance between phase tracks (`metric`)
and σ ≈ 1/√(2z). A transport map takes standard normals u, one to one, on to the whole search range, with a density q(θ)
close to that Gaussian. For any posterior p,

    p(θ)·dθ = [p(θ)/q(θ)]·N(u)·du,

and the bracket is nearly constant. So one map serves as the sampler's coordinates, as the proposal for the evidence,
and as the weight of an importance draw.

Every map gives its density relative to the prior π of the tracks that it covers, as ln(q/π). For a law with plain
ranges, π is uniform over them.

Its "points" are θ with the first parameter counted from the peak's, so that float32 can hold them.
"""

import math
from abc import ABC, abstractmethod

import numpy as np
from jaxtyping import Float

from pnsjax.base.arrays import Array, Box, Scalar, namespace, pytree
from pnsjax.base.phasors import TURN
from pnsjax.detect.metric import Metric, weighted_spread
from pnsjax.detect.truncated import Truncated, unit_log_pdf, unit_quantile


@pytree
class TransportMap(ABC):
    metric: Metric
    anchor: Float[Array, " parameters"]  # what is added to a point to give θ
    width: Scalar  # σ [rad]
    mean_frequency: Scalar  # the peak's [rad/s]

    @abstractmethod
    def place(self, normal: Float[Array, "*tracks normals"]) -> tuple[Float[Array, "*tracks parameters"], Array]:
        """The points that standard normals are taken to, and ln(q/π) at each."""

    @abstractmethod
    def mismatch(self, points: Float[Array, "*tracks parameters"]) -> Array:
        """d², from the peak [rad²]."""

    @property
    def size(self) -> int:
        """The number of normals that it takes."""
        return self.anchor.size

    @staticmethod
    def log_normal(normal: Float[Array, "*tracks parameters"]) -> Array:
        """ln N(u)."""
        return unit_log_pdf(normal).sum(-1)

    def relative(self, theta: Float[np.ndarray, "*tracks parameters"]) -> Float[np.ndarray, "*tracks parameters"]:
        """θ as points."""
        return theta - np.asarray(self.anchor)

    def at_quantiles(self, level: Float[np.ndarray, "*tracks parameters"]) -> Float[np.ndarray, "*tracks parameters"]:
        """Uniform numbers -> points with the density q."""
        return np.asarray(self.place(unit_quantile(level, 1 - level))[0])


@pytree
class BoxMap(TransportMap):
    """A map on to plain ranges. Its density is known at any point, and not only at those that it has placed."""

    log_prior: Scalar  # ln π, which is minus the log of the ranges' volume
    log_mass: Scalar  # ln ∫π·exp(-d²/2σ²)·dθ, the prior's mass under the peak

    @abstractmethod
    def log_ratio(self, points: Float[np.ndarray, "*tracks parameters"]) -> np.ndarray:
        """ln(q/π), at any points within the ranges."""


def log_uniform(ranges: Box) -> Scalar:
    """The log of the uniform density over these ranges."""
    xp = namespace(ranges)
    return -xp.log(xp.diff(xp.asarray(ranges))).sum()


@pytree
class LineMap(BoxMap):
    """For one parameter: with the phase θ·h(t), d = Δθ·std(h), and q is one truncated normal."""

    spread: Scalar  # std(h)
    ends: Float[Array, " 2"]  # the range, from the peak

    @classmethod
    def of(
        cls, metric: Metric, unit_phase: Float[Array, " nodes"], ranges: Box, peak: Array, width: Scalar
    ) -> "LineMap":
        """`unit_phase` is h at the metric's times."""
        xp = namespace(peak)
        spread, ends = weighted_spread(unit_phase, metric.weight), xp.asarray(ranges[0]) - peak[0]
        scale = width / spread
        log_prior = log_uniform(ranges)
        log_mass = log_prior + Truncated(0.0, scale, *ends).log_mass() + xp.log(scale * math.sqrt(TURN))
        return cls(metric, peak, width, peak[0] * metric.slope(unit_phase), log_prior, log_mass, spread, ends)

    @property
    def _normal(self) -> Truncated:
        return Truncated(0.0, self.width / self.spread, self.ends[0], self.ends[1])

    def place(self, normal: Float[Array, "*tracks 1"]) -> tuple[Float[Array, "*tracks 1"], Array]:
        offset, log_density = self._normal.place(normal[..., 0])
        return offset[..., None], log_density - self.log_prior

    def log_ratio(self, points: Float[np.ndarray, "*tracks 1"]) -> np.ndarray:
        return self._normal.log_density(points[..., 0]) - self.log_prior

    def mismatch(self, points: Float[Array, "*tracks 1"]) -> Array:
        return (points[..., 0] * self.spread) ** 2
