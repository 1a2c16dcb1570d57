"""A series as seen from a track: multiplied by exp(-iφ) and added up in short segments.

A nearby track φ + δ differs from φ slowly, so its sum is S = Σ_j y_j·exp(-iδ_j) over those few segments, and climbing
to a peak's top costs next to nothing. `power` defines the symbols.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from pnsjax.base.arrays import Array, matmul, merge_bins, namespace, power_of_two, squared
from pnsjax.base.devices import map_trials
from pnsjax.base.phasors import TURN, harmonic_phasors
from pnsjax.detect.power import TemplateSums, moments
from pnsjax.noise import Covariance

# Their waves, for a dozen tracks, fit in a core's cache. That makes a long series three times faster.
_CACHED_BINS = 4096
_LANES = 8  # of a CPU's vectors; tracks are padded to a multiple, as 16 take half as long as 12


class Heterodyned(NamedTuple):
    """The terms of S, of Σ v·exp(-2iφ) and of T̃, with the axes (..., harmonics, clocks, [terms,] segments)."""

    sums: Any
    doubled: Any
    trend: Any

    def shifted(self, offset: Float[Array, "*tracks segments"]) -> Any:
        """The terms of S for the track that is `offset` [rad] ahead."""
        return self.sums * self._turn(offset)

    def power(
        self,
        offset: Float[Array, "*tracks segments"],
        variance: Float[Array, "clocks segments"],
        seen: Float[Array, "*tracks segments"],
    ) -> Any:
        """z of that track, over the segments in which `seen` is 1."""
        seen = seen[..., None, None, :]
        turn = self._turn(offset) * seen
        trend_sums = (self.trend * turn[..., None, :]).sum(-1)
        noise = moments((variance * seen).sum(-1), (self.doubled * turn**2).sum(-1), trend_sums)
        return TemplateSums((self.sums * turn).sum(-1), *noise).power.sum((-1, -2))

    def with_trend_restored(
        self, offset: Float[Array, "*tracks segments"], variance: Float[Array, "clocks segments"]
    ) -> Any:
        """`shifted`, plus what the trend's refit took of the best wave, and less that wave's mirror image.

        What is left is the wave's amplitude times the terms of V, and noise. So `power_slopes` of it vanish at the top
        of the exact power, also for a track of a few cycles.
        """
        turn = self._turn(offset)
        terms, doubled, trend = self.sums * turn, self.doubled * turn**2, self.trend * turn[..., None, :]
        total, (spread, pseudo) = terms.sum(-1), moments(variance.sum(-1), doubled.sum(-1), trend.sum(-1))
        amplitude = (spread * total - pseudo * total.conj()) / (spread**2 - squared(pseudo))
        taken = 2 * (amplitude.conj()[..., None] * trend.sum(-1)).real
        return terms + (taken[..., None] * trend).sum(-2) - amplitude.conj()[..., None] * doubled

    def _turn(self, offset: Array) -> Any:
        waves = harmonic_phasors(offset / TURN, self.sums.shape[-3])
        return namespace(offset).stack([cos - 1j * sin for cos, sin in waves], -2)[..., None, :]


def heterodyne(
    series: Float[Array, "clocks bins"],
    covariance: Covariance,
    turns: Float[Array, "tracks bins"],
    harmonics: int,
    segments: int,
) -> Heterodyned:
    """The number of `segments` must divide that of the bins."""
    xp, clocks, tracks = namespace(series, turns), len(series), len(turns)

    def reduced(rows: Array, cos: Array, sin: Array) -> Any:
        """(tracks, clocks, rows), and then segments. In this layout each segment is one plain matrix product."""
        rows = rows.reshape(-1, segments, cos.shape[1]).swapaxes(0, 1)
        return (matmul(rows, cos) - 1j * matmul(rows, sin)).T.reshape(tracks, clocks, -1, segments)

    rows, found = xp.concatenate([series[:, None], covariance.trend], 1), []
    turns = turns.T.reshape(segments, -1, tracks)
    for wave, doubled in zip(harmonic_phasors(turns, harmonics), harmonic_phasors(2 * turns, harmonics), strict=True):
        once, twice = reduced(rows, *wave), reduced(covariance.variance, *doubled)
        found.append((once[:, :, 0], twice[:, :, 0], once[:, :, 1:]))
    return Heterodyned(*(xp.stack(column, 1) for column in zip(*found, strict=True)))


def heterodyne_on_device(
    series: Float[Array, "clocks bins"],
    covariance: Covariance,
    tracks: Float[Array, "tracks terms"],
    basis: Float[Array, "bins terms"],
    harmonics: int,
    segments: int,
) -> Heterodyned:
    """For the phases basis·track [turns], and a power of two of `segments`. A CPU takes a few of those at a time."""
    count = min(power_of_two(len(basis) / _CACHED_BINS), segments)
    size, filled = len(basis) // count, jnp.pad(tracks, ((0, -len(tracks) % _LANES), (0, 0)))

    def part(index: jax.Array) -> Heterodyned:
        def cut(rows: Array, axis: int = -1) -> jax.Array:
            return jax.lax.dynamic_slice_in_dim(rows, index * size, size, axis)

        turns = matmul(cut(basis, 0), filled.T).T
        terms = heterodyne(cut(series), jax.tree.map(cut, covariance), turns, harmonics, segments // count)
        return jax.tree.map(lambda by_track: by_track[: len(tracks)], terms)

    parts = map_trials(part, np.arange(count, dtype=np.int32))
    return jax.tree.map(lambda terms: jnp.moveaxis(terms, 0, -2).reshape(*terms.shape[1:-1], segments), parts)


def segment_variance(covariance: Covariance, segments: int) -> Float[Array, "clocks segments"]:
    return merge_bins(covariance.variance, covariance.variance.shape[-1] // segments)


def power_slopes(terms: Any, variance: Any) -> tuple[Any, Any]:
    """The slope of z ≈ Σ|S|²/V against each segment's phase, and the curvature 1/σ² = Σ 2h²z of its peak.

    `terms` of S are (..., harmonics, clocks, segments), and `variance` has those of V.
    """
    order = namespace(terms).arange(1, terms.shape[-3] + 1, dtype=terms.real.dtype)[:, None, None]
    total = terms.sum(-1, keepdims=True)
    scale = 2 * order / (variance.sum(-1, keepdims=True) + 1e-12)
    return (scale * (total.conj() * terms).imag).sum((-3, -2)), (scale * order * squared(total)).sum((-3, -2))
