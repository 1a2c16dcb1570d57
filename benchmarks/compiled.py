"""The share of a warm `analyze` that is spent inside compiled programs. Needs Linux, to keep to one core.

An accelerator can shorten only that part, so it gains at most 1/(1 - share) over that core.
"""

import os
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

from benchmarks.timing import alone, print_table

BURSTS = {"5e4 events in 3 s, M = 7%": (5e4, 0.07, 3), "the same with no signal": (5e4, 0.0, 3)}
BURSTS["3e5 events in 100 s, M = 5%"] = (3e5, 0.05, 100)


def warm_run(n: float, M: float, stop: float) -> dict[str, Any]:
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    import jax

    import pnsjax as pj

    jax.config.update("jax_cpu_enable_async_dispatch", False)
    inside, plain_jit, analyze = [], jax.jit, pj.analyze

    def timed_jit(*arguments: Any, **options: Any) -> Callable[..., Any]:
        """Only the outermost programs, those of `base.jit.jitted`, are given compiler options."""
        program = plain_jit(*arguments, **options)

        def timed(*values: Any) -> Any:
            start = time.perf_counter()
            results = jax.block_until_ready(program(*values))
            inside.append(time.perf_counter() - start)
            return results

        return timed if "compiler_options" in options else program

    burst = pj.simulate(pj.Source.preset("magnetar-200ms", M=M, stop=stop), n=n)
    with mock.patch("jax.jit", timed_jit):
        analyze(burst)
        inside.clear()
        start = time.perf_counter()
        analyze(burst)
    return {"seconds": time.perf_counter() - start, "compiled": sum(inside)}


def row(label: str) -> list[str]:
    run = alone(warm_run, *BURSTS[label])
    share = run["compiled"] / run["seconds"]
    return [label, f"{run['seconds']:.1f} s", f"{share:.0%}", f"{1 / (1 - share):.1f}"]


if __name__ == "__main__":
    print_table(["burst", "on one core", "in compiled programs", "most gain"], map(row, BURSTS))
