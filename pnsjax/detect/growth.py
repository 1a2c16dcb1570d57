"""When a candidate's power arrives, and the wave that it stands for."""

from dataclasses import dataclass

import numpy as np

from pnsjax.base.arrays import squared
from pnsjax.base.phasors import TURN
from pnsjax.detect.candidates import Candidate, law_of
from pnsjax.detect.plan import Plan
from pnsjax.detect.power import template_sums, wave_of
from pnsjax.model.stretches import envelope


@dataclass(frozen=True)
class Growth:
    """Running shares, from 0 to 1, at each bin edge."""

    time: np.ndarray
    gathered: np.ndarray  # of the candidate's sum
    steady: np.ndarray  # that a steady signal would give
    information: np.ndarray  # of the sum's variance


def matched_wave(plan: Plan, candidate: Candidate) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The series on the candidate's bins, the relative wave that fits it best, and that wave's part of the series."""
    scan = plan.scan_of(candidate.spin, candidate.harmonics)
    values, law, covariance = scan.merged(plan.values) - scan.bias, law_of(candidate), scan.covariance
    turns, seen = np.asarray(law.phase(scan.tau))[None] / TURN, envelope(law, scan.tau) * np.ones((1, scan.tau.size))
    sums, variance, pseudo = template_sums(values, covariance, turns, scan.harmonics, seen).at(0)
    wave = seen * wave_of(turns[0], 2 * (variance * sums - pseudo * sums.conj()) / (variance**2 - squared(pseudo)))
    absorbed = np.einsum("cp,cpn->cn", np.einsum("cpn,cn->cp", covariance.trend, wave), covariance.trend)
    return values, wave, covariance.variance * wave - absorbed


def power_growth(plan: Plan, candidate: Candidate) -> Growth:
    scan = plan.scan_of(candidate.spin, candidate.harmonics)
    values, wave, explained = matched_wave(plan, candidate)
    rows = (wave * values, wave * explained, scan.covariance.variance * wave**2)
    running = (np.r_[0, np.cumsum(row.sum(0)[: scan.grid.used])] for row in rows)
    gathered, steady, information = (row / (row[-1] or 1) for row in running)
    time = plan.trend.start + np.minimum(scan.grid.edges, plan.trend.duration)
    return Growth(time, gathered, steady, information)
