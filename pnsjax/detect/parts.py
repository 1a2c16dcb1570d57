"""A search in parts, where some detectors follow a wave only up to some frequency.

Bins of width Δ carry no wave above 1/2Δ, and an offset with the error σ spoils a coherent sum above 1/2πσ, where it is
a radian. So the band is divided at those frequencies. Each part is a search of its own, without the detectors that are
too coarse for it, and with a free phase for those whose offsets are too uncertain. Every scan of every part takes an
equal share of the false alarms, and the rarest peak of all is the best candidate.
"""

import dataclasses
import math

import numpy as np

from pnsjax.base.phasors import TURN
from pnsjax.data.burst import Burst
from pnsjax.data.detector import offset_errors
from pnsjax.detect.options import Part

_NARROWEST = 1.25  # ratio of a part's top to its bottom; a narrower one is not worth a search of its own
_FEWEST_EVENTS = 60  # M = 1 has the power N/4, and a detection needs about 15


def parts_of(burst: Burst, lowest: float, highest: float, silent: tuple[int, ...] = ()) -> list[Part]:
    """For tracks from `lowest` to `highest` [Hz], harmonics included. Their `share` is left at 1.

    Every part does without the `silent` detectors.
    """
    numbers = np.setdiff1d(np.arange(len(burst.detectors)), np.array(silent, int))
    detectors = [burst.detectors[number] for number in numbers]
    nyquists = np.array([0.5 / d.time_step if d.time_step else math.inf for d in detectors])
    events = np.array([d.n_events for d in detectors])
    # A detector can be left out only if finer ones remain, with enough events.
    spare = np.array([events[nyquists > _NARROWEST * nyquist].sum() >= _FEWEST_EVENTS for nyquist in nyquists])
    highest = min(highest, nyquists[~spare].min())
    resolved = np.where(spare, nyquists, math.inf)

    reference = max(range(len(detectors)), key=lambda d: (detectors[d].offset is not None, nyquists[d], events[d]))
    with np.errstate(divide="ignore"):
        coherent = 1 / (TURN * np.linalg.norm(offset_errors(detectors, reference), axis=1))
    # All that would need a free phase somewhere get it at once, which costs less than a part for each.
    uncertain = _NARROWEST * coherent < np.minimum(resolved, highest)
    coherent = np.where(uncertain, coherent[uncertain].min(initial=math.inf), math.inf)

    parts, above = [], 0.0
    while True:
        limit = _NARROWEST * max(above, lowest)
        left_out, freed = resolved < limit, (coherent < limit) & (resolved >= limit)
        below = float(np.r_[resolved[~left_out], coherent[~left_out & ~freed]].min())
        last = _NARROWEST * below > highest and not np.any(resolved[~left_out] < highest)
        part = Part(left_out=(*silent, *numbers[left_out].tolist()), unaligned=tuple(numbers[freed].tolist()))
        parts.append(dataclasses.replace(part, above_hz=above, below_hz=math.inf if last else below))
        if last:
            return parts
        above = below


def describe(part: Part, burst: Burst) -> str:
    """Its frequencies, and in brackets how it treats the detectors: "above 250 Hz (...)"."""

    def names(indices: tuple[int, ...]) -> str:
        return " and ".join(repr(burst.detectors[index].name) for index in indices)

    ends = [f"above {part.above_hz:.4g} Hz"] if part.above_hz > 0 else []
    ends += [f"up to {part.below_hz:.4g} Hz"] if part.below_hz < math.inf else []
    coarse = tuple(d for d in part.left_out if 2 * burst.detectors[d].time_step * _NARROWEST * part.above_hz > 1)
    others = tuple(d for d in part.left_out if d not in coarse)
    changes = [f"leaving out {names(coarse)}, whose time resolution is too coarse there"] * bool(coarse)
    changes += [f"leaving out {names(others)}"] * bool(others)
    changes += [f"with a separate phase for {names(part.unaligned)}, whose clock offset is too uncertain"] * bool(
        part.unaligned
    )
    return f"{' and '.join(ends) or 'at all frequencies'} ({'; '.join(changes) or 'with every detector'})"
