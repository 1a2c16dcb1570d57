"""The free scan's kernel. In each frame of the window it takes the best chains, and makes each one coherent:

1. A smooth track is fitted through the chain's nodes, and the series is heterodyned by it.
2. That track is off by a radian or two. The best of many smooth offsets brings it on to a peak.
3. It may still slip a cycle near an end, so offsets that move only one end are tried next.
4. The stretch in which it has most power, after the stretch's prior, is chosen.
5. Newton's method climbs to the top, under the roughness prior.
"""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float

from pnsjax.base.arrays import Array, Scalar, matmul, merge_bins, pytree
from pnsjax.base.devices import map_trials
from pnsjax.base.phasors import TURN
from pnsjax.detect.free.chains import PARTS, ChainPrior, Lattice
from pnsjax.detect.free.prior import shrunk
from pnsjax.detect.heterodyne import Heterodyned, heterodyne, power_slopes, segment_variance
from pnsjax.detect.scan import ScanKernel
from pnsjax.noise import Covariance

SEGMENTS = 128
COARSE_SEGMENTS = 64  # for the offsets
CHAINS = 6  # under each prior; four times as many find one more signal in fifty at the threshold
CLIMBED = 4
_STEPS = 5
_LONGEST_STEP = 0.7  # rad rms; past it the power is no longer quadratic in the phase


@pytree
class Offsets:
    """Changes of a smooth track."""

    terms: Float[Array, "*passes offsets smooth"]
    log_prior: Float[Array, "*passes offsets"]
    waves: Float[
        Array, "*passes harmonics both twice"
    ]  # [[cos, -sin], [sin, cos]] of their phases, in the coarse segments

    def best(
        self, sums: jax.Array, variance: Float[Array, "clocks segments"], seen: Bool[jax.Array, "chains segments"]
    ) -> Float[jax.Array, "chains smooth"]:
        """For the terms of S, (chains, harmonics, clocks, segments)."""
        total = matmul(seen.astype(jnp.float32), variance.T)[:, None, :, None] + 1e-12
        coarse = merge_bins(sums * seen[:, None, None], SEGMENTS // COARSE_SEGMENTS) * total**-0.5
        score = self.log_prior
        for harmonic, waves in enumerate(self.waves):
            rows = jnp.concatenate([coarse[:, harmonic].real, coarse[:, harmonic].imag], -1)
            parts = matmul(rows.reshape(-1, rows.shape[-1]), waves).reshape(len(rows), -1, len(self.terms))
            score = score + (parts**2).sum(1)
        return jnp.asarray(self.terms)[jnp.argmax(score, 1)]


@pytree
class Pass:
    """One prior of chains, and the tables that go with it."""

    prior: ChainPrior
    smoothing: Float[Array, "*passes parts parts smooth edges"]  # from a chain's nodes, by its first and last part
    offsets: Offsets


@pytree
class Stretches:
    """Those of one frame in which a track may be seen."""

    seen: Float[Array, "stretches segments"]  # 1 or 0
    log_prior: Float[Array, " stretches"]
    modes: Float[Array, "stretches segments terms"]
    from_smooth: Float[Array, "stretches terms smooth"]  # the coordinates of each of the frame's smooth terms


@pytree
class Frame:
    """The first bins of the series. Its smooth tracks are the first few terms of a `SmoothSpin` over all of it."""

    lattice: Lattice
    covariance: Covariance
    passes: Pass  # stacked
    slips: Offsets
    turns: Float[Array, "smooth bins"]
    stretches: Stretches
    scales: Float[Array, "grid finer"]  # the roughness prior's
    log_grid: Float[Array, " grid"]

    def __call__(self, series: Float[jax.Array, "clocks any"]) -> tuple[jax.Array, jax.Array]:
        """The peaks' powers; and for each, the number of its stretch and its coordinates there."""
        bins = self.turns.shape[1]
        series = jnp.pad(series[:, :bins], ((0, 0), (0, max(bins - series.shape[1], 0))))
        gains, variance = self.lattice.gains(series), segment_variance(self.covariance, SEGMENTS)
        phases = TURN * merge_bins(self.turns, bins // SEGMENTS) * (SEGMENTS / bins)
        part = jnp.arange(SEGMENTS, dtype=jnp.int32) // (SEGMENTS // PARTS)

        def locked(own: Pass) -> tuple[Heterodyned, jax.Array, jax.Array]:
            chains = self.lattice.best_chains(gains, own.prior, CHAINS)
            smooth = (jnp.asarray(own.smoothing)[chains.first, chains.last] * chains.nodes[:, None]).sum(-1)
            heard = heterodyne(series, self.covariance, matmul(smooth, self.turns), len(self.slips.waves), SEGMENTS)
            seen = (part >= chains.first[:, None]) & (part <= chains.last[:, None])
            offset = own.offsets.best(heard.sums, variance, seen)
            return heard, smooth, offset + self.slips.best(heard.shifted(matmul(offset, phases)), variance, seen)

        heard, smooth, offset = jax.tree.map(jnp.concatenate, jax.lax.map(locked, self.passes))
        terms, seen = heard.shifted(matmul(offset, phases)), self.stretches.seen.T
        sums = matmul(terms.real, seen) ** 2 + matmul(terms.imag, seen) ** 2
        scores = (sums / (matmul(variance, seen) + 1e-12)).sum((1, 2)) + self.stretches.log_prior
        kept = jax.lax.top_k(scores.max(1).reshape(2, -1), CLIMBED // 2)[1]
        kept = (kept + CHAINS * jnp.arange(2, dtype=jnp.int32)[:, None]).ravel()
        stretch, heard = scores[kept].argmax(1), jax.tree.map(lambda own: own[kept], heard)
        power, c = self._climb(heard, variance, stretch, smooth[kept], offset[kept])
        return power, jnp.concatenate([stretch[:, None].astype(jnp.float32), c], 1)

    def _climb(
        self, heard: Heterodyned, variance: Array, stretch: jax.Array, smooth: jax.Array, offset: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        tables = (self.stretches.seen, self.stretches.modes, self.stretches.from_smooth)
        seen, modes, from_smooth = (jnp.asarray(table)[stretch] for table in tables)
        reference, start = ((from_smooth * own[:, None]).sum(-1) for own in (smooth, smooth + offset))

        def phase(c: jax.Array) -> jax.Array:
            return (modes * (c - reference)[:, None]).sum(-1)

        def step(_: Scalar, c: jax.Array) -> jax.Array:
            mask = seen[:, None, None]
            slopes, curvature = power_slopes(heard.shifted(phase(c)) * mask, variance * mask)
            newton = (modes * slopes[..., None]).sum(1) / (curvature + 1)
            move = shrunk(c + newton, curvature + 1, self.scales, self.log_grid) - c
            return c + move / jnp.maximum(jnp.linalg.norm(move, axis=1, keepdims=True) / _LONGEST_STEP, 1)

        c = jax.lax.fori_loop(0, _STEPS, step, start)
        return heard.power(phase(c), variance, seen), c


@pytree
class FreeKernel(ScanKernel):
    takes_blocks: ClassVar[bool] = True  # so that each frame compiles apart from the other scans

    frames: tuple[Frame, ...]

    def __call__(self, series: Float[jax.Array, "trials clocks bins"]) -> tuple[jax.Array, jax.Array]:
        """The peaks of each frame in turn."""
        power, places = zip(*(_search_frame(frame, series) for frame in self.frames), strict=True)
        return jnp.concatenate(power, 1), jnp.concatenate(places, 1)


@jax.jit
def _search_frame(frame: Frame, series: jax.Array) -> tuple[jax.Array, jax.Array]:
    return map_trials(frame, series)
