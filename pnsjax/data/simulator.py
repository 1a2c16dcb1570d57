"""Arrival times from a source, drawn by thinning: no time grid limits how fast the star may spin."""

from typing import Any

import numpy as np

from pnsjax.base import limits
from pnsjax.base.errors import InputError, check_count, check_number, check_seed
from pnsjax.data.burst import Burst
from pnsjax.model.source import Source

_BLOCK = 2**20


def simulate(
    source: Source,
    *,
    n: int | float,
    seed: int = 0,
    background: float = 0.0,
    bin_width: float | None = None,
    dispersion: float = 1.0,
    name: str = "detector",
) -> Burst:
    """Draw a burst from a source. Events get energies if the source has a `spectrum`.

    n: the number of events from the star: exactly that many, or for bins that many on average.
    seed: of the random numbers. Detectors with the same `n` need different seeds.
    background: a steady rate of further events [Hz].
    bin_width: gives counts in bins of this width [s]. Only whole bins are made.
    dispersion: variance/mean of binned counts.
    name: the detector's.
    """
    if not isinstance(source, Source):
        raise InputError(f"simulate needs a Source, not {source!r}")
    # With the seed alone, two detectors of different sizes would share much of their noise.
    rng = np.random.default_rng([check_seed(seed), check_count("n", n)])
    background = check_number("background", background, least=0)
    dispersion = check_number("dispersion", dispersion, least=1)
    span = source.stop - source.start
    known: dict[str, Any] = {"background": background or None, "name": name}
    if bin_width is not None:
        width = check_number("bin_width", bin_width, above=0)
        bins = check_count("the number of bins", int(span / width + 1e-9), most=limits.MAX_INPUT_BINS)
        edges = source.start + width * np.arange(bins + 1)
        mean = check_count("n", n) * source.shares(edges) + background * width
        if dispersion > 1:  # a gamma-Poisson mixture
            mean = rng.gamma(mean / (dispersion - 1), dispersion - 1)
        return Burst.from_counts(edges, rng.poisson(mean), **known)
    if dispersion != 1:
        raise InputError("dispersion is for binned counts; give bin_width too")
    count = check_count("n", n, most=limits.MAX_EVENTS)
    check_count("the number of background events", round(background * span), least=0, most=limits.MAX_EVENTS)
    steady = rng.uniform(source.start, source.stop, rng.poisson(background * span))
    times = np.concatenate([*_star_events(source, count, rng), steady])
    if source.spectrum is None:
        times.sort()
    else:  # the background has the spectrum of the star without its spots, so no cut removes it
        brightness = np.r_[source.modulation(times[:count]), np.ones(steady.size)]
        known["energies"] = source.spectrum.draw(times, brightness, rng)
    return Burst.from_times(times, start=source.start, stop=source.stop, **known)


def _star_events(source: Source, count: int, rng: np.random.Generator) -> list[np.ndarray]:
    knots, ends, areas = source.pieces
    blocks = []
    while count:
        size = min(int(1.02 * count * source.ceiling) + 64, _BLOCK)
        piece = np.repeat(np.arange(areas.size), rng.multinomial(size, areas / areas.sum()))
        left, right = ends[:, piece]
        u = 1 - rng.random(size)
        # The inverse CDF of a straight piece, in a form that also holds when it is flat.
        within = u * (left + right) / (left + np.sqrt(left**2 + u * (right**2 - left**2)))
        times = knots[piece] + np.minimum(within, 1) * (knots[piece + 1] - knots[piece])
        times = times[rng.random(size) * source.ceiling < source.modulation(times)]
        if times.size > count:
            times = np.delete(times, rng.choice(times.size, times.size - count, replace=False))
        blocks.append(times)
        count -= times.size
    return blocks
