"""Poisson draws by inverting the CDF: one uniform number each and no rejection loop, so they vectorise."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Float

from pnsjax.base.arrays import Array

_SWITCH = 6.0  # the mean from which the asymptotic quantile is used
_TERMS = 22  # P(count > 22) is below float32's resolution at the switch


def poisson_deviation(key: jax.Array, mean: Float[Array, "*bins"]) -> Float[jax.Array, "*bins"]:
    """A Poisson draw minus its mean, which keeps its digits in float32 however large the mean."""
    bits = jax.random.bits(key, mean.shape, jnp.uint32)
    return quantile_deviation(((bits >> 9).astype(jnp.float32) + 0.5) * 2.0**-23, mean)


def quantile_deviation(uniform: Float[Array, "*bins"], mean: Float[Array, "*bins"]) -> Float[jax.Array, "*bins"]:
    """The Poisson quantile at `uniform`, minus the mean."""
    small = jnp.minimum(mean, _SWITCH)
    term = jnp.exp(-small)
    below, count = term, jnp.zeros_like(mean)
    for k in range(1, _TERMS + 1):
        count += uniform > jnp.where(term > 1e-8, below, 1.0)
        term *= small * (1 / k)
        below += term
    # Cornish-Fisher expansion about the normal quantile w (Giles 2016, ACM TOMS 42, 7).
    w = math.sqrt(2) * jax.lax.erf_inv(2 * uniform - 1)
    large = jnp.maximum(mean, _SWITCH)
    root, w2 = jnp.sqrt(large), w * w
    step = root * w + (1 / 3 + w2 / 6) - w * (1 / 36 + w2 / 72) / root
    step += (-8 / 405 + w2 * (7 / 810 + w2 / 270)) / large
    fraction = large - jnp.floor(large)
    return jnp.where(mean < _SWITCH, count - mean, jnp.maximum(jnp.floor(fraction + step) - fraction, -mean))
