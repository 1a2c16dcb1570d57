"""Detection thresholds, harmonics, and the three kinds of FAR against each other."""

import math
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import pnsjax as pj
from inference.study import Study, seed_of

LEVELS = (0.1, 0.01, 1e-4, 1e-6, 3e-7)
SMALL = {"constant": {"fmax": 100}, "spindown": {"omega2": (2 * math.pi, 20 * math.pi)}}
SMALL["both"] = SMALL["constant"] | SMALL["spindown"]


def threshold(star: str, profile: str, n: int, options: dict[str, Any], trials: int, nulls: int) -> dict[str, Any]:
    source = pj.Source.preset(star, profile=profile)
    seed = seed_of((star, profile, n)) % 10**6
    return pj.sensitivity(source, n=n, trials=trials, nulls=nulls, seed=seed, **options).to_dict()


def burst_at(level: float, spin: str) -> pj.Search:
    """A search whose best peak has this analytic FAR: counts without noise, with M set to give that power."""
    edges, M = np.linspace(0.1, 3, 2**16 + 1), 0.035
    for _ in range(3):
        counts = 50_000 * pj.Source.preset("steady-200ms", M=M).shares(edges)
        found = pj.search(pj.Burst.from_counts(edges, counts, dispersion=1), spin=spin, trend="powerlaw")
        M *= math.sqrt(found.threshold(level) / found.best.power)
    return found


def three_methods(spin: str, level: float, nulls: int, draws: int) -> dict[str, Any]:
    found = burst_at(level, spin)
    methods = {"analytic": 1, "importance": draws} | ({"simulate": nulls} if level * nulls >= 10 else {})
    return {
        method: pj.false_alarm(found, method=method, nulls=count, seed=seed_of((spin, level))).to_dict()["far"]
        for method, count in methods.items()
    }


def null_ranks(spin: str, harmonics: int | str, n: int, bursts: int) -> list[float]:
    """Each burst is drawn as events, searched on default settings, and ranked among 16 nulls of its own."""
    ranks = []
    for trial in range(bursts):
        seed = seed_of((spin, harmonics, n, trial))
        found = pj.search(pj.simulate(pj.Source(), n=n, seed=seed), spin=spin, harmonics=harmonics, **SMALL[spin])
        far = pj.false_alarm(found, nulls=16, seed=seed, memory_mb=3).value
        ranks.append(far - np.random.default_rng(seed).random() / 17)  # spread over its step, to be uniform
    return ranks


def main() -> None:
    study = Study("detection", __doc__)
    trials, nulls = (20, 500) if study.quick else (256, 2560)
    figure, axes = plt.subplots(1, 3, figsize=(14, 3.8), layout="constrained")
    cases = [("steady-200ms", "sin2", n, {"spin": "constant"}) for n in (5_000, 50_000)]
    cases += [("magnetar-200ms", "sin2", n, {"spin": "spindown"}) for n in (5_000, 50_000)]
    cases += [("steady-200ms", "square", 50_000, {"spin": "constant", "harmonics": h}) for h in (1, 6, "auto")]
    cases = cases[1:3] if study.quick else cases
    rows = []
    for index, (star, profile, n, options) in enumerate(cases):
        run = study.step(threshold, star, profile, n, options, trials, nulls)
        label = ", ".join(f"{key} {value}" for key, value in options.items())
        rows.append(
            [star, profile, f"{n:,}", label, *(f"{100 * run[key]:.2f}" for key in ("threshold", "threshold_90"))]
        )
        curve = f"harmonics {options['harmonics']}" if "harmonics" in options else f"{n:,}"
        ax = pj.plots.detection_curve(pj.Sensitivity(**run), ax=axes[min(index // 2, 2)], label=curve)
        ax.set_title(f"{star}, {profile}, FAR 2%", loc="left")
    study.table("M [%] for a FAR of 2%", ["star", "profile", "events", "search", "half the time", "9 in 10"], rows)
    study.picture("detection", figure)

    rows = []
    for spin in ("constant",) if study.quick else ("constant", "spindown", "both"):
        for level in LEVELS[:1] if study.quick else LEVELS if spin != "both" else LEVELS[::4]:
            far = study.step(three_methods, spin, level, *((200, 200) if study.quick else (5000, 2000)))
            cells = [
                f"{far[m]['value']:.2g} ± {math.log(far[m]['high'] / far[m]['low']) / 3.29:.0%}" if m in far else ""
                for m in ("simulate", "importance")
            ]
            ratio = far["analytic"]["value"] / far["importance"]["value"]
            rows.append([spin, f"{far['analytic']['value']:.2g}", *cells, f"{ratio:.2f}"])
    study.table("Three methods, 5e4 events", ["spin", "analytic", "5000 nulls", "2000 draws", "analytic / draws"], rows)

    rows, pooled, bursts = [], [], 3 if study.quick else 20
    for spin in ("constant",) if study.quick else SMALL:
        for harmonics in (1,) if study.quick else (1, 2, "auto"):
            runs = study.steps(null_ranks, [(spin, harmonics, n, bursts) for n in (100, 5_000, 1_000_000)])
            rows.append([spin, harmonics, *(f"{stats.kstest(run, 'uniform').pvalue:.2f}" for run in runs)])
            pooled.append(runs)
    by_count = np.swapaxes(pooled, 0, 1).reshape(3, -1)
    rows.append(["all", "all", *(f"{stats.kstest(run, 'uniform').pvalue:.2f}" for run in by_count)])
    study.table(
        f"Uniformity: KS p-values of {bursts} null FARs", ["spin", "harmonics", "100 events", "5e3", "1e6"], rows
    )


if __name__ == "__main__":
    main()
