"""Cosines and sines of phases that are given in turns, so that float32 can drop the whole turns exactly."""

import math
from collections.abc import Callable, Iterator
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from pnsjax.base.arrays import Array, ArrayT, namespace, single

TURN = 2 * math.pi


def _series(function: Callable[[np.ndarray], np.ndarray]) -> list[float]:
    """The polynomial in x² that follows an even function of x to 2e-8 within half a turn; the highest power first."""
    series = Chebyshev.interpolate(lambda square: function(np.sqrt(square)), 6, [0, 0.25])
    return series.convert(kind=Polynomial).coef[::-1].tolist()


_COSINE, _SINE_OVER_X = _series(lambda x: np.cos(TURN * x)), _series(lambda x: np.sin(TURN * x) / x)


@jax.custom_jvp
def _device_phasor(turns: jax.Array) -> tuple[jax.Array, jax.Array]:
    """By polynomials, as XLA's own sine is not vectorised on CPUs."""
    x = turns - jnp.round(turns)
    cosine, sine_over_x = (jnp.polyval(np.asarray(terms, x.dtype), x * x) for terms in (_COSINE, _SINE_OVER_X))
    return cosine, x * sine_over_x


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
