"""A family's phase as a function of its parameters, and the fixed number of Gauss-Newton steps that its scan takes.

A law's parameters often trade against each other along thin, curved valleys. A step along one leaves it at second
order, so each step is followed by two that only bring the phase back to where the first one aimed.
"""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from pnsjax.base.arrays import Array, squared
from pnsjax.detect.family.bank import phases, within_parts
from pnsjax.detect.heterodyne import Heterodyned, power_slopes
from pnsjax.model.family import SpinFamily

FARTHEST = 5.5  # in x; two parts in 1e8 of the prior lie beyond
_NUDGE = 1e-6  # in x, for slopes
_LONGEST_STEP = 0.7  # in x, and in radians rms
_NEAR = 0.2  # rad; about as well as a peak at the threshold knows its track
_DAMPING = 2.0  # a curvature in x, about that of the prior


@dataclass(frozen=True)
class Surface:
    """A family's phases at a few times, which have these shares of the information."""

    family: SpinFamily
    tau: Float[np.ndarray, " times"]
    weights: Float[np.ndarray, " times"]
    # With these, each climb also counts ln N(x - centre), which holds it near its own start.
    centres: Float[np.ndarray, "#tracks parameters"] | None = None

    def phase(self, x: Float[np.ndarray, "*tracks parameters"]) -> Float[np.ndarray, "*tracks times"]:
        return phases(self.family, x, self.tau)

    def slopes(self, x: np.ndarray, phase: np.ndarray, parts: int = 1) -> Float[np.ndarray, "tracks parameters times"]:
        """Of the phase against x, with a free phase in each part."""
        return self.centred(self.phase(x[:, None] + _NUDGE * np.eye(x.shape[1])) - phase[:, None], parts) / _NUDGE

    def centred(self, values: np.ndarray, parts: int = 1) -> np.ndarray:
        return within_parts(values, self.weights, parts)

    def metric(self, x: Float[np.ndarray, "tracks parameters"]) -> Float[np.ndarray, "tracks parameters parameters"]:
        slopes = self.slopes(x, self.phase(x))
        return slopes * self.weights @ slopes.swapaxes(1, 2)

    def stepped(
        self, x: np.ndarray, phase: np.ndarray, pull: np.ndarray, stiffness: np.ndarray, reach: np.ndarray, parts: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """x and its phase, up a height with the slope `pull` and the curvature `stiffness` in each time's phase."""
        slopes = self.slopes(x, phase, parts)
        inverse = np.linalg.inv(slopes * stiffness[:, None] @ slopes.swapaxes(1, 2) + _DAMPING * np.eye(x.shape[1]))
        response = inverse @ slopes
        step = np.einsum("npt,nt->np", response, pull) - np.einsum("npq,nq->np", inverse, self._from_centres(x))
        change = np.einsum("np,npt->nt", step, slopes)
        length = np.maximum(np.linalg.norm(step, axis=1) / _LONGEST_STEP, np.sqrt(change**2 @ self.weights) / reach)
        scale = 1 / np.maximum(length, 1)[:, None]
        aim, x = phase + scale * change, (x + scale * step).clip(-FARTHEST, FARTHEST)
        for _ in range(2):
            back = np.einsum("npt,nt->np", response, stiffness * self.centred(aim - self.phase(x), parts))
            x = (x + back.clip(-_LONGEST_STEP, _LONGEST_STEP)).clip(-FARTHEST, FARTHEST)
        return x, self.phase(x)

    def _from_centres(self, x: np.ndarray) -> np.ndarray:
        return 0 * x if self.centres is None else x - self.centres

    def ascended(
        self,
        x: np.ndarray,
        height: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]],
        steps: int,
        parts: int = 1,
        reach: float = _LONGEST_STEP,
    ) -> tuple[np.ndarray, np.ndarray]:
        """x, and the height there. `height` gives its value, pull and stiffness at a phase. No step goes down."""

        def state_at(x: np.ndarray, phase: np.ndarray) -> tuple[np.ndarray, ...]:
            value, pull, stiffness = height(phase)
            return x, phase, value - np.sum(self._from_centres(x) ** 2, 1) / 2, pull, stiffness

        state, reaches = state_at(x, self.phase(x)), np.full(len(x), reach)
        for _ in range(steps):
            x, phase = self.stepped(state[0], state[1], state[3], state[4], reaches, parts)
            trial = state_at(x, phase)
            better = trial[2] > state[2]
            moved = np.sqrt(self.centred(phase - state[1], parts) ** 2 @ self.weights)
            reaches = np.where(better, np.minimum(2 * reaches, reach), np.minimum(reaches, moved) / 4 + 1e-12)
            state = tuple(
                np.where(better.reshape(-1, *[1] * (new.ndim - 1)), new, old)
                for new, old in zip(trial, state, strict=True)
            )
        return state[0], state[2]

    def climbed(
        self, x: np.ndarray, heterodyned: Heterodyned, reference: np.ndarray, variance: Array, parts: int, steps: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Up the power, summed over `parts`, of series that were heterodyned by the `reference` phases."""

        def split(values: np.ndarray) -> np.ndarray:
            """(..., harmonics or 1, clocks, segments) with the parts before the harmonics."""
            return np.moveaxis(values.reshape(*values.shape[:-1], parts, -1), -2, -4)

        by_part, shares = split(np.asarray(variance)[None]), self.weights.reshape(parts, -1)
        shares = shares / (shares.sum(1, keepdims=True) + 1e-300)

        def height(phase: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            offset = phase - reference
            terms = split(
                heterodyned.shifted(offset) if parts > 1 else heterodyned.with_trend_restored(offset, variance)
            )
            pull, curvature = power_slopes(terms, by_part)
            power = (squared(terms.sum(-1)) / (by_part.sum(-1) + 1e-12)).sum((1, 2, 3))
            power = power if parts > 1 else heterodyned.power(offset, variance, np.ones_like(offset))
            return power, pull.reshape(phase.shape), ((curvature + 1) * shares).reshape(phase.shape)

        return self.ascended(x, height, steps, parts)

    def nearest(self, starts: np.ndarray, target: Float[np.ndarray, " times"], count: int) -> np.ndarray:
        """Values of x whose phases are close to a target's, from the best of many `starts`.

        Each is held by the prior about its own start, so they spread along whatever the target leaves open.
        """
        stiffness = _NEAR**-2 * self.weights

        def height(phase: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            miss = self.centred(target - phase)
            return -(miss**2) @ stiffness / 2, stiffness * miss, np.broadcast_to(stiffness, miss.shape)

        closest = starts[np.argsort(-height(self.phase(starts))[0])[:count]]
        return dataclasses.replace(self, centres=closest).ascended(closest, height, 30, reach=math.inf)[0]
