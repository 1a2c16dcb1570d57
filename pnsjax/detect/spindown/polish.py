"""Climbing from a template to the top of its peak, and carrying peaks into a longer window."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Float
from scipy.stats import norm, qmc

from pnsjax.base.arrays import matmul, pytree, static
from pnsjax.base.devices import map_trials
from pnsjax.base.phasors import TURN
from pnsjax.detect.metric import harmonic_scale
from pnsjax.detect.power import template_power
from pnsjax.detect.spindown.geometry import Geometry
from pnsjax.noise import Covariance

# Where a threshold signal's true track may lie from its peak, in the first four coordinates.
_SCATTER = np.vstack([np.zeros(4), 0.22 * norm.ppf(qmc.Halton(4, scramble=False).random(12)[1:])])


@pytree
class Stage:
    """A head of the series, searched coherently."""

    geometry: Geometry
    covariance: Covariance
    harmonics: int = static()

    def power(
        self, series: Float[jax.Array, "clocks bins"], tracks: Float[jax.Array, "tracks dimensions"]
    ) -> Float[jax.Array, " tracks"]:
        turns = matmul(tracks / TURN, self.geometry.basis)
        return template_power(series[..., : turns.shape[-1]], self.covariance, turns, self.harmonics)


@partial(jax.jit, static_argnames="steps")
def polish(
    stage: Stage,
    series: Float[jax.Array, "trials clocks bins"],
    tracks: Float[jax.Array, "trials peaks dimensions"],
    *,
    steps: int,
) -> tuple[Float[jax.Array, "trials peaks"], Float[jax.Array, "trials peaks 3"]]:
    """Projected gradient ascent from the tracks. Returns power and (ω1, ω2, f3).

    Near a peak, ln power falls as the squared distance, so a fixed rate makes each step nearly Newton's.
    """
    scale = harmonic_scale(stage.harmonics)
    # Under a Hann window noise peaks are flatter than the signals that set the metric, and need a push.
    momentum = 0.1 if stage.covariance.whiten else 0.35
    optimiser = optax.chain(optax.sgd(0.5 / scale**2, momentum), optax.clip(0.5 / scale))

    def climb(trial: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        series, tracks = trial

        def loss(tracks: jax.Array) -> tuple[jax.Array, jax.Array]:
            power = stage.power(series, tracks)
            return -jnp.log(power + 1e-3).sum(), power

        def step(carry: tuple[Any, ...], _: None) -> tuple[tuple[Any, ...], None]:
            target, state, best_power, best_theta = carry
            theta, tracks = jax.vmap(stage.geometry.project)(target)
            gradient, power = jax.grad(loss, has_aux=True)(tracks)
            update, state = optimiser.update(gradient, state)
            best_theta = jnp.where((power > best_power)[:, None], theta, best_theta)
            return (optax.apply_updates(tracks, update), state, jnp.maximum(power, best_power), best_theta), None

        start = (tracks, optimiser.init(tracks), jnp.full_like(tracks[:, 0], -1), jnp.zeros_like(tracks[:, :3]))
        return jax.lax.scan(step, start, length=steps)[0][2:]

    return map_trials(climb, (series, tracks))


@jax.jit
def extend(shorter: Geometry, stage: Stage, series: jax.Array, theta: jax.Array) -> jax.Array:
    """For each peak, the stage's best track among those that the shorter stage cannot tell apart."""
    scatter = (_SCATTER / harmonic_scale(stage.harmonics)).astype(np.float32)

    def best_nearby(series: jax.Array, theta: jax.Array) -> jax.Array:
        nearby = jnp.tile(shorter.track(theta), (len(scatter), 1)).at[:, :4].add(scatter)
        tracks = jax.vmap(lambda track: stage.geometry.track(shorter.project(track)[0]))(nearby)
        return tracks[stage.power(series, tracks).argmax()]

    return map_trials(lambda trial: jax.lax.map(partial(best_nearby, trial[0]), trial[1]), (series, theta))
