"""One formula for two worlds: float64 NumPy on the host, and JAX on the device.

Annotations give an array's kind and the names of its axes, as in `Float[Array, "clocks bins"]` (jaxtyping). A lone
name has a space before it, so that linters do not take it for a variable.
"""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any, TypeAlias, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Shaped
from numpy.typing import ArrayLike

Array: TypeAlias = jax.Array | np.ndarray  # in either world
Scalar: TypeAlias = (
    float | int | np.floating | np.int32 | np.uint32 | Shaped[Array, ""]
)  # a plain number becomes an array on the device
Reals: TypeAlias = Scalar | Float[Array, "..."]  # a number, or an array of any shape
Range: TypeAlias = tuple[float, float]  # (low, high)
Ranges: TypeAlias = tuple[Range, ...]  # one for each parameter
Box: TypeAlias = Ranges | Float[Array, "_ranged 2"]  # the same, in either world
T = TypeVar("T")
ArrayT = TypeVar("ArrayT", bound=Array)


def namespace(*values: object) -> Any:
    """`jax.numpy` if any value is a JAX array, and otherwise NumPy."""
    return jnp if any(isinstance(value, jax.Array) for value in values) else np


def matmul(a: Array, b: Array) -> Any:
    """A matrix product at full precision, which GPUs and TPUs do not give by default."""
    return a @ b if namespace(a, b) is np else jnp.matmul(a, b, precision=jax.lax.Precision.HIGHEST)


def static(**options: Any) -> Any:
    """A pytree field that shapes the compiled program."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static, dataclasses.field))
def pytree(cls: type[T]) -> type[T]:
    """Make a class a frozen dataclass that JAX can trace."""
    return jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True, eq=False)(cls))


def single(values: ArrayLike) -> np.ndarray:
    return np.asarray(values, np.float32)


def on_device(tree: Any) -> Any:
    """Floats as float32 JAX arrays, whatever the x64 setting. Those that already are so are not copied."""

    def narrowed(values: Any) -> Array:
        if isinstance(values, jax.Array) and values.dtype == np.float32:
            return values
        return single(values) if np.asarray(values).dtype.kind == "f" else np.asarray(values)

    return jax.device_put(jax.tree.map(narrowed, tree))


@contextlib.contextmanager
def float64_on_host() -> Iterator[None]:
    """JAX then gives plain float64 values on the CPU, also while a function is being traced."""
    with jax.default_device(jax.local_devices(backend="cpu")[0]), jax.enable_x64(), jax.ensure_compile_time_eval():
        yield


def power_of_two(least: float) -> int:
    """Sizes are rounded up to these, so that similar bursts share a compiled program."""
    return 1 << max(int(np.ceil(least)) - 1, 0).bit_length()


def padded(values: np.ndarray, size: int, axis: int = 0, mode: Any = "constant") -> np.ndarray:
    """It may be `values` itself."""
    if values.shape[axis] == size:
        return values
    widths = [(0, 0)] * values.ndim
    widths[axis] = (0, size - values.shape[axis])
    return np.pad(values, widths, mode)


def resized(values: Any, size: int) -> Any:
    """Cut, or padded with zeros, along the last axis."""
    if values.shape[-1] >= size:
        return values[..., :size]
    return namespace(values).pad(values, [(0, 0)] * (values.ndim - 1) + [(0, size - values.shape[-1])])


def merge_bins(values: ArrayT, factor: int) -> ArrayT:
    """Add up each run of `factor` bins along the last axis."""
    if factor == 1:
        return values
    return namespace(values).sum(values.reshape(*values.shape[:-1], values.shape[-1] // factor, factor), -1)


def squared(values: ArrayT) -> ArrayT:
    """|z|², without the square root that `abs` would take."""
    return namespace(values).add(values.real**2, values.imag**2)
