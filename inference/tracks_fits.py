"""Whether the band of Ω(t) covers tracks that no built-in law describes, and whether a family's intervals and the
free track's limit do."""

import math

import numpy as np
import numpyro.distributions as dist

import pnsjax as pj
from inference.study import FIRST_TRIAL, Study, seed_of
from inference.tracks import START, STOP, Shrinking, Wandering, radii

TIMES = np.linspace(START, STOP, 59)
SMALL = {"chains": 2, "draws": 150}
FAMILY = pj.SpinFamily(
    pj.ContractingSpin,
    final_period=dist.LogUniform(0.01, 0.1),
    contraction_time=(0.1, 0.5),
    spindown_time=dist.LogUniform(3, 100),
)


def random_law(sort: str, path: str | None, rng: np.random.Generator) -> pj.SpinLaw:
    if sort == "contracting":
        return Shrinking(10 * 30 ** rng.random(), path, str(rng.choice(list(radii(path))[-2:])))
    hertz, period = 20 * 10 ** rng.random(), rng.uniform(1.2, 4)
    wobble = rng.uniform(1, 3) / (hertz * period)  # so its phase swings by 1 to 3 rad
    return Wandering(hertz, rng.uniform(-0.1, 0.1), wobble, period, rng.uniform(0, math.tau))


def band(sort: str, path: str | None, events: int, M: float, trial: int) -> list[float | str]:
    """The share of times at which the default fit's band holds the truth; whether M's does; and the kind."""
    seed = seed_of((sort, events, FIRST_TRIAL + trial))
    rng = np.random.default_rng(seed)
    source = pj.Source(spin=random_law(sort, path, rng), M=M, phase=rng.uniform(0, math.pi))
    # Drawing 1e7 events on a tabulated law takes longer than the analysis, so those come in fine bins.
    burst = pj.simulate(source, n=events, seed=seed, bin_width=(STOP - START) / 2**14 if events > 1e6 else None)
    fit = pj.fit(pj.search(burst, fmax=500), **SMALL)
    (low, _, high), truth, own = fit.omega_band(TIMES), source.omega(TIMES), fit.posterior["M"]
    return [np.mean((low < truth) & (truth < high)), own.low < M < own.high, fit.spin]


def family(trial: int) -> list[bool]:
    """Whether each interval holds a truth that is drawn from the prior."""
    seed = seed_of(("family", FIRST_TRIAL + trial))
    period, contraction, spindown = FAMILY.from_normals(np.random.default_rng(seed).normal(size=3))
    source = pj.Source(spin=pj.ContractingSpin(2 * period, contraction, spindown), M=0.07)  # two spots
    posterior = pj.fit(pj.search(pj.simulate(source, n=50_000, seed=seed), spin=FAMILY), **SMALL).posterior
    truths = zip(FAMILY.names, (period, contraction, spindown), strict=True)
    return [posterior[name].low < truth < posterior[name].high for name, truth in truths]


def limit(path: str | None, trial: int) -> bool:
    """Whether the free track's limit, in the band of a contracting star's mean frequency, is above its M of 5.5%."""
    seed = seed_of(("limit", FIRST_TRIAL + trial))
    source = pj.Source(spin=random_law("contracting", path, np.random.default_rng(seed)), M=0.055)
    own = pj.fit(pj.search(pj.simulate(source, n=50_000, seed=seed), spin="free"), **SMALL).upper_limits["free"]
    return bool(own.M[np.searchsorted(own.edges_hz, source.omega(TIMES).mean() / math.tau) - 1] > source.M)


def main() -> None:
    study = Study("tracks_fits", __doc__, radius={"help": "a CSV table of times [s] and radii"})
    path, rows = study.flags.radius, []
    for events, M, count in ((50_000, 0.08, 16), (10**7, 0.05, 10)):
        for sort in ("contracting", "wobbling"):
            runs = study.steps(band, [(sort, path, events, M, k) for k in range(1 if study.quick else count)])
            shares, of_m, kinds = zip(*runs, strict=True)
            covered = f"{np.mean(shares):.0%} ± {np.std(shares) / math.sqrt(len(shares)):.0%}"
            listed = ", ".join(f"{kinds.count(kind)} {kind}" for kind in sorted(set(kinds)))
            rows.append([sort, f"{events:.0e}", f"{M:.0%}", covered, f"{sum(of_m)} of {len(of_m)}", listed])
    study.table("90% intervals", ["stars", "events", "M", "band of Ω(t) covers", "M covered", "reported as"], rows)

    held = np.array(study.steps(family, [(k,) for k in range(1 if study.quick else 24)]))
    study.say(
        f"`ContractingSpin`, of {len(held)}: "
        + ", ".join(f"{name} {own.sum()}" for name, own in zip(FAMILY.names, held.T, strict=True))
        + "."
    )
    above = study.steps(limit, [(path, k) for k in range(1 if study.quick else 20)])
    study.say(f"The free track's limit is above the true M in {sum(above)} of {len(above)}.")


if __name__ == "__main__":
    main()
