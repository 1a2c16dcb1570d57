"""The prior of a free track, in the coordinates c of `basis`.

    mean frequency    uniform over the band;
    chirp             c_1/c_0 is a mixture of normals: about a contracting star's, and about 0 on three scales;
    roughness         c_n ~ N(0, s_n²) for n ≥ 2, with  s_n/c_0 = ε·ρ^(n-2) + η/(1 + ((n - 2)/4)⁴).

The first term is a smooth law, each of whose finer bends is smaller by the factor ρ. The second is wiggles about it;
without them, two small bends would persuade the fit that there are no finer ones, and its band would be too narrow.
ln ε, logit ρ and ln η are normal, so the data choose all three.
A peak whose likelihood is a Gaussian of width σ about c holds the prior mass (Laplace's method)

    m = P(stretch) · √(2π)·σ·π(c_0) · <exp(-(c_1 - μ)²/2(s² + σ²))/√(1 + s²/σ²)>
        · <Π_n exp(-c_n²/2s_n²)/√(1 + s_n²/σ²)>,

where <> are means over the mixture, and over ε, ρ and η.
"""

import math
from functools import cache
from typing import Any

import jax
import numpy as np
from jaxtyping import Float
from scipy import special

from pnsjax.base.arrays import Array, Reals, namespace, single
from pnsjax.base.devices import batch_size, in_batches
from pnsjax.base.jit import jitted

# The neutrinosphere shrinks about as t^-0.4 after bounce, so a layer that keeps its angular momentum has Ω ∝ t^0.8.
CONTRACTION_INDEX = 0.8
_CONTRACTION_SPREAD = 0.35  # of that chirp, relative to it
_CHIRP_SCALES = (0.003, 0.025, 0.15)  # of c_1/c_0: the frequency changes by about 1%, 10% and 60% of itself
_CHIRP_SHARES = np.array([0.5, 0.5 / 3, 0.5 / 3, 0.5 / 3])
_LOG_SIZE = (math.log(0.008), 1.6)  # mean and width of ln ε; a slow drift has 0.001, and a contraction 0.02
_LOGIT_DECAY = (special.logit(0.25), 1.0)  # of logit ρ; a smooth law has 0.1 to 0.3, and a wobble 0.7
_LOG_WIGGLES = (math.log(4e-4), 2.0)  # of ln η; the Fornax radii, smoothed, give 6e-4
_WIGGLE_MODES = 4.0  # that are about as large as the first: up to two or three swings in the stretch
_SMALLEST_SCALE = 1e-7  # rad; keeps float32 from underflow, far below what any burst could measure
_TRACKS_AT_ONCE = 128

# The three standard normals behind ε, ρ and η, on a grid, and the log of each point's weight.
_AXES = np.linspace(-3.2, 2.4, 9), np.linspace(-2.1, 2.8, 8), np.linspace(-2.4, 1.8, 8)
GRID = np.stack(np.meshgrid(*_AXES), -1).reshape(-1, 3)
LOG_GRID = special.log_softmax(-0.5 * (GRID**2).sum(1))


def scales(normals: Float[Array, "*points 3"], terms: int) -> Float[Array, "*points finer"]:
    """s_n/c_0, for n from 2."""
    xp = namespace(normals)
    log_size = _LOG_SIZE[0] + _LOG_SIZE[1] * normals[..., :1]
    log_decay = -xp.log1p(xp.exp(-float(_LOGIT_DECAY[0]) - _LOGIT_DECAY[1] * normals[..., 1:2]))
    order = xp.arange(terms - 2, dtype=normals.dtype)
    wiggles = xp.exp(_LOG_WIGGLES[0] + _LOG_WIGGLES[1] * normals[..., 2:]) / (1 + (order / _WIGGLE_MODES) ** 4)
    return xp.exp(log_size + log_decay * order) + wiggles


def variances(mean: Reals, relative: Array) -> Any:
    """s², from c_0 and s/c_0."""
    return (mean * relative + _SMALLEST_SCALE) ** 2


def chirp_mixture(mean: Array, contraction: Array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The shares, centres μ and variances of c_1, given c_0 and a contracting star's c_1/c_0."""
    mean, contraction = np.broadcast_arrays(np.asarray(mean)[..., None], np.asarray(contraction)[..., None])
    first = np.arange(_CHIRP_SHARES.size) == 0
    relative = np.where(first, _CONTRACTION_SPREAD * contraction, np.r_[0, _CHIRP_SCALES])
    return _CHIRP_SHARES, first * contraction * mean, variances(np.abs(mean), np.abs(relative))


def shrunk(
    estimate: Float[Array, "tracks terms"],
    curvature: Float[Array, "tracks 1"],
    table: Float[Array, "grid finer"],
    log_grid: Array,
) -> Float[Array, "tracks terms"]:
    """The likeliest coordinates, given estimates with the variance 1/curvature. `table` is `scales` on the grid."""
    xp = namespace(estimate)
    ratio = variances(xp.abs(estimate[:, :1, None]), table.T) * curvature[..., None]  # s²/σ², (tracks, finer, grid)
    misfit = (estimate[:, 2:, None] ** 2 * curvature[..., None] / (1 + ratio) + xp.log(1 + ratio)).sum(1)
    best = ratio[xp.arange(len(ratio)), :, (log_grid - misfit / 2).argmax(1)]
    return xp.concatenate([estimate[:, :2], estimate[:, 2:] * best / (1 + best)], 1)


def log_shape_mass(c: np.ndarray, contraction: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    """ln of the last two factors of m, for (..., terms) coordinates and the curvature 1/σ²."""
    curvature = curvature[..., None]
    shares, centres, widths = chirp_mixture(c[..., 0], contraction)
    misfit = (c[..., 1:2] - centres) ** 2 / (widths + 1 / curvature) + np.log1p(widths * curvature)
    return special.logsumexp(-misfit / 2, -1, b=shares) + _log_mean_roughness(c, curvature)


def log_roughness(c: Array, curvature: Array) -> Any:
    """(..., grid) ln of the terms of the last factor."""
    xp, relative = namespace(c), grid_scales(c.shape[-1]).T
    widths = (variances(xp.abs(c[..., :1]), scales) for scales in relative)
    terms = (c[..., n, None] ** 2 / width + xp.log(1 + width * curvature) for n, width in enumerate(widths, 2))
    return single(LOG_GRID) - sum(terms) / 2


def _log_mean_roughness(c: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    """A track has thousands of these terms. So those of many tracks, as of nulls, are summed on the device."""
    shape = np.broadcast_shapes(c.shape[:-1], curvature.shape[:-1])
    if math.prod(shape) < _TRACKS_AT_ONCE // 4:
        return special.logsumexp(log_roughness(single(c), single(curvature)).astype(float), -1)
    rows = np.concatenate([np.broadcast_to(array, (*shape, array.shape[-1])) for array in (c, curvature)], -1)
    rows = single(rows).reshape(-1, rows.shape[-1])
    return in_batches(summed_roughness, rows, batch_size(len(rows), _TRACKS_AT_ONCE)).reshape(shape)


@jitted
def summed_roughness(rows: Float[jax.Array, "tracks columns"]) -> Float[jax.Array, " tracks"]:
    """Each row is a track's coordinates, and then its curvature."""
    return jax.nn.logsumexp(log_roughness(rows[:, :-1], rows[:, -1:]), -1)


@cache
def grid_scales(terms: int) -> np.ndarray:
    return single(scales(GRID, terms))


def draw_shapes(mean: np.ndarray, contraction: np.ndarray, terms: int, rng: np.random.Generator) -> np.ndarray:
    """(tracks, terms) coordinates from the prior, with these c_0."""
    shares, centres, widths = chirp_mixture(mean, contraction)
    picked = np.arange(mean.size), rng.choice(shares.size, mean.size, p=shares)
    finer = variances(mean[:, None], scales(rng.normal(size=(mean.size, 3)), terms))
    return np.c_[mean, rng.normal(centres[picked], np.sqrt(widths[picked])), rng.normal(0, np.sqrt(finer))]
