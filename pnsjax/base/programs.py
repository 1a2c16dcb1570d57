"""Compiled programs that outlast the process.

JAX's own persistent cache is a global setting, is asked only after a function has been traced and lowered, which is a
fifth of the time, and keeps a damaged entry. So each kernel is a `Program`: it is compiled ahead of time for the shapes
of its arguments, and kept in the user's `Cache` under a name that is known without tracing it.
"""

import contextlib
import hashlib
import os
import pickle
import platform
import threading
from collections.abc import Callable
from functools import cache, update_wrapper
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from pnsjax.base.cache import Cache

_TRACED_LIBRARIES = ("jax", "jaxlib", "numpy", "numpyro", "optax")
# XLA's older code generator for CPUs compiles in half the time, and most kernels run as fast.
_QUICK_ON_CPU: dict[str, str | bool] = {"xla_cpu_use_fusion_emitters": False}
_CANNOT_SERIALISE = (ValueError, NotImplementedError, jax.errors.JaxRuntimeError)  # not every backend can


class Program:
    """As `jax.jit`, for a function that closes over nothing. Its keywords are static.

    Keywords, and the static fields of its arguments, must have a `repr` that tells their values apart.

    tuned: whether it runs enough faster on a CPU to be worth the longer compilation.
    """

    def __init__(self, function: Callable[..., Any], *, tuned: bool = False) -> None:
        update_wrapper(self, function)
        self._function, self._tuned = function, tuned
        self._compiled: dict[Any, Callable[..., Any]] = {}
        self._locks: dict[Any, threading.Lock] = {}

    def __call__(self, *arguments: Any, **static: Any) -> Any:
        leaves, tree = jax.tree.flatten(arguments)
        if is_traced(leaves):
            return self._function(*arguments, **static)
        key = (tree, tuple(map(jax.typeof, leaves)), tuple(static.items()), _settings())
        if key not in self._compiled:
            with self._locks.setdefault(key, threading.Lock()):  # a second thread waits for the first's work
                if key not in self._compiled:
                    self._compiled[key] = self._obtain(key, leaves)
        return self._compiled[key](*leaves)

    def _obtain(self, key: Any, leaves: list[Any]) -> Callable[..., Any]:
        tree, _, static, _ = key

        def flat(*leaves: Any) -> Any:
            return self._function(*tree.unflatten(leaves), **dict(static))

        flat.__name__ = self._function.__name__
        text = f"{self._function.__module__}.{self._function.__qualname__}, {key!r}, {_surroundings()}"
        name = f"{flat.__name__.strip('_')}-{hashlib.sha256(text.encode()).hexdigest()[:32]}"
        kept = Cache.of_user() if jax.device_count() == 1 else None
        if kept and (content := kept.read(name)):
            with contextlib.suppress(Exception):  # whatever kept it from loading, compiling it again mends that
                return deserialize_and_load(*pickle.loads(content))
        compiled = self._compile(jax.jit(flat).lower(*leaves))
        if kept:
            with contextlib.suppress(*_CANNOT_SERIALISE):
                kept.write(name, pickle.dumps(serialize(compiled)))
        return compiled

    def _compile(self, lowered: jax.stages.Lowered) -> jax.stages.Compiled:
        if not self._tuned and on_cpu():
            with contextlib.suppress(jax.errors.JaxRuntimeError):  # a later XLA may not have the option
                return lowered.compile(_QUICK_ON_CPU)
        return lowered.compile()


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def local_settings() -> dict[str, Any]:
    """Those of JAX that change a program, and that may change from call to call."""
    names = ("enable_x64", "default_device", "default_matmul_precision", "threefry_partitionable")
    return {name: getattr(jax.config, f"jax_{name}") for name in names}


def _settings() -> tuple[Any, ...]:
    return jax.default_backend(), *local_settings().values()


@cache
def _surroundings() -> str:
    """All else that a program depends on: this package's source, the libraries, and the machine."""
    source = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source.update(path.read_bytes())
    device, versions = jax.devices()[0], [metadata.version(name) for name in _TRACED_LIBRARIES]
    flags = [os.environ.get(name) for name in ("XLA_FLAGS", "LIBTPU_INIT_ARGS")]
    machine = (device.device_kind, device.client.platform_version, _processor(), platform.python_version())
    return repr((source.hexdigest(), versions, flags, machine))


def _processor() -> str:
    """Its instruction sets, as the nodes of a cluster share a home folder and may differ in them."""
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith(("flags", "Features")):
                return line
    return f"{platform.machine()} {platform.processor()} {platform.node()}"
