"""A rotation's wave as a term of the noise model. It multiplies the trend by 1 + Σ amplitude·row,
where a row is a basis function on the bins.

The rows that a scan searches are the cosine and the sine of each harmonic, with a steady amplitude. A real spot's pulse
has higher harmonics too, and its M may change with time. What the searched rows miss of a strong wave would
pass for flicker. So the wave can be given further rows, whose amplitudes are integrated out under a normal prior.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float
from numpy.polynomial.legendre import legvander

from pnsjax.base.phasors import TURN
from pnsjax.model.spin import SpinLaw
from pnsjax.model.stretches import envelope
from pnsjax.noise.standardised import Standardised

_PULSE_HARMONICS = (2, 8)  # a lensed spot has little beyond the second, and a narrow pulse needs many
_FADING_DEGREES = (1, 4)  # of the polynomial M(t)
_CYCLES_PER_DEGREE = 4  # a quicker change would be no fading of this wave, but a wave of another frequency
_RELATIVE_WIDTH = 0.3  # of the prior of a further row's amplitude, over the searched wave's
_LOG_CHANCE = math.log(0.1)  # the prior of each choice of harmonics or of M(t), against a plain wave's


def harmonic_rows(data: Standardised, law: SpinLaw, harmonics: int) -> Float[np.ndarray, "*tracks rows bins"]:
    """The cosine and the sine of each harmonic, averaged over the bins; zero where they do not resolve it."""
    orders = np.arange(1, harmonics + 1)[:, None]
    cycles = orders * np.asarray(law.omega(data.tau))[..., None, :] * data.width / TURN
    phase = orders * np.asarray(law.phase(data.tau))[..., None, :]
    amplitude = np.sinc(cycles) * (np.abs(cycles) < 0.5) * np.atleast_1d(envelope(law, data.tau))[..., None, :]
    rows = np.stack([amplitude * np.cos(phase), amplitude * np.sin(phase)], -2)
    return rows.reshape(*rows.shape[:-3], 2 * harmonics, -1)


@dataclass(frozen=True, eq=False)
class Wave:
    """A wave on one track, on the bins of one clock's data."""

    data: Standardised
    law: SpinLaw
    harmonics: int  # that were searched
    pulse_harmonics: int = 0  # the highest harmonic of its pulse; 0 if it has only the searched ones
    fading_degree: int = 0  # of M(t)
    amplitudes: tuple[float, ...] = ()  # those fitted to the searched rows, which set the prior of the further ones

    @cached_property
    def searched_rows(self) -> Float[np.ndarray, "rows bins"]:
        return harmonic_rows(self.data, self.law, self.harmonics)

    @cached_property
    def further_rows(self) -> Float[np.ndarray, "rows bins"]:
        """The higher harmonics, and the changes of M. They are scaled so that each has a unit normal prior."""
        rows = [self.searched_rows[:0]]
        if self.pulse_harmonics:
            higher = harmonic_rows(self.data, self.law, self.pulse_harmonics)[2 * self.harmonics :]
            rows.append(higher * np.linalg.norm(self.amplitudes))
        for degree, polynomial in enumerate(legvander(2 * self._progress - 1, self.fading_degree).T[1:], 1):
            rows.append(np.array([self.amplitudes]) @ self.searched_rows * polynomial * math.sqrt(2 * degree + 1))
        return _RELATIVE_WIDTH * np.vstack(rows)

    @property
    def log_prior(self) -> float:
        return _LOG_CHANCE * (bool(self.pulse_harmonics) + bool(self.fading_degree))

    @cached_property
    def cycles(self) -> Float[np.ndarray, " bins"]:
        """How many it has made by the end of each bin, while it is seen."""
        seen = envelope(self.law, self.data.tau)
        return np.cumsum(np.abs(self.law.omega(self.data.tau)) * seen) * self.data.width / TURN

    @property
    def bright_cycles(self) -> float:
        """How many cycles bring the first half of its information."""
        return float(np.interp(0.5, self._progress, self.cycles))

    @property
    def resolved_share(self) -> float:
        """The share of its information that a fit can use. The bins smear it, and faint stretches count for less."""
        data = self.data
        events = data.information / np.maximum(data.variance, 1e-300) * envelope(self.law, data.tau) ** 2 + 1e-300
        smearing = 2 * np.mean(self.searched_rows**2, 0)
        return float(np.average(smearing * data.variance * data.bin_precision, weights=events))

    def with_pulses(self) -> "list[Wave]":
        """The same wave with each choice of higher harmonics."""
        return [replace(self, pulse_harmonics=count) for count in _PULSE_HARMONICS if count > self.harmonics]

    def with_fadings(self) -> "list[Wave]":
        """The same wave with each choice of M(t)."""
        most = self.cycles[-1] / _CYCLES_PER_DEGREE
        return [replace(self, fading_degree=degree) for degree in _FADING_DEGREES if degree <= most]

    @property
    def share_in_a_cycle(self) -> Float[np.ndarray, " bins"]:
        """At each time, the share of its information that arrives within half a cycle either way."""
        before, after = np.interp([self.cycles - 0.5, self.cycles + 0.5], self.cycles, self._progress)
        return after - before

    @cached_property
    def _progress(self) -> Float[np.ndarray, " bins"]:
        """The share of its information that has arrived by each bin."""
        arrived = np.cumsum(self.data.information * envelope(self.law, self.data.tau) ** 2)
        return arrived / (arrived[-1] + 1e-300)
