"""Arrival times from a source, drawn by thinning: no time grid limits how fast the star may spin."""

from typing import Any

import numpy as np

from pnsjax.base import limits
from pnsjax.base.errors import InputError, check_count, check_number, check_seed
from pnsjax.data.burst import Burst
from pnsjax.model.sites import DetectedCurve, Site
from pnsjax.model.source import Source

_BLOCK = 2**20


def simulate(
    source: Source,
    *,
    n: int | float | None = None,
    seed: int = 0,
    background: float | None = None,
    bin_width: float | None = None,
    dispersion: float | None = None,
    name: str | None = None,
) -> Burst:
    """Draw a burst from a source. Events get energies if the source has a `spectrum`.

    One from `Source.from_snewpy` knows its detector, which gives the defaults of all but `seed`.

    n: the number of events from the star: exactly that many, or for bins that many on average.
    seed: of the random numbers. Detectors with the same `n` need different seeds.
    background: a steady rate of further events [Hz].
    bin_width: gives counts in bins of this width [s]. Only whole bins are made.
    dispersion: variance/mean of binned counts.
    name: the detector's.
    """
    if not isinstance(source, Source):
        raise InputError(f"simulate needs a Source, not {source!r}")
    site = source.light_curve.site if isinstance(source.light_curve, DetectedCurve) else Site()
    bin_width = site.bin_width if bin_width is None else bin_width
    if n is None:
        if source.events is None:
            raise InputError("simulate needs n, the number of events; only a source from snewpy knows its own")
        n = round(source.events) if bin_width else np.random.default_rng(check_seed(seed)).poisson(source.events)
    # With the seed alone, two detectors of different sizes would share much of their noise.
    rng = np.random.default_rng([check_seed(seed), check_count("n", n)])
    background = check_number("background", site.background if background is None else background, least=0)
    dispersion = check_number("dispersion", site.dispersion if dispersion is None else dispersion, least=1)
    span = source.stop - source.start
    known: dict[str, Any] = {"background": background or None, "name": site.name if name is None else name}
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
