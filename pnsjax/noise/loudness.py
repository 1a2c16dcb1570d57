"""The noise under a brief wave, from the other frequencies at the same time.

Flicker comes and goes in all bands at once. `spectrum` lets each tile depart from its band on its own, which serves a
wave that lasts. A brief one would be picked out of the loudest stretch, and removing it would seem to explain several
loud tiles at a stroke. So for it the level is

    S = 1 + ℓ·F,

where F is the flicker of the smooth spectrum, and ℓ the loudness of its stretch. The tiles beside it in frequency
give the posterior of ℓ, and its power z then has the chance E[exp(-z/S)] (Vaughan 2010, MNRAS 402, 307).
"""

import numpy as np
from scipy import special, stats

from pnsjax.noise.fit import NoiseFit
from pnsjax.noise.wave_power import KnownNoise

_LOG_LOUDNESS = np.linspace(-5, 9, 71)
_SPREAD = 1.0  # of ln ℓ in the prior; in simulations the amplitude changes by a factor of about 1.6
_OWN_SPREAD = 0.25  # of ln ℓ under the wave, about that of the tiles beside it
_SHORTEST_STRETCH = 0.06  # s; the width in time of the tiles' weights
_REACH = 1.2  # and that in ln(frequency)
_TOUCHED = 0.02  # a tile with this share of the wave has lost some of its noise to it


def evened_score(fit: NoiseFit) -> tuple[np.ndarray, np.ndarray]:
    """The residual's score, and its variance in each bin, with each band divided by its usual level.

    A loud tile stays loud in this series, where the flicker's own levels would divide it out.
    """
    data, residual, tiling = fit.data, fit.residual, fit.data.tiling
    if fit.flicker:
        level = tiling.by_coefficient(1 + fit.posterior.usual_excess)
        residual = tiling.inverse(tiling.forward(residual) / np.sqrt(level), residual.size)
    return fit.trend * residual, fit.trend**2 * data.variance


def brief_power(fit: NoiseFit) -> float:
    """-ln E[exp(-z/S)] for a fit's wave, whose power on counting noise is z."""
    assert fit.wave
    rows = fit.wave.searched_rows
    power = float(KnownNoise(fit, flickering=False).power(rows))
    data, tiling, usual = fit.data, fit.data.tiling, fit.posterior.usual_excess
    shares = tiling.by_tile(np.sum(tiling.forward(fit.trend * rows) ** 2, 0))
    shares /= shares.sum()
    time, log_hertz = tiling.duration * tiling.tile_spans.mean(0), np.log(tiling.hertz[tiling.tile_band])
    centre = shares @ time
    width = max(np.sqrt(shares @ (time - centre) ** 2), _SHORTEST_STRETCH)
    weights = np.exp(-0.5 * (((time - centre) / width) ** 2 + ((log_hertz - shares @ log_hertz) / _REACH) ** 2))
    weights *= shares < _TOUCHED

    energy = tiling.by_tile(tiling.forward(fit.residual) ** 2) / data.tile_variance
    levels = 1 + np.outer(np.exp(_LOG_LOUDNESS), usual)
    log_likelihood = -0.5 * (energy / levels + tiling.tile_sizes * np.log(levels)) @ weights
    beside = special.log_softmax(log_likelihood + stats.norm.logpdf(_LOG_LOUDNESS, 0, _SPREAD))
    scatter = special.log_softmax(stats.norm.logpdf(_LOG_LOUDNESS, _LOG_LOUDNESS[:, None], _OWN_SPREAD), 1)
    flickering = special.logsumexp(beside[:, None] + scatter - power / (levels @ shares))
    odds = fit.posterior.log_odds
    return -float(np.logaddexp(special.log_expit(odds) + flickering, special.log_expit(-odds) - power))
