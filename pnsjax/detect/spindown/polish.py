"""Climbing from a template to the top of its peak, and carrying peaks into a longer window.

The series is heterodyned once by each track, and all the rest is done on its segments. So only that one short program
depends on the length of the burst. Under `paper` the series still holds the trend, which is so large that the segments'
small errors would misplace a peak. There each step sums over all the bins.
"""

import dataclasses
from abc import ABC, abstractmethod
from functools import partial
from typing import Any, ClassVar, NamedTuple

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
from pnsjax.detect.power import template_power
from pnsjax.detect.spindown.geometry import Geometry
from pnsjax.noise import Covariance

_SEGMENTS = 128  # at least half of them hold data; a climb moves the phase by under 0.1 rad within one
# Where a threshold signal's true track may lie from its peak, in the first four coordinates.
_SCATTER = np.vstack([np.zeros(4), 0.22 * norm.ppf(qmc.Halton(4, scramble=False).random(12)[1:])])

Series = Float[Array, "trials clocks any"]
Tracks = Float[Array, "trials peaks dimensions"]


class Tops(NamedTuple):
    power: Array
    theta: Array  # (ω1, ω2, f3)
    tracks: Array


@pytree
class SegmentSlopes:
    """A stage as its segments see it."""

    momentum: ClassVar[float] = 0.1

    geometry: Geometry  # whose basis is the mean in each segment
    variance: Float[Array, "clocks segments"]
    harmonics: int = static()

    def power(self, seen: tuple[Heterodyned, jax.Array], tracks: Float[jax.Array, "*tracks dimensions"]) -> jax.Array:
        """The power of tracks, from a heterodyned series and the nearby tracks by which it was heterodyned."""
        heterodyned, references = seen
        phases = matmul(tracks - references, self.geometry.basis)
        return heterodyned.power(phases, self.variance, jnp.ones_like(phases))


@pytree
class BinSlopes:
    """A stage as its bins see it."""

    # Under a Hann window noise peaks are flatter than the signals that set the metric, and need a push.
    momentum: ClassVar[float] = 0.35

    geometry: Geometry
    covariance: Covariance
    harmonics: int = static()

    def power(self, series: jax.Array, tracks: Float[jax.Array, "*tracks dimensions"]) -> jax.Array:
        turns = matmul(tracks.reshape(-1, tracks.shape[-1]) / TURN, self.geometry.basis)
        return template_power(series, self.covariance, turns, self.harmonics).reshape(tracks.shape[:-1])


Slopes = SegmentSlopes | BinSlopes


class Stage(ABC):
    """A head of the series, searched coherently."""

    slopes: Slopes

    @staticmethod
    def of(geometry: Geometry, covariance: Covariance, harmonics: int) -> "Stage":
        head = covariance.resized(geometry.bins)
        if not covariance.whiten:
            return BinStage(BinSlopes(geometry, head, harmonics))
        size = power_of_two(max(geometry.bins, _SEGMENTS))
        basis, head = padded(np.asarray(geometry.basis), size, 1), head.resized(size)
        weights, factor = np.sum(head.variance, 0) + 1e-30, size // _SEGMENTS
        means = merge_bins(basis * weights, factor) / merge_bins(weights, factor)
        slopes = SegmentSlopes(dataclasses.replace(geometry, basis=means), segment_variance(head, _SEGMENTS), harmonics)
        return SegmentStage(slopes, basis.T / TURN, head, padded(np.ones(geometry.bins), size))

    def polish(self, series: Series, tracks: Tracks, steps: int) -> Tops:
        return _climb((self.slopes, np.int32(steps)), (self._heterodyned(series, tracks), tracks))

    def extend(self, shorter: "Stage", series: Series, theta: Array, steps: int) -> Tops:
        """Each peak from the best of this stage's tracks among those that the shorter stage cannot tell apart."""
        heterodyned = self._heterodyned(series, _tracks(self.slopes.geometry, theta))
        starts = _best_nearby((shorter.slopes.geometry, self.slopes), (heterodyned, theta))
        return _climb((self.slopes, np.int32(steps)), (heterodyned, starts))

    @abstractmethod
    def finish(self, series: Series, tracks: Tracks) -> Tops:
        """The very tops, with their exact powers."""

    @abstractmethod
    def _heterodyned(self, series: Series, tracks: Tracks) -> Any:
        """What its `slopes` need of the series, near these tracks."""


@pytree
class BinStage(Stage):
    slopes: BinSlopes

    def finish(self, series: Series, tracks: Tracks) -> Tops:
        return self.polish(series, tracks, 9)

    def _heterodyned(self, series: Series, tracks: Tracks) -> Array:
        return series[..., : self.slopes.geometry.bins]


@pytree
class SegmentStage(Stage):
    """Its bins are padded to a power of two."""

    slopes: SegmentSlopes
    basis: Float[Array, "bins dimensions"]  # [turns]
    covariance: Covariance
    seen: Float[Array, " bins"]  # 0 for the padding

    def finish(self, series: Series, tracks: Tracks) -> Tops:
        """The last step is from the top itself, where the segments lose nothing."""
        return self.polish(series, self.polish(series, tracks, 7).tracks, 1)

    def _heterodyned(self, series: Series, tracks: Tracks) -> tuple[Heterodyned, Array]:
        shared = (self.basis, self.covariance, self.seen)
        return _heterodyne(shared, (resized(series, self.seen.size), tracks), harmonics=self.slopes.harmonics), tracks


@EachTrial
def _heterodyne(shared: tuple[Array, Covariance, Array], trial: tuple[Array, Array], *, harmonics: int) -> Heterodyned:
    (basis, covariance, seen), (series, tracks) = shared, trial
    return heterodyne_on_device(series * seen, covariance, tracks, basis, harmonics, _SEGMENTS)


@partial(EachTrial, tuned=True)
def _climb(shared: tuple[Slopes, Scalar], trial: tuple[Any, jax.Array]) -> Tops:
    """Projected gradient ascent. Near a peak ln power falls as the squared distance, so a step is nearly Newton's."""
    (slopes, steps), (heterodyned, starts) = shared, trial
    scale = harmonic_scale(slopes.harmonics)
    optimiser = optax.chain(optax.trace(slopes.momentum), optax.scale(-0.5 / scale**2), optax.clip(0.5 / scale))

    def loss(tracks: jax.Array) -> tuple[jax.Array, jax.Array]:
        power = slopes.power(heterodyned, tracks)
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
def _best_nearby(shared: tuple[Geometry, Slopes], trial: tuple[Any, jax.Array]) -> jax.Array:
    (shorter, slopes), (heterodyned, theta) = shared, trial
    scatter = (_SCATTER / harmonic_scale(slopes.harmonics)).astype(np.float32)
    nearby = jnp.tile(jax.vmap(shorter.track)(theta), (len(scatter), 1, 1)).at[..., :4].add(scatter[:, None])
    tracks = jax.vmap(jax.vmap(lambda track: slopes.geometry.track(shorter.project(track)[0])))(nearby)
    return jnp.take_along_axis(tracks, slopes.power(heterodyned, tracks).argmax(0)[None, :, None], 0)[0]
