"""The spindown scan's kernel: the bank's best templates, polished, and followed to the window's end if it is long.

For each patch the series is de-chirped once and reduced to a few dozen samples; the patch's 1024 sums are
then one small real matrix product, with all the trials of a block as its columns.
"""

import itertools
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from pnsjax.base.arrays import Array, matmul, namespace, pytree, static
from pnsjax.base.jit import jitted
from pnsjax.base.phasors import TURN, phasor
from pnsjax.detect.power import LEAST_VARIANCE
from pnsjax.detect.ranking import best_tagged, tagged
from pnsjax.detect.scan import ScanKernel
from pnsjax.detect.spindown.bank import FREQUENCIES, SHAPES, Bank
from pnsjax.detect.spindown.geometry import Geometry
from pnsjax.detect.spindown.polish import Stage
from pnsjax.noise import Covariance

# Each patch offers the best template in each quarter of its frequencies, and the best of those lead to distinct peaks.
# A higher peak can hide beside one of them, so a few of the templates that came second are climbed too.
_QUARTERS = 4
_SECONDS = 8  # in a patch
_PEAKS = 12
_RUNNERS_UP = 4
_STEPS_IN_A_STAGE = 3  # enough to keep hold of a peak; only the last stage needs its top


@pytree
class SpindownKernel(ScanKernel):
    """`stages` are ever longer heads of the series; the `patches` cover the first."""

    takes_blocks: ClassVar[bool] = True

    patches: "Patches"
    stages: tuple[Stage, ...]

    def __call__(
        self, series: Float[Array, "trials clocks bins"]
    ) -> tuple[Float[Array, "trials peaks"], Float[Array, "trials peaks 3"]]:
        """A peak's place is its (ω1, ω2, f3)."""
        patches, last = self.patches, self.stages[-1]
        tracks = starting_tracks(patches, series[..., : patches.geometry.bins])
        if len(self.stages) > 1:
            tops = self.stages[0].polish(series, tracks, _STEPS_IN_A_STAGE)
            for shorter, stage in itertools.pairwise(self.stages):
                tops = stage.extend(shorter, series, tops.theta, _STEPS_IN_A_STAGE)
            tracks = tops.tracks
        return _promote(*last.finish(series, tracks)[:2])


@pytree
class Patches:
    """The bank, on the bins of the first stage."""

    bank: Bank
    geometry: Geometry
    covariance: Covariance
    bias: Float[Array, "clocks bins"]  # the trend that `paper` leaves in the series
    harmonics: int = static()

    def starting_tracks(
        self, series: Float[jax.Array, "trials clocks bins"]
    ) -> Float[jax.Array, "trials starts dimensions"]:
        """Tracks to climb from, the runners-up first."""
        bank = self.bank
        # The patches' small errors would be large beside a whole trend, so they see the series without it.
        maxima = self.patch_maxima(series - self.bias).transpose(2, 0, 1)

        def best(offers: jax.Array, count: int) -> jax.Array:
            position, template = best_tagged(offers.reshape(len(offers), -1), count)
            return jnp.stack([jnp.minimum(position // offers.shape[2], bank.patches - 1), template])

        patch, template = jnp.concatenate(
            [best(maxima[..., _QUARTERS:], _RUNNERS_UP), best(maxima[..., :_QUARTERS], _PEAKS)], -1
        )
        cluster = bank.cluster[patch]
        tracks = jnp.add(bank.centres[cluster], bank.shapes[cluster, template % SHAPES])
        tracks = tracks.at[..., 0].add(bank.frequency[patch] + bank.steps[template // SHAPES])
        if self.covariance.whiten:
            return tracks
        first = self.geometry  # that trend leaks into the range's slowest corner, which is always tried
        omega2 = jnp.minimum(first.omega2[0] + np.array([0, 15, 30, 45], np.float32), first.omega2[1])
        corner = jax.vmap(lambda omega2: first.track(jnp.stack([first.omega1[0], omega2, first.f3[-1]])))(omega2)
        return jnp.concatenate([tracks, jnp.broadcast_to(corner, (len(tracks), *corner.shape))], 1)

    def patch_maxima(self, series: jax.Array) -> jax.Array:
        """(patches, quarters + seconds, trials) powers, each tagged with its template's number in the patch."""
        bank, basis, covariance, trials = self.bank, self.geometry.basis / TURN, self.covariance, len(series)
        # The trend's modes ride along as extra columns: their sums give each template's variance.
        columns = jnp.concatenate([series.transpose(1, 2, 0), covariance.trend.transpose(0, 2, 1)], 2)
        totals = covariance.variance.sum(-1) + 1e-12

        def scan_patch(patch: jax.Array, maxima: jax.Array) -> jax.Array:
            cluster = bank.cluster[patch]
            centre = matmul(jnp.asarray(bank.centres[cluster]).at[0].set(bank.frequency[patch]), basis)
            shapes = matmul(bank.shapes[cluster], bank.sample_basis)
            power = jnp.zeros((FREQUENCIES, SHAPES, trials), jnp.float32)
            for h in range(1, self.harmonics + 1):
                for clock, total in zip(columns, totals, strict=True):
                    sums = self._patch_sums(clock, h * centre, h * shapes, h)
                    left = jnp.maximum(total - sums[..., trials:].sum(-1, keepdims=True), LEAST_VARIANCE * total)
                    power += sums[..., :trials] * (1 / left)
            frequency = bank.frequency[patch] + bank.steps[:, None] + bank.shapes[cluster, :, 0]
            inside = (frequency > bank.reach[cluster, :, 0]) & (frequency < bank.reach[cluster, :, 1])
            offers = tagged((power * inside[..., None]).reshape(-1, trials), 0)
            offers = offers.reshape(_QUARTERS, -1, _SECONDS, trials).max(1)
            best = offers.max(1)
            seconds = jnp.where(offers == best[:, None], 0, offers).max(0)
            return maxima.at[patch].set(jnp.concatenate([best, seconds]))

        empty = jnp.zeros((bank.cluster.size, _QUARTERS + _SECONDS, trials), jnp.float32)
        return jax.lax.fori_loop(0, bank.patches, scan_patch, empty)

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


starting_tracks = jitted(Patches.starting_tracks, tuned=True)


def _promote(power: Array, theta: Array) -> tuple[Array, Array]:
    """Drop the runners-up, which mostly repeat a peak; one that beats every peak takes the place of the lowest."""
    xp = namespace(power)
    places = xp.arange(_RUNNERS_UP, power.shape[1], dtype=np.int32)
    extra, peaks = power[:, :_RUNNERS_UP], power[:, _RUNNERS_UP:]
    yields = (extra.max(1) > 1.001 * peaks.max(1))[:, None] & (places == places[peaks.argmin(1), None])
    kept = xp.where(yields, extra.argmax(1, keepdims=True), places)
    return xp.take_along_axis(power, kept, 1), xp.take_along_axis(theta, kept[..., None], 1)
