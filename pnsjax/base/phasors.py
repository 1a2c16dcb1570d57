"""Cosines and sines of phases that are given in turns, so that float32 can drop the whole turns exactly."""

import math
from collections.abc import Iterator
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np

from pnsjax.base.arrays import Array, ArrayT, namespace, single

TURN = 2 * math.pi


@jax.custom_jvp
def _device_phasor(turns: jax.Array) -> tuple[jax.Array, jax.Array]:
    # Taylor series of the half angle, good to 1e-7. XLA's own sine is not vectorised on CPUs.
    x = math.pi * (turns - jnp.round(turns))
    x2 = x * x
    sin = cos = jnp.ones_like(x)
    for k in range(5, 0, -1):
        sin = 1 - x2 * sin * (1 / (2 * k * (2 * k + 1)))
    for k in range(6, 0, -1):
        cos = 1 - x2 * cos * (1 / (2 * k * (2 * k - 1)))
    half_sin = x * sin
    return 1 - 2 * half_sin * half_sin, 2 * half_sin * cos


@_device_phasor.defjvp
def _(
    primals: tuple[jax.Array], tangents: tuple[jax.Array]
) -> tuple[tuple[jax.Array, jax.Array], tuple[jax.Array, jax.Array]]:
    cos, sin = _device_phasor(*primals)
    return (cos, sin), (-TURN * sin * tangents[0], TURN * cos * tangents[0])


def phasor(turns: ArrayT) -> tuple[ArrayT, ArrayT]:
    """Cosine and sine of a phase given in turns."""
    xp = namespace(turns)
    return (xp.cos(TURN * turns), xp.sin(TURN * turns)) if xp is np else cast(Any, _device_phasor)(turns)


def within_a_turn(turns: np.ndarray) -> np.ndarray:
    """A phase without its whole turns, in float32. NumPy's remainder gives the same, more slowly."""
    return single(turns - np.floor(turns))


def harmonic_phasors(turns: Array, harmonics: int) -> Iterator[tuple[Array, Array]]:
    """Those of 1, 2, ... times the phase, by the addition formulas."""
    first = cos, sin = phasor(turns)
    for harmonic in range(harmonics):
        if harmonic:
            cos, sin = cos * first[0] - sin * first[1], sin * first[0] + cos * first[1]
        yield cos, sin
