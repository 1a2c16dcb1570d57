"""Finding where float32 values are highest or lowest, without an argmax.

XLA does not vectorise an argmax on CPUs. A plain maximum is ten times faster, and carries its own index if that
replaces the values' lowest bits, which ranking does not need.
"""

import jax
import jax.numpy as jnp

from pnsjax.base.arrays import Array

_TAG = 1023  # it leaves a value four digits


def tagged(values: jax.Array, index: Array | None = None, mask: int = _TAG) -> jax.Array:
    """The values with an index in the bits of `mask`. By default that runs along the last axis, and has 1024 places."""
    index = jnp.arange(values.shape[-1], dtype=jnp.int32) if index is None else index
    bits = jax.lax.bitcast_convert_type(values + 1e-30, jnp.int32)  # a subnormal number would be flushed, tag and all
    return jax.lax.bitcast_convert_type((bits & ~mask) | index, jnp.float32)


def best_tagged(maxima: jax.Array, count: int) -> tuple[jax.Array, jax.Array]:
    """Positions of the highest tagged maxima along the last axis, and their tags."""
    values, positions = jax.lax.top_k(maxima, count)
    return positions, jax.lax.bitcast_convert_type(values, jnp.int32) & _TAG


def near_argmin(distances: jax.Array) -> jax.Array:
    """The index of the least of n values, or of one that exceeds it by under n parts in 4e6."""
    mask = 2 ** (distances.size - 1).bit_length() - 1
    return jax.lax.bitcast_convert_type(tagged(distances, mask=mask).min(), jnp.int32) & mask
