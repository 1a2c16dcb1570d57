"""Whether chains have converged, by the rank-normalised diagnostics of Vehtari et al. (2021, Bayesian Anal. 16, 667).

They are ArviZ's, to a percent or two. Importing that would take a tenth of the time of a whole analysis.

The final draws are mixed at random from rival peaks. That breaks up each chain's correlation, and so hides a bad one.
Each peak's own chains are therefore judged too, and the worst figure is reported.
"""

import math
from collections.abc import Collection, Sequence

import numpy as np
from jaxtyping import Float
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy import special, stats

from pnsjax.bayes.arviz_bridge import Draws
from pnsjax.bayes.naming import name_of
from pnsjax.bayes.posterior import Summary
from pnsjax.bayes.sampler import MOST_DIVERGENT
from pnsjax.bayes.turning import QUANTILES

_LEAST_ESS = 400  # this and the next are the usual limits for trusting an interval
_MOST_R_HAT = 1.01


def summaries(
    mixed: Draws, by_peak: list[Draws], names: Sequence[str], fixed: Collection[str], most_ess: float
) -> dict[str, Summary]:
    """A `Summary` of each column of the named draws. A constant column is omitted if its name is in `fixed`."""

    def columns(draws: Draws, name: str) -> np.ndarray:
        return draws[name].reshape(*draws[name].shape[:2], -1)

    found = {}
    for name in (name for name in names if name in mixed):
        values = columns(mixed, name)
        for k in (k for k in range(values.shape[2]) if name not in fixed or _varies(values[..., k])):
            low, median, high = np.quantile(values[..., k], QUANTILES).tolist()
            ess, r_hat = zip(*(diagnostics(columns(draws, name)[..., k]) for draws in (mixed, *by_peak)), strict=True)
            if name == "frequency_hz" and not _varies(values[..., k]):  # a track may be given exactly
                ess, r_hat = (float(values[..., k].size),), (1.0,)
            label = name if values.shape[2] == 1 else f"{name}[{k}]"
            found[label] = Summary(median, low, high, min(*ess, most_ess), max(r_hat))
    return found


def _varies(values: np.ndarray) -> bool:
    return bool(np.ptp(values) > 1e-12 * np.abs(values).max())  # by more than its rounding


def convergence_trouble(posterior: dict[str, Summary], by_peak: list[Draws]) -> list[str]:
    trouble, named = [], [(name_of(key), own) for key, own in posterior.items()]
    if apart := {name: None for name, own in named if not own.r_hat <= _MOST_R_HAT}:
        trouble.append(f"the chains disagree about {', '.join(apart)} (R-hat above {_MOST_R_HAT}); ask for more draws")
    if few := {name: None for name, own in named if not own.ess >= _LEAST_ESS}:
        trouble.append(
            f"there are under {_LEAST_ESS} independent draws of {', '.join(few)}, so those intervals are rough"
        )
    if any(own["diverging"].mean() > MOST_DIVERGENT for own in by_peak):
        count = sum(own["diverging"].sum() for own in by_peak)
        trouble.append(f"{count} steps of the sampler diverged, so it may have missed part of the posterior")
    return trouble


def diagnostics(values: Float[np.ndarray, "chains draws"]) -> tuple[float, float]:
    """The bulk effective sample size, and the greater R-hat of the bulk and of the tails."""
    if np.ptp(values) == 0:
        return 1.0, math.inf
    half = values.shape[1] // 2
    halves = np.vstack([values[:, :half], values[:, -half:]])
    bulk, tails = _normal_scores(halves), _normal_scores(np.abs(halves - np.median(halves)))
    # Draws that alternate can give any estimate, even a negative one; n·log10(n) is the paper's cap.
    ess, most = float(effective_sample_size(bulk)), bulk.size * math.log10(bulk.size)
    return ess if 0 < ess < most else most, float(max(gelman_rubin(bulk), gelman_rubin(tails)))


def _normal_scores(values: np.ndarray) -> np.ndarray:
    return special.ndtri((stats.rankdata(values).reshape(values.shape) - 3 / 8) / (values.size + 1 / 4))
