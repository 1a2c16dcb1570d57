"""The free scan, on the host."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float

from pnsjax.base import limits
from pnsjax.base.arrays import Ranges, Reals, padded
from pnsjax.detect.free import prior
from pnsjax.detect.free.basis import Information, Modes
from pnsjax.detect.free.chains import PARTS
from pnsjax.detect.free.follow import Follower
from pnsjax.detect.free.frames import SEARCH_TERMS, Framing, framings
from pnsjax.detect.free.kernel import CLIMBED, FreeKernel
from pnsjax.detect.free.tail import FreeTail
from pnsjax.detect.free.transport import FreeMap
from pnsjax.detect.peak import Peak
from pnsjax.detect.scan import STRONG, TRIALS_AT_ONCE, Scan
from pnsjax.model.spin import SpinLaw
from pnsjax.model.stretches import seen_stretch

FIT_TERMS = 32  # enough for ten wobbles
_HINT = 3.0  # in rarity; a little short of a detection
_DOUBTFUL = 0.8  # s
_PRIOR_DRAWS = 256
_LEAST_SHARE = 1e-3  # of the information, in the stretch of one of them; one in a gap would say nothing of M
_COVERED_DRAWS = 96  # in each band of a limit
_FLOP_PER_CHIRPLET = 120  # its transform, and two passes of dynamic programming


class FreeScan(Scan):
    kernel_error = 0.1  # it sums over segments, within which the phase is a little off
    most_fitted_peaks = 3
    prior_box = ()

    def kernel(self) -> FreeKernel:
        return self._kernel

    @property
    def templates(self) -> int:
        """Chirplets."""
        return sum(PARTS * frame.finder.lattice.chirps.size for frame in self._kernel.frames)

    @property
    def flop(self) -> float:
        return float(_FLOP_PER_CHIRPLET * self.templates)

    @property
    def bytes_per_trial(self) -> int:
        return 8 * len(self.noise.information) * self.grid.size

    def peaks(self, power: np.ndarray, places: Any) -> tuple[np.ndarray, np.ndarray]:
        """A peak whose mean frequency has left the band has no prior, and loses its power."""
        theta, mean = np.zeros((*power.shape, 2 + SEARCH_TERMS)), np.zeros(power.shape)
        for index, modes in enumerate(self._frame_modes):
            columns = np.s_[:, index * CLIMBED : (index + 1) * CLIMBED]
            stretch, c = (
                places[columns][..., 0].astype(int).clip(0, modes.start.size - 1),
                places[columns][..., 1:].astype(float),
            )
            series = (modes.to_series[stretch] @ c[..., None])[..., 0]
            theta[columns] = np.concatenate([modes.start[stretch, None], modes.stop[stretch, None], series], -1)
            mean[columns] = c[..., 0] / modes.spread[stretch]
        return power * self.holds(mean), theta

    def holds(self, omega: Reals) -> Any:
        return (omega >= self.ranges[0][0]) & (omega <= self.ranges[0][1])

    def nearest(self, law: SpinLaw) -> Float[np.ndarray, "tracks parameters"]:
        modes = self.modes(*seen_stretch(law, self.noise.trend.duration), SEARCH_TERMS)
        c = modes.of(np.asarray(law.phase(modes.times)))
        return np.c_[modes.start, modes.stop, c @ modes.to_series[0].T][self.holds(c[:, 0] / modes.spread)]

    def followed(
        self, values: np.ndarray, power: np.ndarray, theta: np.ndarray, law: SpinLaw | None
    ) -> np.ndarray | None:
        """A strong peak is followed to its ends. So is a faint and short one, but only to see whether it is brief."""
        rarity = self.rarity(power, theta)
        best, follower = theta[[rarity.argmax()]], Follower(self, values, FIT_TERMS)
        starts = np.vstack([best if rarity.max() > STRONG else best[:0], self.nearest(law) if law else best[:0]])
        if len(starts):
            return follower.followed(self._top(values, starts)).theta
        if rarity.max() > _HINT and limits.SHORTEST_LASTING <= np.ptp(best[0, :2]) < _DOUBTFUL:
            top = follower.followed(self._top(values, best)).theta
            return top if np.ptp(top[:2]) < limits.SHORTEST_LASTING else None
        return None

    def polished(self, values: np.ndarray, starts: Float[np.ndarray, "tracks parameters"]) -> np.ndarray:
        return self._top(values, starts).theta

    def _top(self, values: np.ndarray, starts: np.ndarray) -> Peak:
        tops = (Follower(self, values, FIT_TERMS).climbed(theta, theta[0], theta[1]) for theta in starts)
        return max(tops, key=lambda top: top.rarity)

    def modes(self, start: Reals, stop: Reals, terms: int) -> Modes:
        return Modes(self._information, np.atleast_1d(start), np.atleast_1d(stop), terms)

    def tail_at(self, theta: Float[np.ndarray, "*tracks parameters"]) -> FreeTail:
        ends, stretch = np.unique(theta[..., :2].reshape(-1, 2), axis=0, return_inverse=True)
        modes, stretch = self.modes(ends[:, 0], ends[:, 1], theta.shape[-1] - 2), stretch.reshape(theta.shape[:-1])
        return FreeTail(
            sums=self.sums,
            harmonics=self.harmonics,
            coordinates=(modes.from_series[stretch] @ theta[..., 2:, None])[..., 0],
            contraction=self._contraction(modes)[stretch],
            length=np.ptp(self.ranges[0]) * modes.spread[stretch],
            log_stretch=self._log_stretch(modes)[stretch],
            events=self._events(modes)[stretch],
        )

    @cached_property
    def tail(self) -> FreeTail:
        """That of a steady track in the middle of the band."""
        steady = np.array([0, self.noise.trend.duration, np.mean(self.ranges[0])])
        return self.tail_at(padded(steady, 2 + SEARCH_TERMS))

    def log_peak_mass(self, power: np.ndarray, theta: np.ndarray, ranges: Ranges | None = None) -> np.ndarray:
        blocks = np.array_split(np.arange(len(theta)), 1 + len(theta) // TRIALS_AT_ONCE)
        return np.concatenate([self.tail_at(theta[block]).log_mass(np.maximum(power[block], 1)) for block in blocks])

    def transport(self, peak: np.ndarray, width: float, ranges: Ranges | None = None) -> FreeMap:
        return FreeMap.of(self.modes(peak[0], peak[1], peak.size - 2), self.tail_at(peak), peak, width)

    def prior_tracks(self, rng: np.random.Generator) -> tuple[Float[np.ndarray, "tracks parameters"], int]:
        ends = np.hstack([framing.stretches for framing in self._framings])
        chance = np.exp(np.hstack([framing.log_prior(*framing.stretches) for framing in self._framings]))
        start, stop = ends[:, rng.choice(chance.size, _PRIOR_DRAWS, p=chance / chance.sum())]
        theta = self._drawn(start, stop, rng.uniform(*self.ranges[0], _PRIOR_DRAWS), rng)
        omega = self.kind.laws(theta).omega(np.linspace(0, self.noise.trend.duration, 33))
        kept = np.all((omega > 0) & (omega * self.grid.width < math.pi), 1)  # the rest run backwards, or alias
        kept &= self._information.between(np.c_[start, stop])[:, 0] > _LEAST_SHARE
        return padded(theta[kept], 2 + FIT_TERMS, 1), _PRIOR_DRAWS

    def needed_powers(self, omega: float, rarity: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Tracks at this mean frequency that chains can follow throughout, and their powers at this rarity."""
        duration, each = self.noise.trend.duration, np.ones(_COVERED_DRAWS)
        theta = self._drawn(0 * each, duration * each, omega * each, rng)
        theta[0, 2:] = omega * (np.arange(SEARCH_TERMS) == 0)  # a steady one, so that there always is one
        lattice, length = self._kernel.frames[0].finder.lattice, self._framings[0].length / PARTS
        omegas = self.kind.laws(theta).omega(np.linspace(0, duration, PARTS + 1))
        steepest = np.abs(np.diff(omegas)).max(1) * length / (2 * math.pi)
        theta = theta[
            np.all((omegas > 0) & (omegas <= (1 + 1e-9) * self.ranges[0][1]), 1) & (steepest <= lattice.steepest)
        ]
        return theta, self.tail_at(theta).powers_at(-rarity)

    def _drawn(self, start: np.ndarray, stop: np.ndarray, omega: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        modes = self.modes(start, stop, SEARCH_TERMS)
        c = prior.draw_shapes(omega * modes.spread, self._contraction(modes), SEARCH_TERMS, rng)
        return np.c_[start, stop, (modes.to_series @ c[..., None])[..., 0]]

    def _contraction(self, modes: Modes) -> Float[np.ndarray, " stretches"]:
        age = modes.times + self.noise.trend.start - self.noise.trend.origin
        c = modes.of(age ** (1 + prior.CONTRACTION_INDEX))
        return c[:, 1] / c[:, 0]

    def _events(self, modes: Modes) -> Float[np.ndarray, " stretches"]:
        shares = self._information.between(np.c_[modes.start, modes.stop])[:, 0]
        return self.noise.effective_counts * shares + 1e-3

    def _log_stretch(self, modes: Modes) -> Float[np.ndarray, " stretches"]:
        """The prior that the shortest frame to hold each gives it."""
        logs = np.zeros(modes.start.size)
        for framing in self._framings:
            logs = np.where(
                modes.stop <= (1 + 1e-9) * framing.marks[-1], framing.log_prior(modes.start, modes.stop), logs
            )
        return logs

    @cached_property
    def _information(self) -> Information:
        return Information(self.grid.edges, np.r_[0, np.cumsum(self.weights[: self.grid.used])])

    @cached_property
    def _framings(self) -> list[Framing]:
        return framings(self.grid, self.noise.trend.duration)

    @cached_property
    def _frame_modes(self) -> list[Modes]:
        return [self.modes(framing.stretches[0], framing.stretches[1], SEARCH_TERMS) for framing in self._framings]

    @cached_property
    def _kernel(self) -> FreeKernel:
        shared, pairs = (self.covariance, self.noise.information), zip(self._framings, self._frame_modes, strict=True)
        return FreeKernel(
            tuple(framing.frame(*shared, modes, self.ranges[0], self.harmonics) for framing, modes in pairs)
        )
