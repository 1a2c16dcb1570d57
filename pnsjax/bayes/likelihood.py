"""The likelihood that a user calls, or observes in a NumPyro model. `rate_terms` has its formula."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist

from pnsjax.base.arrays import Array, Reals, namespace
from pnsjax.base.choices import PulseName
from pnsjax.base.errors import InputError, check_number
from pnsjax.base.jit import is_traced
from pnsjax.base.phasors import TURN
from pnsjax.bayes.arguments import TimeFunction, as_numbers, checked, function_for_each, one_for_each, one_number
from pnsjax.bayes.nodes import DetectorWindow
from pnsjax.bayes.parameters import Parameters, TrendChange
from pnsjax.bayes.priors import ALPHA_WIDTH, RATE_RANGE, SHAPE_WIDTH, TERM_WIDTH
from pnsjax.bayes.pulse import Pulse
from pnsjax.bayes.rate_terms import RateTerms, centred_bend, log_curve, summed_log_ratio
from pnsjax.bayes.record import Record, wrapped
from pnsjax.detect import Search, plan_of
from pnsjax.model.profiles import Profile
from pnsjax.model.spin import ConstantSpin, ExponentialSpin, SpinLaw, decay_integral, exponential_drift, in_float64

_FLOAT32_PHASE = 3e3  # rad; rounding then moves each phase by 1e-4 rad, and ln L by about 0.003
DEFAULT_SITE = "pnsjax"  # marks, in a site's `infer`, that `observe` sampled it
MEAN_DRIFT = "mean_drift"  # in that of "phase": what turns it into the mean phase over the window


class Star(NamedTuple):
    """What a model says of the star at one point of its sites."""

    spin: Any  # a `SpinLaw`, or its phase function
    depths: tuple[TimeFunction, ...]  # M(τ) in each detector
    series: Any  # of the pulse
    curves: tuple[TimeFunction, ...]  # the light curve in each detector; none if it is the search's trend
    spots: int = 1  # pulses in a turn, as its profile states them

    def phase(self, tau: Array) -> Array:
        return checked("spin", self.spin.phase if isinstance(self.spin, SpinLaw) else self.spin)(tau)


class Observation(NamedTuple):
    """What one call of `observe` was given, and what it made of that."""

    star: Star
    parameters: Parameters
    alpha_prior: Any
    given: frozenset[str]  # the arguments that `observe` would otherwise have sampled


class Likelihood:
    """The log-likelihood in a search's window, relative to its trend without modulation.

    In a NumPyro model, call `observe`. Or call the object itself: with plain numbers for a float64 result, or with JAX
    values inside `jit` or `grad`. It sums over every event, so it holds anywhere up to `fmax` [Hz], by default the
    search's top. `profile` is as in `fit`. Binned counts are smeared, and flicker is allowed for, along the best
    candidate's track.

    null: the trend's own ln L, which added to the ratio gives the whole.
    alpha, rate: the trend's slope, and its number of events from the star in each detector.
    """

    def __init__(self, found: Search, *, profile: PulseName | Profile = "sinusoid", fmax: float | None = None) -> None:
        if not isinstance(found, Search):
            raise InputError(f"Likelihood needs the result of pnsjax.search, not {type(found).__name__}")
        self.search, self.pulse, self.alpha = found, Pulse.of(profile), found.alpha
        self._plan = plan = plan_of(found)
        fastest = max(scan.kind.fastest(scan.ranges, plan.trend.duration) for scan in plan.scans)
        self._fastest = fastest if fmax is None else TURN * check_number("fmax", fmax, above=0)
        self._reference = ExponentialSpin(*found.best.theta.astype(np.float32).astype(float))
        self._records: dict[int, Record] = {}

    def observe(
        self,
        *,
        spin: SpinLaw | TimeFunction,
        M: Any = None,
        profile: PulseName | Profile | Callable[[Array], Array] | None = None,
        light_curve: Any = None,
        phase: Any = None,
        rate: Any = None,
        clock_offset: Any = None,
        alpha_prior: Any = None,
    ) -> None:
        """Add the data to a NumPyro model. Any argument but the last may depend on values that the model has sampled.

        Functions take an array, and are written with `jax.numpy`. τ is the time since the window's start, t0 [s].

        spin: the modulation's track: a `SpinLaw`, or a function that gives its phase [rad] at τ.
        M: a number, a function of τ, or a sequence with one of those for each detector.
        profile: as in `fit`, or a function that gives the spots' brightness at each phase of one cycle, 0 to 2π.
        light_curve: the star's rate without modulation, up to a factor: a `LightCurve`, or a function of the time on
            the burst's own axis, t0 + τ; or one for each detector. It replaces the search's trend.
        phase: added to that of `spin`; one number, or one for each clock (a group of detectors with known offsets).
        rate: the number of events from the star that each detector expects.
        clock_offset: each detector's [s], as in `Burst.with_offsets`.
        alpha_prior: the distribution of the trend's slope, in place of the default one.

        What is not given is sampled with the default priors, as the sites "M", "phase", "rate", "alpha", "trend" (a
        curved trend's further terms), "delays" (uncertain offsets, in standard errors) and "shape" (free harmonics).
        """
        if not (isinstance(spin, SpinLaw) or callable(spin)) or isinstance(spin, type):
            wrong = "a number" if is_traced(spin) else f"{spin!r:.60}"
            raise InputError(f"spin must be a SpinLaw, or a function that gives the phase, not {wrong}")
        given = {"M": M, "light_curve": light_curve, "phase": phase, "rate": rate, "clock_offset": clock_offset}
        pulse = self.pulse if profile is None else Pulse.of_any(profile)
        record = self._record(pulse.harmonics)
        detectors, clocks = len(record.nodes), record.clock_count

        M = _sampled("M", dist.Uniform(*pulse.m_range)) if M is None else M
        shape = _sampled("shape", dist.Normal(0.0, SHAPE_WIDTH).expand([pulse.free_terms]))
        curves = () if light_curve is None else function_for_each("light_curve", light_curve, detectors)
        star = Star(spin, function_for_each("M", M, detectors), pulse.series(shape), curves, pulse.spots)

        if clock_offset is None:
            delays = _sampled("delays", dist.Normal().expand(record.offset_errors.shape[1:]))
            lags = (record.offset_errors * delays).sum(-1) if delays.size else np.zeros(detectors)
        else:
            lags = one_for_each("clock_offset", clock_offset, detectors, "detector") - record.offsets
        drift = self._drift(star, record, lags)
        if phase is None:
            prior = dist.Uniform(-math.pi, math.pi).expand([clocks] if clocks > 1 else [])
            phase = _sampled("phase", prior, **{MEAN_DRIFT: (record.information * drift).sum()})
        if rate is None:
            rate = _sampled(
                "rate", dist.LogUniform(record.rate.squeeze() / RATE_RANGE, record.rate.squeeze() * RATE_RANGE)
            )
        alpha, further = record.alpha, np.zeros(record.used_terms.size)
        if not curves:
            alpha = _sampled("alpha", dist.Normal(0.0, ALPHA_WIDTH) if alpha_prior is None else alpha_prior)
            further = _sampled("trend", dist.Normal(0.0, TERM_WIDTH).expand([further.size]).mask(record.used_terms))
        elif alpha_prior is not None:
            raise InputError("alpha_prior is for the search's trend, which light_curve replaces; give only one of them")

        rates = one_for_each("rate", rate, detectors, "detector")
        trends = record.trends(namespace(rates).log(rates / record.rate), alpha, further)
        phases = one_for_each("phase", phase, clocks, "clock")
        terms = _rate_terms(record, star, drift, phases, trends)
        numpyro.factor("log_likelihood", summed_log_ratio(record.nodes, terms))
        mean_depth = sum(
            (record.information[part] * own.M).sum() for part, own in zip(record.parts, terms, strict=True)
        )
        parameters = Parameters(np.zeros(0), phases, mean_depth, shape, lags, trends, {})
        self._keep(Observation(star, parameters, alpha_prior, frozenset(k for k, v in given.items() if v is not None)))

    def __call__(
        self,
        *,
        M: Any,
        omega1: Reals | None = None,
        omega2: Reals = 0.0,
        f3: Reals = 0.0,
        spin: SpinLaw | Callable[[Array], Array] | None = None,
        phase: Reals | Sequence[float] = 0.0,
        alpha: Reals | None = None,
        rate: Reals | Sequence[float] | None = None,
        shape: Array | Sequence[float] | None = None,
    ) -> Any:
        """Give the modulation as `omega1`, `omega2` and `f3`, or as `spin`: a law, or a phase function of t - t0.

        A law is evaluated in float64. If JAX traces its parameters in float32 and that costs digits, it warns.

        M: a number, a function of t - t0, or one of those for each detector.
        phase: at t0, with the pulse's top at 0; one number, or one for each clock.
        alpha, rate: by default the trend's. A change of `alpha` tilts every detector's trend alike.
        shape: for the "harmonics" profile, the cosine and then the sine terms of harmonics 2 to 4.
        """
        if (omega1 is None) == (spin is None):
            raise InputError("give either omega1 or spin")
        if spin is None:
            spin = ExponentialSpin(one_number("omega1", omega1), one_number("omega2", omega2), one_number("f3", f3))
        record, free_terms = self._record(self.pulse.harmonics), self.pulse.free_terms
        shape = np.zeros(free_terms) if shape is None or not np.size(shape) else as_numbers("shape", shape, "numbers")
        if shape.shape != (free_terms,):
            raise InputError(f"shape must hold {free_terms} numbers for this profile, not {shape.size}")
        detectors = len(record.nodes)
        star = Star(spin, function_for_each("M", M, detectors), self.pulse.series(shape), ())
        rates = self.rate if rate is None else one_for_each("rate", rate, detectors, "detector")
        tilt = 0.0 if alpha is None else one_number("alpha", alpha) - self.alpha
        trends = tuple(
            TrendChange(log_rate, np.zeros(nodes.basis.shape[1])).with_alpha(tilt)
            for log_rate, nodes in zip(namespace(rates).log(rates / self.rate), record.nodes, strict=True)
        )
        phases = one_for_each("phase", phase, record.clock_count, "clock")
        terms = _rate_terms(record, star, self._drift(star, record, np.zeros(detectors)), phases, trends)
        return summed_log_ratio(record.nodes, terms)

    @cached_property
    def rate(self) -> np.ndarray:
        integrals = (window.integration(self._fastest * self.pulse.harmonics) for window in self._windows)
        pairs = zip(self._windows, integrals, strict=True)
        return np.array([counts @ (w.trend.rate(w.index, at) / w.rate(at)) for w, (at, counts) in pairs])

    @cached_property
    def null(self) -> float:
        total = 0.0
        for window in self._windows:
            (tau, counts, _), (_, expected) = window.observed, window.integration(self._fastest * self.pulse.harmonics)
            dispersion = window.trend.noise[window.index].dispersion
            total += float(counts @ np.log(window.rate(tau)) - expected.sum()) / dispersion
        return total

    @cached_property
    def _windows(self) -> tuple[DetectorWindow, ...]:
        return DetectorWindow.all_of(self.search.searched, self._plan)

    def _record(self, harmonics: int) -> Record:
        """With a node at every event."""
        if harmonics not in self._records:
            nodes = [window.direct(self._reference, harmonics, self._fastest) for window in self._windows]
            record = Record.of(self._plan, self._windows, nodes, self._reference)
            self._records[harmonics] = dataclasses.replace(record, rate=self.rate)
        return self._records[harmonics]

    def _keep(self, observation: Observation) -> None:
        """Only `fit` needs to know what was observed."""

    def _drift(self, star: Star, record: Record, lags: Array) -> Array:
        """The star's phase minus the reference's: in float64, unless JAX is tracing it."""
        tau, spin, reference = _wave_times(record, lags), star.spin, self._reference
        spin = ExponentialSpin(spin.omega1, 0.0, 0.0) if type(spin) is ConstantSpin else spin
        if type(spin) is ExponentialSpin and is_traced((spin, tau)):
            # The large terms cancel before anything is rounded to float32.
            bend = reference.omega2 * decay_integral(record.tau, reference.f3)
            lagged = reference.omega1 * _at_each_time(record, lags)
            return exponential_drift(tau, spin.omega1 - reference.omega1, spin.omega2, spin.f3, bend) - lagged
        try:
            return wrapped(in_float64(star.phase, tau) - record.reference)
        except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError):
            traced = star.phase(tau)
        if traced.dtype != np.float64 and np.abs(record.reference).max() > _FLOAT32_PHASE:
            warnings.warn(
                f"a phase of {np.abs(record.reference).max():.3g} rad loses digits in float32, and so does ln L; trace "
                "this law under jax.enable_x64(), or give omega1, omega2 and f3",
                RuntimeWarning,
                stacklevel=3,
            )
        return traced - record.reference


class LocalLikelihood(Likelihood):
    """The one that `fit` hands to a model. Its nodes are exact only near one track, and it is traced in float64.

    whole: the likelihood that answers for `search`, `rate` and the like. A built-in model asks for none of those.
    """

    def __init__(self, record: Record, pulse: Pulse, whole: Likelihood | None) -> None:
        self.record, self.pulse, self._whole = record, pulse, whole
        self.observations: list[Observation] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self._whole, name)

    def _record(self, harmonics: int) -> Record:
        return self.record

    def _keep(self, observation: Observation) -> None:
        self.observations.append(observation)

    def _drift(self, star: Star, record: Record, lags: Array) -> Array:
        return star.phase(_wave_times(record, lags)) - record.reference


def _sampled(name: str, prior: dist.Distribution, **notes: Any) -> Any:
    """A site with a default prior. One that would hold no values is left out."""
    return numpyro.sample(name, prior, infer={DEFAULT_SITE: True, **notes}) if math.prod(prior.shape()) else np.zeros(0)


def _at_each_time(record: Record, by_detector: Array) -> Array:
    return by_detector[np.repeat(np.arange(len(record.nodes)), [nodes.tau.size for nodes in record.nodes])]


def _wave_times(record: Record, lags: Array) -> Array:
    """τ - δ: a detector that lags by δ sees the phase that the star had so much earlier."""
    return record.tau - _at_each_time(record, lags)


def _rate_terms(
    record: Record, star: Star, drift: Array, phases: Array, trends: tuple[TrendChange, ...]
) -> list[RateTerms]:
    """Each detector's."""
    terms = []
    for index, (nodes, part, trend) in enumerate(zip(record.nodes, record.parts, trends, strict=True)):
        tau = record.tau[part]
        if star.curves:
            log_bend = centred_bend(nodes, log_curve(star.curves[index](record.t0 + tau)) - record.log_trend[part])
        else:
            log_bend = (nodes.basis * trend.terms).sum(-1)
        phase = drift[part] + phases[record.clocks[index]]
        terms.append(RateTerms(phase, star.depths[index](tau), star.series, trend.log_rate, log_bend))
    return terms
