"""Weights by energy: the power that they gain, and whether the FAR and the intervals stay calibrated."""

import numpy as np
import numpyro.distributions as dist
from scipy import stats

import pnsjax as pj
from inference.curves import flickering_curve
from inference.study import Study, seed_of

EVENTS = 50_000
BAND = {"spin": "constant", "fmax": 240}
M_RANGE = (0.04, 0.12)


def cooling() -> pj.Spectrum:
    """That of `Spectrum.pinched`, with the neutrinos' mean energy falling from 15 to 9 MeV."""
    times, edges = np.linspace(0.1, 3, 30), np.linspace(0, 120, 481)
    energy, temperature = (edges[1:] + edges[:-1]) / 2, np.linspace(15, 9, times.size)[:, None] / 3
    return pj.Spectrum.from_table(times, edges, energy**4 * np.exp(-energy / temperature))


def powers(trial: int) -> list[float]:
    """At the true frequency: of all events, of those above 20 MeV, and of all with weights."""
    source = pj.Source(spin=pj.ConstantSpin(100 * np.pi), M=0.1, spectrum=cooling())
    burst = pj.simulate(source, n=EVENTS, seed=seed_of(("powers", trial)))
    kinds = (burst, burst.cut(emin=20), burst.with_energy_weights())
    return [float(pj.search(own, trend="powerlaw", **BAND).power(200 * np.pi)) for own in kinds]


def null(flickers: bool, trial: int) -> float:
    seed = seed_of(("null", flickers, trial))
    source = pj.Source(light_curve=flickering_curve(seed) if flickers else pj.PowerLaw(), spectrum=cooling())
    found = pj.search(pj.simulate(source, n=EVENTS, seed=seed).with_energy_weights(), **BAND)
    return pj.false_alarm(found, seed=trial).value


def covered(trial: int) -> dict[str, bool]:
    seed = seed_of(("covered", trial))
    rng = np.random.default_rng(seed)
    truth = {"omega1": 2 * np.pi * rng.uniform(1, 240), "M": rng.uniform(*M_RANGE), "alpha": 0.56}
    truth["phase"] = rng.uniform(-np.pi, np.pi)
    spin, phase = pj.ConstantSpin(truth["omega1"] / 2), (truth["phase"] + np.pi) / 2
    burst = pj.simulate(pj.Source(spin=spin, M=truth["M"], phase=phase, spectrum=cooling()), n=EVENTS, seed=seed)
    found = pj.search(burst.with_energy_weights(), **BAND)
    posterior = pj.fit(found, priors=pj.Priors(M=dist.Uniform(*M_RANGE)), seed=trial, chains=2, draws=300).posterior
    centre = posterior["phase"].median
    truth["phase"] = centre + np.angle(np.exp(1j * (truth["phase"] - centre)))
    return {name: bool(posterior[name].low <= value <= posterior[name].high) for name, value in truth.items()}


def main() -> None:
    study = Study("energies", __doc__)
    count = 2 if study.quick else 200
    excess = np.array(study.steps(powers, [(k,) for k in range(count)])) - 1  # noise alone has the power 1
    ratios = excess.mean(0) / excess[:, 0].mean()
    errors = (excess - np.outer(excess[:, 0], ratios)).std(0) / excess[:, 0].mean() / np.sqrt(count)
    names = ("all, unweighted", "above 20 MeV", "all, weighted")
    rows = [[name, f"{ratio:.3f} ± {error:.3f}"] for name, ratio, error in zip(names, ratios, errors, strict=True)]
    study.table(f"A signal's power, over {count} bursts", ["events", "relative power"], rows)
    rows = []
    for flickers in (False, True):
        fars = np.array(study.steps(null, [(flickers, k) for k in range(count)]))
        too_low = stats.kstest(fars, "uniform", alternative="greater").pvalue
        counts = [np.sum(fars <= level) for level in (0.5, 0.2, 0.05, 0.01)]
        rows.append(["random flicker" if flickers else "power law", count, *counts, f"{too_low:.2f}"])
    header = ["curve", "bursts", "FAR ≤ 50%", "≤ 20%", "≤ 5%", "≤ 1%", "KS p-value of too low a FAR"]
    study.table("Weighted nulls", header, rows)
    runs = study.steps(covered, [(k,) for k in range(count)])
    shares = [f"{np.mean([run[name] for run in runs]):.1%}" for name in runs[0]]
    study.table(f"90% intervals that hold the truth, of {count}", list(runs[0]), [shares])


if __name__ == "__main__":
    main()
