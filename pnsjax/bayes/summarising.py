"""From the draws of any model to a `Fit`."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from pnsjax.base.choices import FitProfile, PulseName
from pnsjax.base.rounding import p_text
from pnsjax.base.versions import versions
from pnsjax.bayes.arviz_bridge import Draws
from pnsjax.bayes.convergence import convergence_trouble, summaries
from pnsjax.bayes.mixture import Mixture, Sampling
from pnsjax.bayes.null_model import NullModel
from pnsjax.bayes.parameters import Parameters, Samples
from pnsjax.bayes.posterior import COMMON, Fit, LogBayesFactor
from pnsjax.bayes.predictive import PredictiveCheck, predictive_checks
from pnsjax.bayes.priors import Priors
from pnsjax.bayes.stars import FittedModel
from pnsjax.bayes.time_bins import time_bins
from pnsjax.detect import is_same_star, law_of
from pnsjax.model.profiles import Profile

_MOST_SUMMARISED = 16  # values of one site; a longer one is a curve, and is left to `idata`
_FAILED_CHECK = 1e-3  # a p-value that a true model gives too seldom to pass in silence


class FitOptions(NamedTuple):
    profile: FitProfile | Profile
    priors: Priors
    spots: int | None  # as the user stated them
    seed: int
    sampling: Sampling


def first_profile(profile: FitProfile | Profile) -> PulseName | Profile:
    """The pulse with which peaks are found and kinds of track compared. Spots are then fitted to the best peak."""
    return "sinusoid" if profile == "spots" else profile


def summarised(
    model: FittedModel,
    null: NullModel,
    mixture: Mixture,
    own_draws: Callable[[Parameters], Draws],
    log_bayes_factor: LogBayesFactor,
    options: FitOptions,
    rng: np.random.Generator,
    may_be_fixed: Collection[str] = (),
) -> Fit:
    """A fit with the posterior, its checks, and the warnings of its convergence. The caller fills in the rest.

    own_draws: the draws of the model's own parameters, by name. `may_be_fixed` names any that may be constants.
    """

    def named(samples: Samples) -> Draws:
        own = own_draws(samples.parameters)
        statistics = {"diverging": samples.diverging, "n_steps": samples.n_steps, "peak": samples.peak}
        common = common_draws(model, samples.parameters)
        return own | {name: draws for name, draws in common.items() if name not in own} | statistics

    # A prediction has slow flicker as noise, so the checks take the draws without the errors that it adds to the trend.
    plain = mixture.samples
    draws = named(plain._replace(parameters=null.with_flicker_errors(plain.parameters, rng)))
    by_peak = [named(chains) for chains in mixture.unmixed]
    own = [name for name in own_draws(plain.parameters.at(np.s_[:1, :1])) if draws[name][0, 0].size <= _MOST_SUMMARISED]
    names = list(dict.fromkeys([*own, *COMMON]))
    posterior = summaries(draws, by_peak, names, {"clock_offset", *may_be_fixed}, mixture.most_ess)
    trouble = convergence_trouble(posterior, by_peak) + mixture.trouble
    return Fit(
        search=model.search,
        spin="",
        profile=options.profile if isinstance(options.profile, str) else type(options.profile).__name__,
        spots=options.spots or getattr(options.profile, "spots", 1),
        seed=options.seed,
        priors=options.priors.describe(),
        draws=draws,
        posterior=posterior,
        log_bayes_factor=log_bayes_factor,
        log_bayes_factor_spindown=None,
        peak_shares=(),
        upper_limits={},
        checks=predictive_checks(model, plain, rng),
        converged=not trouble,
        warnings=tuple(trouble),
        candidate_share=_candidate_share(model, plain),
        time_bins=time_bins(model, plain, rng),
        energy=plain.energy,
        versions=versions(),
        method=options.sampling.method,
    )


def check_warnings(checks: dict[str, PredictiveCheck], about_depth: str) -> list[str]:
    """One for each check that fails. `about_depth` says what to do if the depth changes."""
    texts = {
        "light_curve": "the fitted model does not reproduce the light curve ({})",
        "profile": "the fitted model does not reproduce the profile ({}); try another profile",
        "depth": "the fitted model does not reproduce how the depth M changes with time ({}); ",
    }
    failed = {name: check.p_value for name, check in checks.items() if check.p_value < _FAILED_CHECK}
    return [texts[name].format(p_text(p_value)) + about_depth * (name == "depth") for name, p_value in failed.items()]


def common_draws(model: FittedModel, draws: Parameters) -> Draws:
    """Those that every model has. `trend` has the terms of the trends that have no name of their own."""
    lead = model.plan.noise.lead
    trends = zip(draws.trends, model.windows, strict=True)
    rate = np.stack([np.exp(trend.log_rate) * window.star_events for trend, window in trends], -1)
    # Each phase is unwrapped about its circular mean, so that a cloud across 0 or 2π stays in one piece.
    middle = np.angle(np.exp(1j * draws.phase).mean((0, 1)))
    phase = middle + np.angle(np.exp(1j * (draws.phase - middle)))
    stated = np.array([window.detector.offset or 0.0 for window in model.windows])
    named = {
        "M": draws.M,
        "alpha": model.plan.noise.alpha + draws.trends[lead].alpha,
        "phase": phase[..., 0] if phase.shape[-1] == 1 else phase,
        "rate": rate[..., 0] if rate.shape[-1] == 1 else rate,
        "shape": draws.shape,
        "trend": np.concatenate([own.curvature if d == lead else own.terms for d, own in enumerate(draws.trends)], -1),
        "clock_offset": stated + draws.lags if draws.lags.any() else np.zeros(0),
    }
    absent = ("alpha", "trend") if model.stars(draws.at((0, 0))).log_curve else ()
    return {name: values for name, values in named.items() if values.size and name not in absent}


def _candidate_share(model: FittedModel, samples: Samples) -> float:
    """From about 200 of the draws."""
    draws = samples.parameters.at(np.ones(samples.peak.shape, bool))
    laws = (model.stars(draws.at(row)).law for row in range(0, len(draws.M), max(len(draws.M) // 200, 1)))
    return float(np.mean([is_same_star(model.plan, law_of(model.search.best), law) for law in laws]))
