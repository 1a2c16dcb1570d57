"""Simulation-based calibration of the posterior, and the coverage of upper limits."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist
from scipy import stats

import pnsjax as pj
from inference.study import Study, seed_of

# Bursts are drawn from these priors and fitted with them. The lowest M is below the detection threshold.
M_RANGE, ALPHA_RANGE, RATE_RANGE = (0.05, 0.25), (0.4, 0.8), (15_000, 25_000)


def ranks(spin: str, trial: int, options: dict[str, Any], fit_options: dict[str, Any]) -> dict[str, Any]:
    """Where the truth falls among the posterior draws, for a burst drawn from the prior."""
    rng = np.random.default_rng(seed_of((spin, trial)))
    if spin == "constant":
        truth = {"omega1": 2 * np.pi * rng.uniform(1, options.get("fmax", 2500))}
    else:
        truth = {
            "omega1": np.pi * rng.uniform(1, 100),
            "omega2": np.pi * rng.uniform(2, 100),
            "f3": rng.uniform(-0.1, 2),
        }
    law = pj.ExponentialSpin(truth["omega1"] / 2, truth.get("omega2", 0) / 2, truth.get("f3", 0))
    truth |= {"M": rng.uniform(*M_RANGE), "alpha": rng.uniform(*ALPHA_RANGE), "phase": rng.uniform(-np.pi, np.pi)}
    truth["rate"] = np.exp(rng.uniform(*np.log(RATE_RANGE)))
    # sin² peaks a quarter of a turn after the star's phase 0.
    source = pj.Source(
        spin=law, M=truth["M"], phase=(truth["phase"] + np.pi) / 2, light_curve=pj.PowerLaw(truth["alpha"])
    )
    burst = pj.simulate(source, n=rng.poisson(truth["rate"]), seed=seed_of((spin, trial, "events")))
    priors = pj.Priors(M=dist.Uniform(*M_RANGE), alpha=dist.Uniform(*ALPHA_RANGE))
    fit = pj.fit(pj.search(burst, spin=spin, trend="powerlaw", **options), priors=priors, seed=trial, **fit_options)
    centre = fit.posterior["phase"].median
    truth["phase"] = centre + np.angle(np.exp(1j * (truth["phase"] - centre)))
    return {
        "ranks": {name: float(np.mean(fit.draws[name] < value)) for name, value in truth.items()},
        "converged": fit.converged,
        "divergences": fit.divergences,
        "log_bayes": fit.log_bayes_factor.value,
        "limit_covers": bool(fit.upper_limits[spin].overall >= truth["M"]),
    }


def limit_covers(M: float, trial: int) -> list[bool]:
    """Whether the overall limit, and that of the signal's own band, lie above a faint 10 Hz signal."""
    burst = pj.simulate(pj.Source(M=M), n=20_000, seed=seed_of((M, trial)))
    limit = pj.fit(pj.search(burst, spin="constant", fmax=100), chains=2, draws=20).upper_limits["constant"]
    return [limit.overall >= M, limit.M[np.searchsorted(limit.edges_hz, 10) - 1] >= M]


def main() -> None:
    study = Study("calibration", __doc__)
    figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
    for ax, (spin, count) in zip(axes, (("spindown", 500), ("constant", 300)), strict=True):
        count = 2 if study.quick else count
        runs = study.steps(ranks, [(spin, trial, {}, {"chains": 2, "draws": 1000}) for trial in range(count)])
        rows, level = [], np.linspace(0, 1, 101)
        for name in runs[0]["ranks"]:
            values = np.array([run["ranks"][name] for run in runs])
            rows.append(
                [name, f"{np.mean(abs(values - 0.5) <= 0.45):.1%}", f"{stats.kstest(values, 'uniform').pvalue:.2f}"]
            )
            ax.plot(level, np.mean(values[:, None] <= level, 0) - level, label=name, lw=1)
        reach = stats.kstwo.isf(0.05, count)
        ax.axhspan(-reach, reach, color="0.9", label="95% of uniform samples")
        ax.set(xlabel="rank of the truth", ylabel="its CDF minus the uniform one", title=f"{spin}, {count} bursts")
        ax.set_ylim(-1.3 * reach, 1.8 * reach)
        ax.legend(fontsize=7, ncols=4, loc="upper center")
        header = ["parameter", f"90% interval covers (± {np.sqrt(0.09 / count):.1%})", "KS p-value of the ranks"]
        study.table(f"{spin}: {count} bursts", header, rows)
        weak = sum(run["log_bayes"] < 5 for run in runs)
        converged, covered = (sum(run[key] for run in runs) for key in ("converged", "limit_covers"))
        study.say(
            f"{converged} of {count} fits converged; {weak} have ln B < 5; the upper limit covers M in {covered}."
        )
    study.picture("calibration", figure)
    count, rows = 2 if study.quick else 40, []
    for M in (0.03, 0.045, 0.06):
        rows.append(
            [M, *(f"{share:.0%}" for share in np.mean(study.steps(limit_covers, [(M, k) for k in range(count)]), 0))]
        )
    study.table(f"90% upper limits, 2e4 events, {count} bursts each", ["M", "overall covers", "own band covers"], rows)


if __name__ == "__main__":
    main()
