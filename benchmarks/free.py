"""The free track beside the Viterbi tracker `soapcw`: the time for a null, and the M that is found half the time.

Both see 5e4 events in 2.9 s, search 1 to 500 Hz, and take their threshold for a FAR of 2% from their own nulls.
The tracker is given the true trend, and for each star the best of several spectrograms, at no cost in false alarms.
"""

import itertools
from typing import Any

import numpy as np
from scipy import special

import pnsjax as pj
from benchmarks.timing import alone, print_table, timed
from inference.tracks import Shrinking, Wandering

EVENTS, NULLS, TRIALS, FAR = 50_000, 1000, 128, 0.02
BINS = 3 * 2**11
AMPLITUDES = 0.03 * 1.2 ** np.arange(8)
STARS = {
    "drifting from 300 Hz": Wandering(300.0),
    **{f"contracting to {hertz} Hz": Shrinking(hertz) for hertz in (30, 200)},
}
SPECTROGRAMS = list(itertools.product((3, 6, 12, 24), (1, 4, 16)))  # parts, and the most that a path moves between two


def half_found(shares: np.ndarray) -> float:
    """By a probit line through the M at which some are found and some not."""
    some = (shares > 0.05) & (shares < 0.95)
    if some.sum() < 2 or shares.max() < 0.5:
        return np.inf
    slope, offset = np.polyfit(AMPLITUDES[some], special.ndtri(shares[some]), 1)
    return float(-offset / slope)


def ours() -> dict[str, Any]:
    options: dict[str, Any] = {"spin": "free", "trend": "powerlaw"}
    found = pj.search(pj.simulate(pj.Source(), n=EVENTS), **options)
    seconds, _, _ = timed(lambda: pj.false_alarm(found, nulls=128), 3)
    nulls, halves = pj.inject(pj.Source(), n=EVENTS, trials=NULLS, **options), []
    for law in STARS.values():
        runs = (
            pj.inject(pj.Source(spin=law, M=M), n=EVENTS, trials=TRIALS, seed=1 + k, **options)
            for k, M in enumerate(AMPLITUDES)
        )
        halves.append(half_found(np.array([np.mean(own.far(nulls) <= FAR) for own in runs])))
    return {"seconds": seconds / 128, "halves": halves}


def viterbi() -> dict[str, Any]:
    import soapcw

    edges, rng = np.linspace(0.1, 3, BINS + 1), np.random.default_rng(0)
    trend = EVENTS * pj.Source().shares(edges)

    def score(counts: np.ndarray, parts: int, reach: int) -> float:
        """Of the best path, with two frequencies to the resolution."""
        size, variance = 2 * BINS // parts, trend.reshape(parts, -1).sum(1, keepdims=True)
        hertz = np.fft.rfftfreq(size, edges[1] - edges[0])
        power = np.abs(np.fft.rfft((counts - trend).reshape(parts, -1), size)) ** 2 / variance
        weighted = power[:, (hertz >= 1) & (hertz <= 500)] * np.sqrt(variance / variance.mean())
        return float(
            soapcw.single_detector(-np.abs(np.linspace(-1, 1, 2 * reach + 1)), weighted, make_vitmap=False).max_end_prob
        )

    def scores(source: pj.Source, trials: int) -> np.ndarray:
        bursts = rng.poisson(EVENTS * source.shares(edges), (trials, BINS))
        return np.array([[score(counts, *own) for own in SPECTROGRAMS] for counts in bursts])

    seconds, _, _ = timed(lambda: score(rng.poisson(trend), 12, 4), 101)
    bars, halves = np.quantile(scores(pj.Source(), NULLS), 1 - FAR, axis=0), []
    for law in STARS.values():
        shares = np.array([np.mean(scores(pj.Source(spin=law, M=M), TRIALS) > bars, 0) for M in AMPLITUDES])
        halves.append(min(map(half_found, shares.T)))
    return {"seconds": seconds, "halves": halves}


def main() -> None:
    runs = {'pnsjax, `spin="free"`': alone(ours), "soapcw": alone(viterbi)}
    rows = [
        [name, f"{1e3 * own['seconds']:.2f} ms", *(f"{M:.1%}" for M in own["halves"])] for name, own in runs.items()
    ]
    print_table(["by", "a null", *STARS], rows)


if __name__ == "__main__":
    main()
