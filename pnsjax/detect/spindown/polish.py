"""Climbing from a template to the top of its peak, and carrying peaks into a longer window.

The series is heterodyned once by each track, and all the rest is done on its segments. So only that one short program
depends on the length of the burst.
"""

import dataclasses
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Float
from scipy.stats import norm, qmc

from pnsjax.base.arrays import Array, Scalar, matmul, merge_bins, padded, power_of_two, pytree, resized, static
from pnsjax.base.devices import EachTrial
from pnsjax.base.phasors import TURN
from pnsjax.detect.heterodyne import Heterodyned, heterodyne_on_device, segment_variance
from pnsjax.detect.metric import harmonic_scale
from pnsjax.detect.spindown.geometry import Geometry
from pnsjax.noise import Covariance

_SEGMENTS = 128  # at least half of them hold data; a climb moves the phase by under 0.1 rad within one
# Where a threshold signal's true track may lie from its peak, in the first four coordinates.
_SCATTER = np.vstack([np.zeros(4), 0.22 * norm.ppf(qmc.Halton(4, scramble=False).random(12)[1:])])

Tracks = Float[Array, "trials peaks dimensions"]


class Tops(NamedTuple):
    power: Array
    theta: Array  # (ω1, ω2, f3)
    tracks: Array


@pytree
class Slopes:
    """A stage as its segments see it."""

    geometry: Geometry  # whose basis is the mean in each segment
    variance: Float[Array, "clocks segments"]
    momentum: Scalar
    harmonics: int = static()

    def power(self, heard: Heterodyned, offsets: Float[jax.Array, "*tracks dimensions"]) -> jax.Array:
        """Of the tracks that are this far from those by which the series was heterodyned."""
        phases = matmul(offsets, self.geometry.basis)
        return heard.power(phases, self.variance, jnp.ones_like(phases))


@pytree
class Stage:
    """A head of the series, searched coherently. Its bins are padded to a power of two."""

    basis: Float[Array, "dimensions bins"]  # [turns]
    covariance: Covariance
    seen: Float[Array, " bins"]  # 0 for the padding
    slopes: Slopes

    @classmethod
    def of(cls, geometry: Geometry, covariance: Covariance, harmonics: int) -> "Stage":
        size = power_of_two(max(geometry.bins, _SEGMENTS))
        basis, own = padded(np.asarray(geometry.basis), size, 1), covariance.resized(geometry.bins).resized(size)
        weights, factor = np.sum(own.variance, 0) + 1e-30, size // _SEGMENTS
        means = merge_bins(basis * weights, factor) / merge_bins(weights, factor)
        # Under a Hann window noise peaks are flatter than the signals that set the metric, and need a push.
        momentum = 0.1 if covariance.whiten else 0.35
        slopes = Slopes(
            dataclasses.replace(geometry, basis=means), segment_variance(own, _SEGMENTS), momentum, harmonics
        )
        return cls(basis / TURN, own, padded(np.ones(geometry.bins), size), slopes)

    def polish(self, series: Float[Array, "trials clocks any"], tracks: Tracks, steps: int) -> Tops:
        return _climb((self.slopes, np.int32(steps)), (self._heard(series, tracks), tracks, tracks))

    def extend(self, shorter: "Stage", series: Float[Array, "trials clocks any"], theta: Array, steps: int) -> Tops:
        """Each peak from the best of this stage's tracks among those that the shorter stage cannot tell apart."""
        tracks = _tracks(self.slopes.geometry, theta)
        heard = self._heard(series, tracks)
        starts = _best_nearby((shorter.slopes.geometry, self.slopes), (heard, theta))
        return _climb((self.slopes, np.int32(steps)), (heard, tracks, starts))

    def _heard(self, series: Array, tracks: Tracks) -> Heterodyned:
        shared = (self.basis, self.covariance, self.seen)
        return _hear(shared, (resized(series, self.seen.size), tracks), harmonics=self.slopes.harmonics)


@EachTrial
def _hear(shared: tuple[Array, Covariance, Array], trial: tuple[Array, Array], *, harmonics: int) -> Heterodyned:
    (basis, covariance, seen), (series, tracks) = shared, trial
    heard = heterodyne_on_device(series * seen, covariance, tracks, basis, harmonics, _SEGMENTS)
    return heard if covariance.whiten else heard._replace(doubled=jnp.zeros_like(heard.doubled))


@partial(EachTrial, tuned=True)
def _climb(shared: tuple[Slopes, Scalar], trial: tuple[Heterodyned, jax.Array, jax.Array]) -> Tops:
    """Projected gradient ascent. Near a peak ln power falls as the squared distance, so a step is nearly Newton's."""
    (slopes, steps), (heard, heard_by, starts) = shared, trial
    scale = harmonic_scale(slopes.harmonics)
    optimiser = optax.chain(optax.trace(slopes.momentum), optax.scale(-0.5 / scale**2), optax.clip(0.5 / scale))

    def loss(tracks: jax.Array) -> tuple[jax.Array, jax.Array]:
        power = slopes.power(heard, tracks - heard_by)
        return -jnp.log(power + 1e-3).sum(), power

    def step(_: Scalar, carry: tuple[Any, Any, Tops]) -> tuple[Any, Any, Tops]:
        target, state, best = carry
        theta, tracks = jax.vmap(slopes.geometry.project)(target)
        gradient, power = jax.grad(loss, has_aux=True)(tracks)
        update, state = optimiser.update(gradient, state)
        higher = (power > best.power)[:, None]
        best = Tops(
            jnp.maximum(power, best.power), jnp.where(higher, theta, best.theta), jnp.where(higher, tracks, best.tracks)
        )
        return optax.apply_updates(tracks, update), state, best

    none = Tops(jnp.full_like(starts[:, 0], -1), jnp.zeros_like(starts[:, :3]), starts)
    return jax.lax.fori_loop(0, steps, step, (starts, optimiser.init(starts), none))[2]


@EachTrial
def _tracks(geometry: Geometry, theta: Float[jax.Array, "peaks 3"]) -> Float[jax.Array, "peaks dimensions"]:
    return jax.vmap(geometry.track)(theta)


@partial(EachTrial, tuned=True)
def _best_nearby(shared: tuple[Geometry, Slopes], trial: tuple[Heterodyned, jax.Array]) -> jax.Array:
    shorter, slopes = shared
    scatter = (_SCATTER / harmonic_scale(slopes.harmonics)).astype(np.float32)

    def best(peak: tuple[Heterodyned, jax.Array]) -> jax.Array:
        heard, theta = peak
        nearby = jnp.tile(shorter.track(theta), (len(scatter), 1)).at[:, :4].add(scatter)
        tracks = jax.vmap(lambda track: slopes.geometry.track(shorter.project(track)[0]))(nearby)
        return tracks[slopes.power(heard, tracks - slopes.geometry.track(theta)).argmax()]

    return jax.vmap(best)(trial)
