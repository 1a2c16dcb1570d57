"""Records with faults of the instrument. Each function takes a source and a seed, and returns a burst.

Events number 5e4 from the star. Bins are IceCube's, with 5e5 events from the star, and begin 10 s before it.
"""

from collections.abc import Callable

import numpy as np

import pnsjax as pj
from inference.scorecard.bursts import ICECUBE

EVENTS, BINNED_EVENTS = 50_000, 500_000
BACKGROUND, BIN_WIDTH, DISPERSION = ICECUBE["background"], ICECUBE["bin_width"], ICECUBE["dispersion"]
WANDER = 1e-3  # of a line's frequency, at most: the mains' 0.05 Hz

Factor = Callable[[np.ndarray], np.ndarray | float]


def events(source: pj.Source, seed: int, span: tuple[float, float] | None = None, rate: float = 100.0) -> np.ndarray:
    """The star's arrival times; with a `span` [s], among those of a steady background [Hz] over it."""
    times = pj.simulate(source, n=EVENTS, seed=seed).times
    if span is None:
        return times
    rng = np.random.default_rng([seed, 1])
    return np.sort(np.r_[times, rng.uniform(*span, rng.poisson(rate * (span[1] - span[0])))])


def bins(
    source: pj.Source,
    seed: int,
    *,
    background: Factor = lambda _: 1.0,
    exposure: Factor = lambda _: 1.0,
    span: tuple[float, float] = (-10.0, 3.0),
    n: float = BINNED_EVENTS,
) -> pj.Burst:
    """`background` and `exposure` are factors on those, against time. Each is averaged over the bin."""
    edges = span[0] + BIN_WIDTH * np.arange(round((span[1] - span[0]) / BIN_WIDTH) + 1)
    within = edges[:-1, None] + BIN_WIDTH * (np.arange(20) + 0.5) / 20
    steady, live = (np.broadcast_to(factor(within), within.shape).mean(1) for factor in (background, exposure))
    mean = live * (n * source.shares(edges) + BACKGROUND * BIN_WIDTH * steady)
    rng = np.random.default_rng([seed, 2])
    return pj.Burst.from_counts(edges, rng.poisson(rng.gamma(mean / (DISPERSION - 1), DISPERSION - 1)))


def hum(seed: int, hertz: float, depths: tuple[float, ...]) -> Factor:
    """A line and its harmonics, of these relative depths. Its frequency wanders, with a period of 10 to 60 s."""
    rng = np.random.default_rng([seed, 3])
    period, (swing, *phases) = rng.uniform(10, 60), rng.uniform(0, 2 * np.pi, 1 + len(depths))

    def factor(time: np.ndarray) -> np.ndarray:
        phase = hertz * (2 * np.pi * time + WANDER * period * np.sin(2 * np.pi * time / period + swing))
        return 1 + sum(depth * np.cos((k + 1) * phase + phases[k]) for k, depth in enumerate(depths))

    return factor


def is_lost(time: np.ndarray, seed: int, length: float, period: float) -> np.ndarray:
    """Whether times fall in a loss of this length [s], which comes once in each period, at a random phase."""
    return (time + np.random.default_rng([seed, 4]).uniform(0, period)) % period < length


def no_fault(source: pj.Source, seed: int, binned: bool) -> pj.Burst:
    return bins(source, seed) if binned else pj.Burst.from_times(events(source, seed))


def line(source: pj.Source, seed: int, hertz: float, *depths: float) -> pj.Burst:
    """Bins whose background hums."""
    return bins(source, seed, background=hum(seed, hertz, depths))


def lost_events(source: pj.Source, seed: int, length: float, period: float) -> pj.Burst:
    times = events(source, seed)
    return pj.Burst.from_times(times[~is_lost(times, seed, length, period)])


def lost_counts(source: pj.Source, seed: int, length: float, period: float, share: float = 1.0) -> pj.Burst:
    """Bins that lose this share of their exposure, for a part of each period."""
    return bins(source, seed, exposure=lambda time: 1 - share * is_lost(time, seed, length, period))


def pulser(source: pj.Source, seed: int, hertz: float, jitter: float = 0.0) -> pj.Burst:
    """Events over 100 Hz from -10 to 10 s, and one more at each tick of a pulser, late by about `jitter` [s]."""
    rng = np.random.default_rng([seed, 5])
    ticks = np.arange(-10 + rng.uniform(0, 1 / hertz), 10, 1 / hertz)
    return pj.Burst.from_times(np.r_[events(source, seed, (-10, 10)), ticks + jitter * rng.normal(size=ticks.size)])


def dropout(source: pj.Source, seed: int, length: float, binned: bool) -> pj.Burst:
    """Nothing is recorded for this long [s], once, from some time between 0.3 and 2 s."""
    start = np.random.default_rng([seed, 6]).uniform(0.3, 2)
    if binned:
        return bins(source, seed, exposure=lambda time: (time < start) | (time > start + length))
    times = events(source, seed)
    return pj.Burst.from_times(times[(times < start) | (times > start + length)])


def pair(source: pj.Source, seed: int, ratio: float, aligned: bool) -> pj.Burst:
    """Two equal detectors. The second has `ratio` times the first's M."""
    sources = {"first": source, "second": source.replace(M=ratio * source.M)}
    bursts = {name: pj.Burst.from_times(events(star, seed + k)) for k, (name, star) in enumerate(sources.items())}
    return pj.Burst.combine(bursts, offsets=0.0 if aligned else None)


def lone_wave(source: pj.Source, seed: int, depth: float, aligned: bool) -> pj.Burst:
    """Two equal detectors see the source. One also has a wave of its own, at 20 to 200 Hz."""
    rng = np.random.default_rng([seed, 7])
    first, second, hertz = events(source, seed), events(source, seed + 1), rng.uniform(20, 200)
    first = first[rng.uniform(0, 1 + depth, first.size) < 1 + depth * np.cos(2 * np.pi * hertz * first)]
    bursts = {"first": pj.Burst.from_times(first), "second": pj.Burst.from_times(second)}
    return pj.Burst.combine(bursts, offsets=0.0 if aligned else None)


def long_record(source: pj.Source, seed: int, length: float, binned: bool) -> pj.Burst:
    """A record of this length [s], with the burst at some time within it. That is no fault, but must be found."""
    lead = length * np.random.default_rng([seed, 8]).uniform(0.1, 0.9)
    if binned:
        return bins(source, seed, span=(-lead, length - lead))
    return pj.Burst.from_times(events(source, seed, (-lead, length - lead)))
