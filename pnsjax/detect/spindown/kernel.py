"""The spindown scan's kernel: the bank's best templates, polished, and followed to the window's end if it is long.

For each patch the series is de-chirped once and reduced to a few dozen samples. The patch's 1024 sums are then
two small real matrix products, for all the trials of a block at once.
"""

import itertools
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from pnsjax.base.arrays import Array, matmul, namespace, power_of_two, pytree, resized, single, static
from pnsjax.base.devices import map_trials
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
_TOGETHER = 8  # patches that are de-chirped in one pass over the series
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
        maxima = self.patch_maxima(series - self.bias)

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

    def patch_maxima(self, series: Float[jax.Array, "trials clocks bins"]) -> Float[jax.Array, "trials patches offers"]:
        """The powers that each patch offers, each tagged with its template's number in the patch."""
        bank, trials, harmonics = self.bank, len(series), range(1, self.harmonics + 1)
        # The trend's modes ride along as extra columns: their sums give each template's variance.
        columns = jnp.concatenate([series.swapaxes(0, 1), self.covariance.trend], 1)
        segments = bank.spreading.shape[1]
        bins = segments * power_of_two(self.geometry.bins / segments)  # empty ones fill the last segment
        columns, basis = resized(columns, bins).swapaxes(1, 2), resized(self.geometry.basis, bins).T
        totals = self.covariance.variance.sum(-1) + 1e-12
        upwards = bank.sample_basis[0][:, None] * bank.steps[: FREQUENCIES // 2]
        steps = [jnp.concatenate(phasor(h * upwards), 1) for h in harmonics]

        def scan_group(group: jax.Array, maxima: jax.Array) -> jax.Array:
            cluster, middle = (
                jax.lax.dynamic_slice_in_dim(rows, group * _TOGETHER, _TOGETHER)
                for rows in (bank.cluster, bank.frequency)
            )
            centres = jnp.asarray(bank.centres[cluster]).at[:, 0].set(middle) / TURN
            samples = [[_sampled(clock, basis, h * centres, bank.spreading) for clock in columns] for h in harmonics]
            chirps = [phasor(h * matmul(bank.shapes[cluster], bank.sample_basis)) for h in harmonics]
            frequency = (middle[:, None] + bank.shapes[cluster, :, 0])[:, None, :, None] + bank.steps.reshape(2, 1, -1)
            low, high = (bank.reach[cluster, None, :, end, None] for end in (0, 1))
            inside = (frequency > low) & (frequency < high)

            def scan_patch(patch: tuple[Any, Any, jax.Array]) -> jax.Array:
                samples, chirps, inside = patch
                power = jnp.zeros((trials, *inside.shape), jnp.float32)
                for by_clock, chirp, step in zip(samples, chirps, steps, strict=True):
                    for own, total in zip(by_clock, totals, strict=True):
                        sums = _patch_sums(own, chirp, step)
                        left = jnp.maximum(total - sums[trials:].sum(0), LEAST_VARIANCE * total)
                        power += sums[:trials] * (inside / left)
                return _offers(power)

            offers = map_trials(scan_patch, (samples, chirps, inside))
            return jax.lax.dynamic_update_slice_in_dim(maxima, offers, group * _TOGETHER, 0)

        empty = jnp.zeros((bank.cluster.size, trials, _QUARTERS + _SECONDS), jnp.float32)
        maxima = jax.lax.fori_loop(0, -(-bank.patches // _TOGETHER), scan_group, empty)
        return jnp.where(np.arange(len(maxima), dtype=np.int32)[:, None] < bank.patches, maxima.swapaxes(0, 1), 0)


def _sampled(
    columns: Float[jax.Array, "bins columns"],
    basis: Float[Array, "bins dimensions"],
    centres: Float[jax.Array, "patches dimensions"],
    spreading: Float[Array, "samples segments"],
) -> Float[jax.Array, "patches 2 columns samples"]:
    """The real and imaginary parts of Σ_k P_jk·middle_k·x_k, for patches with these middles [turns]."""
    samples, segments = spreading.shape
    # A sine is the cosine of a quarter of a turn less.
    quarters = np.tile(single([0, 0.25]), len(centres))
    waves = phasor(matmul(basis, jnp.repeat(centres, 2, 0).T) - quarters)[0]
    waves, columns = (rows.reshape(segments, -1, rows.shape[1]) for rows in (waves, columns))
    merged = matmul(waves.swapaxes(1, 2), columns).reshape(segments, -1)
    return matmul(spreading, merged).reshape(samples, len(centres), 2, -1).transpose(1, 2, 3, 0)


def _patch_sums(
    samples: Float[jax.Array, "2 columns samples"], chirps: tuple[jax.Array, jax.Array], steps: jax.Array
) -> Float[jax.Array, "columns 2 shapes steps"]:
    """|S|² of a patch's templates, for the steps up in frequency and then for those down.

    `chirps` are the cosines and sines of its shapes. `steps` has the cosines c and then the sines s of the steps up.
    With y the chirped samples, a step up and the same step down have S = y·c ± i·y·s, so they share their products.
    """
    (real, imag), (cos, sin) = samples[:, :, None], chirps
    (real_even, real_odd), (imag_even, imag_odd) = (
        jnp.split(matmul(part, steps)[:, None], 2, -1) for part in (real * cos - imag * sin, real * sin + imag * cos)
    )
    sign = single([1, -1])[:, None, None]
    return (real_even - sign * imag_odd) ** 2 + (imag_even + sign * real_odd) ** 2


def _offers(power: Float[jax.Array, "trials 2 shapes steps"]) -> Float[jax.Array, "trials offers"]:
    """The best in each quarter of the frequencies, and then those that came second."""
    number = np.arange(FREQUENCIES * SHAPES, dtype=np.int32).reshape(2, -1, SHAPES).swapaxes(1, 2)
    offers = tagged(power, number).reshape(len(power), 2, SHAPES // _SECONDS, _SECONDS, -1).max(2)
    offers = offers.reshape(len(power), 2, _SECONDS, _QUARTERS // 2, -1).max(4).swapaxes(2, 3)
    offers = offers.reshape(len(power), _QUARTERS, _SECONDS)
    best = offers.max(2)
    return jnp.concatenate([best, jnp.where(offers == best[..., None], 0, offers).max(1)], 1)


starting_tracks = jitted(Patches.starting_tracks)


def _promote(power: Array, theta: Array) -> tuple[Array, Array]:
    """Drop the runners-up, which mostly repeat a peak; one that beats every peak takes the place of the lowest."""
    xp = namespace(power)
    places = xp.arange(_RUNNERS_UP, power.shape[1], dtype=np.int32)
    extra, peaks = power[:, :_RUNNERS_UP], power[:, _RUNNERS_UP:]
    yields = (extra.max(1) > 1.001 * peaks.max(1))[:, None] & (places == places[peaks.argmin(1), None])
    kept = xp.where(yields, extra.argmax(1, keepdims=True), places)
    return xp.take_along_axis(power, kept, 1), xp.take_along_axis(theta, kept[..., None], 1)
