"""The transport map of a free track.

Its first three normals give the roughness: ε, ρ and η. Given those, each coordinate c_n has a normal prior of width
s_n and a likelihood of width σ about the peak's c*_n, so its posterior is

    c_n = c*_n·s²/(s² + σ²) + u_n·s·σ/√(s² + σ²).

In u this is a unit Gaussian whether the data or the prior hold that mode, so the sampler meets no funnel.
The stretch stays the peak's.
"""

import math
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy import special

from pnsjax.base.arrays import Array, Scalar, matmul, namespace, pytree
from pnsjax.detect.free import prior
from pnsjax.detect.free.basis import Modes
from pnsjax.detect.free.tail import FreeTail
from pnsjax.detect.metric import Metric
from pnsjax.detect.transport import TransportMap

_LEAST_WIDTH = 0.25  # of the roughness's normals; the grid that measures it is coarser
_LOG_ROOT_TURN = 0.5 * math.log(2 * math.pi)


@pytree
class FreeMap(TransportMap):
    coordinates: Float[Array, " terms"]  # c*
    from_series: Float[Array, "terms terms"]
    to_series: Float[Array, "terms terms"]
    roughness: Float[Array, " 3"]  # the mean of its normals, and a root of their covariance
    roughness_root: Float[Array, "3 3"]
    chirp_offsets: Float[Array, " parts"]  # c*_1 - μ, for each part of its mixture
    chirp_variances: Float[Array, " parts"]
    chirp_heights: Float[Array, " parts"]  # ln of the densities at μ
    log_constant: Scalar  # the priors of the stretch and of c_0, and what of the Jacobian is fixed

    @classmethod
    def of(cls, modes: Modes, tail: FreeTail, peak: np.ndarray, width: float) -> "FreeMap":
        c = tail.coordinates
        chances = special.softmax(prior.log_roughness(c, np.array([width**-2])))
        mean = chances @ prior.GRID
        root = np.linalg.cholesky((prior.GRID - mean).T * chances @ (prior.GRID - mean) + _LEAST_WIDTH**2 * np.eye(3))
        shares, centres, variances = prior.chirp_mixture(c[0], tail.contraction)
        log_frequency = -math.log(tail.length + math.sqrt(2 * math.pi) * width)
        return cls(
            metric=Metric.of(modes.times[0], modes.weights[0] / modes.weights[0].sum()),
            anchor=peak,
            width=width,
            mean_frequency=c[0] / modes.spread[0],
            coordinates=c,
            from_series=modes.from_series[0],
            to_series=modes.to_series[0],
            roughness=mean,
            roughness_root=root,
            chirp_offsets=c[1] - centres,
            chirp_variances=variances,
            chirp_heights=np.log(shares) - 0.5 * np.log(variances) - _LOG_ROOT_TURN,
            log_constant=float(
                tail.log_stretch
                + log_frequency
                + np.log(np.diag(root)).sum()
                + math.log(width)
                - (c.size + 1) * _LOG_ROOT_TURN
            ),
        )

    @property
    def size(self) -> int:
        return 3 + self.coordinates.size

    def place(self, normal: Float[Array, "*tracks normals"]) -> tuple[Float[Array, "*tracks parameters"], Array]:
        xp, width, peak = namespace(normal), self.width, self.coordinates
        roughness = self.roughness + matmul(normal[..., :3], self.roughness_root.T)
        variance = prior.variances(xp.abs(peak[0]), prior.scales(xp.clip(roughness, -8, 8), peak.size))
        scale, total = xp.sqrt(variance), xp.sqrt(variance + width**2)
        finer = (normal[..., 5:] * scale - peak[2:] * width / total) * width / total  # c - c*
        over_scale = (normal[..., 5:] * width + peak[2:] * scale / total) / total  # c/s
        log_ratio = self.log_constant - (roughness**2).sum(-1) / 2 + (xp.log(width / total) - over_scale**2 / 2).sum(-1)

        chirp = width * normal[..., 4:5]
        heights = self.chirp_heights - (self.chirp_offsets + chirp) ** 2 / (2 * self.chirp_variances)
        top = heights.max(-1)
        log_ratio += top + xp.log(width * xp.exp(heights - top[..., None]).sum(-1))
        series = matmul(xp.concatenate([width * normal[..., 3:4], chirp, finer], -1), self.to_series.T)
        return xp.concatenate([0 * normal[..., :2], series], -1), self.log_normal(normal) - log_ratio

    def mismatch(self, points: Float[Array, "*tracks parameters"]) -> Any:
        """A track in another stretch is another peak's."""
        return (matmul(points[..., 2:], self.from_series.T) ** 2).sum(-1) + 1e6 * (points[..., :2] != 0).any(-1)
