"""The spindown scan: the bank's best templates, polished, and followed to the window's end if it is long.

For each patch the series is de-chirped once and reduced to a few dozen samples; the patch's 1024 sums are
then one small real matrix product, with all the trials of a block as its columns.
"""

import jax
import jax.numpy as jnp
import numpy as np

from pnsjax.base.arrays import Numeric, matmul, pytree, static
from pnsjax.detect.bank import FREQUENCIES, SHAPES, Bank
from pnsjax.detect.geometry import Geometry
from pnsjax.detect.polish import Stage, extend, polish
from pnsjax.detect.power import TURN, VARIANCE_FLOOR, phasor
from pnsjax.detect.ranking import best_tagged, tagged_maximum
from pnsjax.detect.series import Covariance

_QUARTERS = 4  # each patch offers the best template in each of these ranges of frequency


@pytree
class SpindownScan:
    """`stages` are the geometries of ever longer heads of the series; the bank covers the first."""

    bank: Bank
    stages: tuple[Geometry, ...]
    covariance: Covariance
    bias: Numeric  # (clocks, bins) the trend that `paper` leaves in the series
    harmonics: int = static()

    def __call__(self, series: jax.Array) -> tuple[jax.Array, jax.Array]:
        """(trials, clocks, bins) -> the peaks' power (trials, peaks) and (ω1, ω2, f3) (trials, peaks, 3)."""
        stages = [Stage(g, self.covariance.head(g.basis.shape[1]), self.harmonics) for g in self.stages]
        tracks = self.seeds(series)
        for stage, longer in zip(stages, stages[1:], strict=False):
            tracks = extend(stage.geometry, longer, series, polish(stage, series, tracks, steps=3)[1])
        return polish(stages[-1], series, tracks, steps=6 if self.covariance.whiten else 9)

    @jax.jit
    def seeds(self, series: jax.Array) -> jax.Array:
        """(trials, peaks, dimensions) tracks of the best templates, no two from one quarter of a patch."""
        bank = self.bank
        # The patches' small errors would be large beside a whole trend, so they see the series without it.
        maxima = self.patch_maxima(series - self.bias).reshape(-1, series.shape[0])
        part, within = best_tagged(maxima.T, 12)
        patch = jnp.minimum(part // _QUARTERS, bank.patches - 1)
        template = part % _QUARTERS * (FREQUENCIES * SHAPES // _QUARTERS) + within
        cluster = bank.cluster[patch]
        tracks = bank.centres[cluster] + bank.shapes[cluster, template % SHAPES]
        tracks = tracks.at[..., 0].add(bank.frequency[patch] + bank.steps[template // SHAPES])
        if self.covariance.whiten:
            return tracks
        first = self.stages[0]  # that trend leaks into the box's slowest corner, which is always tried
        omega2 = jnp.minimum(first.omega2[0] + np.array([0, 15, 30, 45], np.float32), first.omega2[1])
        corner = jax.vmap(lambda omega2: first.track(jnp.stack([first.omega1[0], omega2, first.f3[-1]])))(omega2)
        return jnp.concatenate([tracks, jnp.broadcast_to(corner, (len(tracks), *corner.shape))], 1)

    def patch_maxima(self, series: jax.Array) -> jax.Array:
        """(patches, quarters, trials) tagged maxima."""
        bank, basis = self.bank, self.stages[0].basis / TURN
        trials, bins = series.shape[0], basis.shape[1]
        covariance = self.covariance.head(bins)
        # The trend's modes ride along as extra columns: their sums give each template's variance.
        columns = jnp.concatenate([series[..., :bins].transpose(1, 2, 0), covariance.trend.transpose(0, 2, 1)], 2)
        totals = covariance.variance.sum(-1) + 1e-12

        def scan_patch(patch: jax.Array, maxima: jax.Array) -> jax.Array:
            cluster = bank.cluster[patch]
            centre = matmul(bank.centres[cluster].at[0].set(bank.frequency[patch]), basis)
            shapes = matmul(bank.shapes[cluster], bank.sample_basis)
            power = jnp.zeros((FREQUENCIES, SHAPES, trials), jnp.float32)
            for h in range(1, self.harmonics + 1):
                for clock, total in zip(columns, totals, strict=True):
                    sums = self._patch_sums(clock, h * centre, h * shapes, h)
                    left = jnp.maximum(total - sums[..., trials:].sum(-1, keepdims=True), VARIANCE_FLOOR * total)
                    power += sums[..., :trials] * (1 / left)
            frequency = bank.frequency[patch] + bank.steps[:, None] + bank.shapes[cluster, :, 0]
            inside = (frequency > bank.reach[cluster, :, 0]) & (frequency < bank.reach[cluster, :, 1])
            return maxima.at[patch].set(tagged_maximum((power * inside[..., None]).reshape(_QUARTERS, -1, trials), 1))

        return jax.lax.fori_loop(
            0, bank.patches, scan_patch, jnp.zeros((bank.cluster.size, _QUARTERS, trials), jnp.float32)
        )

    def _patch_sums(self, columns: jax.Array, centre: jax.Array, shapes: jax.Array, h: int) -> jax.Array:
        """(FREQUENCIES, SHAPES, columns) |S|² of one patch and harmonic."""
        bank = self.bank
        samples = bank.spreading.shape[0]
        wave = jnp.stack(phasor(centre))
        if columns.shape[1] < samples:  # de-chirp whichever factor is smaller
            reduced = matmul(bank.spreading, wave[..., None] * columns)
        else:
            reduced = matmul((wave[:, None] * bank.spreading).reshape(2 * samples, -1), columns)
        real, imag = reduced.reshape(2, samples, 1, -1)
        cos, sin = (part.T[..., None] for part in phasor(shapes))
        chirped = jnp.concatenate([real * cos - imag * sin, real * sin + imag * cos]).reshape(2 * samples, -1)
        cos, sin = phasor(h * bank.steps[:, None] * bank.sample_basis[0])
        sums = matmul(jnp.block([[cos, -sin], [sin, cos]]), chirped).reshape(2, FREQUENCIES, SHAPES, -1)
        return sums[0] ** 2 + sums[1] ** 2
