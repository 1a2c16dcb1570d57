"""How much two tracks have in common.

A wave on the track φ leaks the share |<exp(i(φ - φ'))>|² of its power into the track φ', where the mean is weighted by
the information. That share is their overlap.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pnsjax.base.arrays import merge_bins
from pnsjax.detect.peak import Peak
from pnsjax.detect.plan import Plan
from pnsjax.model.spin import SpinLaw
from pnsjax.model.stretches import envelope

_SIMPLE_RATIOS = [Fraction(p, q) for p in range(1, 13) for q in range(1, 13) if min(p, q) == 1 or max(p, q) <= 5]
_EXPLAINED = 0.25  # share of a peak's power, so half its amplitude, from which leakage explains it
_HARMONIC_OVERLAP = 0.3  # of two tracks, once one is scaled by a simple ratio, from which they are harmonics
_NOTED_LEAK = 1.0  # in power; as much as the noise gives


def overlap(plan: Plan, one: SpinLaw, other: SpinLaw) -> float:
    """The share of its power that one track leaks into the other."""
    return _Sampled.of(plan, one).overlap(_Sampled.of(plan, other))


def is_same_star(plan: Plan, one: SpinLaw, other: SpinLaw) -> bool:
    """Whether two tracks are the same, or one is a harmonic of the other."""
    first, second = _Sampled.of(plan, one), _Sampled.of(plan, other)
    return second.overlap(first, second.ratio(first)) > _HARMONIC_OVERLAP


def distinct_peaks(plan: Plan, peaks: list[Peak], most: int) -> dict[Peak, str | None]:
    """The first few peaks that no earlier one's leakage explains, each with its relation to an earlier one in words."""
    tracks: dict[Peak, _Sampled] = {}
    relations: dict[Peak, str | None] = {}
    for peak in peaks:
        track = _Sampled.of(plan, peak.law)
        leaks = [track.overlap(theirs) * earlier.power for earlier, theirs in tracks.items()]
        leak = max(leaks, default=0.0)
        if leak > _EXPLAINED * peak.power or not peak.power:
            continue
        relations[peak] = f"partly leakage of candidate {1 + leaks.index(leak)}" if leak > _NOTED_LEAK else None
        for rank, theirs in enumerate(tracks.values(), 1):
            ratio = track.ratio(theirs)
            if ratio != 1 and track.overlap(theirs, ratio) > _HARMONIC_OVERLAP:
                relations[peak] = f"{'harmonic' if ratio > 1 else 'subharmonic'} {ratio} of candidate {rank}"
                break
        tracks[peak] = track
        if len(tracks) == most:
            break
    return relations or {peaks[0]: None}


class _Sampled(NamedTuple):
    """A track at about a thousand times."""

    phase: np.ndarray
    root: np.ndarray  # of the share of its information at each

    @classmethod
    def of(cls, plan: Plan, law: SpinLaw) -> "_Sampled":
        grid = plan.noise.grid
        factor = math.gcd(grid.size, max(grid.size // 1024, 1))
        tau = np.minimum(grid.merged(factor).tau, plan.trend.duration)
        weights = merge_bins(plan.noise.time_weights, factor) * envelope(law, tau) ** 2
        return cls(np.asarray(law.phase(tau)), np.sqrt(weights / (weights.sum() + 1e-300)))

    def overlap(self, other: "_Sampled", ratio: Fraction = Fraction(1)) -> float:
        """Its overlap with the other track, once that one's frequency is multiplied by `ratio`."""
        weights, apart = self.root * other.root, self.phase - float(ratio) * other.phase
        near = np.abs(np.gradient(apart)) < 2  # elsewhere they have nothing in common, and these samples would alias
        return float(np.abs((weights * near) @ np.exp(1j * apart)) ** 2)

    def ratio(self, other: "_Sampled") -> Fraction:
        """The simple ratio nearest to that of their frequencies, where both are seen."""
        weights = self.root * other.root
        mine, theirs = (weights @ (phase - phase[np.argmax(weights > 0)]) for phase in (self.phase, other.phase))
        return min(_SIMPLE_RATIOS, key=lambda ratio: abs(float(ratio) - mine / theirs)) if theirs else Fraction(1)
