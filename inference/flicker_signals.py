"""What rotation is found on light curves that flicker or have steps and spikes."""

import math
from pathlib import Path

import numpy as np
from scipy import optimize, special

import pnsjax as pj
from inference.curves import curve_files, curve_of, groups, label
from inference.study import FIRST_TRIAL, Study, seed_of

# For each (events, Hz), the M about which the trials lie.
FORNAX = {(50_000, 30): 0.037, (50_000, 100): 0.033, (500_000, 30): 0.024, (500_000, 100): 0.013}
SMOOTH = {(50_000, 10): 0.034, (50_000, 100): 0.032}
LADDER = np.geomspace(0.65, 1.55, 20)  # times that M
WIDTH = 0.19  # in ln M, of the rise of the detection probability: 1/√(2·power) at the threshold
CYCLES = (3, 4, 6, 8, 12)
HERTZ = (3, 10, 100)  # of the waves on a power law


def is_found(source: pj.Source, n: int, seed: int, tolerance: float, **options: object) -> bool:
    """Whether it is detected, with a mean relative error of the frequency below `tolerance`."""
    result = pj.analyze(pj.simulate(source, n=n, seed=seed), method="analytic", fit=False, **options)
    found, time = result.search, np.linspace(*result.search.window, 50)
    error = np.abs(found.best.law.omega(time - found.t0) / source.omega(time) - 1).mean()
    return bool(result.detected and error < tolerance)


def steady_source(curve: pj.LightCurve, hertz: float, M: float, seed: int) -> pj.Source:
    phase = np.random.default_rng(seed).uniform(0, math.pi)
    return pj.Source(spin=pj.ConstantSpin(math.pi * hertz), M=M, phase=phase, light_curve=curve)


def steady(curve: str, n: int, hertz: float, M: float) -> bool:
    seed = seed_of((label(curve), n, hertz, M))
    return is_found(steady_source(curve_of(curve, seed), hertz, M, seed), n, seed, 0.03, spin="constant", fmax=240)


def slow(curve: str, cycles: int, M: float) -> bool:
    seed = seed_of((label(curve), cycles, M))
    source = steady_source(curve_of(curve, seed), cycles / 2.9, M, seed)
    return is_found(source, 50_000, seed, 0.1, spin="constant", fmin=0.5, fmax=240)


def magnetar(curve: str, star: str, trial: int) -> bool:
    """At M = 8% in 5e4 events, among the paper's kinds of track."""
    seed = seed_of((label(curve), star, trial))
    phase = np.random.default_rng(seed).uniform(0, math.pi)
    return is_found(
        pj.Source.preset(star, M=0.08, phase=phase, light_curve=curve_of(curve, seed)), 50_000, seed, 0.1, spin="both"
    )


def power_law_pair(n: int, hertz: float, trial: int) -> list[float]:
    """The rarity of a signal at its threshold, with the automatic noise model and with the true one."""
    seed = seed_of((n, hertz, trial))
    burst = pj.simulate(steady_source(pj.PowerLaw(), hertz, 0.031 * math.sqrt(5e4 / n), seed), n=n, seed=seed)
    return [pj.search(burst, spin="constant", fmax=240, trend=trend).best.rarity for trend in ("auto", "powerlaw")]


def threshold(M: np.ndarray, found: np.ndarray) -> float:
    """The M that is found half of the time, from a probit fit in ln M."""

    def misfit(log_half: float) -> float:
        return -np.sum(special.log_ndtr(np.where(found, 1, -1) * (np.log(M) - log_half) / WIDTH))

    return math.exp(optimize.minimize_scalar(misfit, bounds=np.log([M.min() / 2, M.max() * 2])).x)


def thresholds(study: Study, kinds: dict[str, list[str]], cases: dict[tuple[int, int], float]) -> None:
    ladder, rows, table = LADDER[:: 16 if study.quick else 1], [], {}
    for kind, curves in kinds.items():
        for curve in curves:
            tried = {case: np.round(M * ladder, 6) for case, M in cases.items()}
            runs = {case: study.steps(steady, [(curve, *case, float(M)) for M in tried[case]]) for case in cases}
            table[curve] = [100 * threshold(tried[case], np.array(runs[case])) for case in cases]
            rows.append([label(curve), *(f"{value:.2f}" for value in table[curve])])
        rows.append([f"**{kind}**", *(f"{value:.2f}" for value in np.mean([table[own] for own in curves], 0))])
    rows += [["**all**", *(f"{value:.2f}" for value in np.mean(list(table.values()), 0))]] * (len(kinds) > 1)
    study.table("M found half the time [%]", ["curve", *(f"{n:.0e} events, {hertz} Hz" for n, hertz in cases)], rows)


def threshold_rise(study: Study, n: int, hertz: float) -> str:
    auto, true = np.array(study.steps(power_law_pair, [(n, hertz, k) for k in range(80)])).T
    # By default a FAR of 2% needs the power 13.6, which in this narrower band is a rarity of 6.3.
    near = np.abs(true - 6.3) < 4
    loss = (true - auto)[near] / 13.6 / 2  # the rarity follows the power, which goes as M²
    return f"{loss.mean():.1%} ± {loss.std() / math.sqrt(loss.size):.1%}"


def main() -> None:
    study = Study(
        "flicker_signals",
        __doc__,
        curves={"type": Path, "help": "a folder of light curve files"},
        smooth={"action": "store_true", "help": "only the thresholds and magnetars on curves without flicker"},
    )
    kinds = groups(curve_files(study.flags.curves))
    smooth = {"smooth": kinds.pop("smooth")[: 1 if study.quick else None]}
    thresholds(study, smooth, SMOOTH)
    kinds = {} if study.flags.smooth else kinds
    if kinds:
        thresholds(study, kinds, FORNAX)

    stars, rows = {"magnetar-200ms": 1} if study.quick else {"magnetar-200ms": 2, "magnetar-400ms": 6}, []
    for curve in (curve for curves in (smooth | kinds).values() for curve in curves):
        runs = (
            study.steps(magnetar, [(curve, star, FIRST_TRIAL + k) for k in range(count)])
            for star, count in stars.items()
        )
        rows.append([label(curve), *(f"{sum(found)} of {len(found)}" for found in runs)])
    study.table("Found at M = 8% in 5e4 events", ["curve", *stars], rows)
    if study.flags.smooth or study.quick:
        return

    rows = []
    for kind, curves in (smooth | {"Fornax": sum(kinds.values(), [])}).items():
        for M in (0.08, 0.2) if curves else ():
            runs = (study.steps(slow, [(own, cycles, M) for own in curves]) for cycles in CYCLES)
            rows.append([kind, f"{M:.0%}", *(f"{sum(found)} of {len(found)}" for found in runs)])
    study.table("Slow, steady waves found in 5e4 events", ["curves", "M", *(f"{n} cycles" for n in CYCLES)], rows)

    rows = [[f"{n:,}", *(threshold_rise(study, n, hertz) for hertz in HERTZ)] for n in (5_000, 50_000)]
    header = ["events", *(f"{hertz} Hz" for hertz in HERTZ)]
    study.table("On a power law, the automatic noise model raises the threshold M by", header, rows)


if __name__ == "__main__":
    main()
