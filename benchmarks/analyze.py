"""`analyze` among the paper's kinds of track, in a new process, with imports and compilation, and reading apart."""

import time
from typing import Any

import pnsjax as pj
from benchmarks.timing import alone, print_table

BURSTS = {
    "5e4 events in 3 s, M = 7%": (5e4, 0.07, 3.0),
    "1e7 in 3 s, M = 0.5%": (1e7, 0.005, 3.0),
    "1e5 in 20 s, M = 5%": (1e5, 0.05, 20.0),
    "3e5 in 100 s, M = 5%": (3e5, 0.05, 100.0),
}


def analyze(n: float, M: float, stop: float) -> dict[str, Any]:
    burst = pj.simulate(pj.Source.preset("magnetar-200ms", M=M, stop=stop), n=n)
    begun = time.perf_counter()
    result = pj.analyze(burst, spin="both")
    return {
        "time": f"{time.perf_counter() - begun:.0f} s",
        "detected": result.detected,
        "converged": result.fit.converged,
    }


def main() -> None:
    rows = [[name, *alone(analyze, *burst).values()] for name, burst in BURSTS.items()]
    print_table(["burst", "time", "detected", "converged", "peak memory"], rows)


if __name__ == "__main__":
    main()
