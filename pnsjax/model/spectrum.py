"""The energies of the events that a detector records from the star."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike
from scipy import special

from pnsjax.base.errors import InputError, check_number

# The probabilities at which a spectrum is tabulated. They crowd towards both tails, and leave out 1e-7 of each.
_LEVELS = special.expit(np.linspace(-16, 16, 513))
_CROSS_SECTION_POWER = 2  # inverse beta decay's grows as E²


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Build one with `pinched` or `from_table`. Between its `times` [s] each quantile [MeV] changes linearly."""

    times: Float[np.ndarray, " times"]
    quantiles: Float[np.ndarray, "times levels"]

    @classmethod
    def pinched(cls, mean_energy: float = 12.0, alpha: float = 2.0) -> "Spectrum":
        """From neutrinos with this mean energy [MeV] and pinching (Keil, Raffelt & Janka 2003), at all times:

        dN/dE ∝ E^α·exp(-(α + 1)·E/<E>), times a cross section that grows as E².
        """
        temperature = check_number("mean_energy", mean_energy, above=0) / (check_number("alpha", alpha, above=-1) + 1)
        return cls(np.zeros(1), temperature * special.gammaincinv(alpha + 1 + _CROSS_SECTION_POWER, _LEVELS)[None])

    @classmethod
    def from_table(cls, times: ArrayLike, edges: ArrayLike, rates: ArrayLike) -> "Spectrum":
        """From (times, bins) event rates between the energy `edges` [MeV]. A time without events is passed over."""
        t, energy, rate = np.asarray(times, float), np.asarray(edges, float), np.asarray(rates, float)
        if t.ndim != 1 or energy.ndim != 1 or rate.shape != (t.size, energy.size - 1):
            raise InputError("a spectrum needs a row of rates for each time, and one more edge than a row has rates")
        if not (np.all(np.diff(t) > 0) and np.all(np.diff(energy) > 0) and energy[0] >= 0):
            raise InputError("a spectrum's times and edges must rise, and the edges must not be negative")
        if not (np.isfinite(rate).all() and np.all(rate >= 0) and rate.any()):
            raise InputError("a spectrum's rates must be finite, not negative, and not all zero")
        lit = rate.any(1)
        below = np.c_[np.zeros(lit.sum()), np.cumsum(rate[lit], 1)]
        return cls(t[lit], np.array([np.interp(_LEVELS, row / row[-1], energy) for row in below]))

    def draw(self, time: np.ndarray, brightness: np.ndarray | float, rng: np.random.Generator) -> np.ndarray:
        """An energy [MeV] for each arrival time, when the spots multiply the rate by `brightness`.

        The star is brighter because it is warmer. A spectrum E^(k-1)·exp(-E/T) holds a number of events ∝ T^k, so the
        energies scale as brightness^(1/k). For any other shape, 1/k is taken as Var(E)/<E>².
        """
        row, down = _place(time, self.times)
        level, across = _place(rng.random(time.size), _LEVELS)
        energy = np.zeros(time.size)
        for rows, share in ((row, 1 - down), (np.minimum(row + 1, self.times.size - 1), down)):
            energy += share * ((1 - across) * self.quantiles[rows, level] + across * self.quantiles[rows, level + 1])
        return energy * brightness ** np.interp(time, self.times, self._relative_variance)

    @cached_property
    def _relative_variance(self) -> Float[np.ndarray, " times"]:
        mean, square = (np.trapezoid(self.quantiles**power, _LEVELS) for power in (1, 2))
        return np.asarray(square / mean**2 - 1)


def _place(values: np.ndarray, knots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The interval between knots that holds each value, and how far into it the value lies."""
    place = np.interp(values, knots, np.arange(knots.size))
    index = np.minimum(place.astype(int), max(knots.size - 2, 0))
    return index, place - index
