"""What the counts say about the flicker: a hierarchical model of the level in each tile, integrated exactly.

The m coefficients of a tile are Gaussian with the variance S = 1 + F, in units of the counting noise, and

    ln F = ln I(t) + ln[A·f^-γ / (1 + (f/fc)⁴)] + u(band) + u'(tile).

I is the information in a second, so the rest is the flicker relative to the star's rate. The bracket is the spectrum of
multi-dimensional supernova simulations, which falls as about 1/f and then steeply. The terms u and u' let a band or a
tile depart from it, as a bump in the spectrum or a loud stretch does. Their densities are sech(x/scale), whose
exponential tails allow the odd large departure.

A, γ, fc and both scales lie on grids. Half of the prior is on no flicker at all, and half is uniform in ln A. Tiles are
independent given their band's level, and bands given the spectrum, so the evidence is a few small matrix products. It
is Whittle's likelihood, averaged over everything that is unknown about the level.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike
from scipy import sparse, special

from pnsjax.noise.tile_levels import LEAST_LOG, LEVELS, MANY_TILES, STEP, TileLevels, departures
from pnsjax.noise.tiles import Tiling

_AMPLITUDES = np.flatnonzero(LEVELS > -2)  # of the lowest band; fainter flicker is none
_SLOPES = (0.5, 1.0, 1.5, 2.0, 2.5)  # γ
_KNEES = (40.0, 70.0, 110.0, 170.0, 260.0, math.inf)  # fc [Hz]; simulations have 100 to 200
_BAND_SCALES = (0.12, 0.4)
_FLICKER_CHANCE = 0.5  # the prior of any flicker, against none


class LevelPosterior(NamedTuple):
    log_evidence: float
    log_odds: float  # of flicker against none
    precision: np.ndarray  # E[1/S] in each tile
    level: np.ndarray  # E[S] in each tile, if there is flicker
    usual_excess: np.ndarray  # F in each tile by the smooth spectrum alone, without u and u', if there is flicker


def _log_shapes(hertz: ArrayLike) -> Float[np.ndarray, "shapes frequencies"]:
    return np.log([np.power(hertz, -slope) / (1 + np.divide(hertz, knee) ** 4) for slope in _SLOPES for knee in _KNEES])


class LevelModel:
    """For tiles with this `information` in a second, which for plain events is their rate [Hz].

    many: the number of tiles from which the device takes them.
    """

    def __init__(self, tiling: Tiling, information: Float[np.ndarray, " tiles"], many: int = MANY_TILES) -> None:
        self.tiling = tiling
        mean_information = np.average(information, weights=tiling.tile_sizes)
        self._brightness = information / mean_information
        self._tiles = TileLevels.of(tiling, self._brightness, many)
        hertz = tiling.hertz
        below_lowest_band = np.round((_log_shapes(hertz) - _log_shapes(hertz[:1])) / STEP).astype(int)
        places = _AMPLITUDES[:, None, None] + below_lowest_band
        places = np.maximum(places, 0).reshape(-1, hertz.size) + LEVELS.size * np.arange(hertz.size)
        # (spectra, bands × levels): ones at each spectrum's level in each band.
        rows = np.arange(0, places.size + 1, hertz.size)
        self._spectra = sparse.csr_array(
            (np.ones(places.size), places.ravel(), rows), (len(places), hertz.size * LEVELS.size)
        )

    def posterior(self, energy: Float[np.ndarray, " tiles"]) -> LevelPosterior:
        """`energy` is the sum of each tile's squared coefficients."""
        by_band = departures(_BAND_SCALES)
        # Upwards: the likelihood of a tile's level, then of its band's, then of the spectrum's in that band.
        likelihoods, log_band, tile_offset = self._tiles.upwards(energy)
        band, band_offset = _normalised(log_band[:, : self.tiling.hertz.size])
        band_given_spectrum = band @ by_band.swapaxes(1, 2)[:, None]  # (band scales, tile scales, bands, levels)
        tables = np.log(band_given_spectrum) + band_offset[..., None]
        log_spectra = self._spectra @ tables.reshape(-1, self._spectra.shape[1]).T  # (spectra, both scales)
        spectra, offset = _normalised(log_spectra.ravel())
        spectra = spectra.reshape(log_spectra.shape)
        log_flicker = float(offset + math.log(_FLICKER_CHANCE * spectra.mean()) + tile_offset)
        log_none = math.log1p(-_FLICKER_CHANCE) - 0.5 * float(energy.sum())

        # Downwards: the posterior of each.
        mass = (self._spectra.T @ spectra).T
        of_spectrum = mass.sum(0).reshape(-1, LEVELS.size)  # (bands, levels)
        band *= (mass.reshape(band_given_spectrum.shape) / band_given_spectrum @ by_band[:, None]).sum(0)
        precision, level = self._tiles.downwards(likelihoods, band / spectra.sum())[:, : energy.size]

        chance = special.expit(log_flicker - log_none)
        return LevelPosterior(
            log_evidence=float(np.logaddexp(log_flicker, log_none)),
            log_odds=log_flicker - log_none,
            precision=1 - chance + chance * precision,
            level=level,
            usual_excess=self._brightness * np.exp(of_spectrum @ LEVELS / of_spectrum.sum(1))[self.tiling.tile_band],
        )


def _normalised(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """exp of values over their highest along the last axis, and that highest. None is left to underflow."""
    highest = logs.max(-1)
    return np.exp(np.maximum(logs - highest[..., None], LEAST_LOG)), highest
