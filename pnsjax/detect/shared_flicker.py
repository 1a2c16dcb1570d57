"""The summed power of clocks that see the same flicker.

Detectors with unknown offsets each have a free phase, and their powers on a track are added. The star's flicker makes
the share ρ = 1 - 1/S of a clock's noise there, so the sums of two clocks are correlated by up to √(ρρ'). If that matrix
has the eigenvalues Λ, the summed power of one harmonic is distributed as Σ Λ·E, with independent exponentials E.

The scans and the nulls take every Λ for 1. So a summed power is replaced by the one that would be as rare then.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg, optimize, special

from pnsjax.base.phasors import TURN
from pnsjax.model.stretches import envelope
from pnsjax.noise import NoiseFit

_LEAST_EIGENVALUE = 1e-3  # a smaller one adds nothing that matters to a power


def as_if_independent(power: float, joint: Sequence[NoiseFit]) -> float:
    """The power of independent clocks that is as rare as this summed power of the wave in each clock's fit."""
    shares = np.array([_flicker_share(fit) for fit in joint]) if len(joint) > 1 else np.zeros(1)
    if np.count_nonzero(shares) < 2 or not joint[0].wave:
        return power
    eigenvalues = np.linalg.eigvalsh(np.diag(1 - shares) + np.sqrt(np.outer(shares, shares)))
    return equally_rare(power, np.repeat(eigenvalues, joint[0].wave.harmonics))


def equally_rare(power: float, eigenvalues: np.ndarray) -> float:
    """The value of Σ E that is as rare as this value of Σ Λ·E. The Λ have the mean 1."""
    orders = np.arange(eigenvalues.size)
    if power <= eigenvalues.size:  # no more than the mean of either sum
        return power
    log_chance = _log_chance(power, eigenvalues)

    def excess(z: float) -> float:
        return float(special.logsumexp(orders * math.log(z) - special.gammaln(orders + 1))) - z - log_chance

    return float(optimize.brentq(excess, 1e-9, 2 * power))


def _log_chance(power: float, eigenvalues: np.ndarray) -> float:
    """ln Pr(Σ Λ·E > power). The sum is the time that it takes to pass through stages with the rates 1/Λ in turn."""
    rates = np.sort(1 / np.maximum(eigenvalues, _LEAST_EIGENVALUE))
    # The slowest rate is taken out of the exponential of the stages' generator, which would underflow otherwise.
    generator = np.diag(rates[0] - rates) + np.diag(rates[:-1], 1)
    return math.log(linalg.expm(generator * power)[0].sum()) - rates[0] * power


def _flicker_share(fit: NoiseFit) -> float:
    """ρ along a fit's wave. Where there is flicker, a measured dispersion may be flicker too, and counts in S."""
    data, flicker = fit.data, fit.flicker
    if not (flicker and fit.wave):
        return 0.0
    level = flicker.level(data.tau, fit.wave.law.omega(data.tau) / TURN)
    weights = data.information * envelope(fit.wave.law, data.tau) ** 2 / level + 1e-300
    return max(float(np.average(1 - 1 / (data.measured_dispersion * level), weights=weights)), 0.0)
