"""From a burst and the options to the span that may be searched, or to the reason why there is none."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pnsjax.base import limits
from pnsjax.base.errors import InputError
from pnsjax.base.phasors import TURN
from pnsjax.base.result import seconds
from pnsjax.data.burst import Burst
from pnsjax.detect.options import Options
from pnsjax.model.spin import SpinLaw
from pnsjax.noise import (
    DEGREES,
    AnalysisBins,
    DetectorNoise,
    NoiseFit,
    Standardised,
    Trend,
    even_bins,
    fit_origin,
    fit_trend,
    gather,
    standardise,
    survey,
    with_dead_time,
)

_LATEST_ONSET = 0.25  # s; a burst that is seen to begin later than this did not bounce at 0
_LOG_STEP = 0.25  # the most of ln(t - origin) in one bin, for a curved trend
_CURVED = 12.0  # in ln L; four more terms gain this by chance once in ten thousand


@dataclass(frozen=True)
class Span:
    """The window, and what is known of it before its trend is."""

    burst: Burst  # with its dead time
    options: Options
    noise: tuple[DetectorNoise, ...]
    start: float
    stop: float
    # For a forecast, the star's events that are expected between edges. The burst then gives only its bins.
    expected: Callable[[np.ndarray], np.ndarray] | None = None
    fastest: float = 0.0  # the frequency [Hz] of a peak around which the noise must be measured too

    @property
    def is_brief(self) -> bool:
        """Whether it is too short to show that an oscillation lasts."""
        return self.stop - self.start < limits.SHORTEST_LASTING

    @property
    def age(self) -> float:
        """How long after the trend's origin the window begins [s]."""
        return self.start - self.origin

    @cached_property
    def bins(self) -> AnalysisBins:
        """A few hundred uneven bins, on which a smooth trend is fitted."""
        return self._filled(survey(self.burst, self.start, self.stop))

    @cached_property
    def noise_bins(self) -> AnalysisBins:
        return self._filled(even_bins(self.burst, self.start, self.stop, self.fastest))

    @cached_property
    def standardised(self) -> list[Standardised]:
        return standardise(self.burst, self.noise_bins, self.noise, self.origin, noiseless=self.expected is not None)

    @cached_property
    def origin(self) -> float:
        """Where log time counts from: as given, or the clock's zero if that can be the bounce, or fitted."""
        if self.options.origin is not None:
            return self.options.origin
        near_zero = self.burst.start <= max(2 * (self.burst.stop - self.burst.start), 5)
        if (
            near_zero
            and self.start > 0
            and all(measured.onset is None or measured.onset < _LATEST_ONSET for measured in self.noise)
        ):
            return 0.0
        origin = fit_origin(self.bins, self.noise, 1)
        # Where a power law is hopeless, its origin means nothing.
        hopeless = not self.options.power_law_only and self._curvature(origin).sum() > _CURVED
        return fit_origin(self.bins, self.noise, DEGREES[1]) if hopeless else origin

    def resolving(self, law: SpinLaw, harmonics: int) -> "Span":
        """The span whose noise is measured as far up as this track goes; this same one if it is, or cannot be."""
        hertz = harmonics * np.abs(law.omega(np.linspace(0, self.stop - self.start, 65))).max() / TURN
        finer = dataclasses.replace(self, fastest=float(hertz))
        return finer if finer.noise_bins.edges.size > self.noise_bins.edges.size else self

    def power_law(self) -> Trend:
        return fit_trend(self.bins, self.noise, self.origin, 1).trend

    def trend(self, models: list[NoiseFit]) -> Trend:
        """The trend that the scans use: each detector's polynomial, with the features and flicker of its clock."""
        clocks = self.burst.clocks
        degrees = np.array([models[clock].degree for clock in clocks])
        shared = np.bincount(clocks)[list(clocks)] > 1
        if shared.any():  # a sum of detectors can be straighter than each
            degrees = np.maximum(degrees, DEGREES[1] * (shared & (self._curvature(self.origin) > _CURVED)))
        features = tuple(models[clock].features for clock in clocks)
        bins, features = (self.noise_bins, features) if any(features) else (self.bins, ())
        bins = self._resolving_start(bins) if degrees.max() > 1 else bins
        trend = fit_trend(bins, self.noise, self.origin, degrees.tolist(), features).trend

        found = [model.flicker for model in models]
        flicker = tuple(
            one and one.shared_with([other for other in found if other and other is not one]) for one in found
        )
        return dataclasses.replace(trend, flicker=flicker if any(found) else ())

    def _resolving_start(self, bins: AnalysisBins) -> AnalysisBins:
        """With the first bins split, if the origin is so near that they span much of log time.

        A polynomial that is held only at their middles could soar between them.
        """
        lead, reach = self.age, bins.edges[1] / _LOG_STEP
        if lead >= reach or all(detector.binned for detector in self.burst.detectors):
            return bins
        early = lead * np.expm1(np.arange(0, np.log(reach / lead), _LOG_STEP))
        return self._filled(gather(self.burst, self.start, np.union1d(early, bins.edges)))

    def _curvature(self, origin: float) -> np.ndarray:
        """How much better than a power law the next degree fits each detector, in ln L."""
        straight, curved = (fit_trend(self.bins, self.noise, origin, degree).log_likelihoods for degree in DEGREES[:2])
        return curved - straight

    def _filled(self, bins: AnalysisBins) -> AnalysisBins:
        if self.expected is None:
            return bins
        counts = self.expected(bins.t0 + bins.edges) + self.noise[0].background * bins.exposure
        return dataclasses.replace(bins, counts=counts)


def span_limits(burst: Burst, options: Options) -> tuple[float, float, list[str]]:
    """The forced window, or else all the data; on bin edges if the data are binned."""
    start = burst.start if options.start is None else options.start
    stop = burst.stop if options.stop is None else options.stop
    asked, held = (f"{seconds(a)} to {seconds(b)} s" for a, b in ((start, stop), (burst.start, burst.stop)))
    if options.forced_window and (start >= burst.stop or stop <= burst.start):
        raise InputError(f"the window is empty: it does not overlap the data, which run from {held}")
    if burst.start >= burst.stop:
        raise InputError(f"too few events to search: all {burst.n_events} arrive at one instant")
    if max(d.live[0, 0] for d in burst.detectors) >= min(d.live[-1, 1] for d in burst.detectors):
        raise InputError("the detectors' spans do not overlap; give offsets that bring them to one clock")
    beyond = max(burst.start - start, stop - burst.stop) > 0.01 * (stop - start)
    notes = [f"the window {asked} reaches past the data, which run from {held}, and was cut to them"] * beyond
    return *on_bin_edges(burst, max(start, burst.start), min(stop, burst.stop)), notes


def on_bin_edges(burst: Burst, start: float, stop: float) -> tuple[float, float]:
    if not all(detector.binned for detector in burst.detectors):
        return start, stop
    edges = burst.detectors[0].times_or_edges
    slack = 1e-3 * np.diff(edges).min()
    inside = edges[(edges >= start - slack) & (edges <= stop + slack)]
    if inside.size <= limits.MIN_BINS:
        raise InputError(
            f"too few bins to search: the window holds {max(inside.size - 1, 0)}, and {limits.MIN_BINS} are needed"
        )
    return float(inside[0]), float(inside[-1])


def make_span(burst: Burst, options: Options, noise: tuple[DetectorNoise, ...], start: float, stop: float) -> Span:
    """All of the span, but for the steady stretch before a burst, which holds none of the star's events."""
    given, adjustable = start, not (options.forced_window or options.power_law_only)
    onsets = [measured.onset for measured in noise if measured.onset is not None and measured.onset < stop]
    if adjustable and onsets:
        start = max(start, min(onsets))
    if options.origin is not None and options.origin >= start:
        if not adjustable or options.origin >= stop:
            raise InputError(f"origin ({seconds(options.origin)} s) must come before the window ({seconds(start)} s)")
        start = options.origin + 1e-3 * (stop - options.origin)
    if start != given:
        later = [d.times_or_edges[d.times_or_edges >= start][:1] for d in burst.detectors if d.binned]
        start, stop = on_bin_edges(burst, float(later[0][0]) if later and later[0].size else start, stop)
    span = Span(with_dead_time(burst, noise), options, noise, start, stop)
    count = events_in(burst, *span.bins.span)
    if count < limits.MIN_EVENTS:
        problem = "the window is empty" if count == 0 else "too few events to search"
        raise InputError(
            f"{problem}: {seconds(start)} to {seconds(stop)} s holds {count} events, and {limits.MIN_EVENTS} are needed"
        )
    for detector, measured, counts, live in zip(
        burst.detectors, noise, span.bins.counts, span.bins.exposure, strict=True
    ):
        if not counts.any():
            raise InputError(
                f"{detector.name!r} has no events from {seconds(start)} to {seconds(stop)} s; leave it out"
            )
        if counts.sum() <= measured.background * live.sum():
            raise InputError(
                f"a background of {measured.background:.6g} Hz leaves nothing for the star in {detector.name!r}, "
                f"whose mean rate is {counts.sum() / live.sum():.6g} Hz"
            )
    return span


def events_in(burst: Burst, start: float, stop: float) -> int:
    """Live events, or counts, in a window."""
    total = 0.0
    slack = 2 * np.spacing(max(abs(start), abs(stop)))
    for d in burst.detectors:
        times = d.times_or_edges if d.counts is None else (d.times_or_edges[1:] + d.times_or_edges[:-1]) / 2
        part = slice(*np.searchsorted(times, [start - slack, stop + slack]))
        live = d.is_live(times[part])
        total += live.sum() if d.counts is None else d.counts[part] @ live
    return round(float(total))
