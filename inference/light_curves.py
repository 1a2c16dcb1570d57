"""False alarms and detections on light curves that are not power laws, with default settings."""

from functools import cache
from pathlib import Path

import numpy as np

import pnsjax as pj
from inference.curves import all_curves
from inference.study import Study, seed_of

CURVES: dict[str, pj.TabulatedCurve] = {}
SIZES = (5_000, 50_000, 300_000)


def source_of(curve: str, whole: bool, star: str = "steady-200ms", M: float = 0.0) -> pj.Source:
    table = CURVES[curve]
    start, stop = (table.times[0], table.times[-1]) if whole else (0.1, 3.0)
    return pj.Source.preset(star, M=M, light_curve=table, start=start, stop=stop)


@cache
def staged_nulls(curve: str) -> np.ndarray:
    return pj.inject(source_of(curve, True), n=50_000, trials=128, spin="spindown").rarity


def null_far(curve: str, whole: bool, spin: str, n: int, trial: int) -> float:
    """The analytic FAR. For a search in stages that is only a bound, so there simulated nulls may lower it."""
    burst = pj.simulate(source_of(curve, whole), n=n, seed=seed_of(("null", curve, whole, spin, n, trial)))
    found = pj.search(pj.Burst.from_times(burst.times), spin=spin)
    far = pj.false_alarm(found, method="analytic").value
    if len(found.cost.stages) > 1:
        far = min(far, (1 + np.sum(staged_nulls(curve) >= found.best.rarity)) / 129)
    return far


def recovered(curve: str, whole: bool, star: str, trial: int) -> list[float]:
    """Whether an 8% modulation in 5e4 events is detected at the right frequency, and the share of events used."""
    source = source_of(curve, whole, star, 0.08)
    burst = pj.simulate(source, n=50_000, seed=seed_of((curve, whole, star, trial)))
    result = pj.analyze(pj.Burst.from_times(burst.times), method="analytic", fit=False)
    found, time = result.search, np.linspace(*result.search.window, 50)
    error = np.abs(found.best.law.omega(time - found.t0) / source.omega(time) - 1).mean()
    return [bool(result.detected and error < 0.1), found.n_events / burst.n_events]


def power_law_pair(trial: int) -> list[float]:
    """The power at a threshold signal's frequency, with the automatic trend and with the true one."""
    burst = pj.simulate(pj.Source(M=0.033), n=50_000, seed=seed_of(trial))
    searches = [pj.search(burst, spin="constant", fmax=100, trend=trend) for trend in ("auto", "powerlaw")]
    return [float(found.power(20 * np.pi)) for found in searches]


def main() -> None:
    study = Study("light_curves", __doc__, curves={"type": Path, "help": "a folder of further light curve files"})
    CURVES.update(list(all_curves(study.flags.curves).items())[: 1 if study.quick else None])
    kinds = {(False, "constant"): 16, (False, "spindown"): 16, (True, "constant"): 8, (True, "spindown"): 3}
    stars = {(False, "magnetar-200ms"): 10, (False, "steady-200ms"): 10, (True, "magnetar-200ms"): 2}
    stars[False, "magnetar-400ms"] = 3
    if study.quick:
        kinds, stars = {(False, "spindown"): 1}, {(False, "magnetar-200ms"): 1}

    def name(whole: bool, what: str) -> str:
        return f"{what}, {'whole' if whole else '0.1 to 3 s'}"

    fars = {
        (curve, kind): np.array(study.steps(null_far, [(curve, *kind, n, k) for n in SIZES for k in range(count)]))
        for kind, count in kinds.items()
        for curve in CURVES
    }
    fars |= {("all", kind): np.concatenate([fars[curve, kind] for curve in CURVES]) for kind in kinds}
    rows = [
        [
            curve,
            *(f"{np.sum(v < 0.05)}, {np.sum(v < 0.001)} of {v.size}" for v in (fars[curve, kind] for kind in kinds)),
        ]
        for curve in [*CURVES, "all"]
    ]
    study.table("Nulls with a FAR below 5%, and below 0.1%", ["curve", *(name(*kind) for kind in kinds)], rows)

    runs = {
        (curve, kind): np.array(study.steps(recovered, [(curve, *kind, k) for k in range(count)]))
        for kind, count in stars.items()
        for curve in CURVES
    }
    runs |= {("all", kind): np.concatenate([runs[curve, kind] for curve in CURVES]) for kind in stars}
    rows = [
        [
            curve,
            *(f"{v[:, 0].sum():.0f} of {len(v)} ({v[:, 1].mean():.0%})" for v in (runs[curve, kind] for kind in stars)),
        ]
        for curve in [*CURVES, "all"]
    ]
    study.table("8% in 5e4 events: found (events used)", ["curve", *(name(*kind) for kind in stars)], rows)

    auto, true = np.array(study.steps(power_law_pair, [(k,) for k in range(2 if study.quick else 300)])).T
    loss, error = (true - auto).mean() / true.mean() / 2, (true - auto).std() / np.sqrt(true.size) / true.mean() / 2
    study.say(
        f"On a power law the automatic trend raises the threshold M by {loss:.2%} ± {error:.2%} ({true.size} bursts)."
    )


if __name__ == "__main__":
    main()
