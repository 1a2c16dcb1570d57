"""The part of `spectrum`'s integral that grows with the window: that over each tile's own level."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from pnsjax.base.arrays import Array, matmul, namespace, on_device, padded, power_of_two, pytree
from pnsjax.base.jit import jitted
from pnsjax.noise.tiles import Tiling

STEP = 0.3  # of the grid in ln F
LEVELS = np.arange(-8, 17, STEP)  # from nothing measurable to 1e7 times the counting noise
TILE_SCALES = (0.25, 0.6, 1.3)
LEAST_LOG = -100  # the floor of ln(likelihood/highest); a departure across the whole grid costs no more
MANY_TILES = 2048  # the host takes fewer in less time than a program for them would compile
# float32 ends at exp(±87). So the likelihoods and the departures are multiplied by the exponentials of these.
_LIKELIHOOD_LIFT, _DEPARTURE_LIFT = 20, 40


@cache
def departures(scales: tuple[float, ...]) -> Float[np.ndarray, "scales levels levels"]:
    """The chance of each level (last axis), about each other one."""
    density = 1 / np.cosh(np.subtract.outer(LEVELS, LEVELS) / np.array(scales)[:, None, None])
    return density / density.sum(-1, keepdims=True)


class TileLikelihoods(NamedTuple):
    """Each over the tile's highest, and lifted."""

    of_own_level: Float[Array, "tiles levels"]
    of_band_level: Float[Array, "tiles scales levels"]


@pytree
class TileLevels:
    """Many tiles are on the device, in float32, with empty tiles and bands added. A few are on the host, in float64."""

    levels: Float[Array, "tiles levels"]  # S
    log_determinants: Float[Array, "tiles levels"]  # m·ln S
    band: Int[Array, " tiles"]
    members: Float[Array, "bands tiles"]  # 1 for a band's own tiles
    departures: Float[Array, "columns levels"]  # those of each scale in turn, lifted

    @classmethod
    def of(cls, tiling: Tiling, brightness: Float[np.ndarray, " tiles"], many: int = MANY_TILES) -> "TileLevels":
        on_host, sizes = brightness.size < many, (brightness.size, tiling.hertz.size)
        room, bands = sizes if on_host else (size + -size % (power_of_two(size) // 4) for size in sizes)
        levels, band = 1 + np.outer(padded(brightness, room), np.exp(LEVELS)), padded(tiling.tile_band, room)
        tiles = cls(
            levels=levels,
            log_determinants=padded(tiling.tile_sizes, room)[:, None] * np.log(levels),
            band=band.astype(np.int32),
            members=padded(1.0 * (np.arange(bands)[:, None] == tiling.tile_band), room, 1),
            departures=math.exp(_DEPARTURE_LIFT) * np.concatenate(departures(TILE_SCALES)),
        )
        return tiles if on_host else on_device(tiles)

    def upwards(self, energy: Float[np.ndarray, " count"]) -> tuple[TileLikelihoods, np.ndarray, float]:
        """The likelihoods; ln of their product in each band, (scales, bands, levels); and the ln that those omit."""
        step = _upwards if isinstance(self.levels, np.ndarray) else upwards_on_device
        likelihoods, logs, highest = step(self, padded(energy, len(self.band)).astype(self.levels.dtype))
        return likelihoods, np.asarray(logs, float).swapaxes(0, 1), float(np.asarray(highest, float).sum())

    def downwards(self, likelihoods: TileLikelihoods, band: Float[np.ndarray, "scales bands levels"]) -> np.ndarray:
        """E[1/S] and E[S] in each tile, from the posterior of the scale and of each band's level."""
        step = _downwards if isinstance(self.levels, np.ndarray) else downwards_on_device
        by_band = padded(band.swapaxes(0, 1), len(self.members)).astype(self.levels.dtype)
        return np.asarray(step(self, likelihoods, by_band), float)


def _upwards(tiles: TileLevels, energy: Array) -> tuple[TileLikelihoods, Any, Any]:
    xp, logs = namespace(tiles.levels), -0.5 * (energy[:, None] / tiles.levels + tiles.log_determinants)
    highest = logs.max(1)
    own = xp.exp(xp.maximum(logs - highest[:, None], LEAST_LOG) + _LIKELIHOOD_LIFT)
    of_band, by_scale = matmul(own, tiles.departures.T), (-1, len(TILE_SCALES), LEVELS.size)
    products = matmul(tiles.members, xp.log(of_band) - (_LIKELIHOOD_LIFT + _DEPARTURE_LIFT))
    return TileLikelihoods(own, of_band.reshape(by_scale)), products.reshape(by_scale), highest


def _downwards(tiles: TileLevels, likelihoods: TileLikelihoods, band: Array) -> Any:
    ratios = band[tiles.band] / likelihoods.of_band_level
    chance = likelihoods.of_own_level * matmul(ratios.reshape(len(ratios), -1), tiles.departures)
    return namespace(chance).stack([(chance / tiles.levels).sum(1), (chance * tiles.levels).sum(1)]) / chance.sum(1)


upwards_on_device, downwards_on_device = jitted(_upwards, tuned=True), jitted(_downwards, tuned=True)
