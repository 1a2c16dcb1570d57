"""Waves from faint to total: the significance must grow with M and with the events, and the fit must hold the truth."""

import math

import numpy as np

import pnsjax as pj
from inference.study import FIRST_TRIAL, Study, seed_of

DEPTHS, EVENTS = (0.03, 0.1, 0.3, 0.5, 1.0), (5e3, 5e4, 5e5, 5e6)


def analysed(M: float, events: float) -> dict[str, float]:
    """The 200 ms magnetar on a power law, by the default search; and a short fit of its own law, if it is detected."""
    seed = seed_of((M, events, FIRST_TRIAL))
    source = pj.Source.preset("magnetar-200ms", M=M, phase=np.random.default_rng(seed).uniform(0, math.pi))
    result = pj.analyze(pj.simulate(source, n=events, seed=seed), method="analytic", fit=False)
    measures = {"sigma": result.far.sigma, "warnings": len(result.warnings)}
    if not result.detected:
        return measures
    posterior = pj.fit(result.search, spin="spindown", chains=2, draws=300).posterior
    truth = {"M": M, "omega1": 2 * source.spin.omega1, "omega2": 2 * source.spin.omega2, "f3": source.spin.f3}
    # M = 1 is the end of the prior, which no central interval can hold. So misses are counted in half intervals.
    misses = [
        2 * abs(posterior[name].median - value) / (posterior[name].high - posterior[name].low)
        for name, value in truth.items()
    ]
    return measures | {"M": posterior["M"].median, "miss": max(misses)}


def main() -> None:
    study = Study("strong_waves", __doc__)
    depths, events = (DEPTHS[-1:], EVENTS[:1]) if study.quick else (DEPTHS, EVENTS)
    runs = study.steps(analysed, [(M, count) for M in depths for count in events])
    cells = [
        f"{run['sigma']:.1f}σ" + (f", M = {run['M']:.4f}, miss {run['miss']:.1f}" if "M" in run else "") for run in runs
    ]
    rows = [[M, *row] for M, row in zip(depths, np.reshape(cells, (len(depths), -1)), strict=True)]
    study.table(
        "Significance, fitted M, and the worst miss in half intervals", ["M", *(f"{n:.0e}" for n in events)], rows
    )
    study.say(f"Warnings in all: {sum(run['warnings'] for run in runs)}.")


if __name__ == "__main__":
    main()
