"""Spreading independent trials over every device of every host, in blocks that fit a memory budget."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache, partial, wraps
from operator import itemgetter
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from threadpoolctl import ThreadpoolController

from pnsjax.base.arrays import padded, power_of_two
from pnsjax.base.errors import check_number, number_from_environment
from pnsjax.base.jit import is_traced, jitted, on_cpu
from pnsjax.base.keywords import Function

DEFAULT_MEMORY_MB = 512
_MOST_THREADS = 8
_PER_CORE = 32  # trials; more would be run in vain when the answer comes early
_LONG_RUN = 512  # trials; if so many are sure to be run, twice that block gains a tenth
_GROUP = 2 * _PER_CORE  # the most trials that `EachTrial` gives a CPU in one call,
_GROUP_SIZE = 2**20  # and the most numbers
_FEW_BATCHES = 4  # are not worth starting threads for
_LARGEST_BATCH = 2048  # of peaks on an accelerator; each takes under 200 kB
_THREAD_SETTINGS = (  # those of JAX's that a `with` statement sets for its own thread alone, and that bear on a kernel
    "enable_x64",
    "default_device",
    "default_matmul_precision",
    "threefry_partitionable",
    "disable_jit",
    "debug_nans",
)


def workers() -> int:
    """How many parts a block is cut into: one for each device, or on a lone CPU for each core.

    XLA gains little from a second core on kernels this small, so the cores run separate calls.
    """
    if jax.device_count() > 1 or not on_cpu():
        return jax.device_count()
    return min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, _MOST_THREADS)


def block_size(bytes_per_trial: float, memory_mb: float | None, trials: int, may_stop: bool = False) -> int:
    """How many of these trials go in a block. Each worker gets a power of two that fits its device's budget."""
    if memory_mb is None:
        memory_mb = number_from_environment("PNSJAX_MEMORY_MB", DEFAULT_MEMORY_MB)
    fitting = check_number("memory_mb", memory_mb, above=0) * 2**20 / bytes_per_trial * jax.device_count() / workers()
    on_a_core = _PER_CORE * (1 if may_stop or trials < _LONG_RUN else 2)
    most = on_a_core if on_cpu() else power_of_two(trials / workers())
    return workers() * 2 ** int(np.log2(np.clip(fitting, 1, most)))


def with_serial_algebra(function: Function) -> Function:
    """NumPy's matrices are small here, and its threads would only spin on the cores that `in_threads` needs."""

    @wraps(function)
    def serial(*arguments: Any, **keywords: Any) -> Any:
        with _thread_pools().limit(limits=1, user_api="blas"):
            return function(*arguments, **keywords)

    return cast(Function, serial)


def with_float64(function: Function) -> Function:
    """JAX computes in float64 within this function. A TPU has no such arithmetic, so there the host's CPU does."""

    @wraps(function)
    def precise(*arguments: Any, **keywords: Any) -> Any:
        with ExitStack() as stack:
            stack.enter_context(jax.enable_x64())
            if not has_float64():
                stack.enter_context(jax.default_device(jax.local_devices(backend="cpu")[0]))
            return function(*arguments, **keywords)

    return cast(Function, precise)


def has_float64() -> bool:
    return jax.default_backend() != "tpu"


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def in_threads(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """`map` over the cores, under the caller's settings, which JAX keeps for each thread."""
    settings = {name: getattr(jax.config, f"jax_{name}") for name in _THREAD_SETTINGS}

    def call(item: Any) -> Any:
        with ExitStack() as stack:
            for name, value in settings.items():
                stack.enter_context(getattr(jax, name)(value))
            return jax.block_until_ready(function(item))

    if len(items := list(items)) == 1:  # starting a thread would take longer than many a program
        return [call(items[0])]
    with ThreadPoolExecutor(min(workers(), _MOST_THREADS)) as pool:
        return list(pool.map(call, items))


def map_trials(function: Callable[[Any], Any], trials: Any) -> Any:
    """Apply a function along the first axis: on a CPU one by one, in cache; on an accelerator all at once."""
    return jax.lax.map(function, trials) if on_cpu() else jax.vmap(function)(trials)


def in_batches(function: Callable[[Any], Any], rows: Any, size: int) -> Any:
    """A compiled function of `size` rows, over any number of them. Copies of the last fill the last batch."""
    count = _count(rows)
    full = jax.tree.map(lambda own: padded(own, -(-count // size) * size, mode="edge"), rows)
    batches = (jax.tree.map(itemgetter(slice(first, first + size)), full) for first in range(0, count, size))
    parts = in_threads(function, batches) if count > _FEW_BATCHES * size else list(map(function, batches))
    return jax.tree.map(lambda *results: np.concatenate(results, dtype=float)[:count], *parts)


def batch_size(peaks: int, on_a_core: int) -> int:
    """For `in_batches`. A CPU keeps to one size, and so to one program; an accelerator takes many peaks at once."""
    return on_a_core if on_cpu() else power_of_two(np.clip(peaks, on_a_core, _LARGEST_BATCH))


class EachTrial:
    """Compiles `function(shared, trial, **static)` as a function of many trials, along their first axis.

    On a CPU one program serves any number of them, and so both the data and the nulls: it loops over the filled part
    of a group of a fixed size. On an accelerator they run at once, and the results stay there.

    group: the most trials in such a group. Room is made for the results of all of them.
    """

    def __init__(self, function: Callable[..., Any], *, tuned: bool = False, group: int = _GROUP) -> None:
        @wraps(function)
        def over(shared: Any, trials: Any, count: jax.Array | None, **static: Any) -> Any:
            one = jax.jit(partial(function, shared, **static))
            if count is None:
                return map_trials(one, trials)
            size, shapes = _count(trials), jax.eval_shape(one, jax.tree.map(itemgetter(0), trials))

            def fill(row: jax.Array, results: Any) -> Any:
                found = one(jax.tree.map(itemgetter(row), trials))
                return jax.tree.map(
                    lambda rows, own: jax.lax.dynamic_update_index_in_dim(rows, own, row, 0), results, found
                )

            return jax.lax.fori_loop(
                0, count, fill, jax.tree.map(lambda own: jnp.zeros((size, *own.shape), own.dtype), shapes)
            )

        self._program, self._most = jitted(over, tuned=tuned), group

    def __call__(self, shared: Any, trials: Any, **static: Any) -> Any:
        if not on_cpu() or is_traced((shared, trials)):
            return self._program(shared, trials, None, **static)
        trials, total = jax.tree.map(np.asarray, trials), _count(trials)
        size = int(
            np.clip(_GROUP_SIZE // power_of_two(sum(own[0].size for own in jax.tree.leaves(trials))), 1, self._most)
        )

        def group(first: int) -> Any:
            rows, count = (
                jax.tree.map(lambda own: padded(own[first : first + size], size), trials),
                min(total - first, size),
            )
            return jax.tree.map(
                lambda own: np.asarray(own)[:count], self._program(shared, rows, np.int32(count), **static)
            )

        groups = [group(first) for first in range(0, total, size)]
        return jax.tree.map(lambda *rows: np.concatenate(rows), *groups) if total > size else groups[0]


def _count(trials: Any) -> int:
    return len(jax.tree.leaves(trials)[0])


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
        count = _count(trials)
        size = count // workers()
        parts = (jax.tree.map(itemgetter(slice(first, first + size)), trials) for first in range(0, count, size))
        return jax.tree.map(lambda *rows: np.concatenate(rows), *in_threads(partial(function, shared), parts))

    return run


def is_first_host() -> bool:
    """Only this one writes files."""
    return jax.process_index() == 0
