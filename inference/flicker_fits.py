"""Intervals and upper limits on light curves that flicker."""

from pathlib import Path
from typing import Any

import numpy as np
import numpyro.distributions as dist

import pnsjax as pj
from inference.curves import RANDOM, curve_files, curve_of, groups, label
from inference.study import Study, seed_of

EVENTS = 300_000  # the flicker is then several times the counting noise, from the lowest frequency to 100 Hz
M_RANGE = (0.04, 0.12)
SMALL = {"chains": 2, "draws": 300}


def covered(curve: str, spin: str, trial: int) -> dict[str, Any]:
    """Whether each 90% interval holds the truth, for a star drawn from the prior."""
    seed = seed_of((label(curve), spin, trial))
    rng = np.random.default_rng(seed)
    if spin == "constant":
        truth, options = {"omega1": 2 * np.pi * rng.uniform(1, 120)}, {"fmax": 120}
    else:
        truth, options = {"omega1": np.pi * rng.uniform(1, 100), "omega2": np.pi * rng.uniform(2, 100)}, {}
        truth["f3"] = rng.uniform(-0.1, 2)
    law = pj.ExponentialSpin(truth["omega1"] / 2, truth.get("omega2", 0) / 2, truth.get("f3", 0))
    truth |= {"M": rng.uniform(*M_RANGE), "phase": rng.uniform(-np.pi, np.pi)} | (
        {"alpha": 0.56} if curve == RANDOM else {}
    )
    source = pj.Source(spin=law, M=truth["M"], phase=(truth["phase"] + np.pi) / 2, light_curve=curve_of(curve, seed))
    found = pj.search(pj.simulate(source, n=EVENTS, seed=seed), spin=spin, **options)
    fit = pj.fit(found, priors=pj.Priors(M=dist.Uniform(*M_RANGE)), seed=trial, **SMALL)
    centre = fit.posterior["phase"].median
    truth["phase"] = centre + np.angle(np.exp(1j * (truth["phase"] - centre)))
    inside = {name: fit.posterior[name].low <= value <= fit.posterior[name].high for name, value in truth.items()}
    return {name: bool(value) for name, value in inside.items()}


def limit_covers(curve: str, trial: int) -> bool:
    """Whether its own band's limit lies above a signal of 10 to 100 Hz that is about as loud as the noise peaks."""
    seed = seed_of((label(curve), "limit", trial))
    rng = np.random.default_rng(seed)
    hertz = 10 * 10 ** rng.uniform()
    M = 0.025 * (hertz / 30) ** -0.4
    source = pj.Source(
        spin=pj.ConstantSpin(np.pi * hertz), M=M, phase=rng.uniform(0, 3), light_curve=curve_of(curve, seed)
    )
    found = pj.search(pj.simulate(source, n=EVENTS, seed=seed), spin="constant", fmax=120)
    limit = pj.fit(found, chains=2, draws=20).upper_limits["constant"]
    return bool(limit.M[np.searchsorted(limit.edges_hz, hertz) - 1] >= M)


def main() -> None:
    study = Study("flicker_fits", __doc__, curves={"type": Path, "help": "a folder of light curve files"})
    kinds = {kind: curves for kind, curves in groups(curve_files(study.flags.curves)).items() if kind != "smooth"}
    kinds["random"] = [RANDOM]

    def cases(curves: list[str], count: int, *fixed: str) -> list[tuple[Any, ...]]:
        return [(curve, *fixed, k) for curve in curves for k in range(1 if study.quick else count // len(curves))]

    names, rows = ("omega1", "omega2", "f3", "M", "phase", "alpha"), []
    for spin, count in (("constant", 51), ("spindown", 18)):
        pooled: list[dict[str, bool]] = []
        for kind, curves in [*kinds.items(), ("**all**", [])]:
            runs = study.steps(covered, cases(curves, count, spin)) if curves else pooled
            shares = ([run[name] for run in runs if name in run] for name in names)
            rows.append([spin, kind, len(runs), *(f"{np.mean(own):.0%}" if own else "" for own in shares)])
            pooled = pooled + runs
    study.table("90% intervals that hold the truth", ["spin", "curves", "bursts", *names], rows)

    limits = [own for curves in kinds.values() for own in study.steps(limit_covers, cases(curves, 24))]
    study.say(f"The 90% upper limit of its own band covers a faint signal in {sum(limits)} of {len(limits)} bursts.")


if __name__ == "__main__":
    main()
