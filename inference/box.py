"""Recovery of random spindowns across the box, and how close the fast search comes to the dense grid."""

import math

import numpy as np

import pnsjax as pj
from inference.study import Study, seed_of


def recovery(trial: int) -> list[float]:
    """For M = 7% in 5e4 events on default settings: detected, the peak's mean error in Ω(t), and its cycles."""
    rng = np.random.default_rng(seed_of(trial))
    # Log-uniform, so that slow stars are as well covered as fast ones.
    omega1, omega2 = np.exp(rng.uniform(np.log([math.pi, 2 * math.pi]), math.log(100 * math.pi)))
    source = pj.Source(
        spin=pj.ExponentialSpin(omega1 / 2, omega2 / 2, rng.uniform(-0.1, 2)), M=0.07, phase=rng.uniform(0, 3)
    )
    result = pj.analyze(pj.simulate(source, n=50_000, seed=trial), spin="both", method="analytic", fit=False)
    time = np.linspace(*result.search.window, 50)
    error = np.abs(result.search.best.law.omega(time - time[0]) / source.omega(time) - 1).mean()
    return [result.detected, error, source.spin.phase(2.9) / math.pi]


def against_dense(statistic: str, trial: int) -> float:
    """The fast search's highest power over that of the paper's 400 × 400 × 128 grid, for a threshold signal."""
    star = ("steady-200ms", "magnetar-50ms", "magnetar-200ms", "magnetar-400ms")[trial % 4]
    source = pj.Source.preset(star, M=0.135 if statistic == "paper" else 0.115)
    burst = pj.simulate(source, n=5000, seed=seed_of((statistic, trial)))
    found = pj.search(burst, spin="spindown", statistic=statistic, trend="powerlaw", bins=800)
    axis = np.linspace(2 * math.pi, 100 * math.pi, 400)
    return found.best.power / float(found.grid(axis, axis, np.linspace(-0.1, 2, 128)).max())


def main() -> None:
    study = Study("box", __doc__)
    detected, error, cycles = np.array(study.steps(recovery, [(k,) for k in range(3 if study.quick else 200)])).T
    rows = []
    for low, high in ((0, 4), (4, 10), (10, 30), (30, 400)):
        if (inside := (cycles >= low) & (cycles < high)).any():
            hits = inside & (detected == 1)
            rows.append([f"{low} to {high}", inside.sum(), hits.sum(), np.sum(error[hits] < 0.03)])
    study.table(
        "Random spindowns, M = 7%, 5e4 events", ["cycles in 2.9 s", "bursts", "detected", "Ω(t) within 3%"], rows
    )
    rows = []
    for statistic, count in (("paper", 1),) if study.quick else (("paper", 100), ("score", 60)):
        ratios = np.array(study.steps(against_dense, [(statistic, k) for k in range(count)]))
        rows.append([statistic, count, np.sum(ratios >= 0.99), f"{ratios.min():.3f}", f"{np.median(ratios):.3f}"])
    study.table("Fast search over dense grid", ["statistic", "trials", "at least 99%", "lowest", "median"], rows)


if __name__ == "__main__":
    main()
