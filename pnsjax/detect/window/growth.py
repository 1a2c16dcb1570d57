"""When a candidate's power arrives. A rotation gathers it evenly; a transient or a kink gets it all at once."""

from dataclasses import dataclass

import numpy as np

from pnsjax.base.arrays import squared
from pnsjax.detect.candidates import Candidate, own_law
from pnsjax.detect.plan import Plan
from pnsjax.detect.power import template_sums, wave_of

_PARTS = 48
_UNEVEN_SIGMA = 3.8


@dataclass(frozen=True)
class Stretch:
    """A part of the window that holds `share` of a candidate's sum, where a steady signal has `expected`."""

    start: float
    stop: float
    share: float
    expected: float
    cycles: float

    @property
    def lasting(self) -> bool:
        """Too long for a shock oscillation, and too many cycles for a kink in the light curve."""
        return self.stop - self.start >= 1 and self.cycles >= 10


@dataclass(frozen=True)
class Growth:
    """Running shares, from 0 to 1, at each bin edge."""

    time: np.ndarray
    gathered: np.ndarray  # of the candidate's sum
    steady: np.ndarray  # that a steady signal would give
    information: np.ndarray  # of the sum's variance
    candidate: Candidate

    @property
    def cycles(self) -> float:
        """How many cycles pass while a steady signal would gather the middle 90% of its sum."""
        ends = np.interp([0.05, 0.95], np.maximum.accumulate(self.steady), self.time)
        return float(np.ptp(own_law(self.candidate).phase(ends - self.time[0])) / (2 * np.pi))

    def concentration(self) -> Stretch | None:
        """The stretch that holds significantly more than its due, if the rest shows under half the amplitude."""
        by_time = np.linspace(0, self.time.size - 1, _PARTS + 1).astype(int)
        by_information = np.searchsorted(self.information, np.linspace(0, 1, _PARTS + 1)[1:-1])
        marks = np.unique(np.r_[by_time, by_information])
        first, last = (marks[index] for index in np.triu_indices(marks.size, 1))
        share, due, part = (row[last] - row[first] for row in (self.gathered, self.steady, self.information))
        sigma = (share - due) * np.sqrt(2 * self.candidate.power / np.maximum(part * (1 - part), 2e-3))
        sigma[(part > 0.7) | (1 - share > 0.5 * (1 - due))] = 0
        k = int(sigma.argmax())
        if sigma[k] < _UNEVEN_SIGMA:
            return None
        ends = self.time[[first[k], last[k]]]
        cycles = np.ptp(own_law(self.candidate).phase(ends - self.time[0])) / (2 * np.pi)
        return Stretch(float(ends[0]), float(ends[1]), float(share[k]), float(due[k]), float(cycles))


def harmonic_powers(plan: Plan, candidate: Candidate, count: int) -> np.ndarray:
    """The power of each of the first harmonics."""
    scan = plan.scan_of(candidate.spin, candidate.harmonics)
    sums = template_sums(scan.merged(plan.values), scan.covariance, scan.turns(np.array([candidate.parameters])), count)
    return sums.power[0].sum(0)


def matched_wave(plan: Plan, candidate: Candidate) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The series on the candidate's bins, the relative wave that fits it best, and that wave's part of the series."""
    scan = plan.scan_of(candidate.spin, candidate.harmonics)
    values, turns = scan.merged(plan.values) - scan.bias, scan.turns(np.array([candidate.parameters]))
    covariance = scan.covariance
    sums, variance, pseudo = template_sums(values, covariance, turns, scan.harmonics).at(0)
    wave = wave_of(turns[0], 2 * (variance * sums - pseudo * sums.conj()) / (variance**2 - squared(pseudo)))
    absorbed = np.einsum("cp,cpn->cn", np.einsum("cpn,cn->cp", covariance.trend, wave), covariance.trend)
    return values, wave, covariance.variance * wave - absorbed


def growth(plan: Plan, candidate: Candidate) -> Growth:
    scan = plan.scan_of(candidate.spin, candidate.harmonics)
    values, wave, explained = matched_wave(plan, candidate)
    rows = (wave * values, wave * explained, scan.covariance.variance * wave**2)
    running = (np.r_[0, np.cumsum(row.sum(0)[: scan.grid.used])] for row in rows)
    gathered, steady, information = (row / (row[-1] or 1) for row in running)
    time = plan.trend.start + np.minimum(scan.grid.edges, plan.trend.duration)
    return Growth(time, gathered, steady, information, candidate)
