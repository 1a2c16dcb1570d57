"""Following a strong signal more closely than the kernel does: with more terms, and to the ends of its stretch.

Like a phase-locked loop, it moves one end at a time, a little, and climbs again. A move is kept if the peak gets rarer.
A track may have slipped a cycle near an end, so each end is also cut off and grown back.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from pnsjax.base.arrays import Array, padded, single
from pnsjax.base.phasors import TURN
from pnsjax.detect.free import prior
from pnsjax.detect.heterodyne import Heterodyned, heterodyne, power_slopes, segment_variance
from pnsjax.detect.peak import Peak
from pnsjax.noise import Covariance

if TYPE_CHECKING:
    from pnsjax.detect.free.scan import FreeScan

_SEGMENTS = 512
_STEPS = 8
_SETTLED = 0.1  # the squared length of a step, in widths of the peak
_LONGEST_STEP = 0.7  # rad rms
_GROWTH = 1 / 40  # of the stretch's length; longer moves slip
_CUTS = (1 / 16, 1 / 6)
_TRIMS = (-1 / 8, -1 / 32, 1 / 128, -1 / 128)  # outwards
_FEWEST_BINS = 16
# A faint signal gains nothing sure in a short move, so a long one is tried too, with a search of the new part.
_LEAP = 1 / 2
# The phase [rad] that a change of the frequency, and one of the chirp, may add by the end of that part.
_BENDS = np.stack(np.meshgrid(np.arange(-32, 32.1, 0.8), np.arange(-60, 60.1, 1.0)), -1).reshape(-1, 2)
_PATIENCE = 10.0  # in rarity
_LEAST_GAIN = 0.1  # in rarity


@dataclass(frozen=True)
class Follower:
    scan: "FreeScan"
    values: Float[np.ndarray, "clocks bins"]
    terms: int

    def followed(self, best: Peak) -> Peak:
        for end in (0, 1):
            best = self._leapt(self._moved(best, end, _GROWTH), end)
            for cut in _CUTS:
                if shorter := self._with_end(best, end, -cut):
                    best = max(best, self._moved(shorter, end, _GROWTH), key=lambda top: top.rarity)
        for end, trim in ((end, trim) for trim in _TRIMS for end in (0, 1)):
            best = self._moved(best, end, trim)
        return best

    def _moved(self, best: Peak, end: int, move: float) -> Peak:
        """Again and again, for as long as it gains."""
        while (moved := self._with_end(best, end, move)) and moved.rarity > best.rarity + _LEAST_GAIN:
            best = moved
        return best

    def _leapt(self, best: Peak, end: int) -> Peak:
        """The best of long moves, each from the last. One may lose a little, as a cut's prior is then paid for."""
        last = best
        while (moved := self._with_end(last, end, _LEAP)) and moved.rarity > best.rarity - _PATIENCE:
            last, best = moved, max(best, moved, key=lambda top: top.rarity)
        return best

    def _with_end(self, top: Peak, end: int, move: float) -> Peak | None:
        """With the start (0) or the stop (1) moved outwards by this fraction of the length; None if it cannot be."""
        ends = top.theta[:2].copy()
        ends[end] = np.clip(ends[end] + (2 * end - 1) * move * np.ptp(ends), 0, self.scan.noise.trend.duration)
        possible = ends[end] != top.theta[end] and np.ptp(ends) >= _FEWEST_BINS * self.scan.grid.width
        return self.climbed(top.theta, *ends) if possible else None

    def climbed(self, theta: np.ndarray, start: float, stop: float) -> Peak:
        """From a track, carried on to this stretch with the chirp that it has at its ends."""
        scan, modes = self.scan, self.scan.modes(start, stop, self.terms)
        law, reach = scan.kind.law(*theta), 0.1 * (theta[1] - theta[0])
        chirps = (
            np.diff(law.omega(np.array([[theta[0], theta[0] + reach], [theta[1] - reach, theta[1]]])))[:, 0] / reach
        )
        early, late = np.minimum(modes.times - theta[0], 0), np.maximum(modes.times - theta[1], 0)
        phase = law.phase(modes.times) + (chirps[0] * early**2 + chirps[1] * late**2) / 2
        if (stop - start) / (theta[1] - theta[0]) > 1 + 2 * _GROWTH:
            phase = phase + self._best_bend(
                np.r_[start, stop, modes.to_series[0] @ modes.of(phase)[0]], theta, modes.times
            )
        first = c = modes.of(phase)
        heterodyned, variance, tau = self._heterodyned(np.r_[start, stop, modes.to_series[0] @ c[0]])
        shapes, table, seen = modes.at(tau)[0], prior.grid_scales(self.terms), np.ones((1, tau.size))
        for _ in range(_STEPS):
            terms = heterodyned.with_trend_restored((c - first) @ shapes.T, variance)
            slopes, curvature = power_slopes(terms, variance)
            move = prior.shrunk(c + slopes @ shapes / (curvature + 1), curvature + 1, table, prior.LOG_GRID) - c
            c = c + move / max(np.linalg.norm(move) / _LONGEST_STEP, 1)
            if np.sum(move**2 * curvature) < _SETTLED:
                break
        power = heterodyned.power((c - first) @ shapes.T, variance, seen)[0] * scan.holds(c[0, 0] / modes.spread[0])
        theta = np.r_[start, stop, modes.to_series[0] @ c[0]]
        return Peak(scan, theta, float(power))

    def _best_bend(self, longer: np.ndarray, shorter: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The phase to add to a track, beyond a shorter one's stretch, that keeps the two parts in step."""
        heterodyned, _, tau = self._heterodyned(longer)

        def shapes(at: np.ndarray) -> np.ndarray:
            beyond = np.abs(at - np.clip(at, *shorter[:2])) / (np.ptp(longer[:2]) - np.ptp(shorter[:2]))
            return np.stack([beyond, beyond**2], -1)

        terms, new = heterodyned.sums[0, 0], shapes(tau)[:, 0] > 0
        pulls = terms[:, ~new].sum(1).conj() @ terms[:, new]
        phases = single(_BENDS @ shapes(tau[new]).T)
        return (
            shapes(times) @ _BENDS[np.argmax(np.cos(phases) @ single(pulls.real) + np.sin(phases) @ single(pulls.imag))]
        )

    def _heterodyned(self, theta: np.ndarray) -> tuple[Heterodyned, Array, np.ndarray]:
        """In short segments of a track's stretch; with the terms of V, and the segments' times."""
        scan = self.scan
        inside = slice(*np.searchsorted(scan.grid.tau, theta[:2]))
        tau = scan.grid.tau[inside]
        factor = -(-tau.size // _SEGMENTS)
        segments = -(-tau.size // factor)

        def whole(rows: Array) -> np.ndarray:
            return padded(single(rows), segments * factor, -1)

        seen = scan.covariance.within(inside)
        covariance = Covariance(whole(seen.variance), whole(seen.trend), True)
        turns = whole(scan.kind.law(*theta).phase(tau)[None] / TURN % 1)
        heterodyned = heterodyne(whole(self.values[:, inside]), covariance, turns, scan.harmonics, segments)
        return heterodyned, segment_variance(covariance, segments), tau[::factor] + (factor - 1) / 2 * scan.grid.width
