"""A peak tested inside the noise model.

A rotation can pass for flicker or for a row of bumps, and they for a rotation. So a peak's wave is put into the noise
model, which is fitted again, and the peak is ranked by its equivalent power,

    z_eq = min[ln Z(with the wave) - ln Z(without), z_known] + z_unresolved,

where Z is the evidence, z_known the wave's power in the noise that was fitted beside it, and z_unresolved the power
that the noise model's bins leave out. `shared_flicker` then corrects the sum over clocks.

Where the counts fix the noise well, z_eq is the peak's power. Where flicker or a bump would explain the peak nearly as
well, it is less. Without rotation it is distributed as a power in known noise is, so the simulated nulls need only
counting noise. `docs/method.md` derives each term, and `inference.scorecard` checks the whole.
"""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pnsjax.detect.climb import climbed_track
from pnsjax.detect.peak import Peak
from pnsjax.detect.plan import Plan
from pnsjax.detect.shared_flicker import as_if_independent
from pnsjax.model.stretches import Stretch
from pnsjax.noise import KnownNoise, NoiseFit, Standardised, Wave, harmonic_rows, power_as_scanned, stepwise

_UNFITTED_STEP = 12.0  # the power below which a step does not repay its Occam factor, and so is not in the trend
_IGNORED = 1e8  # a factor on the noise of a stretch that is to count for nothing
_CONSISTENT = 3.0  # standard deviations, by which a wave's amplitude may differ between two parts of the counts
_SLOW_CYCLES = 12  # that bring half of a wave's information; the trend's terms cannot mimic a faster wave
_MOST_CLIMBS = 4
_CONVERGED = 1.0  # in ln Z


def known_power(joint: Sequence[NoiseFit]) -> float:
    """The power of the wave in each clock's fit, summed, if the noise that was fitted beside it were known."""
    return sum(float(KnownNoise(fit).power(fit.wave.searched_rows)) for fit in joint if fit.wave)


def resolved_power(null: Sequence[NoiseFit], joint: Sequence[NoiseFit], without: Sequence[Stretch] = ()) -> float:
    """The equivalent power of the wave in each clock's joint fit, on the noise model's bins.

    It is the gain in ln Z, but no more than the wave's power in the joint fit's noise. The null model could adopt that
    noise and lose only that power, so any further gain is not the searched wave's doing.

    That power leaves out the stretches `without`. It also allows for a step or a bump that the trend lacks, unless
    one of the two trends is a power law. Let κ be the share of the wave's information in one cycle. A step with the
    power P falls in that cycle with the chance κ, and then lends the wave the share κ of its power. So it raises the
    noise by the factor 1 + P·κ². P is that of a step which is too small to be fitted. The stepwise fit can miss a large
    one too, so P is half of the wave's power if that is more. A wave that is spread evenly over n cycles then counts
    for about 2n² at most.
    """
    gain = sum(fit.log_evidence for fit in joint) - sum(fit.log_evidence for fit in null)
    step_power, power = max(_UNFITTED_STEP, known_power(joint) / 2), 0.0
    for alone, fit in zip(null, joint, strict=True):
        assert fit.wave
        louder = 1.0 if alone.is_power_law or fit.is_power_law else 1 + step_power * fit.wave.share_in_a_cycle**2
        for stretch in without:
            louder = louder + _IGNORED * (stretch.envelope(fit.data.tau) > 0)
        power += float(KnownNoise(fit, louder).power(fit.wave.searched_rows))
    return max(min(gain, power), 0.0)


@dataclass(frozen=True)
class NullModel:
    """The counts without rotation: each clock's noise model, and the plan that it whitens."""

    fits: list[NoiseFit]
    plan: Plan
    counts: list[Standardised]  # in units of the counting noise without rotation

    @property
    def is_ideal(self) -> bool:
        return all(fit.is_ideal for fit in self.fits)

    def refitted_on(self, joint: list[NoiseFit]) -> "NullModel":
        """The null model on the data of a joint fit, whose counting noise has the wave in it.

        It may also start from that fit's terms. Terms are chosen greedily, and luck in that must not favour the wave.
        """
        fits = []
        for null, fit in zip(self.fits, joint, strict=True):
            borrowed = stepwise.grown(stepwise.simplified(stepwise.refitted(fit, None)))
            fits.append(stepwise.better(stepwise.refitted(null, None, fit.data), borrowed))
        return dataclasses.replace(self, fits=fits)

    def unresolved_power(self, peak: Peak) -> float:
        """The part of a peak's power that lies in what the noise model's bins leave out.

        The likelihood is that of the counts in those bins, times that of the events' places within them. Neither the
        trend nor the flicker changes the second factor, so the scan's power in it needs no test. The same goes for
        stretches too faint for the noise model to weigh fully. But a wave has one amplitude in both parts, so the part
        that is left out can add no more than its share of the information allows.
        """
        resolved, share = 0.0, 1.0
        for clock, data in enumerate(self.counts):
            wave = Wave(data, peak.law, peak.scan.harmonics)
            resolved += power_as_scanned(data, self.plan.trend, clock, wave.searched_rows)
            share = min(share, wave.resolved_share + 1e-9)
        most = (math.sqrt(resolved) + _CONSISTENT * math.sqrt(abs(1 - share))) ** 2 / share
        return min(self.plan.measured(peak).power, most) - resolved


@dataclass(frozen=True)
class Comparison:
    """A peak, and each clock's noise model without and with its wave."""

    peak: Peak
    null: list[NoiseFit]
    joint: list[NoiseFit]
    unresolved_power: float

    @cached_property
    def equivalent_power(self) -> float:
        """z_eq."""
        return self.power_without(())

    def power_without(self, stretches: Sequence[Stretch]) -> float:
        """The equivalent power with these stretches left out of z_known. The unresolved power is kept whole."""
        resolved = resolved_power(self.null, self.joint, stretches)
        return as_if_independent(max(resolved + self.unresolved_power, 0.0), self.joint)

    @property
    def lead(self) -> NoiseFit:
        return lead_fit(self.joint)


def fit_with_wave(peak: Peak, starts: list[NoiseFit]) -> tuple[Peak, list[NoiseFit]]:
    """Each clock's noise model with a peak's wave in it, and the peak at its top in that noise.

    A scan holds the trend's features and the flicker fixed, and these may have taken part of a slow wave. The scan then
    finds that wave off its true track. So for a slow wave the terms and the track are improved in turn.
    """
    joint = [_refitted(fit, peak) for fit in starts]
    wave = lead_fit(joint).wave
    if wave and wave.bright_cycles > _SLOW_CYCLES:
        return peak, joint
    joint = [stepwise.simplified(fit) for fit in joint]
    for _ in range(0 if all(fit.is_ideal for fit in starts) else _MOST_CLIMBS):
        moved = _climbed(peak, joint)
        refits = [_refitted(fit, moved) for fit in joint]
        gain = sum(new.log_evidence - old.log_evidence for new, old in zip(refits, joint, strict=True))
        if gain > 0:
            peak, joint = moved, refits
        if gain < _CONVERGED:
            break
    return peak, joint


def refit_with_modulated_noise(peak: Peak, joint: list[NoiseFit]) -> tuple[Peak, list[NoiseFit]]:
    """A peak and its joint fits, refitted with counting noise and flicker that follow the modulated rate.

    The terms that were chosen without the wave may all be its doing, so the choice is also made afresh.
    """
    starts = [_refitted(fit, peak, fit.data.about(fit.rate * np.maximum(1 + fit.modulation, 0))) for fit in joint]
    peak, joint = fit_with_wave(peak, starts)
    return peak, [stepwise.better(fit, stepwise.best_fit(fit.data, fit.wave)) for fit in joint]


def _climbed(peak: Peak, joint: list[NoiseFit]) -> Peak:
    """The peak at its top in the noise of these fits."""
    noises, scan = [KnownNoise(fit) for fit in joint], peak.scan

    def powers_of(tracks: np.ndarray) -> np.ndarray:
        laws = scan.kind.laws(tracks)
        return np.sum([noise.power(harmonic_rows(noise.fit.data, laws, scan.harmonics)) for noise in noises], 0)

    return dataclasses.replace(peak, theta=climbed_track(scan, peak.theta, powers_of))


def _refitted(fit: NoiseFit, peak: Peak, data: Standardised | None = None) -> NoiseFit:
    """A fit with this peak's wave in the place of any that it has, whose higher harmonics the new one keeps."""
    wave = Wave(data or fit.data, peak.law, peak.scan.harmonics)
    if fit.wave and fit.wave.pulse_harmonics > wave.harmonics:
        wave = dataclasses.replace(wave, pulse_harmonics=fit.wave.pulse_harmonics, amplitudes=fit.wave.amplitudes)
    return stepwise.refitted(fit, wave, data)


def lead_fit(fits: list[NoiseFit]) -> NoiseFit:
    """The fit of the clock that tells most."""
    return max(fits, key=lambda fit: fit.data.events)
