"""The fit: from a search's peaks to a posterior and Bayes factors."""

import math

import numpy as np
from scipy import special

from pnsjax.base.errors import InputError, check_count, check_seed
from pnsjax.base.progress import progress_bar
from pnsjax.bayes.arviz_bridge import Draws, diagnostics
from pnsjax.bayes.evidence import Evidence, compute_evidence
from pnsjax.bayes.limits import upper_limit
from pnsjax.bayes.model import SignalModel, build_models
from pnsjax.bayes.posterior import CONVINCING, QUANTILES, Fit, LogBayesFactor, Summary
from pnsjax.bayes.predictive import predictive_checks
from pnsjax.bayes.priors import Priors
from pnsjax.bayes.pulse import Pulse
from pnsjax.detect import Search
from pnsjax.model.profiles import Profile

_SUMMARISED = ("omega1", "omega2", "f3", "frequency_hz", "M", "alpha", "phase", "rate")
_LEAST_ESS = 400
_MOST_R_HAT = 1.01


def check_fit_options(profile: str | Profile, priors: Priors | None, spots: int, chains: int, draws: int) -> None:
    Pulse.of(profile)
    if priors is not None and not isinstance(priors, Priors):
        raise InputError(f"priors must be a pnsjax.Priors, not {type(priors).__name__}")
    check_count("spots", spots, most=16)
    check_count("chains", chains, least=2, most=1024)
    check_count("draws", draws, least=20, most=10**6)


def fit(
    found: Search,
    *,
    seed: int = 0,
    profile: str | Profile = "sinusoid",
    priors: Priors | None = None,
    spots: int = 1,
    chains: int = 4,
    draws: int = 1000,
) -> Fit:
    """Fit the spin laws that were searched, in the search's window and with its trend.

    profile: "sinusoid"; "harmonics", which frees harmonics 2 to 4; the lensed "hotspot" or "coldspot"; or a
        `Profile`, of which 8 harmonics are used.
    spots: the number of identical spots, for the periods that are quoted. It does not change the fit.
    chains, draws: of NUTS, for each peak that holds a tenth of the posterior or more.
    """
    if not isinstance(found, Search):
        raise InputError(f"fit needs the result of pnsjax.search, not {type(found).__name__}")
    check_fit_options(profile, priors, spots, chains, draws)
    seed, priors = check_seed(seed), priors or Priors()
    rng = np.random.default_rng(seed)
    problems = build_models(found, Pulse.of(profile), priors)
    with progress_bar(len(problems) + 1, "fit") as bar:
        evidence = []
        for problem in problems:
            evidence.append(compute_evidence(problem, rng))
            bar.update()
        favoured = max(evidence, key=lambda own: own.log_bayes_factor)
        raw, most_ess = favoured.sample(int(chains), int(draws), rng)
        bar.update()
    named = _named(favoured.problem, raw)
    posterior = _summaries(named, most_ess)
    logs, errors = np.array([(own.log_bayes_factor, own.error) for own in evidence]).T
    overall = LogBayesFactor(
        float(special.logsumexp(logs) - math.log(len(logs))), float(np.linalg.norm(special.softmax(logs) * errors))
    )
    checks = predictive_checks(favoured.problem, raw, rng)
    trouble = _convergence_trouble(posterior, named) if overall.value > 0 else []
    warnings = [*(f"this fit cannot be trusted: {failure}" for failure in found.failed_checks), *trouble]
    if overall.value > CONVINCING:
        warnings += _posterior_warnings(favoured, named)
        warnings += [
            f"the fitted model misses the {name.replace('_', ' ')} (p = {check.p_value:.1g})"
            + ("; try another profile" if name == "profile" else "")
            for name, check in checks.items()
            if check.p_value < 1e-3
        ]
    return Fit(
        found,
        favoured.problem.spin,
        profile if isinstance(profile, str) else type(profile).__name__,
        int(spots),
        seed,
        priors.describe(),
        named,
        posterior,
        overall,
        LogBayesFactor(float(logs[1] - logs[0]), float(np.hypot(*errors))) if len(logs) == 2 else None,
        tuple(favoured.shares[:-1].tolist()),
        {own.problem.spin: upper_limit(own.floor) for own in evidence},
        checks,
        not _convergence_trouble(posterior, named),
        tuple(warnings),
    )


def _named(problem: SignalModel, raw: Draws) -> Draws:
    """The draws under their public names."""
    names = ("omega1",) if problem.spin == "constant" else ("omega1", "omega2", "f3")
    named = {name: raw["theta"][..., k] for k, name in enumerate(names)}
    firsts = np.cumsum([0, *(record.widths.size for record in problem.records[:-1])])
    slope = firsts[problem.plan.series.lead] + 1
    rate = np.exp(raw["trend"][..., firsts]) * [record.star_events for record in problem.records]
    # Each phase is unwrapped about its circular mean, so that a cloud across 0 or 2π stays in one piece.
    middle = np.angle(np.exp(1j * raw["phase"]).mean((0, 1)))
    phase = middle + np.angle(np.exp(1j * (raw["phase"] - middle)))
    named |= {
        "frequency_hz": raw["theta"][..., :2].sum(-1) / (2 * math.pi),
        "M": raw["M"],
        "alpha": problem.plan.series.alpha + raw["trend"][..., slope],
        "phase": phase[..., 0] if phase.shape[-1] == 1 else phase,
        "rate": rate[..., 0] if rate.shape[-1] == 1 else rate,
        "shape": raw["shape"],
        "trend": np.delete(raw["trend"], [*firsts, slope], -1),
    }
    named |= {name: raw[name] for name in ("diverging", "n_steps", "peak")}
    return {name: values for name, values in named.items() if values.size}


def _summaries(named: Draws, most_ess: float) -> dict[str, Summary]:
    summaries = {}
    for name in (name for name in _SUMMARISED if name in named):
        columns = np.atleast_3d(named[name])
        for k in range(columns.shape[2]):
            low, median, high = np.quantile(columns[..., k], QUANTILES).tolist()
            ess, r_hat = diagnostics(columns[..., k])
            label = name if columns.shape[2] == 1 else f"{name}[{k}]"
            summaries[label] = Summary(median, low, high, min(ess, most_ess), r_hat)
    return summaries


def _convergence_trouble(posterior: dict[str, Summary], named: Draws) -> list[str]:
    trouble = []
    if apart := [name for name, own in posterior.items() if not own.r_hat <= _MOST_R_HAT]:
        trouble.append(f"the chains disagree about {', '.join(apart)} (R-hat above {_MOST_R_HAT}); raise draws")
    if few := [name for name, own in posterior.items() if not own.ess >= _LEAST_ESS]:
        trouble.append(
            f"there are under {_LEAST_ESS} independent draws of {', '.join(few)}, so those intervals are rough"
        )
    if named["diverging"].mean() > 0.005:
        trouble.append(
            f"{named['diverging'].sum()} steps of the sampler diverged, so it may have missed part of the posterior"
        )
    return trouble


def _posterior_warnings(evidence: Evidence, named: Draws) -> list[str]:
    notes = []
    if evidence.shares[:-1].max(initial=0) < 0.9:
        notes.append(
            f"the best peak holds only {evidence.shares[:-1].max(initial=0):.0%} of the posterior, "
            "so intervals may span rival peaks"
        )
    for name, (low, high) in zip(("omega1", "omega2", "f3"), evidence.problem.priors.box, strict=True):
        if name in named:
            first, last = np.quantile(named[name], [0.02, 0.98])
            if min(first - low, high - last) < 0.02 * (last - first):
                notes.append(f"{name} is cut by the edge of its range, {low:.4g} to {high:.4g}, so the range matters")
    return notes
