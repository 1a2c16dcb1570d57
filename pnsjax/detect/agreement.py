"""Whether several detectors see the same wave.

Detectors that see other flavours or energies may have amplitudes that differ by a factor of two. Aligned ones must
share a phase. They share the star's flicker too, so only their counting errors can set them apart.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import optimize, special, stats

from pnsjax.detect.detector_waves import DetectorWave

FLAVOUR_FACTOR = 2.0


def agreement(waves: Sequence[DetectorWave]) -> float:
    """The p-value of the χ² about the best common wave, of which each may have from 1/√2 to √2 times the amplitude.

    Equal amplitudes would leave k degrees of freedom. At the edge of the factor of two, noise points inwards at least
    half of the time, and one of them is then absorbed. So an even mixture of k and k - 1 errs on the safe side.
    """
    amplitudes, phases, errors, timing, aligned = np.array(
        [(wave.amplitude, wave.phase, wave.counting_error, wave.timing_error, wave.aligned) for wave in waves]
    ).T
    timing_variance, counting_variance = timing**2, (errors / np.maximum(amplitudes, 1e-12)) ** 2  # of each phase
    variance = timing_variance + counting_variance
    common = np.angle(np.sum(aligned * np.exp(1j * phases) / variance))
    lags = aligned * np.angle(np.exp(1j * (phases - common)))
    # The error of a detector's offset takes its share of the lag, and counting noise must explain the rest.
    timing_misfit = np.sum(lags**2 * timing_variance / variance**2)
    turned, reach = amplitudes * np.exp(1j * lags * counting_variance / variance), math.sqrt(FLAVOUR_FACTOR)

    def misfit(amplitude: float) -> float:
        nearest = np.clip(turned.real, amplitude / reach, amplitude * reach)
        return float(timing_misfit + np.sum(np.abs(turned - nearest) ** 2 / errors**2))

    best = optimize.minimize_scalar(misfit, bounds=(0, reach * amplitudes.max() + 1e-9), options={"xatol": 1e-9})
    freedom = len(waves) - 1 + max(aligned.sum() - 1, 0)
    return 1.0 if best.fun < 1e-9 else float(special.chdtrc([freedom, freedom - 1], best.fun).mean())


def in_phase_amplitude(wave: DetectorWave, lead: DetectorWave) -> float:
    """What a detector has of the lead's wave. Its phase may lag by what the errors of the offsets allow."""
    if not (wave.aligned and lead.aligned):
        return wave.amplitude
    lag = abs(math.remainder(wave.phase - lead.phase, math.tau))
    return wave.amplitude * math.cos(max(lag - 2 * math.hypot(wave.timing_error, lead.timing_error), 0))


def exclusion(wave: DetectorWave, lead: DetectorWave, dilution: float) -> float:
    """The chance that a detector sees so little, if it truly has half of the lead's amplitude times a `dilution`."""
    share = dilution / FLAVOUR_FACTOR
    least, error = share * lead.amplitude, math.hypot(wave.counting_error, share * lead.counting_error)
    if wave.aligned and lead.aligned:
        return float(stats.norm.cdf((in_phase_amplitude(wave, lead) - least) / error))
    return float(stats.ncx2.cdf((wave.amplitude / error) ** 2, 2, (least / error) ** 2))  # Rice's distribution
