"""The fit of a user's model: its peaks on the candidates that it can follow, their evidence, and what to warn of."""

import dataclasses
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from pnsjax.base.errors import InputError
from pnsjax.base.phasors import TURN
from pnsjax.base.progress import progress_bar
from pnsjax.bayes.arviz_bridge import Draws
from pnsjax.bayes.drawn_tracks import DrawnTracks
from pnsjax.bayes.matching import follow_candidates, sums_along
from pnsjax.bayes.mixture import draw_mixture
from pnsjax.bayes.parameters import Parameters, Samples
from pnsjax.bayes.posterior import CONVINCING, USERS_SPIN, Fit, LogBayesFactor
from pnsjax.bayes.summarising import FitOptions, check_warnings, summarised
from pnsjax.bayes.user_model import UserModel
from pnsjax.bayes.user_peaks import MOST_FOLDING_SCATTER, UserPeak, evidence_without_wave, find_peaks
from pnsjax.bayes.variational import weight_trouble
from pnsjax.detect import Search, law_of

_MOST_UNREACHED = 0.1  # of the points that follow the track
_MOST_LOST_POWER = 15.0  # a candidate's track, with more freedom, seldom takes this much from the noise
_MOST_LOST_SHARE = 0.01  # of the power; for a slow wave that fades, the best steady template lies off the true track
_MOST_ERROR = 0.1  # in ln B
_STEADY = 1e-8  # of the frequency; a smaller change is the rounding of the phase's table


def peaks_of(model: UserModel) -> list[UserPeak]:
    """By falling evidence."""
    peaks = [peak for match in follow_candidates(model) for peak in find_peaks(model, match)]
    if not peaks:
        raise InputError(
            f"the model {model.sites.name} follows a candidate, but its density there is NaN or zero; check that M is "
            "finite, that the light curve is positive from t0 on, and that its factors allow that track"
        )
    return sorted(peaks, key=lambda peak: -peak.mode.log_evidence)


def fit_model(found: Search, function: Callable[..., Any], keywords: dict[str, Any], options: FitOptions) -> Fit:
    rng = np.random.default_rng(options.seed)
    with progress_bar(3, "fit") as bar:
        model = UserModel.of(found, function, keywords, options.profile, rng)  # type: ignore[arg-type]
        peaks = peaks_of(model)
        bar.update()
        modes = [peak.mode for peak in peaks]
        shares = special.softmax([mode.log_evidence for mode in modes])
        mixture = draw_mixture(modes, shares, options.sampling, rng, has_slopes=peaks[0].is_smooth)
        bar.update()
        of_curve = evidence_without_wave(model, peaks[0]) if model.sites.given & {"light_curve", "rate"} else None
        overall, samples = _evidence(model, peaks, shares), mixture.samples
        fixed = {"M", "phase", "rate", "frequency_hz", *model.sites.recorded} - model.sites.priors.keys()
        fit = summarised(model, model.null, mixture, partial(own_draws, model), overall, options, rng, fixed)
        bar.update()

    trouble = [*fit.warnings, *_folding_trouble(peaks, samples, rng)]
    fit = dataclasses.replace(
        fit,
        spin=USERS_SPIN,
        spots=options.spots or model.sites.spots,
        model=model.sites.name,
        priors=model.sites.priors,
        log_bayes_factors={USERS_SPIN: overall},
        log_bayes_factor_curve=of_curve,
        peak_shares=tuple(shares.tolist()),
        converged=not trouble and _unreached(peaks) <= _MOST_UNREACHED,
        tracks=_tracks(model, samples),
    )
    warnings = [*(f"this fit cannot be trusted: {failure}" for failure in found.failed_checks), *trouble]
    return dataclasses.replace(fit, warnings=(*_evidence_doubts(model, fit), *warnings, *peak_doubts(model, peaks)))


def _evidence(model: UserModel, peaks: list[UserPeak], shares: np.ndarray) -> LogBayesFactor:
    """The sum over the peaks that were visited. Its error is that of the draws, of the folding, and of any factors."""
    errors = [math.hypot(peak.mode.error, peak.folding_error[0]) for peak in peaks]
    error = math.hypot(float(np.linalg.norm(shares * errors)), model.log_mean_factor.error)
    return LogBayesFactor(float(special.logsumexp([peak.mode.log_evidence for peak in peaks])), error)


def own_draws(model: UserModel, draws: Parameters) -> Draws:
    """The model's sites and deterministics, and its initial frequency."""
    own = {name: draws.sites[name] for name in model.sites.recorded}
    return own | {"frequency_hz": own.get("frequency_hz", model.stars(draws).law.omega(np.zeros(1))[..., 0] / TURN)}


def _tracks(model: UserModel, samples: Samples) -> DrawnTracks:
    laws = model.stars(samples.parameters.at(np.ones(samples.peak.shape, bool))).law
    tracks = DrawnTracks.of(laws, model.plan.trend.duration)
    mean = tracks.omega.mean(1, keepdims=True)
    is_steady = np.all(np.abs(tracks.omega - mean) <= _STEADY * np.abs(mean))
    return DrawnTracks(tracks.tau, np.repeat(mean, tracks.tau.size, 1)) if is_steady else tracks


def _folding_trouble(peaks: list[UserPeak], samples: Samples, rng: np.random.Generator) -> list[str]:
    """Whether the draws stayed where the folded nodes give the likelihood."""
    for index, peak in enumerate(peaks):
        x = samples.parameters.theta[samples.peak == index]
        if len(x) and not (scatter := np.std(peak.folding_errors(rng.permutation(x)[:512]))) < MOST_FOLDING_SCATTER:
            return [
                "the draws leave the range in which the folded likelihood holds. That fast form, on a grid of time and "
                f"phase, is off by {scatter:.2g} rms in ln L, so the intervals and ln B may be wrong; the phase, M and "
                "the light curve must be smooth in time, and the rate above zero"
            ]
    return []


def _unreached(peaks: list[UserPeak]) -> float:
    """The share of the points that follow the best peak's track, but lie on the branch of no peak there."""
    match = peaks[0].match
    return 1 - float(np.any([peak.ridge.reaches(match.points) for peak in peaks if peak.match is match], 0).mean())


def peak_doubts(model: UserModel, peaks: list[UserPeak]) -> list[str]:
    """Reasons why the best peak may not be the star's, or not the whole posterior, however well it is sampled."""
    doubts, best = [], peaks[0]
    candidate, order = best.match.candidate, best.match.order
    if candidate is not model.search.best:
        doubts.append(
            f"this is not the search's best candidate, at {model.search.best.frequency_text} Hz: the model cannot "
            f"follow that one or does not favour it, and was fitted to the peak at {candidate.frequency_text} Hz"
        )
    theirs = sums_along(model, law_of(candidate), 1).power.sum()
    ours = sums_along(model, best.law, order, law_of(candidate)).power[:, -1].sum()
    if theirs - ours > _MOST_LOST_POWER + _MOST_LOST_SHARE * theirs:
        doubts.append(
            f"the model's track has a power of {ours:.0f} where the candidate's has {theirs:.0f}, so its law or its "
            "priors miss the star, and its intervals are too narrow"
        )
    if (unreached := _unreached(peaks)) > _MOST_UNREACHED:
        doubts.append(
            f"{unreached:.0%} of the values that follow the track lie where the sampler does not reach, so the "
            "intervals are too narrow and ln B is too low; use parameters that the track determines one to one"
        )
    if best.mode.error > _MOST_ERROR:
        doubts += weight_trouble(best.mode, ", and the error of ln B too small")
    if (share := special.softmax([peak.mode.log_evidence for peak in peaks])[0]) < 0.9:
        doubts.append(f"the best peak holds only {share:.0%} of the posterior, so intervals may span rival peaks")
    return doubts


def _evidence_doubts(model: UserModel, fit: Fit) -> list[str]:
    doubts = []
    if (curve := fit.log_bayes_factor_curve) and model.plan.noise.flickers:
        doubts.append(
            "the star flickers, which the errors and the evidence of a light curve of your own do not allow for; "
            "compare only fits that share one light curve"
        )
    if curve and fit.log_bayes_factor_modulation <= CONVINCING < fit.log_bayes_factor.value:
        doubts.append(
            f"{curve.value:.1f} of ln B is earned by the model's light curve or rates, without any modulation"
        )
    if fit.log_bayes_factor_modulation <= CONVINCING:
        return [
            *doubts,
            "the modulation is not convincing, and the posterior holds only if this peak is a signal; peaks that were "
            "not visited may add much to ln B, which is a lower limit",
        ]
    return doubts + check_warnings(fit.checks, "in your model's call of observe, give M another function of time")
