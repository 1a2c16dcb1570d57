"""The frames of a window, the stretches in them, and the tables that the kernel needs for each.

A frame is the whole window, or its first half, quarter and so on, down to a few seconds. Each is cut into as many
parts, so the long ones find faint, slow drifts, and the short ones the fast changes of the first seconds. Together
they cost twice as much as the first, which is in proportion to the window's length.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache

import jax
import numpy as np
from jaxtyping import Float
from numpy.polynomial.legendre import legvander
from scipy.stats import norm, qmc

from pnsjax.base import limits
from pnsjax.base.arrays import Range, merge_bins, padded, power_of_two, single
from pnsjax.base.phasors import TURN, harmonic_phasors
from pnsjax.detect.free import prior
from pnsjax.detect.free.basis import Modes, unit_phases
from pnsjax.detect.free.chains import PARTS, Lattice, Stiffness, build_lattice, chain_prior
from pnsjax.detect.free.kernel import COARSE_SEGMENTS, SEGMENTS, Climber, Finder, Frame, Offsets, Stretches
from pnsjax.detect.heterodyne import segment_variance
from pnsjax.model.stretches import warped
from pnsjax.noise import Covariance, Grid

SEARCH_TERMS = 12
BINS_PER_CYCLE = 5  # smearing then costs 12% of the power at the very top of the band
_SHORTEST_FRAME = 4.4  # s, at most; its parts are then short enough for a star that contracts to 500 Hz
_STEEPEST = (80, 24)  # the most slopes each way in that frame, which reach 1 kHz, and in the longer ones
_MARKS = 16  # steps of a frame, at which a stretch may begin or end
_UNCUT = 0.75  # the prior of being seen from a frame's start, and likewise to its end

# These decide only how many of the peaks are found, and not what a peak is worth. They were tuned on stars that
# drift, that contract as the 13 solar-mass Fornax model does, and that show for a second.
_PASSES = (  # each with the size [nodes] that it expects of each smooth term
    (Stiffness(0.55, 0.005, -2.8), np.array([1e4, 30, 2, 0.3, 0.1, 0.03, 0.01, 0.01, 0.01])),
    (Stiffness(1.2, 0.02, -9.0), np.array([1e4, 80, 10, 2.5, 0.8, 0.3, 0.15, 0.08, 0.04])),
)
_SMOOTH_TERMS = 9
_NODE_ERROR = 0.5  # of a chain's node, in a part with an even share of the information
_OFFSETS = 1024
_SLIP_REACHES = np.geomspace(0.04, 0.55, 8)  # the fractions of a frame that a slip moves
_LOG_SLIP = -2.0  # the prior of each


@dataclass(frozen=True)
class Framing:
    """One frame: the first `bins` of the grid, which may reach a little past the window's `duration` [s]."""

    grid: Grid
    bins: int
    duration: float
    log_share: float  # of the prior
    shortest: bool

    @property
    def length(self) -> float:
        return self.bins * self.grid.width

    @cached_property
    def marks(self) -> Float[np.ndarray, " marks"]:
        """On the segments' edges."""
        step, end = self.length / SEGMENTS, min(self.length, self.duration)
        return np.r_[step * np.round(np.linspace(0, end / step, _MARKS + 1)[:-1]), end]

    @cached_property
    def stretches(self) -> Float[np.ndarray, "2 stretches"]:
        start, stop = self.marks[np.array(np.triu_indices(_MARKS + 1, 1))]
        lasting = stop - start >= min(limits.SHORTEST_LASTING, self.marks[-1])
        return np.unique(np.stack([start, stop])[:, lasting], axis=1)

    def log_prior(self, start: np.ndarray, stop: np.ndarray) -> np.ndarray:
        uncut = np.stack([start <= 0, stop >= (1 - 1e-9) * self.marks[-1]])
        return self.log_share + np.log(np.where(uncut, _UNCUT, (1 - _UNCUT) / (_MARKS - 3))).sum(0)

    def frame(
        self, covariance: Covariance, clock_information: np.ndarray, modes: Modes, band: Range, harmonics: int
    ) -> Frame:
        """`modes` are those of its `stretches`."""
        covariance = covariance.resized(self.bins)
        variance = np.asarray(covariance.variance)
        by_part = merge_bins(variance, self.bins // PARTS)
        shares = by_part * clock_information[:, None] + 1e-300
        shares /= shares.sum()
        tau = self.length * (np.arange(SEGMENTS) + 0.5) / SEGMENTS
        seen = 1.0 * ((tau > modes.start[:, None]) & (tau - self.length / SEGMENTS / 2 < modes.stop[:, None] - 1e-9))
        smooth = TURN * PARTS * unit_phases(modes.times / self.length, _SMOOTH_TERMS)
        lattice = self._lattice(by_part, shares, band)
        passes = []
        for stiffness, sizes in _PASSES:
            smoothing, errors = _smoothing(shares.sum(0), sizes)
            offsets = _offsets(_normals() @ np.linalg.cholesky(errors[0, -1]).T, np.zeros(_OFFSETS), harmonics)
            passes.append((chain_prior(lattice, stiffness), smoothing, offsets))
        priors, smoothing, offsets = jax.tree.map(lambda *tables: np.stack(tables), *passes)
        slips = _slips(merge_bins(variance.sum(0), self.bins // SEGMENTS))
        stretches = Stretches(
            seen=seen,
            log_prior=self.log_prior(modes.start, modes.stop),
            modes=modes.at(tau) * seen[..., None],
            from_smooth=np.stack([modes.of(phase) for phase in np.moveaxis(smooth, -1, 0)], -1),
        )
        climber = Climber(
            variance=segment_variance(covariance, SEGMENTS),
            phases=TURN * _turns(self.bins).reshape(_SMOOTH_TERMS, SEGMENTS, -1).mean(-1),
            offsets=offsets,
            slips=_offsets(slips, np.where(slips.any(1), _LOG_SLIP, 0), harmonics),
            # Padded with copies of the last, which a tie never prefers.
            stretches=jax.tree.map(lambda rows: padded(rows, math.comb(_MARKS + 1, 2), mode="edge"), stretches),
            scales=prior.grid_scales(SEARCH_TERMS),
            log_grid=prior.LOG_GRID,
        )
        return Frame(Finder(lattice, priors, smoothing), covariance, _turns(self.bins).T, climber)

    def _lattice(self, variance: np.ndarray, shares: np.ndarray, band: Range) -> Lattice:
        """With room for the longest frame that has as many bins, so that they all share a compiled program."""
        per_second = BINS_PER_CYCLE * band[1] / TURN
        room = min(power_of_two(per_second * self.length) / per_second, _SHORTEST_FRAME if self.shortest else math.inf)
        steepest = _STEEPEST[not self.shortest]
        return build_lattice(variance, shares, self.bins // PARTS, self.length / PARTS, band, steepest, room / PARTS)


def framings(grid: Grid, duration: float) -> list[Framing]:
    """The longest first. Each has half of the prior that is left."""
    count = 1 + max(math.ceil(math.log2(duration / _SHORTEST_FRAME)), 0)
    count = min(count, 1 + max(int(math.log2(grid.used / SEGMENTS)), 0))
    return [
        Framing(
            grid,
            SEGMENTS * math.ceil(grid.used / 2**k / SEGMENTS),
            duration,
            -math.log(2) * min(k + 1, count - 1),
            k == count - 1,
        )
        for k in range(count)
    ]


@lru_cache(maxsize=8)
def _turns(bins: int) -> Float[np.ndarray, "smooth bins"]:
    """The phase of each smooth term, whose unit is one node."""
    return PARTS * unit_phases((np.arange(bins) + 0.5) / bins, _SMOOTH_TERMS).T


@cache
def _normals() -> Float[np.ndarray, "offsets smooth"]:
    return norm.ppf(qmc.Sobol(_SMOOTH_TERMS, scramble=False).random(_OFFSETS)[np.r_[1, 1:_OFFSETS]])


def _offsets(terms: Float[np.ndarray, "offsets smooth"], log_prior: np.ndarray, harmonics: int) -> Offsets:
    waves = harmonic_phasors(single(terms @ _turns(COARSE_SEGMENTS)).T, harmonics)
    return Offsets(terms, log_prior, np.stack([np.block([[cos, -sin], [sin, cos]]) for cos, sin in waves]))


def _slips(weights: Float[np.ndarray, " segments"]) -> Float[np.ndarray, "slips smooth"]:
    """The smooth tracks nearest to ramps of the frequency that leave all but one end of the frame as it is."""
    x, reach = (np.arange(SEGMENTS) + 0.5) / SEGMENTS, _SLIP_REACHES[:, None, None]
    turns = np.linspace(-1, 1, 15)[:, None] * (1 + 4 * reach) * np.maximum(1 - x / reach, 0) ** 2
    root = np.sqrt(weights + 0.01 * weights.mean())
    design = np.vstack([np.ones(SEGMENTS), _turns(SEGMENTS)]) * root
    return np.linalg.lstsq(design.T, (np.concatenate([turns, turns[..., ::-1]]).reshape(-1, SEGMENTS) * root).T)[0][
        1:
    ].T


def _smoothing(shares: Float[np.ndarray, " parts"], sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By a chain's first and last part: the regression of the smooth terms on its nodes, and their covariance.

    What a chirplet measures is the mean of its two nodes, and four times less well their difference.
    """
    edges = PARTS * unit_phases(np.linspace(0, 1, PARTS + 1), _SMOOTH_TERMS)
    at_edges = legvander(warped(np.linspace(0, 1, PARTS + 1)), _SMOOTH_TERMS - 1)
    ends = np.eye(PARTS + 1)
    design = np.vstack([np.diff(edges, axis=0), np.diff(at_edges, axis=0) / 4])
    measured = np.vstack([(ends[1:] + ends[:-1]) / 2, np.diff(ends, axis=0) / 4])
    part = np.arange(PARTS)
    on = (part >= part[:, None, None]) & (part <= part[:, None])
    precision = np.tile(on * 2 / (1 + 1 / (PARTS * shares)) / _NODE_ERROR**2, 2)[..., None, :] * design.T
    covariance = np.linalg.inv(precision @ design + np.diag(sizes**-2))
    return covariance @ precision @ measured, covariance
