"""Brief oscillations, such as the shock's sloshing: a result of their own, with their own FAR.

A chirplet is proposed if it stands out of the flicker that its band usually has. It is then tested as a rotation is, by
its equivalent power (`comparison`), in the clock that tells most, and it must stand out of a loud stretch of flicker
too (`noise.loudness`). The rarest one that fails those tests is still reported, as possible flicker.
"""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from pnsjax.base import limits
from pnsjax.base.phasors import TURN
from pnsjax.base.result import plain, seconds
from pnsjax.detect.comparison import lead_fit, resolved_power
from pnsjax.detect.transients.chirplets import HALF_HEIGHT, Chirplet, Chirplets, overlaps
from pnsjax.model.stretches import Stretch
from pnsjax.noise import NoiseFit, Trend, Wave, brief_power, evened_score, stepwise

_LISTED_FAR = 0.02  # the paper's rule for a rotation
_LISTED_RARITY = -math.log(_LISTED_FAR)
_MOST = 4  # that are listed
_TRIED = 3  # peaks that are tested, to find the next
_SMALLEST = 1e-300

__all__ = ["Brief", "Transient", "brief_oscillations", "briefs_beside", "distinct", "overlaps"]


@dataclass(frozen=True)
class Transient:
    """An oscillation that lasts under half a second.

    start, stop: where its amplitude passes half of its height, on the input's clock [s].
    frequency_hz: the mean.
    amplitude: relative to the star's rate, as M is for a sinusoid.
    far: the chance that a burst without one has as rare a brief oscillation, anywhere.
    """

    start: float
    stop: float
    frequency_hz: float
    amplitude: float
    far: float

    def to_dict(self) -> dict[str, Any]:
        return plain(asdict(self))

    def __str__(self) -> str:
        start, stop = (seconds(round(time, 3)) for time in (self.start, self.stop))
        return (
            f"{self.frequency_hz:.3g} Hz from {start} to {stop} s, amplitude {self.amplitude:.1%}, FAR {self.far:.2g}"
        )


class Brief(NamedTuple):
    """A brief oscillation as the search holds it, before it is reported as a `Transient`."""

    law: Stretch
    amplitude: float
    rarity: float  # which allows for a loud stretch of flicker
    rarity_of_equivalent_power: float  # by its equivalent power alone, as that of a rotation is

    @property
    def far(self) -> float:
        return -math.expm1(-math.exp(-max(self.rarity, -50)))

    @property
    def is_significant(self) -> bool:
        return self.far <= _LISTED_FAR

    def reported(self, trend: Trend) -> Transient:
        law, t0, duration = self.law, trend.start, trend.duration
        inset = (1 - HALF_HEIGHT) / 2 * law.length if isinstance(law, Chirplet) else 0.0
        start, stop = max(law.start + inset, 0.0), min(law.stop - inset, duration)
        hertz = float(np.diff(law.phase(np.array([start, stop])))[0]) / (stop - start) / TURN
        return Transient(t0 + start, t0 + stop, hertz, self.amplitude, max(self.far, _SMALLEST))


def brief_oscillations(fits: list[NoiseFit], age: float) -> list[Brief]:
    """The significant brief oscillations, and the rarest of the others, about noise models without rotation.

    The window begins at this `age` [s]. Each is taken out before the next is sought, as it would pass for flicker.
    """
    null = lead_fit(fits)
    found: list[Brief] = []
    for _ in range(_MOST):
        doubtful = []
        for brief, joint in _tested_chirplets(null, age, [known.law for known in found]):
            if brief.is_significant:
                found.append(brief)
                null = stepwise.with_wave_subtracted(joint)
                break
            doubtful.append(brief)
        else:
            return found + sorted(doubtful, key=lambda brief: -brief.rarity)[:1]
    return found


def briefs_beside(joint: NoiseFit, age: float) -> list[Brief]:
    """Those that are left when a fit's wave is taken out of the counts, since a rotation's pieces look like them.

    A wave that is taken out wrongly leaves up to twice its amplitude along its track, and that is not listed.
    """
    assert joint.wave
    law, remains = joint.wave.law, list(enumerate(2 * np.hypot(*joint.mean.amplitudes.reshape(-1, 2).T), 1))
    return [
        brief
        for brief in distinct(brief_oscillations([stepwise.with_wave_subtracted(joint)], age))
        if not any(brief.amplitude < most and overlaps(brief.law, law, order) for order, most in remains)
    ]


def _tested_chirplets(null: NoiseFit, age: float, known: list[Stretch]) -> Iterator[tuple[Brief, NoiseFit]]:
    """The best chirplets that are brief and new, each with the noise model that holds it."""
    data, tried = null.data, list(known)
    has_bumps = any(not feature.step for feature in null.features)
    for start in (stepwise.without_bumps(null), null) if has_bumps else (null,):
        search = Chirplets(*evened_score(start), data.information * data.variance, data.width, age)
        for law in search.best(0.0 if start.flicker else _LISTED_RARITY, _TRIED + len(known)):
            if HALF_HEIGHT * law.length >= limits.SHORTEST_LASTING or any(overlaps(law, other) for other in tried):
                continue
            # One that cannot be significant is tested only if it is the highest, as it may be listed then.
            if len(tried) > len(known) and search.rarity_of(law, search.power(law)) < _LISTED_RARITY:
                break
            tried.append(law)
            joint = stepwise.refitted(null, wave := Wave(data, law, 1))
            if start is not null:
                joint = stepwise.better(joint, stepwise.grown(stepwise.refitted(start, wave)))
            equivalent = resolved_power([null], [joint])
            powers = (min(brief_power(joint), equivalent), equivalent)
            rarities = (search.rarity_of(law, search.gaussian(power, search.count(law))) for power in powers)
            yield Brief(law, float(np.hypot(*joint.mean.amplitudes)), *rarities), joint


def distinct(found: list[Brief]) -> list[Brief]:
    """These oscillations in the order of time. Of those that overlap, only the rarest is kept."""
    kept: list[Brief] = []
    for brief in sorted(found, key=lambda brief: -brief.rarity):
        if not any(overlaps(brief.law, other.law) for other in kept):
            kept.append(brief)
    return sorted(kept, key=lambda brief: brief.law.start)
