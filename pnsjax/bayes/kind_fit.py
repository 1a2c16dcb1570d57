"""The built-in fit: each kind of track that was searched, over its whole prior, and the favoured kind's posterior."""

import dataclasses
import math
from functools import partial

import numpy as np
from scipy import special

from pnsjax.base.choices import TrackName
from pnsjax.base.devices import in_threads
from pnsjax.base.progress import progress_bar
from pnsjax.base.result import seconds
from pnsjax.bayes.arviz_bridge import Draws
from pnsjax.bayes.drawn_tracks import DrawnTracks
from pnsjax.bayes.evidence import Evidence, compute_evidence
from pnsjax.bayes.limits import joined_limit, upper_limit
from pnsjax.bayes.model import SignalModel, build_models
from pnsjax.bayes.parameters import Parameters, Samples
from pnsjax.bayes.posterior import CONVINCING, Fit, LogBayesFactor
from pnsjax.bayes.pulse import Pulse
from pnsjax.bayes.spots.fit import fit_spots
from pnsjax.bayes.spots.geometry import depth_prior
from pnsjax.bayes.spots.odds import Lines, Odds
from pnsjax.bayes.summarising import FitOptions, check_warnings, first_profile, summarised
from pnsjax.detect import KINDS, PAPER_KINDS, Search, TrackKind, is_same_star, law_of
from pnsjax.model.family import SpinFamily
from pnsjax.model.stretches import seen_stretch

_SURE_MARGIN = 10.0  # by which a peak's rarity may exceed its ln B under the default priors
_MOSTLY = 0.5  # of a posterior; with less on its peaks, no track is known along which to seek the spots
_EARLY_END = 0.8  # of the window; a track that ends later may only have lost its faint last cycles


def fit_kinds(found: Search, spin: TrackName | SpinFamily | None, options: FitOptions) -> Fit:
    rng = np.random.default_rng(options.seed)
    # A prior of the spots' share M is no prior of a sinusoid's amplitude.
    priors = dataclasses.replace(options.priors, M=None) if options.profile == "spots" else options.priors
    models = build_models(found, Pulse.of(first_profile(options.profile)), priors, spin)
    with progress_bar(len(models) + 1, "fit") as bar:

        def integrated(pair: tuple[SignalModel, np.random.Generator]) -> Evidence:
            result = compute_evidence(*pair)
            bar.update()
            return result

        # Each model has its own random numbers, so the result does not depend on which thread runs first.
        # The freest kind comes last and takes longest, so it is started first.
        pairs = list(zip(models, [rng, *rng.spawn(len(models) - 1)], strict=True))
        evidence = in_threads(integrated, pairs[::-1])[::-1]
        # The posterior is that of the candidate's part of the band, unless `spin` or a prior rules that out.
        beside = [own for own in evidence if own.model.search is models[0].search]
        favoured = _favoured(beside, found)
        fit, samples = _sampled(favoured, _mean_evidence(evidence), options, rng)
        bar.update()
    model, overall = favoured.model, fit.log_bayes_factor
    by_kind: dict[str, list[Evidence]] = {}
    for own in sorted(evidence, key=lambda own: own.model.search.options.part.above_hz):
        by_kind.setdefault(own.model.kind.name, []).append(own)
    warnings = [*(f"this fit cannot be trusted: {failure}" for failure in found.failed_checks)]
    warnings += fit.warnings if overall.value > 0 else []
    if options.profile == "spots" and not fit.pulses_per_turn:
        warnings.append("no spots were fitted, as no peak stands out that they could give; this is a sinusoid's fit")
    if unused := options.priors.unused_by(model.kind):  # one that rules a peak out for one kind can hand it to another
        warnings.append(
            f"the fit favours spin {model.kind.name!r}, which does not use the prior of {', '.join(unused)}"
        )
    if options.priors.describe() and overall.value <= CONVINCING < found.best.rarity - _SURE_MARGIN:
        warnings.append(
            f"the search has a clear peak at {found.best.frequency_text} Hz, which these priors do not support; priors "
            f"on periods are in seconds, and for {options.priors.spots} pulse(s) in a turn, which `spots` sets"
        )
    if overall.value > CONVINCING:
        warnings += _posterior_warnings(favoured, samples, fit.has_spots) + _depth_warnings(fit, model, samples)
    return dataclasses.replace(
        fit,
        spin=model.kind.name,
        log_bayes_factor_spindown=_spindown_against_steady(evidence),
        peak_shares=tuple(favoured.shares[:-1].tolist()),
        upper_limits={
            name: joined_limit([upper_limit(own.weak, rng) for own in group], group[0].model.kind.steady)
            for name, group in by_kind.items()
            if not group[0].model.given_peak
        },
        warnings=tuple(warnings),
        candidate_share=fit.candidate_share if model.search is found else 0.0,
        log_bayes_factors={name: _mean_evidence(group) for name, group in by_kind.items()},
        tracks=_tracks(favoured, samples, beside, rng),
    )


def _sampled(
    favoured: Evidence, overall: LogBayesFactor, options: FitOptions, rng: np.random.Generator
) -> tuple[Fit, Samples]:
    """One kind's posterior, with the odds of one pulse a turn against two unless the user has chosen the pulse."""
    model, odds, (spare,) = favoured.model, None, rng.spawn(1)
    if options.profile in ("sinusoid", "harmonics", "spots") and favoured.shares[:-1].sum() > _MOSTLY:
        depth = depth_prior(options.priors.M if options.profile == "spots" else None)
        odds = Odds.of(Lines.along(model, favoured.peaks[0], favoured.modes[0], spare), depth, spare)
        odds = None if math.isnan(odds.log_odds) else odds
    if odds and options.profile == "spots":
        return fit_spots(favoured, odds, overall, partial(_named, model), options, rng)
    mixture = favoured.sample(options.sampling, rng)
    fit = summarised(model, model.null, mixture, partial(_named, model), overall, options, rng)
    if odds:
        fit = dataclasses.replace(fit, log_odds_two_pulses=odds.log_odds, spots_p_value=odds.p_value)
    return fit, mixture.samples


def _favoured(evidence: list[Evidence], found: Search) -> Evidence:
    """The kind with the most evidence, once any that is freer than the search's has paid its handicap."""
    searched = KINDS.get(found.best.spin, TrackKind).freedom
    return max(evidence, key=lambda one: one.log_bayes_factor - one.model.kind.handicap(searched))


def _tracks(
    favoured: Evidence, samples: Samples, evidence: list[Evidence], rng: np.random.Generator
) -> DrawnTracks | None:
    """The tracks behind the band of Ω(t); None if the quoted parameters and a built-in law give them all.

    A star can leave a law by much more than that law's own band, while the law still has the higher evidence. So a
    changing spin takes the free track's, if that was fitted too.
    """
    model, theta = favoured.model, samples.parameters.theta.reshape(-1, samples.parameters.theta.shape[-1])
    kind, duration = model.kind, model.plan.trend.duration
    own = DrawnTracks.of(kind.laws(theta), duration)
    for other in (other for other in evidence if other.model.kind.freedom > kind.freedom > 0 and other.modes):
        free, mode = other.model.kind, other.modes[0]
        if is_same_star(model.plan, law_of(model.search.best), free.law(*other.peaks[0].theta)):
            return own.replaced(free.laws(mode.target.straightening.place_all(mode.resample(len(theta), rng)).theta))
    return None if kind.name in KINDS and kind.reported == kind.parameters else own


def _mean_evidence(evidence: list[Evidence]) -> LogBayesFactor:
    """With an equal share of the prior for each kind in each part of the band."""
    logs, errors = np.array([(own.log_bayes_factor, own.error) for own in evidence]).T
    value = special.logsumexp(logs) - math.log(len(logs))
    return LogBayesFactor(float(value), float(np.linalg.norm(special.softmax(logs) * errors)))


def _spindown_against_steady(evidence: list[Evidence]) -> LogBayesFactor | None:
    groups = [[own for own in evidence if own.model.kind.name == name] for name in PAPER_KINDS]
    if not all(groups):
        return None
    steady, changing = map(_mean_evidence, groups)
    return LogBayesFactor(changing.value - steady.value, math.hypot(changing.error, steady.error))


def _named(model: SignalModel, draws: Parameters) -> Draws:
    """The draws of the track, under their public names."""
    kind, quoted = model.kind, draws.theta
    if kind.reported and kind.reported != kind.parameters:
        exponential = kind.as_exponential(quoted.reshape(-1, quoted.shape[-1]), model.plan.trend.duration)
        quoted = exponential.reshape(*draws.M.shape, 3)
    named = {parameter.name: quoted[..., k] for k, parameter in enumerate(kind.reported)}
    return named | {"frequency_hz": kind.initial_frequency(draws.theta) / (2 * math.pi)}


def _depth_warnings(fit: Fit, model: SignalModel, samples: Samples) -> list[str]:
    """Those of the checks. A free track answers a fading by ending early, where no check of the depth can see it."""
    spin = f", spin={model.kind.name!r}" * bool(model.priors.track)
    advice = f"for spots that fade, use fit(found, model=pnsjax.fading_model{spin}), or a copy of that model"
    if model.search.options.track:
        advice = "the spots may fade, or the star may leave the known track by more than its error"
    warnings, duration = check_warnings(fit.checks, advice), model.plan.trend.duration
    stop = float(np.median(seen_stretch(model.kind.laws(samples.parameters.theta[0]), duration)[1]))
    if stop < _EARLY_END * duration and not any(advice in warning for warning in warnings):
        warnings.append(f"the modulation is seen only until {seconds(round(fit.t0 + stop, 2))} s; {advice}")
    return warnings


def _posterior_warnings(evidence: Evidence, samples: Samples, is_one_peak: bool) -> list[str]:
    notes = []
    if evidence.shares[:-1].max(initial=0) < 0.9:
        notes.append(
            f"the best peak holds only {evidence.shares[:-1].max(initial=0):.0%} of the posterior, "
            + ("and the spots were fitted to it alone" if is_one_peak else "so intervals may span rival peaks")
        )
    model = evidence.model
    ranges = model.priors.ranges or model.scan.ranges
    # A free track has no range for each of its terms.
    for k, (low, high) in enumerate(ranges if len(ranges) == len(model.kind.reported) else ()):
        name, (first, last) = model.kind.names[k], np.quantile(samples.parameters.theta[..., k], [0.02, 0.98])
        if min(first - low, high - last) < 0.02 * (last - first):
            notes.append(f"{name} is cut by the edge of its range, {low:.4g} to {high:.4g}, so the range matters")
    return notes
