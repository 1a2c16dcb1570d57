"""What every kind of peak reports of its track: a table of it, and the nearest exponential law."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float

from pnsjax.base.phasors import TURN
from pnsjax.base.result import plain, seconds
from pnsjax.base.rounding import rounded
from pnsjax.model.spin import SpinLaw, decay_integral
from pnsjax.model.stretches import TabulatedSpin, seen_stretch, unwarped

_INTERVALS = (32, 128, 512, 2048)  # of a table; the first that is fine enough is taken
_PHASE_ERROR = 0.01  # rad, between its rows
_DECAYS = np.sinh(np.linspace(-2.5, 3, 112))  # f3 times the stretch's length; none is 0, where ω2 would be infinite
_SAMPLES = np.linspace(0, 1, 33)
_MOST_FOLDS = 30.0  # of exp(f3·τ) between t0 and a stretch that begins late


@dataclass(frozen=True, eq=False)
class Track:
    """The modulation's `frequency_hz` at each `time` on the input's clock, over the stretch in which it is seen."""

    t0: float
    tau: Float[np.ndarray, " times"]  # since t0
    frequency_hz: Float[np.ndarray, " times"]
    phase: Float[np.ndarray, " times"]  # since t0 [rad]

    @classmethod
    def of(cls, law: SpinLaw, t0: float, duration: float) -> "Track":
        """Of a law in a window that starts at `t0` and has this length [s]."""
        start, stop = seen_stretch(law, duration)
        for intervals in _INTERVALS:
            tau = start + (stop - start) * np.r_[unwarped(np.linspace(-1, 1, 2 * intervals + 1)[:-1]), 1]
            phase = np.asarray(law.phase(tau))
            track = cls(t0, tau[::2], np.asarray(law.omega(tau[::2])) / TURN, phase[::2])
            if np.abs(track.law.phase(tau) - phase).max() < _PHASE_ERROR:
                break
        return track

    @property
    def time(self) -> Float[np.ndarray, " times"]:
        return self.t0 + self.tau

    @property
    def duration(self) -> float:
        return float(self.tau[-1] - self.tau[0])

    @cached_property
    def law(self) -> TabulatedSpin:
        """Against the time since t0."""
        return TabulatedSpin(self.tau, self.phase, TURN * self.frequency_hz)

    def to_dict(self) -> dict[str, Any]:
        return plain({"time": self.time, "frequency_hz": self.frequency_hz})

    def __str__(self) -> str:
        ends = (
            f"{rounded(self.frequency_hz[k], 1 / self.duration)} Hz at {seconds(round(self.time[k], 3))} s"
            for k in (0, -1)
        )
        return "from {} to {}".format(*ends)


def nearest_exponential(laws: SpinLaw, duration: float) -> Float[np.ndarray, "tracks 3"]:
    """(ω1, ω2, f3) by least squares in Ω, over the stretch in which each of many tracks is seen."""
    start, stop = seen_stretch(laws, duration)
    omega = np.asarray(laws.omega(start + (stop - start) * _SAMPLES))
    start, length = np.ravel(start), np.ravel(stop - start)
    centred = omega - omega.mean(1, keepdims=True)

    def shapes(decay: np.ndarray) -> np.ndarray:
        shape = np.asarray(decay_integral(_SAMPLES, decay[..., None]))
        return shape - shape.mean(-1, keepdims=True)

    explained = (centred @ shapes(_DECAYS).T) ** 2 / np.sum(shapes(_DECAYS) ** 2, 1)
    best = explained.argmax(1).clip(1, _DECAYS.size - 2)
    before, top, after = (explained[np.arange(best.size), best + k] for k in (-1, 0, 1))
    # The top of the parabola through those three, or else the neighbour towards which they rise.
    vertex = best + (after - before) / np.maximum(4 * top - 2 * before - 2 * after, np.abs(after - before) + 1e-300)
    most = _MOST_FOLDS * length / np.maximum(start, 1e-300 + 1e-9 * length)
    decay = np.interp(vertex, np.arange(_DECAYS.size), _DECAYS).clip(-most, most)
    decay = np.where(np.abs(decay) < 1e-3, 1e-3, decay)
    shape = shapes(decay)
    size = -np.sum(centred * shape, 1) / np.sum(shape**2, 1) / decay  # ω2·exp(-f3·τ) at the stretch's start
    omega1 = omega.mean(1) - size * np.exp(-np.outer(decay, _SAMPLES)).mean(1)
    return np.stack([omega1, size * np.exp(decay * start / length), decay / length], 1)
