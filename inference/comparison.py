"""Peak power against the Bayes factor as a detection statistic, and the Bayes factor against brute force."""

import math
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import pnsjax as pj
from inference import brute_force
from inference.study import Study, seed_of

SHORT_FIT = {"chains": 2, "draws": 20}  # the evidence does not come from the chains
STRENGTHS = (0.75, 0.9, 1.05, 1.2, 1.4)
COLOURS = ("#0072b2", "#d55e00", "#009e73")


def campaign(star: str, n: int, M: float, trials: int) -> dict[str, Any]:
    run = pj.inject(pj.Source.preset(star, M=M), n=n, trials=trials, seed=seed_of((star, n, M)), spin="both")
    return {"rarity": run.rarity, "log_bayes": pj.quick_log_bayes(run)}


def full_and_quick(M: float, trial: int) -> list[float]:
    found = pj.search(
        pj.simulate(pj.Source.preset("magnetar-200ms", M=M), n=50_000, seed=seed_of((M, trial))), spin="both"
    )
    return [pj.fit(found, **SHORT_FIT).log_bayes_factor.value, pj.quick_log_bayes(found)[0]]


def against_brute_force(spin: str, M: float) -> list[float]:
    if spin == "constant":
        star, options, box, points = "steady-200ms", {"fmin": 2, "fmax": 50}, [(4 * math.pi, 100 * math.pi)], 2**13
    else:
        options = {"omega1": (8, 30), "omega2": (30, 60), "f3": (-0.1, 1.2)}
        star, box, points = "magnetar-200ms", list(options.values()), 2**16
    burst = pj.simulate(pj.Source.preset(star, M=M), n=3000, seed=seed_of((spin, M)))
    ours = pj.fit(pj.search(burst, spin=spin, trend="powerlaw", **options), **SHORT_FIT).log_bayes_factor
    return [ours.value, ours.error, brute_force.log_bayes_factor(burst.times, (0.1, 3.0), box, points)]


def main() -> None:
    study = Study("comparison", __doc__)
    trials, count = (16, 128) if study.quick else (128, 2048)
    figure, (*curves, mapping) = plt.subplots(1, 3, figsize=(14, 3.8), layout="constrained")
    rows, bounds = [], []
    for ax, n, colour in list(zip(curves, (50_000, 5_000), COLOURS, strict=False))[: 1 if study.quick else None]:
        nulls = {key: np.sort(values) for key, values in study.step(campaign, "steady-200ms", n, 0.0, count).items()}
        cuts = {key: values[-int(0.02 * count)] for key, values in nulls.items()}
        mapping.semilogy(nulls["log_bayes"], np.arange(count, 0, -1) / count, color=colour, label=f"{n:,} events")
        bounds.append(
            [
                f"{n:,}",
                f"{cuts['log_bayes']:.2f}",
                *(f"{np.mean(nulls['log_bayes'] > math.log(k)):.2%}" for k in (1, 3, 10, 100)),
            ]
        )
        for star, dashes in (("steady-200ms", "-"), ("magnetar-200ms", "--")):
            values = [
                round(strength * 0.035 * math.sqrt(5e4 / n), 4) for strength in STRENGTHS[: 2 if study.quick else None]
            ]
            runs = [{k: np.array(v) for k, v in study.step(campaign, star, n, M, trials).items()} for M in values]
            hits = np.array([[run[k] > cut for k, cut in (*cuts.items(), ("log_bayes", 0))] for run in runs])
            for row, name, shade in zip(
                hits.mean(2).T, ("power, FAR 2%", "ln B, FAR 2%", "ln B > 0"), COLOURS, strict=True
            ):
                ax.plot(values, row, dashes, marker="o", ms=3, color=shade, label=name if dashes == "-" else None)
            gain = hits[:, 1].astype(int) - hits[:, 0]
            shares = (f"{share:.1%}" for share in hits.mean((0, 2)))
            rows.append([star, f"{n:,}", *shares, f"{gain.mean():+.1%} ± {gain.std() / math.sqrt(gain.size):.1%}"])
        ax.set(xlabel="M; steady star solid, magnetar dashed", ylabel="share detected", title=f"{n:,} events")
        ax.legend()
    edge = np.array([0, 5])
    mapping.semilogy(edge, np.exp(-edge), ":", color="black", label="the bound 1/B")
    mapping.set(xlabel="ln B", ylabel="FAR", title="from ln B to FAR")
    mapping.legend()
    study.picture("comparison", figure)
    header = ["star", "events", "power, FAR 2%", "ln B, FAR 2%", "ln B > 0", "gain of ln B over power"]
    study.table("Share detected, averaged over five M around the threshold", header, rows)
    study.table(f"{count} nulls", ["events", "ln B at FAR 2%", "B > 1", "B > 3", "B > 10", "B > 100"], bounds)

    cases = [(M, k) for M in (0.0, 0.04) for k in range(1 if study.quick else 8)]
    full, quick = np.array(study.steps(full_and_quick, cases)).T
    study.say(
        f"Quick minus full ln B, {full.size} bursts: mean {np.mean(quick - full):+.2f}, "
        f"scatter {np.std(quick - full):.2f}."
    )
    cases = [(spin, M) for spin in ("constant", "spindown") for M in (0.0, 0.12, 0.22)][: 1 if study.quick else None]
    results = study.steps(against_brute_force, cases)
    rows = [
        [*case, f"{ours:.2f} ± {error:.2f}", f"{exact:.2f}"]
        for case, (ours, error, exact) in zip(cases, results, strict=True)
    ]
    study.table("ln B against brute force, 3000 events", ["spin", "M", "pnsjax", "quadrature"], rows)


if __name__ == "__main__":
    main()
