"""Dead time: for a while after each event, a detector records nothing.

Its events then repel each other, and their spectrum has a bump near 0.7/(dead time) that passes for a rotation. But in
the time that it was really live they are a Poisson process. So the dead time of each event is taken out of the
exposure, and the counts minus rate × exposure are white noise again.
"""

import numpy as np
from scipy import special

from pnsjax.data.detector import Detector

_CHANCE = 1e-5  # that a Poisson process has as few short gaps
_HARMLESS = 2e-3  # the share of the time that is dead; below it, the noise changes by under 0.4%
_MOST_DEAD = 0.9  # share of the time; beyond it the events are nearly evenly spaced, and tell nothing of the rate
_NEIGHBOURS = 32  # events that give the local rate
_FEWEST_TICKS = 4  # in a dead time that the clock resolves


def measure_dead_time(detector: Detector) -> float:
    """The shortest gap between events, if a Poisson process would have had many shorter ones; or else 0."""
    if detector.dead_time is not None or detector.binned:
        return detector.dead_time or 0.0
    gaps, rates = _gaps_and_rates(detector)
    shortest = float(gaps.min(initial=np.inf))
    if not gaps.size or shortest < _FEWEST_TICKS * detector.tick or np.median(rates) * shortest > _MOST_DEAD:
        return 0.0
    return shortest if _too_few(0, rates * shortest) else 0.0


def lacking_gaps(detector: Detector) -> str | None:
    """In words, if short gaps are still too rare once its dead time is taken off."""
    if detector.binned:
        return None
    gaps, rates = _gaps_and_rates(detector)
    dead_time = detector.dead_time or 0.0
    # The limits lie between ticks, where rounding moves as many gaps up as down.
    for limit in np.quantile(gaps, [0, 0.01, 0.1]) - detector.tick / 2 if gaps.size else ():
        shorter, chances = int(np.sum(gaps < limit)), rates * max(limit - dead_time, 0)
        if _too_few(shorter, chances / 2):  # a half, as the local rate is rough
            expected = -np.expm1(-chances).sum()
            return f"{shorter} gaps between its events are under {limit:.3g} s, where {expected:.0f} would be by chance"
    return None


def _gaps_and_rates(detector: Detector) -> tuple[np.ndarray, np.ndarray]:
    """The gaps between the first million events, which in a burst are the densest, and the rate around each."""
    times = detector.times_or_edges[: 2**20]
    if times.size <= _NEIGHBOURS:
        return np.zeros(0), np.zeros(0)
    first = np.clip(np.arange(times.size - 1) - _NEIGHBOURS // 2, 0, times.size - 1 - _NEIGHBOURS)
    return np.diff(times), (_NEIGHBOURS - 1) / np.maximum(times[first + _NEIGHBOURS] - times[first], 1e-300)


def _too_few(count: int, chances: np.ndarray) -> bool:
    """`chances` is rate × limit at each gap."""
    expected = -np.expm1(-chances).sum()
    return bool(expected > _HARMLESS * chances.size and special.pdtr(count, expected) < _CHANCE)
