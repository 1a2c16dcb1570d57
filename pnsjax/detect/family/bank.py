"""A bank of templates for any family, of a size that a null can afford.

Tracks are drawn from the prior, and one is kept in each cell of a grid in their principal components. If that takes
too many, the window is cut into 2, 4, ... parts, each with a free phase. Each halving of the parts lets the templates
stand about twice as far apart in every direction, and the climb to a peak's top restores the coherence.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.stats import norm, qmc

from pnsjax.base.arrays import single
from pnsjax.base.phasors import TURN, within_a_turn
from pnsjax.model.family import SpinFamily

SEGMENTS = 128
_PARTS = (1, 2, 4, 8, 16, 32)
_POOL = 2**16
_COMPONENTS = 6
_CELL = 0.7  # rad; the nearest template then keeps about 85% of a signal's power, in three dimensions
ENOUGH = 0.9  # of the prior, in cells that have a template


class Bank(NamedTuple):
    normals: Float[np.ndarray, "templates parameters"]  # x
    parts: int
    covered: float  # the share of the prior
    turns: Float[np.ndarray, "templates knots"]  # the phase at each knot, without its whole turns
    steps: Float[np.ndarray, "templates knots"]  # and what it gains up to the next


def within_parts(values: np.ndarray, weights: Float[np.ndarray, " segments"], parts: int) -> np.ndarray:
    """(..., segments) values, less their weighted mean in each part."""
    split, shares = values.reshape(*values.shape[:-1], parts, -1), weights.reshape(parts, -1)
    means = np.einsum("...ps,ps->...p", split, shares / (shares.sum(1, keepdims=True) + 1e-300))
    return (split - means[..., None]).reshape(values.shape)


@lru_cache(maxsize=2)
def _pool(family: SpinFamily, length: float, duration: float) -> tuple[np.ndarray, np.ndarray]:
    """Tracks from the prior, and their phases in the segments."""
    normals = norm.ppf(qmc.Sobol(len(family.ranges), seed=0).random(_POOL).clip(1e-9, 1 - 1e-9))
    return normals, phases(family, normals, np.minimum(length * (np.arange(SEGMENTS) + 0.5) / SEGMENTS, duration))


def phases(family: SpinFamily, normals: Float[np.ndarray, "*tracks parameters"], tau: np.ndarray) -> np.ndarray:
    theta = family.from_normals(normals).reshape(-1, normals.shape[-1])
    blocks = np.array_split(theta, 1 + len(theta) * tau.size // 2**18)
    values = [family.member(*block.T[..., None]).phase(tau) for block in blocks]
    return np.concatenate(values).reshape(*normals.shape[:-1], tau.size)


@lru_cache(maxsize=2)
def build_bank(
    family: SpinFamily, length: float, duration: float, knots: int, shares: tuple[float, ...], scale: float, most: int
) -> Bank:
    """For a `length` [s] whose even pieces hold these `shares` of the information. `scale` is the harmonics'."""
    normals, pool = _pool(family, length, duration)
    weights = np.repeat(shares, SEGMENTS // len(shares))
    for parts in _PARTS:
        tracks = within_parts(pool, weights, parts) * np.sqrt(weights / weights.sum())
        axes = np.linalg.svd(tracks[:1024] - tracks[0], full_matrices=False)[2][:_COMPONENTS]
        # From the first track, and to the nearest cell, so that a direction with no extent is not cut in two.
        cells = np.round((tracks @ axes.T - tracks[0] @ axes.T) * scale / _CELL).astype(np.int64)
        order = np.lexsort(cells.T[::-1])
        firsts = np.flatnonzero(np.r_[True, np.diff(cells[order], axis=0).any(1)])
        counts = np.diff(np.r_[firsts, _POOL])
        kept = np.sort(np.argsort(-counts, kind="stable")[:most])
        # A new draw falls in a kept cell about as often as those of the pool did that were not alone (Good 1953).
        covered = float(counts[kept][counts[kept] > 1].sum() / _POOL)
        if covered > ENOUGH:
            break
    normals = normals[order[firsts[kept]]]
    turns = phases(family, normals, np.minimum(np.linspace(0, length, knots + 1), duration)) / TURN
    return Bank(normals, parts, covered, within_a_turn(turns[:, :-1]), single(np.diff(turns)))
