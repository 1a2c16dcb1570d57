"""Spreading independent trials over every device of every host, in blocks that fit a memory budget."""

import contextlib
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from operator import itemgetter
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from pnsjax.base.errors import check_number

DEFAULT_MEMORY_MB = 512
_MOST_THREADS = 8


def workers() -> int:
    """How many parts a block is cut into: one for each device, or on a lone CPU for each core.

    XLA gains little from a second core on kernels this small, so the cores run separate calls.
    """
    if jax.device_count() > 1 or jax.default_backend() != "cpu":
        return jax.device_count()
    return min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, _MOST_THREADS)


def block_size(bytes_per_trial: float, memory_mb: float | None, most: int) -> int:
    """Trials in a block. Each worker gets a power of two, up to `most`, that fits its device's budget."""
    budget: Any = os.environ.get("PNSJAX_MEMORY_MB") or DEFAULT_MEMORY_MB if memory_mb is None else memory_mb
    with contextlib.suppress(ValueError):
        budget = float(budget)
    fitting = check_number("memory_mb", budget, above=0) * 2**20 / bytes_per_trial * jax.device_count() / workers()
    return workers() * 2 ** int(np.log2(np.clip(fitting, 1, most)))


def in_threads(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """`map` over the cores, under the caller's precision."""
    x64 = jax.dtypes.canonicalize_dtype(float) == np.float64

    def call(item: Any) -> Any:
        with jax.enable_x64(x64):
            return jax.block_until_ready(function(item))

    with ThreadPoolExecutor(min(workers(), _MOST_THREADS)) as pool:
        return list(pool.map(call, items))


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
    """Bind a JAX `function(shared, trials)`, so that each call divides its trials among the `workers`.

    `shared` is copied to each device once. Every host must make the same calls, and each gets all the results.
    """
    if jax.device_count() > 1:
        copies = _place(shared, PartitionSpec())
        return lambda trials: _sharded(function)(copies, _place(trials, PartitionSpec("trial")))

    def run(trials: Any) -> Any:
        count = len(jax.tree.leaves(trials)[0])
        size = count // workers()
        parts = (jax.tree.map(itemgetter(slice(first, first + size)), trials) for first in range(0, count, size))
        return jax.tree.map(lambda *rows: np.concatenate(rows), *in_threads(partial(function, shared), parts))

    return run


def is_first_host() -> bool:
    """Only this one writes files."""
    return jax.process_index() == 0
