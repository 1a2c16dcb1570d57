"""Bursts of tens of seconds: a spot that appears late, and what the staged search gains."""

import math
from typing import Any

import numpy as np

import pnsjax as pj
from inference.study import FIRST_TRIAL, Study, seed_of
from inference.tracks import track_error

APPEARS = 25.0  # s
STAGED_M = (0.03, 0.035)


def late_spot(trial: int, options: dict[str, Any]) -> bool:
    """A star at 7 Hz when its spot appears, which loses from 5 to 40% of that by the end of a 60 s burst."""
    seed = seed_of(("late", FIRST_TRIAL + trial))
    rng = np.random.default_rng(seed)
    f3, loss = rng.uniform(0.005, 0.06), rng.uniform(0.05, 0.4)
    seen = pj.ExponentialSpin.through(7 * math.pi, 7 * math.pi * (1 - loss), f3=f3, duration=60 - APPEARS)
    law = pj.ExponentialSpin(seen.omega1, seen.omega2 * math.exp(f3 * (APPEARS - 0.1)), f3)
    source = pj.Source(spin=law, M=0.08, stop=60.0, phase=rng.uniform(0, math.pi))
    early, late = (pj.simulate(source.replace(M=M), n=2e5, seed=seed).times for M in (0.0, source.M))
    burst = pj.Burst.from_times(np.r_[early[early < APPEARS], late[late >= APPEARS]])
    result = pj.analyze(burst, method="analytic", fit=False, **options)
    return result.detected and track_error(result.search.best, source) < 0.02


def in_stages(spin: str, M: float, trials: int) -> int:
    """How many of the 200 ms magnetar's 20 s bursts pass an analytic FAR of 2%."""
    source = pj.Source.preset("magnetar-200ms", M=M, stop=20.0)
    found = pj.inject(source, n=100_000, trials=trials, seed=FIRST_TRIAL, spin=spin, trend="powerlaw")
    return int(np.sum(found.analytic_far <= 0.02))


def main() -> None:
    study = Study("long_bursts", __doc__)
    spots = study.steps(late_spot, [(k, {}) for k in range(1 if study.quick else 8)])
    study.say(f"A spot that appears after {APPEARS:g} s of 60 is found {sum(spots)} times in {len(spots)}.")
    spins, trials = ("spindown", "free", "constant"), 4 if study.quick else 64
    counts = np.reshape(
        study.steps(in_stages, [(spin, M, trials) for M in STAGED_M for spin in spins]), (-1, len(spins))
    )
    study.table(
        f"Found, of {trials}", ["M", *spins], [[f"{M:.1%}", *row] for M, row in zip(STAGED_M, counts, strict=True)]
    )


if __name__ == "__main__":
    main()
