"""The noise under a brief wave, from the other frequencies at the same time.

Flicker comes and goes in all bands at once. `spectrum` lets each tile depart from its band on its own, which serves a
wave that lasts. A brief one would be picked out of the loudest stretch, and removing it would seem to explain several
loud tiles at a stroke. So for it the level is

    S = 1 + g·F,

where F is the flicker that its band usually has, and g the loudness of its stretch. The tiles beside it in frequency
give the posterior of g, and its power z then has the chance E[exp(-z/S)] (Vaughan 2010, MNRAS 402, 307).
"""

import numpy as np
from jaxtyping import Float
from scipy import special, stats

from pnsjax.noise.estimate import Estimate

_LOG_LOUDNESS = np.linspace(-5, 9, 71)
_SPREAD = 1.0  # of ln g in the prior; in simulations the amplitude changes by a factor of about 1.6
_OWN_SPREAD = 0.25  # of ln g under the wave, about that of the tiles beside it
_SHORTEST_STRETCH = 0.06  # s; the width in time of the tiles' weights
_REACH = 1.2  # and that in ln(frequency)
_TOUCHED = 0.02  # a tile with this share of the wave has lost some of its noise to it


def usual_flicker(estimate: Estimate) -> Float[np.ndarray, " tiles"]:
    """F in each tile, if there is flicker: the median of its band's, relative to the star's rate."""
    data, tiling = estimate.data, estimate.data.tiling
    information = tiling.tile_means(data.information) / data.tile_variance
    relative = np.maximum(estimate.posterior.level - 1, 0) / (information + 1e-9 * information.mean())
    bands = np.split(relative, np.flatnonzero(np.diff(tiling.tile_band)) + 1)
    return information * np.array([np.median(own) for own in bands])[tiling.tile_band]


def brief_power(estimate: Estimate, power: float) -> float:
    """-ln E[exp(-z/S)], for the model's wave, which has this `power` on counting noise."""
    data, tiling, usual = estimate.data, estimate.data.tiling, usual_flicker(estimate)
    shares = tiling.by_tile(np.sum(tiling.forward(estimate.trend * estimate.wave) ** 2, 0))
    shares /= shares.sum()
    time, log_hertz = tiling.duration * tiling.tile_spans.mean(0), np.log(tiling.hertz[tiling.tile_band])
    centre = shares @ time
    width = max(np.sqrt(shares @ (time - centre) ** 2), _SHORTEST_STRETCH)
    weights = np.exp(-0.5 * (((time - centre) / width) ** 2 + ((log_hertz - shares @ log_hertz) / _REACH) ** 2))
    weights *= shares < _TOUCHED

    energy = tiling.by_tile(tiling.forward(estimate.residual) ** 2) / data.tile_variance
    levels = 1 + np.outer(np.exp(_LOG_LOUDNESS), usual)
    log_likelihood = -0.5 * (energy / levels + tiling.tile_sizes * np.log(levels)) @ weights
    beside = special.log_softmax(log_likelihood + stats.norm.logpdf(_LOG_LOUDNESS, 0, _SPREAD))
    scatter = special.log_softmax(stats.norm.logpdf(_LOG_LOUDNESS, _LOG_LOUDNESS[:, None], _OWN_SPREAD), 1)
    flickering = special.logsumexp(beside[:, None] + scatter - power / (levels @ shares))
    odds = estimate.posterior.log_odds
    return -float(np.logaddexp(special.log_expit(odds) + flickering, special.log_expit(-odds) - power))
