"""Several detectors: what a known direction gains, a fast star beside coarse bins, and uncertain offsets."""

import numpy as np
import numpyro.distributions as dist
from scipy import optimize, special

import pnsjax as pj
from inference.curves import flickering_curve
from inference.scorecard.bursts import ICECUBE
from inference.study import Study, seed_of

NIGHT, CENTRE = "2031-05-01T03:00:00Z", (266.4, -29.0)  # the Galactic centre [°]
M_RANGE = (0.06, 0.12)
WIDTH = 0.19  # in ln M, of the rise of the detection probability: 1/√(2·power) at the threshold


def steady(hertz: float, M: float, **fields: object) -> pj.Source:
    return pj.Source(spin=pj.ConstantSpin(np.pi * hertz), M=M, **fields)


def threshold(M: np.ndarray, found: np.ndarray) -> float:
    """The M that is found half of the time, from a probit fit in ln M."""

    def misfit(log_half: float) -> float:
        return -np.sum(special.log_ndtr(np.where(found, 1, -1) * (np.log(M) - log_half) / WIDTH))

    return float(np.exp(optimize.minimize_scalar(misfit, bounds=np.log([M.min() / 2, M.max() * 2])).x))


def pair_found(M: float) -> list[bool]:
    """One burst of 5e4 events, whole, and dealt out to Kamioka and South Dakota: with the direction, and without."""
    seed = seed_of(("pair", M))
    whole = pj.simulate(steady(100, M), n=50_000, seed=seed)
    halves = np.random.default_rng(seed).permutation(whole.times).reshape(2, -1)

    def pair(late: float) -> pj.Burst:
        kamioka = pj.Burst.from_times(halves[0], start=0.1, stop=3)
        dakota = pj.Burst.from_times(halves[1] + late, start=0.1 + late, stop=3 + late)
        return pj.Burst.combine({"hyper-k": kamioka, "dune": dakota}).with_reference(NIGHT)

    apart = pair(pair(0).with_direction(*CENTRE).detectors[1].offset)
    searches = (pj.search(own, spin="constant", fmax=240) for own in (whole, apart.with_direction(*CENTRE), apart))
    return [abs(own.best.frequency_hz - 100) < 1 and own.best.power > own.threshold(0.02) for own in searches]


def water_and_ice(source: pj.Source, seed: int) -> pj.Burst:
    """A supernova at 10 kpc."""
    both = {
        "hyper-k": pj.simulate(source, n=25_000, seed=seed),
        "ice": pj.simulate(source, n=3e5, seed=seed, **ICECUBE),
    }
    return pj.Burst.combine(both).with_offsets([0, 0], errors=[0, 1e-4])


def fast_found(trial: int) -> bool:
    seed = seed_of(("fast", trial))
    result = pj.analyze(water_and_ice(steady(400, 0.08, light_curve=flickering_curve(seed)), seed), fit=False)
    return result.detected and abs(np.mean(result.search.best.track.frequency_hz) - 400) < 4


def null_in_parts(trial: int) -> float:
    seed = seed_of(("null", trial))
    found = pj.search(water_and_ice(pj.Source(light_curve=flickering_curve(seed)), seed), spin="constant")
    return pj.false_alarm(found, seed=trial).value


def covered(trial: int) -> dict[str, bool]:
    """At 90 to 110 Hz, with an offset that is stated as 0 ± 1 ms. The last entry takes that offset as exact."""
    seed = seed_of(("offset", trial))
    rng = np.random.default_rng(seed)
    hertz, M, late = rng.uniform(90, 110), rng.uniform(*M_RANGE), rng.normal(0, 1e-3)
    near, far = (pj.simulate(steady(hertz, M), n=n, seed=seed) for n in (26_000, 24_000))
    burst = pj.Burst.combine([near, pj.Burst.from_times(far.times + late, start=0.1 + late, stop=3 + late)])
    inside, priors = {}, pj.Priors(M=dist.Uniform(*M_RANGE))
    for error, truth in ((1e-3, {"omega1": 2 * np.pi * hertz, "clock_offset[1]": late, "M": M}), (0, {"M": M})):
        found = pj.search(burst.with_offsets([0, 0], errors=[0, error]), spin="constant", fmin=90, fmax=110)
        posterior = pj.fit(found, priors=priors, seed=trial, chains=2, draws=300).posterior
        for name, value in truth.items():
            inside[name + ", if exact" * (not error)] = bool(posterior[name].low <= value <= posterior[name].high)
    return inside


def main() -> None:
    study = Study("sites", __doc__)
    sizes = np.round(np.geomspace(0.022, 0.044, 2 if study.quick else 200), 6)
    found = np.array(study.steps(pair_found, [(float(M),) for M in sizes]))
    header = ["one detector", "two, with the direction", "two, without"]
    study.table("M found half the time [%]", header, [[f"{100 * threshold(sizes, own):.2f}" for own in found.T]])
    fast = study.steps(fast_found, [(k,) for k in range(1 if study.quick else 10)])
    study.say(f"A 400 Hz star is found in {sum(fast)} of {len(fast)} bursts.")
    fars = np.array(study.steps(null_in_parts, [(k,) for k in range(2 if study.quick else 100)]))
    counts = [np.sum(fars <= level) for level in (0.5, 0.2, 0.05, 0.01)]
    study.table("Nulls searched in parts", ["bursts", "FAR ≤ 50%", "≤ 20%", "≤ 5%", "≤ 1%"], [[fars.size, *counts]])
    runs = study.steps(covered, [(k,) for k in range(2 if study.quick else 300)])
    shares = [f"{np.mean([run[name] for run in runs]):.0%}" for name in runs[0]]
    study.table(f"90% intervals that hold the truth, of {len(runs)}", list(runs[0]), [shares])


if __name__ == "__main__":
    main()
