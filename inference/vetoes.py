"""How often the checks of the detectors harm a star, and how often they let one detector's own wave through."""

import math

import numpy as np

import pnsjax as pj
from inference import faults
from inference.curves import COLLAPSE, flickering_curve, stepped_curve
from inference.study import Study, seed_of

SEARCH = {"spin": "constant", "fmax": 120, "method": "analytic", "fit": False}
PROFILES = (pj.SineSquared(), pj.SquareWave(), pj.Mixed(), pj.LensedSpot())


def outcome(burst: pj.Burst) -> list[bool]:
    """Whether its FAR is 2% or less, whether it is detected, and whether the verdict doubts that."""
    result = pj.analyze(burst, **SEARCH)
    return [result.far.value <= 0.02, result.detected, result.detected and "But" in result.title()]


def star(seed: int, M: float) -> pj.Source:
    """A steady one at 20 to 110 Hz. Every second one flickers."""
    spin = pj.ConstantSpin(math.pi * np.random.default_rng(seed).uniform(20, 110))
    return pj.Source(spin=spin, M=M, light_curve=flickering_curve(seed) if seed % 2 else pj.PowerLaw())


def pair(M: float, ratio: float, trial: int) -> list[bool]:
    """Two equal detectors, which are aligned in every second trial."""
    seed = seed_of(("pair", M, ratio, trial))
    return outcome(faults.pair(star(seed, M), seed, ratio, aligned=trial % 2 == 0))


def icecube(M: float, trial: int) -> list[bool]:
    seed = seed_of(("icecube", M, trial))
    return outcome(faults.bins(star(seed, M), seed))


def lost_share(M: float, trial: int) -> float:
    """The share of the window that is taken out of a faultless record, with any profile, curve and size."""
    seed = seed_of(("lost", M, trial))
    rng = np.random.default_rng(seed)
    curve = (pj.PowerLaw(), stepped_curve(seed), flickering_curve(seed), COLLAPSE)[rng.integers(4)]
    spin = pj.ConstantSpin(math.pi * 10 ** rng.uniform(0.3, 2.7))
    source = pj.Source(spin=spin, M=M, profile=PROFILES[rng.integers(4)], light_curve=curve)
    burst = pj.simulate(source, n=round(10 ** rng.uniform(3, 6)), seed=seed, bin_width=(None, 2e-3)[trial % 2])
    found = pj.search(burst, spin="constant", fmax=10, trend="powerlaw")
    return sum(float(np.diff(loss.intervals).sum()) for loss in found.trend.noise[0].losses) / found.trend.duration


def main() -> None:
    study = Study("vetoes", __doc__)
    count = 2 if study.quick else 200
    cases = {
        "M = 5% in both": (pair, 0.05, 1.0),
        "6% and 3%": (pair, 0.06, 0.5),
        "7% in IceCube, with 10 s before it": (icecube, 0.07),
        "6% and none": (pair, 0.06, 0.0),
        "10% and none": (pair, 0.1, 0.0),
    }
    rows = [
        [name, *np.sum(study.steps(work, [(*arguments, k) for k in range(count)]), 0)]
        for name, (work, *arguments) in cases.items()
    ]
    study.table(f"Of {count} bursts", ["wave", "FAR ≤ 2%", "detected", "of those, doubted"], rows)
    rows = []
    for M in (0.0, 0.3, 1.0):
        shares = np.array(study.steps(lost_share, [(M, k) for k in range(count)]))
        rows.append([M, np.count_nonzero(shares), f"{shares.max():.2%}"])
    study.table(f"Of {count} faultless bursts", ["M", "with lost time", "the most that is lost"], rows)


if __name__ == "__main__":
    main()
