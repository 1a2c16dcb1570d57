"""Brief oscillations: how often they are reported, beside a spectrogram's highest cell, and what they hide or fake.

The spectrogram is IceCube's (Beise et al., arXiv:2502.05024): Hann windows of 100 ms, 20 ms apart. It is given the true
trend and a band of 50 to 200 Hz, and its threshold comes from its own nulls.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import pnsjax as pj
from inference.study import FIRST_TRIAL, Study, seed_of
from inference.tracks import SLOSHING, START, STOP, oscillating

FAINT = {"75 ms": 70_000, "25 and 75 ms": 300_000, "225 ms": 15_000}  # events, for a power of about 15
BRIGHT = 500_000
EDGES = np.linspace(START, STOP, 2901)
NARROW = {"spin": "constant", "fmax": 240}  # the search for rotation has no part in what is measured with these


def highest_cell(counts: np.ndarray, events: int) -> float:
    expected, taper = events * pj.Source().shares(EDGES), np.hanning(100)
    excess, variance = (sliding_window_view(own, 100)[::20] for own in (counts - expected, expected))
    return float((np.abs(np.fft.rfft(excess * taper)[:, 5:21]) ** 2 / (variance @ taper**2)[:, None]).max())


def cell_threshold(events: int) -> float:
    rng, expected = np.random.default_rng(seed_of(("cells", events))), events * pj.Source().shares(EDGES)
    return float(np.quantile([highest_cell(rng.poisson(expected), events) for _ in range(2000)], 0.98))


def burst_of(name: str, events: int, trial: int, M: float = 0.0) -> pj.Burst:
    """Every other oscillation rises and falls smoothly. With M, the star turns too."""
    seed = seed_of((name, events, FIRST_TRIAL + trial))
    curve = oscillating(*SLOSHING[name], phase=np.random.default_rng(seed).uniform(0, math.tau), smooth=bool(trial % 2))
    return pj.simulate(pj.Source(spin=pj.ConstantSpin(math.pi * 40), M=M, light_curve=curve), n=events, seed=seed)


def is_reported(found: pj.Search, part: tuple[float, ...]) -> bool:
    start, stop, first, last, _ = part
    return any(
        own.start < stop and own.stop > start and abs(2 * own.frequency_hz / (first + last) - 1) < 0.25
        for own in found.transients
    )


def faint(name: str, trial: int) -> list[float]:
    burst = burst_of(name, FAINT[name], trial)
    found = pj.search(burst, **NARROW)
    return [
        any(is_reported(found, part) for part in SLOSHING[name]),
        highest_cell(np.histogram(burst.times, EDGES)[0], FAINT[name]),
    ]


def bright(name: str, trial: int, M: float) -> list[bool]:
    """On default settings: whether the first oscillation is reported, and whether a rotation is, and at 40 Hz."""
    result = pj.analyze(burst_of(name, BRIGHT, trial, M), method="analytic", fit=False)
    return [
        is_reported(result.search, SLOSHING[name][0]),
        result.detected,
        abs(result.search.best.frequency_hz - 40) < 1,
    ]


def false_transient(trial: int) -> bool:
    """On a power law. The scorecard counts them on flicker."""
    return bool(
        pj.search(pj.simulate(pj.Source(), n=50_000, seed=seed_of(("brief", FIRST_TRIAL + trial))), **NARROW).transients
    )


def main() -> None:
    study = Study("tracks_transients", __doc__)
    few, many = (range(1), range(2)) if study.quick else (range(10), range(60))
    rows = []
    for name, events in FAINT.items():
        ours, cells = np.array(study.steps(faint, [(name, k) for k in many])).T
        theirs = cells > study.step(cell_threshold, events)
        rows.append([name, f"{events:,}", f"{ours.sum():.0f} of {ours.size}", f"{theirs.sum()} of {theirs.size}"])
    study.table("Reported at a FAR of 2%", ["oscillation", "events", "pnsjax", "spectrogram"], rows)

    rows = []
    for name in SLOSHING:
        alone, turning = (np.array(study.steps(bright, [(name, k, M) for k in few])) for M in (0.0, 0.015))
        counts = (alone[:, 0], alone[:, 1], turning[:, 0], turning[:, 1] & turning[:, 2])
        rows.append([name, *(f"{own.sum()} of {own.size}" for own in counts)])
    header = ["oscillation", "reported", "taken for a rotation", "reported beside a rotation", "that rotation found"]
    study.table("In 5e5 events; the rotation has M = 1.5% at 40 Hz", header, rows)

    nulls = study.steps(false_transient, [(k,) for k in range(4 * len(many))])
    study.say(f"On a power law, {sum(nulls)} of {len(nulls)} nulls list a brief oscillation.")


if __name__ == "__main__":
    main()
