"""`jax.jit` as the kernels use it: with static keywords, quick compilation on a CPU, and JAX's cache switched on."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import jax

from pnsjax.base.jax_cache import keeping_quick_programs, use_persistent_cache

# XLA's older code generator for CPUs compiles in half the time, and most kernels run as fast.
_QUICK_ON_CPU = {"xla_cpu_use_fusion_emitters": False}


def jitted(function: Callable[..., Any], *, tuned: bool = False) -> Callable[..., Any]:
    """The function, compiled for each shape of its positional arguments and each value of its keywords.

    tuned: whether it runs enough faster on a CPU to be worth the longer compilation.
    """

    def precisely(*arguments: Any, **static: Any) -> Any:
        """GPUs and TPUs round the factors of a matrix product by default, also in NUTS and in a user's model."""
        with jax.default_matmul_precision("highest"):
            return function(*arguments, **static)

    @cache
    def for_backend(backend: str, **static: Any) -> Callable[..., Any]:
        """A kernel may be written differently for each backend, so each is traced apart."""
        use_persistent_cache()

        def bound(*arguments: Any) -> Any:
            return precisely(*arguments, **static)

        bound.__name__ = function.__name__  # it names the program in JAX's logs, profiles and cache
        quick = backend == "cpu" and not tuned and _has_quick_generator()
        return jax.jit(bound, compiler_options=_QUICK_ON_CPU if quick else None)

    @wraps(function)
    def call(*arguments: Any, **static: Any) -> Any:
        if is_traced(arguments):  # only the outermost program may have compiler options
            return precisely(*arguments, **static)
        with keeping_quick_programs:
            return for_backend(jax.default_backend(), **static)(*arguments)

    return call


@cache
def _has_quick_generator() -> bool:
    """A later XLA may not have the option."""
    try:
        jax.jit(lambda: 0).lower().compile(dict(_QUICK_ON_CPU))
    except jax.errors.JaxRuntimeError:
        return False
    return True


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))
