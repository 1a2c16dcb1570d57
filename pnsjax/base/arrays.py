"""One formula for two worlds: float64 NumPy on the host, and JAX on the device."""

import dataclasses
from typing import Any, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np

# A float, a NumPy array or a JAX array; formulas that accept all three are typed with this.
Numeric = Any
T = TypeVar("T")


def namespace(*values: Numeric) -> Any:
    """`jax.numpy` if any value is a JAX array, and otherwise NumPy."""
    return jnp if any(isinstance(value, jax.Array) for value in values) else np


def matmul(a: Numeric, b: Numeric) -> Numeric:
    """A matrix product at full precision, which GPUs and TPUs do not give by default."""
    return a @ b if namespace(a, b) is np else jnp.matmul(a, b, precision=jax.lax.Precision.HIGHEST)


def static(**options: Any) -> Any:
    """A pytree field that shapes the compiled program."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static, dataclasses.field))
def pytree(cls: type[T]) -> type[T]:
    """Make a class a frozen dataclass that JAX can trace."""
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(cls))


def single(values: Numeric) -> np.ndarray:
    return np.asarray(values, np.float32)


def power_of_two(least: float) -> int:
    """Sizes are rounded up to these, so that like bursts share a compiled program."""
    return 1 << max(int(np.ceil(least)) - 1, 0).bit_length()


def padded(values: np.ndarray, size: int, axis: int = 0, mode: Any = "constant") -> np.ndarray:
    widths = [(0, 0)] * values.ndim
    widths[axis] = (0, size - values.shape[axis])
    return np.pad(values, widths, mode)


def merge_bins(values: Numeric, factor: int) -> Numeric:
    """Add up each run of `factor` bins."""
    if factor == 1:
        return values
    return values.reshape(*values.shape[:-1], values.shape[-1] // factor, factor).sum(-1)


def on_device(tree: Numeric) -> Numeric:
    """Floats as float32 JAX arrays, whatever the x64 setting."""
    return jax.tree.map(lambda a: jnp.asarray(single(a) if np.asarray(a).dtype.kind == "f" else a), tree)


def squared(values: Numeric) -> Numeric:
    return values.real**2 + values.imag**2
