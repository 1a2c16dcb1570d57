"""Checks that the noise is what the nulls assume. Faults of a record can make peaks that no null has."""

import math
from fractions import Fraction

import numpy as np
from scipy import fft

from pnsjax.base.arrays import squared
from pnsjax.base.phasors import TURN
from pnsjax.data.burst import Burst
from pnsjax.data.detector import Detector
from pnsjax.detect.candidates import Candidate, own_law
from pnsjax.detect.kinds import KINDS
from pnsjax.detect.plan import Plan
from pnsjax.detect.window.growth import matched_wave

_NEIGHBOURS = (128, 512, 2048, 8192, math.inf)  # numbers of frequencies around the candidate
_CLIP = 7.0


def noise_problems(burst: Burst, plan: Plan, best: Candidate) -> tuple[list[str], list[str]]:
    """Warnings, and failed checks."""
    warnings: list[str] = []
    failures: list[str] = []
    high, wide = _floor(plan, best)
    if high > 1:
        survives = plan.analytic_far(-plan.scan_of(best.spin, best.harmonics).tail.log_peaks(best.power / high)) < 1e-6
        text = (
            f"the spectrum's floor is {high:.2f} times that of the noise assumed, so the FAR is too low; "
            "look for repeated or paired events, or give the dispersion"
        )
        # A strong signal's own skirts raise the floor close to it.
        if not survives or wide > 1:
            (warnings if survives else failures).append(text)
    elif wide < 0.7 and burst.binned:
        warnings.append(
            f"the counts have only {wide:.2g} of the variance assumed, which hides signals; "
            "if they were scaled or smoothed, give the dispersion"
        )
    for detector in burst.detectors:
        repeats = _unexplained_repeats(detector)
        if repeats:
            warnings.append(f"{repeats} events of {detector.name!r} share a time, more than its clock's tick explains")
        if (
            KINDS[best.spin].steady
            and (repeats or _fits_ticks(detector, plan, best))
            and _is_comb(detector, plan, best)
        ):
            failures.append(f"the best peak looks like the ticks of the clock of {detector.name!r}, not like a star")
    return warnings, failures


def _floor(plan: Plan, best: Candidate) -> tuple[float, float]:
    """The noise level, at its highest around the candidate and over all frequencies; 1 unless it clearly is not."""
    scan = plan.scan_of(best.spin, best.harmonics)
    values, _, explained = matched_wave(plan, best)
    power = squared(fft.rfft(values - explained))[:, 4:].mean(0)
    place = own_law(best).omega(scan.metric.mean_time) * scan.grid.width * scan.grid.size / TURN - 4
    # Neighbouring frequencies are not independent where the weight is uneven in time.
    redundancy = scan.grid.size * np.sum(scan.weights**2) / len(values)
    levels = []
    for count in (int(min(count, power.size)) for count in _NEIGHBOURS):
        first = int(np.clip(place - count / 2, 0, power.size - count))
        near = power[first : first + count]
        level = float(near[near <= _CLIP * near.mean()].mean())
        error = math.sqrt(redundancy / count + 2 / plan.noise.effective_counts)
        levels.append(level if abs(math.log(level + 1e-300)) > max(4 * error, 0.05) else 1.0)
    return max(levels), levels[-1]


def _unexplained_repeats(detector: Detector) -> int:
    if detector.binned or detector.times_or_edges.size < 20:
        return 0
    times = detector.times_or_edges
    repeats = np.count_nonzero(times[1:] == times[:-1])
    tick = max(detector.tick, float(np.spacing(np.abs(times[[0, -1]]).max())), 1e-9)
    # Each event has company with about the chance rate × tick; ten events give the local rate.
    expected = np.minimum(9 * tick / np.maximum(times[10:] - times[:-10], 1e-300), 1).sum()
    return int(repeats) if repeats > 5 + 1.5 * expected else 0


def _fits_ticks(detector: Detector, plan: Plan, best: Candidate) -> bool:
    """Whether a few of the peak's cycles last a whole, small number of ticks."""
    cycles = best.frequency_hz * detector.tick
    nearest = Fraction(cycles).limit_denominator(100)
    return bool(nearest and abs(cycles - nearest) < 0.1 * detector.tick / plan.trend.duration)


def _is_comb(detector: Detector, plan: Plan, best: Candidate) -> bool:
    """Whether the next harmonics are as strong as the first, as they are for times on a grid."""
    tau = detector.times_or_edges[:: 1 + detector.times_or_edges.size // 10**6] - plan.trend.start
    turn = np.exp(1j * best.omega1 * tau[(tau >= 0) & (tau <= plan.trend.duration)])
    first, second, third = (abs(np.sum(turn**order)) ** 2 for order in (1, 2, 3))
    return bool(second + third > 0.5 * first)
