"""The scan of the exponential law, on the host: its stages and its bank, and the sums that a fit asks of it."""

import math
from functools import cached_property, partial
from typing import ClassVar

import jax
import numpy as np
from jaxtyping import Float

from pnsjax.base import limits
from pnsjax.base.arrays import Array, matmul, on_device, padded, single
from pnsjax.base.devices import EachTrial, in_threads
from pnsjax.base.errors import InputError
from pnsjax.base.phasors import TURN
from pnsjax.detect.metric import harmonic_scale
from pnsjax.detect.power import TemplateSums, template_sums
from pnsjax.detect.scan import Scan, TemplateProposal
from pnsjax.detect.spindown.bank import FREQUENCIES, SHAPES, Bank, build_bank, estimate_templates
from pnsjax.detect.spindown.geometry import Geometry, build_geometry, extents, unit_phase, wedge
from pnsjax.detect.spindown.kernel import Patches, SpindownKernel
from pnsjax.detect.spindown.polish import Stage
from pnsjax.detect.spindown.transport import split_decay
from pnsjax.noise import Covariance

_LEAST_FIRST_STAGE = 0.02  # share of the information, below which the search is refused
_SMALL_FIRST_STAGE = 0.25  # and below which it warns
_GROUP = 16  # tracks that a CPU works on at a time; an importance draw asks for just this many
_GROUPS_AT_ONCE = 32  # in one compiled call


class ExponentialScan(Scan):
    rising: ClassVar[bool]

    def kernel(self) -> SpindownKernel:
        first, bins = self.stages[0], self.stages[0].bins
        patches = Patches(self._bank[0], first, self.covariance.resized(bins), self.bias[:, :bins], self.harmonics)
        return SpindownKernel(patches, tuple(Stage.of(stage, self.covariance, self.harmonics) for stage in self.stages))

    @property
    def templates(self) -> int:
        return self._bank[1]

    @property
    def flop(self) -> float:
        """Each patch reduces the bins to segments and those to its samples, and multiplies these by its templates."""
        bank = self._bank[0]
        samples, segments = bank.spreading.shape
        patches = len(self.noise.information) * self.harmonics * int(bank.patches)
        return 4.0 * patches * (self.stages[0].bins + samples * (segments + SHAPES * FREQUENCIES))

    @property
    def bytes_per_trial(self) -> int:
        return 16 * len(self.noise.information) * self.grid.size + 2**17

    @property
    def extents(self) -> tuple[float, float, float]:
        return extents(self.stages[-1] if self.covariance.whiten else self._geometry(self.weights))

    @property
    def slowest_corner(self) -> Float[np.ndarray, " 3"]:
        omega1, omega2, f3 = self.ranges
        return np.array([omega1[0], omega2[0], f3[not self.rising]])

    @property
    def stage_lengths(self) -> tuple[float, ...]:
        return tuple(min(stage.bins * self.grid.width, self.noise.trend.duration) for stage in self.stages)

    @property
    def warnings(self) -> list[str]:
        share = self.weights[: self.stages[0].bins].sum()
        text = f"the first {self.kind.name} stage holds only {share:.0%} of the information"
        return [f"{text}; a shorter window may do better"] if share < _SMALL_FIRST_STAGE else []

    @cached_property
    def stages(self) -> tuple[Geometry, ...]:
        """Heads of the series, each √2 longer, from one that a bank can cover to the whole."""
        stages: list[Geometry] = []
        weights, most = self._signal_weights, limits.MAX_TEMPLATES / len(self.noise.information)
        for halvings in range(40):
            bins = self.grid.size if not stages else 16 * round(self.grid.size * 2 ** (-halvings / 2) / 16)
            if stages and bins >= self.grid.used:
                continue
            if weights[:bins].sum() < _LEAST_FIRST_STAGE or np.count_nonzero(weights[:bins]) < 8:
                break
            stages.insert(0, self._geometry(weights[:bins], len(stages[0].basis) if stages else None))
            if estimate_templates(stages[0], self.harmonics) <= most:
                return tuple(stages)
        raise InputError(
            f"no useful stretch of this window fits the limit of {limits.MAX_TEMPLATES:,} {self.kind.name} templates; "
            "narrow omega1, omega2 or f3, use fewer harmonics, shorten the window, or search a constant spin"
        )

    def template_proposal(self, power: float) -> TemplateProposal:
        """Cells in ω2 and f3, each as likely as the number of peaks that fit in it; ω1 is uniform."""
        geometry, (low, high) = self.stages[-1], self.ranges[0]
        rows = np.linspace(0, geometry.f3.size - 1, 129).astype(int)
        f3, chirp = np.asarray(geometry.f3[rows]), np.asarray(geometry.curve[rows, 1:])
        omega2 = np.linspace(*self.ranges[1], 33)
        per_radian = harmonic_scale(self.harmonics) * math.sqrt(power / math.pi)
        along = per_radian * np.ptp(omega2) * (chirp[1:] + chirp[:-1]) / 2
        turning = np.diff(chirp, axis=0) / np.diff(f3)[:, None] * np.ptp(f3)
        across = per_radian * (omega2[1:] + omega2[:-1])[:, None, None] / 2 * turning
        peaks = 1 + np.linalg.norm(along, axis=-1) + np.linalg.norm(across, axis=-1) + wedge(along, across)
        mass = peaks * np.diff(f3)
        mass /= mass.sum()
        volume = np.prod(np.diff(self.ranges))

        def propose(rng: np.random.Generator) -> tuple[np.ndarray, float]:
            i, j = np.unravel_index(rng.choice(mass.size, p=mass.ravel()), mass.shape)
            lows, highs = np.array([[low, omega2[i], f3[j]], [high, omega2[i + 1], f3[j + 1]]])
            return np.asarray(rng.uniform(lows, highs)), math.log(mass[i, j] * volume / np.prod(highs - lows))

        return propose

    def bulk_sums(self, values: np.ndarray, theta: np.ndarray, harmonics: int) -> tuple[TemplateSums, np.ndarray]:
        """The device's tracks have no mean phase. The host puts it back, so that the phase counts from t0."""
        count, shared = len(theta), (*self._on_device, on_device(values))
        groups = padded(single(theta), count + -count % _GROUP, mode="edge").reshape(-1, _GROUP, 3)
        blocks = np.split(groups, range(_GROUPS_AT_ONCE, len(groups), _GROUPS_AT_ONCE))
        parts = in_threads(partial(centred_sums, shared, harmonics=harmonics), blocks)
        (sums, variance, pseudo_variance), coordinate = jax.tree.map(
            lambda *fields: np.concatenate(fields).reshape(-1, *fields[0].shape[2:])[:count], *parts
        )
        mean_phase = theta[:, 0] * self.metric.mean_time + theta[:, 1] * np.interp(theta[:, 2], *self._mean_decay)
        turn = np.exp(-1j * np.outer(mean_phase, np.arange(1, harmonics + 1)))[:, None]
        return TemplateSums(sums * turn, variance, pseudo_variance * turn**2), coordinate / self.metric.spread

    @cached_property
    def _on_device(self) -> tuple[Geometry, Covariance]:
        return on_device((self.stages[-1], self.covariance))

    @cached_property
    def _mean_decay(self) -> tuple[np.ndarray, np.ndarray]:
        """A table of f3, and of the mean over the window of the phase that ω2 = 1 gives."""
        rates = np.linspace(*self.ranges[2], 1025)
        return rates, np.asarray(self.metric.mean(unit_phase(self.metric.tau, rates[:, None], self.rising)))

    @cached_property
    def _signal_weights(self) -> Float[np.ndarray, " bins"]:
        return self.merged(self.noise.signal_weights)

    def _geometry(self, weights: np.ndarray, dimensions: int | None = None) -> Geometry:
        duration = self.grid.width * min(weights.size, self.grid.used)
        return build_geometry(
            self.grid.tau[: weights.size], weights / weights.sum(), duration, self.ranges, self.rising, dimensions
        )

    @cached_property
    def _bank(self) -> tuple[Bank, int]:
        weights = self._signal_weights[: self.stages[0].bins]
        return build_bank(self.stages[0], weights / weights.sum(), self.harmonics)


class SpindownScan(ExponentialScan):
    rising = False

    def slice_axes(self, peak: np.ndarray, f3: float, whole: bool) -> tuple[np.ndarray, np.ndarray]:
        """The ω1 and ω2 of a picture: the `whole` ranges, or 6 rad along the peak's ridge and 3 rad across it."""
        slope, chirp = split_decay(self.metric, np.asarray(f3, float), self.rising)
        along = math.inf if whole else 6 / math.sqrt(self.metric.mean(chirp**2) + 1e-12)
        reaches = (slope * along + 3 / self.metric.spread, along)
        omega1, omega2 = (
            np.linspace(max(low, middle - reach), min(high, middle + reach), 400 if whole else 160)
            for (low, high), middle, reach in zip(self.ranges[:2], peak[:2], reaches, strict=True)
        )
        return omega1, omega2


@partial(EachTrial, tuned=True, group=_GROUPS_AT_ONCE)
def centred_sums(
    shared: tuple[Geometry, Covariance, Float[Array, "clocks bins"]],
    theta: Float[jax.Array, "tracks 3"],
    *,
    harmonics: int,
) -> tuple[TemplateSums, Float[jax.Array, " tracks"]]:
    """The sums of a series over a group of tracks without a mean phase, and each track's coordinate 0."""
    geometry, covariance, values = shared
    tracks = jax.vmap(geometry.track)(theta)
    return template_sums(values, covariance, matmul(tracks / TURN, geometry.basis), harmonics), tracks[:, 0]
