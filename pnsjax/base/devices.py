"""Spreading independent trials over every device of every host, in blocks that fit a memory budget."""

import os
from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from pnsjax.base.errors import check_number

DEFAULT_MEMORY_MB = 512


def block_size(bytes_per_trial: float, memory_mb: float | None, most: int) -> int:
    """Trials in a block, over all devices. Each device gets a power of two that fits the budget."""
    if memory_mb is None:
        text = os.environ.get("PNSJAX_MEMORY_MB", "")
        memory_mb = float(text) if text.replace(".", "", 1).isdigit() else text or DEFAULT_MEMORY_MB  # type: ignore[assignment]
    fitting = check_number("memory_mb", memory_mb, above=0) * 2**20 / bytes_per_trial
    return jax.device_count() * 2 ** int(np.log2(np.clip(fitting, 1, most)))


def map_trials(function: Callable[[Any], Any], trials: Any) -> Any:
    """Apply a function along the first axis: on a CPU one by one, in cache; on an accelerator all at once."""
    if jax.default_backend() == "cpu":
        return jax.lax.map(function, trials)
    return jax.vmap(function)(trials)


@cache
def _mesh() -> Mesh:
    return Mesh(np.array(jax.devices()), ("trial",))


@cache
def _sharded(function: Callable[..., Any]) -> Callable[..., Any]:
    each = PartitionSpec("trial")
    mapped = jax.shard_map(function, mesh=_mesh(), in_specs=(PartitionSpec(), each), out_specs=each, check_vma=False)
    return jax.jit(mapped, out_shardings=NamedSharding(_mesh(), PartitionSpec()))


def _place(tree: Any, spec: PartitionSpec) -> Any:
    sharding = NamedSharding(_mesh(), spec)
    return jax.tree.map(lambda a: jax.make_array_from_callback(np.shape(a), sharding, np.asarray(a).__getitem__), tree)


def spread(function: Callable[[Any, Any], Any], shared: Any) -> Callable[[Any], Any]:
    """Bind a JAX `function(shared, trials)`, so that each call divides its trials among the devices.

    `shared` is copied to each device once. Every host must make the same calls, and each gets all the results.
    """
    if jax.device_count() == 1:
        return lambda trials: function(shared, trials)
    copies = _place(shared, PartitionSpec())
    return lambda trials: _sharded(function)(copies, _place(trials, PartitionSpec("trial")))


def is_first_host() -> bool:
    """Only this one writes files."""
    return jax.process_index() == 0
