"""Each contestant runs alone in a new process, so that its memory and its compile time are its own."""

import itertools
import multiprocessing
import os
import resource
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any


def timed(work: Callable[[], Any], repeats: int = 5) -> tuple[float, float, Any]:
    """The median time of `work` [s], what its first call took beyond that, and its result."""
    times = []
    for _ in range(1 + repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    usual = sorted(times[1:])[repeats // 2]
    return usual, max(times[0] - usual, 0), result


def _with_memory(contestant: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    return contestant(*arguments) | {"memory": f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB"}


def alone(contestant: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)
    os.environ["PNSJAX_CACHE"] = ""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_memory, contestant, *arguments).result()


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    for line in itertools.chain((header, ["---"] * len(header)), rows):
        print("| " + " | ".join(map(str, line)) + " |", flush=True)
    print()
