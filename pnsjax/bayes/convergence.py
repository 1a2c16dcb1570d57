"""Whether chains have converged, by the rank-normalised diagnostics of Vehtari et al. (2021, Bayesian Anal. 16, 667).

They are ArviZ's, to a percent or two. Importing that would take a tenth of the time of a whole analysis.
"""

import math

import numpy as np
from jaxtyping import Float
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy import special, stats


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
