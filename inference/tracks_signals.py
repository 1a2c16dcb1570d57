"""What the default search finds of stars that contract, drift or show for a second, and what the paper's stars pay."""

import math
from typing import Any

import numpy as np
from scipy import special

import pnsjax as pj
from inference.study import FIRST_TRIAL, Study, seed_of
from inference.tracks import Shrinking, Wandering, oscillating, radii

EVENTS = 50_000
TARGETS = {10: 0.042, 30: 0.042, 100: 0.055, 200: 0.055}  # by final frequency [Hz]: an M just above the threshold
PAPER = ("steady-200ms", "magnetar-50ms", "magnetar-200ms")


def law_of(star: Any) -> pj.SpinLaw:
    """Of a paper's star, of the drifting one, or of (final frequency, radius file, history)."""
    if isinstance(star, str):
        return Wandering(300.0) if star == "drifting" else pj.Source.preset(star).spin
    return Shrinking(*star)


def threshold(star: Any, about: float, trials: int, options: dict[str, Any]) -> float:
    """By `sensitivity`, at the analytic FAR, which is the stricter.

    The trend takes more of a slow first cycle at some phases than at others, so four are pooled.
    """
    values, shares = about * np.array([0.8, 1, 1.25]), []
    for k in range(4):
        source = pj.Source(spin=law_of(star), phase=k * math.pi / 8)
        shares.append(
            pj.sensitivity(
                source, n=EVENTS, M=values, trials=trials // 4, nulls=0, seed=FIRST_TRIAL + k, **options
            ).probability
        )
    slope, offset = np.polyfit(values, special.ndtri(np.mean(shares, 0).clip(0.02, 0.98)), 1)
    return -offset / slope


def late_spot(trial: int) -> bool:
    """Seen from 1.5 to 2.5 s, at 10 to 300 Hz, with a drift of up to 10% either way."""
    seed = seed_of(("spot", FIRST_TRIAL + trial))
    rng = np.random.default_rng(seed)
    hertz, change = 10 * 30 ** rng.random(), rng.uniform(-0.05, 0.05)
    curve = oscillating((1.5, 2.5, hertz * (1 - change), hertz * (1 + change), 0.12), phase=rng.uniform(0, math.tau))
    result = pj.analyze(pj.simulate(pj.Source(light_curve=curve), n=EVENTS, seed=seed), method="analytic", fit=False)
    return result.detected and abs(np.median(result.search.best.track.frequency_hz) / hertz - 1) < 0.1


def main() -> None:
    study = Study("tracks_signals", __doc__, radius={"help": "a CSV table of times [s] and radii"})
    path, trials = study.flags.radius, 80 if study.quick else 256
    histories = list(radii(path))[-2:]  # the search was tuned on the first of the three Fornax histories
    stars = {
        f"contracting to {hertz} Hz": ([(hertz, path, own) for own in histories], M) for hertz, M in TARGETS.items()
    }
    stars["drifting from 300 Hz"] = (["drifting"], 0.055)
    rows = []
    for name, (laws, M) in stars.items():
        halves = study.steps(threshold, [(law, 0.88 * M, trials, {}) for law in laws])
        rows.append([name, ", ".join(f"{half:.2%}" for half in halves)])
    study.table("5e4 events, at a FAR of 2%", ["star", "M found half the time"], rows)

    fast = [(350, 0.055, {}), (490, 0.06, {}), (700, 0.065, {"fmax": 1000}), (990, 0.075, {"fmax": 1000})]
    halves = study.steps(threshold, [((hertz, path, histories[-1]), M, trials // 2, own) for hertz, M, own in fast])
    rows = [
        [hertz, own.get("fmax", "default"), f"{half:.2%}"] for (hertz, _, own), half in zip(fast, halves, strict=True)
    ]
    study.table("Faster stars", ["final frequency [Hz]", "fmax", "M found half the time"], rows)

    cases = [(star, 0.035, trials, {"spin": spin}) for star in PAPER for spin in ("both", "any")]
    pairs = np.reshape(study.steps(threshold, cases), (-1, 2))
    rows = [[star, f"{a:.2%}", f"{b:.2%}", f"{b / a - 1:+.1%}"] for star, (a, b) in zip(PAPER, pairs, strict=True)]
    study.table("The paper's stars", ["star", "both", "any", "change"], rows)

    spots = study.steps(late_spot, [(k,) for k in range(2 if study.quick else 60)])
    study.say(f"A spot that shows from 1.5 to 2.5 s at M = 12% is found {sum(spots)} times in {len(spots)}.")


if __name__ == "__main__":
    main()
