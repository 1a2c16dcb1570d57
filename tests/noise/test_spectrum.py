import itertools

import numpy as np
import pytest
from scipy import special

from pnsjax.noise import spectrum, tile_levels
from pnsjax.noise.spectrum import LevelModel
from pnsjax.noise.tiles import Tiling
from tests.tolerances import assert_share_at_most


def energies(tiling, level, rng):
    return level * rng.chisquare(tiling.tile_sizes)


def plain_evidence(tiling, information, energy):
    """The module's formula, one spectrum at a time."""
    grid = tile_levels.LEVELS
    level = 1 + np.outer(information / np.average(information, weights=tiling.tile_sizes), np.exp(grid))
    log_tile = -0.5 * (energy[:, None] / level + tiling.tile_sizes[:, None] * np.log(level))

    def blurred(logs, scale):
        density = 1 / np.cosh((grid[:, None] - grid) / scale)
        return special.logsumexp(logs, 1, b=density / density.sum(1, keepdims=True))

    terms = []
    for band_scale, tile_scale in itertools.product(spectrum._BAND_SCALES, tile_levels.TILE_SCALES):
        bands = np.zeros((tiling.hertz.size, grid.size))
        for band, logs in zip(tiling.tile_band, log_tile, strict=True):
            bands[band] += blurred(logs[None], tile_scale)
        bands = [blurred(logs[None], band_scale) for logs in bands]
        for first, slope, knee in itertools.product(spectrum._AMPLITUDES, spectrum._SLOPES, spectrum._KNEES):
            shape = np.log(tiling.hertz**-slope / (1 + (tiling.hertz / knee) ** 4))
            places = np.maximum(first + np.round((shape - shape[0]) / tile_levels.STEP).astype(int), 0)
            terms.append(sum(logs[place] for logs, place in zip(bands, places, strict=True)))
    return special.logsumexp([special.logsumexp(terms, b=1 / len(terms)), -0.5 * energy.sum()], b=0.5)


@pytest.mark.parametrize("strength", [0, 30, 1e4])
def test_the_evidence_and_the_precisions_are_those_of_the_plain_sum(strength):
    tiling, rng = Tiling(1.0, 256), np.random.default_rng(0)
    information = 1e4 * (2 - tiling.tile_spans.mean(0))
    energy = energies(tiling, 1 + strength / tiling.hertz[tiling.tile_band], rng)
    posterior = LevelModel(tiling, information).posterior(energy)
    assert posterior.log_evidence == pytest.approx(plain_evidence(tiling, information, energy), abs=1e-8)
    # The slope of ln Z against a tile's energy is minus half of E[1/S].
    step = 1e-4 * rng.normal(size=energy.size)
    change = plain_evidence(tiling, information, energy + step) - plain_evidence(tiling, information, energy - step)
    assert change == pytest.approx(-step @ posterior.precision, rel=1e-4)


@pytest.mark.parametrize(("strength", "glitch"), [(0, 1), (30, 1), (1e4, 1), (0, 1e6), (30, 1e6)])
def test_the_device_gives_the_levels_of_the_host(strength, glitch):
    """A glitch in one tile of a quiet band is so unlikely that float32 would underflow."""
    tiling, rng = Tiling(20.0, 2**14), np.random.default_rng(0)
    information = 1e4 * (1.01 - tiling.tile_spans.mean(0))
    energy = energies(tiling, 1 + strength / tiling.hertz[tiling.tile_band], rng)
    energy[-100] *= glitch
    device, host = (LevelModel(tiling, information, many).posterior(energy) for many in (1, energy.size + 1))
    assert device.log_evidence == pytest.approx(host.log_evidence, abs=0.02)  # a tenth of what ends a fit
    for name in ("precision", "level", "usual_excess"):
        assert getattr(device, name) == pytest.approx(getattr(host, name), rel=3e-3)


def test_white_noise_seldom_favours_flicker():
    """Odds of k against the truth arise at most once in k times."""
    tiling, rng = Tiling(2.9, 4096), np.random.default_rng(0)
    model = LevelModel(tiling, np.full(tiling.tile_sizes.size, 2e3))
    odds = np.array([model.posterior(energies(tiling, 1, rng)).log_odds for _ in range(100)])
    assert_share_at_most(odds > np.log(10), 0.1)
