"""The summed power of clocks that see the same flicker.

Detectors with unknown offsets each have a free phase, and their powers on a track are added. The star's flicker makes
the share ρ = 1 - 1/S of a clock's noise there, so the sums of two clocks are correlated by up to √(ρρ'). If that matrix
has the eigenvalues λ, the summed power of one harmonic is distributed as Σ λ·E, with independent exponentials E.

The scans and the nulls take every λ for 1. So a summed power is replaced by the one that would be as rare then. Rarity
is measured here by the exponent of Chernoff's bound, max over s of [s·z + Σ ln(1 - s·λ)].
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import optimize

from pnsjax.base.phasors import TURN
from pnsjax.model.stretches import envelope
from pnsjax.noise import NoiseFit


def as_if_independent(power: float, joint: Sequence[NoiseFit]) -> float:
    """The power of independent clocks that is as rare as this summed power of the wave in each clock's fit."""
    shares = np.array([_flicker_share(fit) for fit in joint]) if len(joint) > 1 else np.zeros(1)
    if np.count_nonzero(shares) < 2 or not joint[0].wave:
        return power
    eigenvalues = np.linalg.eigvalsh(np.diag(1 - shares) + np.sqrt(np.outer(shares, shares)))
    return equally_rare(power, np.repeat(eigenvalues, joint[0].wave.harmonics))


def equally_rare(power: float, eigenvalues: np.ndarray) -> float:
    """The value of Σ E that is as rare as this value of Σ λ·E. The λ have the mean 1."""
    count = eigenvalues.size
    if power <= count + 1e-6:  # no more than the mean of either sum
        return power

    def tilted_mean(s: float) -> float:
        return float(np.sum(eigenvalues / (1 - s * eigenvalues)))

    s = optimize.brentq(lambda s: tilted_mean(s) - power, 0, 1 / eigenvalues.max() - 0.5 / power)
    exponent = max(s * power + np.log1p(-s * eigenvalues).sum(), 0)
    return float(optimize.brentq(lambda z: z - count - count * math.log(z / count) - exponent, count, 2 * power))


def _flicker_share(fit: NoiseFit) -> float:
    """ρ along a fit's wave. A dispersion that was only measured counts in S, since in coarse bins it may be flicker."""
    data, flicker = fit.data, fit.flicker
    if not (flicker and fit.wave):
        return 0.0
    level = flicker.level(data.tau, fit.wave.law.omega(data.tau) / TURN)
    weights = data.information * envelope(fit.wave.law, data.tau) ** 2 / level + 1e-300
    return max(float(np.average(1 - 1 / (data.measured_dispersion * level), weights=weights)), 0.0)
