"""Finding one record given twice, whole or in part."""

import numpy as np

from pnsjax.base import limits
from pnsjax.base.errors import InputError
from pnsjax.data.detector import Detector


def refuse_copies(detectors: list[Detector]) -> None:
    """The same record twice would double every noise peak's power."""
    for index, one in enumerate(detectors):
        for other in detectors[:index]:
            if _same_record(one, other):
                raise InputError(f"{other.name!r} and {one.name!r} hold the same data; give each record once")


def _same_record(one: Detector, other: Detector) -> bool:
    fewest = min(one.times_or_edges.size, other.times_or_edges.size)
    if fewest < limits.MIN_EVENTS or one.binned != other.binned:
        return False
    a, b = (d.times_or_edges - d.times_or_edges[0] if d.counts is None else d.counts for d in (one, other))
    if a.shape == b.shape and np.allclose(a, b, rtol=0, atol=1e-5):
        return True
    if one.binned:
        return False
    # Rounded clocks share some times by chance, but no more than they do a few ticks apart.
    tick = max(one.tick, other.tick, 1e-7)
    shared, by_chance = (
        np.count_nonzero(_nearest(one.times_or_edges, other.times_or_edges + lag) < tick / 2) for lag in (0, 3 * tick)
    )
    return bool(shared > 2 * by_chance + limits.MIN_EVENTS + 0.02 * fewest)


def _nearest(times: np.ndarray, others: np.ndarray) -> np.ndarray:
    """How far each of `others` is from the nearest of the sorted `times`."""
    after = np.clip(np.searchsorted(times, others), 1, times.size - 1)
    return np.minimum(np.abs(times[after] - others), np.abs(times[after - 1] - others))
