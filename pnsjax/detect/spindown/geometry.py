"""The spindown's search range as a surface in a flat space of phase tracks.

Tracks are expanded in functions of time that are orthonormal under the weights, after their mean phase is
removed. The squared distance between two tracks is then their mismatch, the fraction of power that one
loses on the other. Coordinate 0 is the mean frequency; the rest are the chirp. The track of (ω1, ω2, f3) is

    ω1·spread·e0 + ω2·curve(f3),

so everything about the range follows from one curve, which is tabulated. A spin-up has the same form, with its
initial frequency for ω1, the size of its rise for ω2, and another `unit_phase`.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from numpy.polynomial import chebyshev

from pnsjax.base.arrays import Array, Ranges, Reals, Scalar, matmul, pytree
from pnsjax.detect.metric import weighted_spread
from pnsjax.detect.ranking import near_argmin
from pnsjax.model.spin import decay_integral

_ANCHORS = 32  # values of f3 through which the curve is a Chebyshev series
_ROWS = 512  # of the table; a parabola through three is good to 0.01 rad in the longest window
_PROBES = np.linspace(-1, 1, 16, dtype=np.float32)  # between its rows,
_ZOOMS = 3  # eight times closer each time


def unit_phase(tau: Reals, f3: Reals, rising: bool) -> Array:
    """The phase that goes with ω2: g = (1 - exp(-f3·τ))/f3 for a spindown, and τ - g for a spin-up."""
    return tau - decay_integral(tau, f3) if rising else decay_integral(tau, f3)


@pytree
class Geometry:
    basis: Float[Array, "dimensions bins"]  # [rad]
    spread: Scalar  # weighted standard deviation of time [s]
    f3: Float[Array, " rows"]  # rising through its range
    curve: Float[Array, "rows dimensions"]  # [s]
    omega1: Float[Array, " 2"]  # the search range
    omega2: Float[Array, " 2"]

    @property
    def bins(self) -> int:
        return self.basis.shape[1]

    def track(self, theta: Float[jax.Array, " 3"]) -> Float[jax.Array, " dimensions"]:
        """(ω1, ω2, f3) -> coordinates, by a parabola through three rows of the table."""
        row = jnp.clip(jnp.sum(self.f3 < theta[2], dtype=jnp.int32), 1, self.f3.size - 2)
        a, b, c = (self.f3[row + k] for k in (-1, 0, 1))
        x = theta[2]
        lagrange = jnp.stack(
            [(x - b) * (x - c) / ((a - b) * (a - c)), (x - a) * (x - c) / ((b - a) * (b - c))]
            + [(x - a) * (x - b) / ((c - a) * (c - b))]
        )
        curve = (lagrange[:, None] * jax.lax.dynamic_slice_in_dim(self.curve, row - 1, 3)).sum(0)
        return (theta[1] * curve).at[0].add(theta[0] * self.spread)

    def project(
        self, target: Float[jax.Array, " dimensions"]
    ) -> tuple[Float[jax.Array, " 3"], Float[jax.Array, " dimensions"]]:
        """The point of the range nearest to any track: its (ω1, ω2, f3) and its coordinates."""
        row = jnp.clip(near_argmin(self._nearest(target, self.curve.T)[2]), 1, self.f3.size - 2)
        table = jnp.concatenate([self.curve, self.f3[:, None]], 1)
        before, at, after = jax.lax.dynamic_slice_in_dim(table, row - 1, 3)[:, :, None]

        def between(u: jax.Array) -> jax.Array:
            return at + u * (after - before) / 2 + u**2 * (after + before - 2 * at) / 2

        def zoom(level: jax.Array, best: jax.Array) -> jax.Array:
            u = jnp.clip(best[0] + jnp.exp2(-3.0 * jnp.float32(level)) * _PROBES, -1, 1)
            omega1, omega2, distance = self._nearest(target, between(u)[:-1])
            return jnp.stack([u, omega1, omega2], 1)[near_argmin(distance)]

        u, omega1, omega2 = jax.lax.fori_loop(np.int32(0), np.int32(_ZOOMS), zoom, jnp.zeros(3, jnp.float32))
        point = between(u)[:, 0]
        return jnp.stack([omega1, omega2, point[-1]]), (omega2 * point[:-1]).at[0].add(omega1 * self.spread)

    def _nearest(self, target: jax.Array, curve: Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """For each column of `curve` (dimensions, k), the best ω1 and ω2 in the range and the squared distance."""
        chirp = range(1, curve.shape[0])
        along = sum(target[k] * curve[k] for k in chirp)
        length = sum(curve[k] ** 2 for k in chirp) + 1e-20
        omega2 = jnp.clip(along / length, *self.omega2)
        free = (target[0] - omega2 * curve[0]) / self.spread
        omega1 = jnp.clip(free, *self.omega1)
        # With ω1 on an edge, ω2 has to make up the mean frequency too.
        held = (along + curve[0] * (target[0] - omega1 * self.spread)) / (length + curve[0] ** 2)
        omega2 = jnp.where(free == omega1, omega2, jnp.clip(held, *self.omega2))
        distance = (target[0] - omega1 * self.spread - omega2 * curve[0]) ** 2
        return omega1, omega2, distance + sum((target[k] - omega2 * curve[k]) ** 2 for k in chirp)


def build_geometry(
    tau: np.ndarray, weights: np.ndarray, duration: float, ranges: Ranges, rising: bool, dimensions: int | None = None
) -> Geometry:
    """`weights` (bins,) sum to 1. Bins past `duration` are padding."""
    tau, (omega1, omega2, f3) = np.minimum(tau, duration), ranges
    spread = weighted_spread(tau, weights)
    linear = (tau - weights @ tau) / spread
    # g changes with f3 evenly near 0 and logarithmically beyond 1/duration, and is smooth in this variable.
    ends = np.arcsinh(np.array(f3) * duration / 2)

    def f3_at(u: np.ndarray) -> np.ndarray:
        return np.sinh(ends.mean() + u * (ends[1] - ends[0]) / 2) * 2 / duration

    anchors = chebyshev.chebpts1(_ANCHORS)
    tracks = unit_phase(tau, f3_at(anchors)[:, None], rising)
    tracks -= (tracks @ weights)[:, None]
    chirps = tracks - np.outer(tracks @ (weights * linear), linear)
    triangle = np.linalg.qr((chirps * np.sqrt(weights)).T, mode="r")
    _, sizes, mixes = np.linalg.svd(triangle)
    # 8 dimensions, unless the first that is left out could move a track by 0.002 rad.
    count = (dimensions or (8 if omega2[1] * sizes[7] < 2e-3 else 16)) - 1
    real = sizes[:count] > 1e-9 * sizes[0]
    basis = np.vstack([linear, (real / np.maximum(sizes[:count], 1e-300))[:, None] * mixes[:count] @ chirps])
    basis *= weights > 0
    series = chebyshev.chebfit(anchors, matmul(tracks * weights, basis.T), _ANCHORS - 1)

    u = np.linspace(-1, 1, _ROWS)
    curve = chebyshev.chebvander(u, _ANCHORS - 1) @ series
    return Geometry(basis, spread, f3_at(u), curve, np.array(omega1), np.array(omega2))


def wedge(a: Array, b: Array) -> np.ndarray:
    """Areas of the parallelograms spanned by rows."""
    return np.sqrt(np.maximum((a * a).sum(-1) * (b * b).sum(-1) - (a * b).sum(-1) ** 2, 0))


def extents(geometry: Geometry) -> tuple[float, float, float]:
    """The range's length, half its surface, and its volume, in radians of phase to the first three powers."""
    (low1, high1), (low2, high2) = geometry.omega1, geometry.omega2
    middle, steps = (geometry.curve[1:] + geometry.curve[:-1]) / 2, np.diff(geometry.curve, axis=0)
    depth, radial = (high1 - low1) * geometry.spread, (high2**2 - low2**2) / 2
    rim = (high2 + low2) * np.linalg.norm(steps[:, 1:], axis=1).sum()
    rim += (high2 - low2) * np.linalg.norm(geometry.curve[[0, -1], 1:], axis=1).sum()
    surface = depth * rim + 2 * radial * wedge(middle, steps).sum()
    length = depth + np.ptp(np.outer(geometry.omega2, geometry.curve[:, 0])) + rim / 2
    return float(length), float(surface / 2), float(depth * radial * wedge(middle[:, 1:], steps[:, 1:]).sum())
