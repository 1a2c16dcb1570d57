"""One result from the searches of a band's parts."""

import dataclasses
import math

import numpy as np

from pnsjax.detect.candidates import law_of
from pnsjax.detect.overlap import is_same_star
from pnsjax.detect.parts import describe
from pnsjax.detect.power import template_power
from pnsjax.detect.result import Search, plan_of, with_plan

_SURE = 1e-3  # the analytic FAR from which a peak in another part of the band is worth a remark
_SAME_FREQUENCY = 0.02  # relative; about the width of the peak of a 20 Hz wave that lasts 3 s


def joined(parts: list[Search]) -> Search:
    """The search with the best candidate, with the other parts in `others`, and the lowest's brief oscillations."""
    distinct = [part for k, part in enumerate(parts) if not any(_repeats(part, lower) for lower in parts[:k])]
    best = max(distinct, key=lambda part: part.best.rarity)
    strong = [part for part in distinct if plan_of(part).analytic_far(part.best.rarity) < _SURE]
    best = next((part for part in reversed(strong) if _is_alias(best, part)), best)
    others = tuple(part for part in parts if part is not best)
    warnings = list(best.warnings)
    for part in others:
        name = f"the search {describe(part.options.part, part.burst)}"
        warnings += [f"{name} warns: {note}" for note in part.warnings if note not in best.warnings]
        if part in strong:
            warnings.append(f"{name} has a significant peak too: {part.best}")
    whole = dataclasses.replace(best, others=others, warnings=tuple(warnings))
    whole = dataclasses.replace(whole, transients=parts[0].transients, possible_flicker=parts[0].possible_flicker)
    return with_plan(whole, plan_of(best))


def _repeats(high: Search, low: Search) -> bool:
    """Whether a part, whose changing tracks span the whole band, has found the star that a lower one sees better."""
    stays_below = high.best.track.frequency_hz.max() * high.best.harmonics < high.options.part.above_hz
    return bool(stays_below and is_same_star(plan_of(low), law_of(low.best), law_of(high.best)))


def _is_alias(low: Search, high: Search) -> bool:
    """Whether one part's peak is what coarse bins make of a higher part's, and the fine detectors side with that."""
    dropped = set(high.options.part.left_out) - set(low.options.part.left_out)
    times = np.linspace(*low.window, 9)
    slow, fast = (np.asarray(law_of(part.best).omega(times - part.t0)) / math.tau for part in (low, high))
    for detector in (low.burst.detectors[index] for index in dropped):
        folded = np.abs(fast - np.round(fast * detector.time_step) / detector.time_step)
        if np.median(np.abs(folded / slow - 1)) < _SAME_FREQUENCY < np.median(np.abs(fast / slow - 1)):
            scan = plan_of(high).scans[0]
            turns = np.asarray(law_of(low.best).phase(scan.tau + (high.t0 - low.t0)))[None] / math.tau
            return bool(
                template_power(scan.merged(plan_of(high).values), scan.covariance, turns, 1)[0] < high.best.power
            )
    return False
