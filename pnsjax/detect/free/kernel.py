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

from pnsjax.base.arrays import Array, Scalar, matmul, merge_bins, namespace, pytree, resized
from pnsjax.base.devices import EachTrial
from pnsjax.detect.free.chains import PARTS, ChainPrior, Lattice
from pnsjax.detect.free.prior import shrunk
from pnsjax.detect.heterodyne import Heterodyned, heterodyne_on_device, power_slopes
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
class Finder:
    """Step 1, but for the heterodyning. Its tables are stacked, one for each prior of chains."""

    lattice: Lattice
    priors: ChainPrior
    smoothing: Float[Array, "passes parts parts smooth edges"]  # from a chain's nodes, by its first and last part

    def chains(self, series: Float[jax.Array, "clocks bins"]) -> tuple[jax.Array, jax.Array]:
        """The smooth terms of the best chains, and the segments that they span: (passes, chains, ...)."""
        gains, part = self.lattice.gains(series), jnp.arange(SEGMENTS, dtype=jnp.int32) // (SEGMENTS // PARTS)

        def best(tables: tuple[ChainPrior, jax.Array]) -> tuple[jax.Array, jax.Array]:
            prior, smoothing = tables
            chains = self.lattice.best_chains(gains, prior, CHAINS)
            smooth = (smoothing[chains.first, chains.last] * chains.nodes[:, None]).sum(-1)
            return smooth, (part >= chains.first[:, None]) & (part <= chains.last[:, None])

        return jax.lax.map(best, (self.priors, self.smoothing))


@pytree
class Stretches:
    """Those of one frame in which a track may be seen."""

    seen: Float[Array, "stretches segments"]  # 1 or 0
    log_prior: Float[Array, " stretches"]
    modes: Float[Array, "stretches segments terms"]
    from_smooth: Float[Array, "stretches terms smooth"]  # the coordinates of each of the frame's smooth terms


@pytree
class Climber:
    """Steps 2 to 5. They see only segments, so that one program serves a frame of any length."""

    variance: Float[Array, "clocks segments"]
    phases: Float[Array, "smooth segments"]  # of each smooth term [rad]
    offsets: Offsets  # stacked, one for each prior of chains
    slips: Offsets
    stretches: Stretches
    scales: Float[Array, "grid finer"]  # the roughness prior's
    log_grid: Float[Array, " grid"]

    def peaks(self, chains: tuple[Heterodyned, jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        """The peaks' powers; and for each, the number of its stretch and its coordinates there."""
        (heterodyned, smooth, spanned), variance, phases = chains, self.variance, self.phases
        by_pass = heterodyned.sums.reshape(*spanned.shape[:2], *heterodyned.sums.shape[1:])
        offset = jnp.concatenate(jax.vmap(Offsets.best, (0, 0, None, 0))(self.offsets, by_pass, variance, spanned))
        smooth, spanned = jnp.concatenate(smooth), jnp.concatenate(spanned)
        offset += self.slips.best(heterodyned.shifted(matmul(offset, phases)), variance, spanned)

        terms, seen = heterodyned.shifted(matmul(offset, phases)), self.stretches.seen.T
        sums = matmul(terms.real, seen) ** 2 + matmul(terms.imag, seen) ** 2
        scores = (sums / (matmul(variance, seen) + 1e-12)).sum((1, 2)) + self.stretches.log_prior
        kept = jax.lax.top_k(scores.max(1).reshape(2, -1), CLIMBED // 2)[1]
        kept = (kept + CHAINS * jnp.arange(2, dtype=jnp.int32)[:, None]).ravel()
        stretch, heterodyned = scores[kept].argmax(1), jax.tree.map(lambda terms: terms[kept], heterodyned)
        power, c = self._climb(heterodyned, variance, stretch, smooth[kept], offset[kept])
        return power, jnp.concatenate([stretch[:, None].astype(jnp.float32), c], 1)

    def _climb(
        self, heterodyned: Heterodyned, variance: Array, stretch: jax.Array, smooth: jax.Array, offset: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        tables = (self.stretches.seen, self.stretches.modes, self.stretches.from_smooth)
        seen, modes, from_smooth = (jnp.asarray(table)[stretch] for table in tables)
        reference, start = ((from_smooth * terms[:, None]).sum(-1) for terms in (smooth, smooth + offset))

        def phase(c: jax.Array) -> jax.Array:
            return (modes * (c - reference)[:, None]).sum(-1)

        def step(_: Scalar, c: jax.Array) -> jax.Array:
            mask = seen[:, None, None]
            slopes, curvature = power_slopes(heterodyned.shifted(phase(c)) * mask, variance * mask)
            newton = (modes * slopes[..., None]).sum(1) / (curvature + 1)
            move = shrunk(c + newton, curvature + 1, self.scales, self.log_grid) - c
            return c + move / jnp.maximum(jnp.linalg.norm(move, axis=1, keepdims=True) / _LONGEST_STEP, 1)

        c = jax.lax.fori_loop(0, _STEPS, step, start)
        return heterodyned.power(phase(c), variance, seen), c


@pytree
class Frame:
    """The first bins of the series. Its smooth tracks are the first few terms of a `SmoothSpin` over all of it."""

    finder: Finder
    covariance: Covariance
    turns: Float[Array, "bins smooth"]
    climber: Climber

    def __call__(self, series: Float[Array, "trials clocks any"]) -> tuple[Array, Array]:
        series = resized(series, len(self.turns))
        smooth, spanned = _chains(self.finder, series)
        heterodyned = _heterodyne_trial(
            (self.covariance, self.turns), (series, smooth), harmonics=len(self.climber.slips.waves)
        )
        return _peaks(self.climber, (heterodyned, smooth, spanned))


_chains, _peaks = EachTrial(Finder.chains), EachTrial(Climber.peaks)


@EachTrial
def _heterodyne_trial(
    shared: tuple[Covariance, Array], trial: tuple[jax.Array, jax.Array], *, harmonics: int
) -> Heterodyned:
    (covariance, turns), (series, smooth) = shared, trial
    return heterodyne_on_device(series, covariance, jnp.concatenate(smooth), turns, harmonics, SEGMENTS)


@pytree
class FreeKernel(ScanKernel):
    takes_blocks: ClassVar[bool] = True  # so that each frame compiles apart from the other scans

    frames: tuple[Frame, ...]

    def __call__(self, series: Float[Array, "trials clocks bins"]) -> tuple[Array, Array]:
        """The peaks of each frame in turn."""
        power, places = zip(*(frame(series) for frame in self.frames), strict=True)
        return namespace(*power).concatenate(power, 1), namespace(*power).concatenate(places, 1)
