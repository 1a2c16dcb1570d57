"""One track's wave as each detector sees it: its amplitude and phase in the window, and its power off the burst."""

import math
from dataclasses import dataclass

import numpy as np

from pnsjax.base.arrays import power_of_two
from pnsjax.base.phasors import TURN
from pnsjax.data.burst import Burst
from pnsjax.data.detector import offset_errors
from pnsjax.model.spin import SpinLaw
from pnsjax.model.stretches import envelope
from pnsjax.noise import (
    AnalysisBins,
    OffBurstSpectrum,
    Trend,
    as_measured,
    gather,
    off_burst_record,
    without_lines,
)

_BINS_PER_CYCLE = 8  # they keep 95% of a wave's power
_BINS = (2**10, 2**21)  # the fewest, and the most in all detectors together
_OFF_BURST_CHANCE = 1e-3  # that the power off the burst is significant by chance
_TRACK_POINTS = 101  # at equal steps of the information


@dataclass(frozen=True)
class OffBurstTest:
    """A track's power in one detector's data outside the burst, where noise gives 1.

    For a changing frequency each figure is the median along the track, so the crossing of a line does not count.

    seconds: the live time of those data.
    threshold: the power that noise passes once in a thousand.
    if_added: the power that there would be if the wave were a rate that the detector adds at all times.
    if_scaled: that if the wave were a change of its efficiency, which modulates the background as deeply as the burst.
    """

    seconds: float
    power: float
    threshold: float
    if_added: float
    if_scaled: float


@dataclass(frozen=True)
class DetectorWave:
    """The wave in one detector, whose star's rate is the trend times 1 + amplitude·cos(φ(t) + phase).

    amplitude, phase: the phase [rad] is at t0, on the time axis that aligned detectors share.
    amplitude_error, phase_error: standard errors, for a fixed track. They include the star's flicker, and the phase's
        includes the error of the detector's offset.
    counting_error: the part of `amplitude_error` that is this detector's counting noise, which no other shares.
    timing_error: the part of `phase_error` that comes from its offset.
    aligned: whether its offset is known.
    variation: the rms of its trend over the mean, which an unknown background lowers as it does the amplitude.
    off_burst: None if it has no counts outside the burst.
    """

    name: str
    amplitude: float
    amplitude_error: float
    phase: float
    counting_error: float
    timing_error: float
    aligned: bool
    variation: float
    off_burst: OffBurstTest | None

    @property
    def phase_error(self) -> float:
        return min(math.hypot(self.amplitude_error / max(self.amplitude, 1e-300), self.timing_error), math.pi)

    @property
    def power(self) -> float:
        """On its counting noise alone."""
        return (self.amplitude / self.counting_error) ** 2 / 2


def detector_waves(
    burst: Burst, trend: Trend, law: SpinLaw, harmonics: int, spectra: "list[OffBurstSpectrum | None]"
) -> tuple[int, tuple[DetectorWave, ...]]:
    """The strongest of a track's first harmonics, and its wave in each detector."""
    measured = as_measured(burst, trend.noise)
    cycles = harmonics * np.abs(law.omega(np.linspace(0, trend.duration, 65))).max() * trend.duration / TURN
    count = min(power_of_two(max(_BINS_PER_CYCLE * cycles, _BINS[0])), _BINS[1] // len(burst.detectors))
    bins = gather(measured, trend.start, np.linspace(0, trend.duration, count + 1))
    bins = without_lines(bins, measured, trend.noise)
    predicted = trend.expected(bins)
    by_harmonic = {
        harmonic: tuple(_wave(measured, trend, bins, predicted, law, harmonic, *pair) for pair in enumerate(spectra))
        for harmonic in range(1, harmonics + 1)
    }
    return max(by_harmonic.items(), key=lambda item: sum(wave.power for wave in item[1]))


def off_burst_spectra(burst: Burst, trend: Trend) -> "list[OffBurstSpectrum | None]":
    """That of each detector, near the trend's window."""
    measured = as_measured(burst, trend.noise)
    return [
        OffBurstSpectrum.of(off_burst_record(measured, trend.noise, index, (trend.start, trend.stop)), noise.dispersion)
        for index, noise in enumerate(trend.noise)
    ]


def _wave(
    burst: Burst,
    trend: Trend,
    bins: AnalysisBins,
    predicted: tuple[np.ndarray, np.ndarray],  # `trend.expected(bins)`
    law: SpinLaw,
    harmonic: int,
    index: int,
    spectrum: OffBurstSpectrum | None,
) -> DetectorWave:
    """By weighted least squares beside the trend's polynomials. As in the fit, the weights are 1/(variance·S)."""
    detector, tau, clock = burst.detectors[index], bins.tau[index], burst.clocks[index]
    stars, expected = predicted
    variances = np.maximum(expected, 1e-300) * np.array([[noise.dispersion] for noise in trend.noise])
    star, variance = stars[index], variances[index]
    hertz = harmonic * np.abs(law.omega(tau)) / TURN * np.ones_like(tau)
    smear = np.sinc(hertz * max(bins.edges[1], detector.time_step * detector.binned))
    seen = envelope(law, tau) * np.ones_like(tau)
    phasor = detector.contrast * smear * seen * np.exp(1j * harmonic * np.asarray(law.phase(tau)))
    design = star[:, None] * np.c_[phasor.real, -phasor.imag, trend.basis(tau, len(trend.coefficients[index]) - 1)]
    flicker = trend.flicker_of(clock)
    level = flicker.level(tau, hertz) if flicker else np.ones_like(tau)
    weighted = design / (variance * level)[:, None]
    gram = weighted.T @ design
    solution = np.linalg.solve(gram + 1e-12 * np.trace(gram) * np.eye(len(gram)), weighted.T)[:2]
    amplitude = complex(*solution @ (bins.counts[index] - expected[index]))
    # The flicker adds (S - 1)/information to the variance of the star's relative rate, in every detector of a clock.
    clock_information = (stars**2 / variances)[np.equal(burst.clocks, clock)].sum(0)
    flickering = star**2 * (level - 1) / np.maximum(clock_information, 1e-300)
    counting, total = (
        math.sqrt(np.linalg.eigvalsh(solution * added @ solution.T)[-1]) or math.inf
        for added in (variance, variance + flickering)
    )

    information = np.cumsum(star**2 / variance * seen**2)
    points = np.searchsorted(information, information[-1] * (np.arange(_TRACK_POINTS) + 0.5) / _TRACK_POINTS)
    rate = trend.rate(index, tau)
    test = None
    if spectrum:
        added = abs(amplitude) * np.abs(phasor[points]) * rate[points]
        depth = added / (rate[points] + trend.noise[index].background)
        test = _off_burst_test(spectrum, hertz[points], added, depth)
    aligned = [k for k, other in enumerate(burst.detectors) if other.offset is not None]
    reference = max(aligned, key=lambda k: np.sum(stars[k] ** 2 / variances[k]), default=index)
    lateness = np.linalg.norm(offset_errors(burst.detectors, reference)[index])
    return DetectorWave(
        name=detector.name,
        amplitude=abs(amplitude),
        amplitude_error=total,
        phase=float(np.angle(amplitude)),
        counting_error=counting,
        timing_error=float(TURN * np.median(hertz[points]) * lateness),
        aligned=index in aligned and len(aligned) > 1,
        variation=float(rate.std() / rate.mean()),
        off_burst=test,
    )


def _off_burst_test(
    spectrum: OffBurstSpectrum, hertz: np.ndarray, added: np.ndarray, depth: np.ndarray
) -> OffBurstTest:
    """At points along a track, the wave has the amplitude `added` [Hz], which is the share `depth` of the rate."""
    gain = np.interp(hertz, spectrum.hertz, spectrum.gain, right=0)
    return OffBurstTest(
        seconds=float(spectrum.seconds),
        power=float(np.median(np.interp(hertz, spectrum.hertz, spectrum.power))),
        threshold=spectrum.threshold(_OFF_BURST_CHANCE),
        if_added=1 + float(np.median(gain * added**2)),
        if_scaled=1 + float(np.median(gain * (depth * spectrum.rate) ** 2)),
    )
