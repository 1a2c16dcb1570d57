"""A span: a window's counts, on the bins on which its trend and its noise are fitted."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pnsjax.base import limits
from pnsjax.base.phasors import TURN
from pnsjax.data.burst import Burst
from pnsjax.detect.options import Options
from pnsjax.detect.window import backgrounds_in
from pnsjax.model.spin import SpinLaw
from pnsjax.noise import (
    DEGREES,
    AnalysisBins,
    DetectorNoise,
    NoiseFit,
    Standardised,
    Trend,
    as_measured,
    even_bins,
    fit_lines,
    fit_origin,
    fit_trend,
    gather,
    standardise,
    stepwise,
    survey,
    with_periodic_faults,
    without_lines,
)

_LATEST_ONSET = 0.25  # s; a burst that is seen to begin later than this did not bounce at 0
_LOG_STEP = 0.25  # the most of ln(t - origin) in one bin, for a curved trend
_CURVED = 12.0  # in ln L; four more terms gain this by chance once in ten thousand


@dataclass(frozen=True)
class Span:
    """The window, and what is known of it before its trend is."""

    burst: Burst  # with the exposure that was measured
    options: Options
    noise: tuple[DetectorNoise, ...]
    start: float
    stop: float
    # For a forecast, each detector's events from the star that are expected in bins. The burst then gives only bins.
    expected: Callable[[AnalysisBins], np.ndarray] | None = None
    fastest: float = 0.0  # the frequency [Hz] of a peak around which the noise must be measured too
    is_control: bool = False  # whether it holds no burst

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
        near_zero = not self.burst.clock_at_zero and self.burst.start <= max(
            2 * (self.burst.stop - self.burst.start), 5
        )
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
            return without_lines(bins, self.burst, self.noise)
        backgrounds = np.array([[noise.background] for noise in self.noise])
        return dataclasses.replace(bins, counts=self.expected(bins) + backgrounds * bins.exposure)


def make_span(burst: Burst, options: Options, noise: tuple[DetectorNoise, ...], start: float, stop: float) -> Span:
    """The span of a burst in this window, with the faults that its detectors have there."""
    noise = with_periodic_faults(burst, noise, (start, stop), options.finds_losses)
    measured = as_measured(burst, noise)
    noise, is_control = backgrounds_in(measured, noise, start, stop)
    span = Span(measured, options, noise, start, stop, is_control=is_control)
    return _with_fitted_lines(span) if any(detector.lines for detector in noise) else span


def _with_fitted_lines(span: Span) -> Span:
    """The lines and the trend are fitted in turn, since a step that the trend lacks would leak into a line."""
    smooth = fit_trend(span.bins, span.noise, span.origin, DEGREES[-1]).trend
    span = dataclasses.replace(span, noise=fit_lines(span.burst, smooth))
    stepped = span.trend([stepwise.without_flicker(data) for data in span.standardised])
    return dataclasses.replace(span, noise=fit_lines(span.burst, stepped))
