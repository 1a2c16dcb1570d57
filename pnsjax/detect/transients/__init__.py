"""Brief oscillations, such as the shock's sloshing: a result of their own, with their own FAR.

Each is judged as a rotation is, by its equivalent power (`comparison`), in the clock that tells most. It must also
stand out of a loud stretch of flicker (`noise.loudness`).
"""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from pnsjax.base import limits
from pnsjax.base.phasors import TURN
from pnsjax.base.result import plain, seconds
from pnsjax.detect.transients.chirplets import HALF_HEIGHT, Chirplet, Chirplets, overlaps
from pnsjax.detect.waves import rival, wave_powers, wave_rows
from pnsjax.model.stretches import Stretch
from pnsjax.noise import ClockNoise

LISTED_FAR = 0.02  # the paper's rule for a rotation
_MOST = 4  # that are listed
_TRIED = 3  # peaks that are judged, to find the next
_SMALLEST = 1e-300

__all__ = ["Brief", "Transient", "brief_oscillations", "distinct", "overlaps"]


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
    """One, as the search holds it."""

    law: Stretch
    amplitude: float
    rarity: float

    @property
    def far(self) -> float:
        return -math.expm1(-math.exp(-max(self.rarity, -50)))

    def reported(self, t0: float, duration: float) -> Transient:
        law = self.law
        inset = (1 - HALF_HEIGHT) / 2 * law.length if isinstance(law, Chirplet) else 0.0
        start, stop = max(law.start + inset, 0.0), min(law.stop - inset, duration)
        hertz = float(np.diff(law.phase(np.array([start, stop])))[0]) / (stop - start) / TURN
        return Transient(t0 + start, t0 + stop, hertz, self.amplitude, max(self.far, _SMALLEST))


def brief_oscillations(models: list[ClockNoise], age: float, listed: float = LISTED_FAR) -> list[Brief]:
    """Those with at most this FAR, about noise models without rotation. The window begins at this `age` [s].

    Each is taken out before the next is sought, as it would pass for flicker.
    """
    alone = max(models, key=lambda own: own.data.events)
    found: list[Brief] = []
    for _ in range(_MOST):
        judged = (pair for pair in _judged(alone, age, listed, found) if pair[0].far <= listed)
        if (pair := next(judged, None)) is None:
            break
        found.append(pair[0])
        alone = pair[1].subtracted()
    return found


def _judged(alone: ClockNoise, age: float, listed: float, known: list[Brief]) -> Iterator[tuple[Brief, ClockNoise]]:
    """The best peaks that are brief and new, each with the noise model that holds it."""
    bumpy, tried = any(not own.step for own in alone.features), [own.law for own in known]
    for start in (alone.without_bumps(), alone) if bumpy else (alone,):
        data = start.data
        search = Chirplets(*start.even_series(), data.information * data.variance, data.width, age)
        for law in search.best(-math.log(listed), _TRIED + len(known)):
            if HALF_HEIGHT * law.length >= limits.SHORTEST_LASTING or any(overlaps(law, own) for own in tried):
                continue
            tried.append(law)
            joint = start.with_wave(wave_rows(data, law, 1))
            joint = joint if start is alone else joint.grown()
            power = joint.brief_power()
            if search.rarity_of(law, power) > -math.log(listed) - 1:  # or else it has lost already
                power = min(power, wave_powers([rival(alone, joint)], [joint], law, 1)[1])
            rarity = search.rarity_of(law, search.gaussian(power, search.count(law)))
            yield Brief(law, float(np.hypot(*joint.amplitudes)), rarity), joint


def distinct(found: list[Brief]) -> list[Brief]:
    """In the order of time, and of those that overlap only the rarest."""
    kept: list[Brief] = []
    for own in sorted(found, key=lambda own: -own.rarity):
        if not any(overlaps(own.law, other.law) for other in kept):
            kept.append(own)
    return sorted(kept, key=lambda own: own.law.start)
