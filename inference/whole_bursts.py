"""What the default search finds in a whole burst, from before its rise, on simulations that nothing was tuned on."""

from pathlib import Path

import numpy as np

import pnsjax as pj
from inference.curves import curve_of, label
from inference.flicker_signals import threshold
from inference.study import Study, seed_of

EVENTS, HERTZ = 50_000, 30.0
LADDER = np.round(np.geomspace(0.025, 0.07, 14), 5)  # of M


def found(curve: str, M: float) -> bool:
    """From a bare list of times, with the analytic FAR."""
    shape, seed = curve_of(curve, 0), seed_of((label(curve), M))
    span = {"start": float(shape.times[0]), "stop": float(shape.times[-1])}
    source = pj.Source(spin=pj.ConstantSpin(np.pi * HERTZ), M=M, phase=seed % 314 / 100, light_curve=shape, **span)
    burst = pj.Burst.from_times(pj.simulate(source, n=EVENTS, seed=seed).times)
    result = pj.analyze(burst, method="analytic", fit=False)
    return result.detected and abs(np.mean(result.search.best.track.frequency_hz) / HERTZ - 1) < 0.1


def main() -> None:
    study = Study("whole_bursts", __doc__, curves={"type": Path, "nargs": "+", "help": "light curve files"})
    ladder, rows, runs = LADDER[:: 13 if study.quick else 1], [], []
    for curve in map(str, study.flags.curves or ["wander"]):
        runs.append(study.steps(found, [(curve, float(M)) for M in ladder]))
        rows.append([label(curve), f"{curve_of(curve, 0).times[-1]:.1f}", f"{100 * threshold(ladder, runs[-1]):.1f}"])
    rows.append(["all", "", f"{100 * threshold(np.tile(ladder, len(runs)), np.concatenate(runs)):.1f}"])
    study.table(f"{EVENTS:,} events, {HERTZ:g} Hz", ["curve", "ends at [s]", "M found half the time [%]"], rows)


if __name__ == "__main__":
    main()
