"""Whether the best candidate is a detector artefact: is it there outside the burst, and do other detectors see it?"""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pnsjax.base.result import Result, Rows, plain
from pnsjax.base.rounding import p_text, rounded
from pnsjax.data.burst import Burst
from pnsjax.detect.agreement import agreement, exclusion, in_phase_amplitude
from pnsjax.detect.candidates import Candidate, law_of
from pnsjax.detect.detector_waves import DetectorWave, detector_waves, off_burst_spectra
from pnsjax.noise import DetectorNoise, OffBurstSpectrum, Trend, is_mains

_DISAGREEMENT = 0.01  # the chance that a star at the edge of the factor of two is vetoed, or warned of
_UNCONFIRMED = 0.1  # the same, for a mere warning that one detector lacks the wave
_SEEN = 5.0  # σ; a detector that has so much of the wave does not exclude it, however small its amplitude
# Of the power that the wave would have off the burst. A peak near the threshold owes much of its own to the noise.
_LEAST_OFF_BURST = 0.1
_SURE_TEST = 2.0  # times the threshold; a test that would find less could well have missed the wave


@dataclass(frozen=True)
class ComparedWaves:
    """The figures of a `ByDetector` that a run saves."""

    harmonic: int
    waves: tuple[DetectorWave, ...]
    p_value: float | None

    @classmethod
    def of(cls, burst: Burst, trend: Trend, candidate: Candidate) -> "ComparedWaves":
        spectra = off_burst_spectra(burst, trend)
        harmonic, waves = detector_waves(burst, trend, law_of(candidate), candidate.harmonics, spectra)
        return cls(harmonic, waves, agreement(waves) if len(waves) > 1 else None)


@dataclass(frozen=True, eq=False, repr=False)
class ByDetector(Result, ComparedWaves):
    """The best candidate's wave in each detector that was searched.

    harmonic: which one of the track is described: the strongest that was searched.
    waves: each detector's `amplitude` and `phase` with their errors, and its test `off_burst`.
    p_value: that of the detectors' agreement, which allows a factor of two in amplitude; None for one detector.
    """

    burst: Burst
    trend: Trend
    candidate: Candidate

    @property
    def noise(self) -> tuple[DetectorNoise, ...]:
        """Each detector's background, `lines` and `losses` of exposure."""
        return self.trend.noise

    @cached_property
    def spectra(self) -> list[OffBurstSpectrum | None]:
        """Each detector's outside the burst, or None if it has no counts there."""
        return off_burst_spectra(self.burst, self.trend)

    @property
    def lead(self) -> DetectorWave:
        """The wave of the detector in which the candidate has the most power."""
        return max(self.waves, key=lambda wave: wave.power)

    @property
    def objections(self) -> list[str]:
        """The reasons to take the candidate for an artefact of one detector."""
        lead, reasons = self.lead, []
        if _shows_off_burst(lead):
            assert lead.off_burst
            reasons.append(
                f"the record of {lead.name!r} has this wave outside the burst too, with a power of "
                f"{lead.off_burst.power:.1f} (noise alone gives 1)"
            )
        return reasons + [
            f"{lead.name!r} sees a wave with an amplitude of {_percent(lead.amplitude, lead.counting_error)}, which "
            f"{wave.name!r} excludes by measuring {_percent(in_phase_amplitude(wave, lead), wave.counting_error)}"
            + " at that phase" * (wave.aligned and lead.aligned)
            + "; check their clock offsets" * (wave.amplitude > _SEEN * wave.counting_error)
            for wave in self._missing_it(_DISAGREEMENT)
        ]

    def _missing_it(self, chance: float) -> list[DetectorWave]:
        """The detectors that see too little of the lead's wave, at this significance level for all of them together."""
        lead, missing = self.lead, []
        for wave, noise in zip(self.waves, self.noise, strict=True):
            # A detector's own line would have taken a star's wave with it.
            if wave is lead or _shows_off_burst(wave) or in_phase_amplitude(wave, lead) > _SEEN * wave.counting_error:
                continue
            # A background that nobody stated or measured counts as the star, and dilutes the amplitude.
            dilution = 1.0 if noise.background else min(wave.variation / max(lead.variation, 1e-300), 1)
            if exclusion(wave, lead, dilution) * (len(self.waves) - 1) < chance:
                missing.append(wave)
        return missing

    @property
    def doubts(self) -> list[str]:
        """What a user should look into, though it rules nothing out."""
        track, test, doubts = self.candidate.track, self.lead.off_burst, []
        at_mains = is_mains(self.harmonic * track.frequency_hz, 0.5 / track.duration).mean() > 0.5
        if at_mains and not (test and test.if_scaled > _SURE_TEST * test.threshold):
            doubts.append(
                "the best peak is steady at a multiple of 50 or 60 Hz, as pickup from the mains would be, and there "
                "are too few counts outside the burst to rule that out"
            )
        if (unconvinced := self._missing_it(_UNCONFIRMED)) and not self._missing_it(_DISAGREEMENT):
            doubts.append(
                f"{unconvinced[0].name!r} does not confirm the wave that {self.lead.name!r} sees, though it cannot "
                "exclude it"
            )
        if (p_value := self.p_value) is not None and p_value < _DISAGREEMENT:
            doubts.append(
                f"the detectors disagree on the wave's amplitude or phase ({p_text(p_value)}); check their offsets "
                "and backgrounds"
            )
        return doubts

    def title(self) -> str:
        harmonic = f"Harmonic {self.harmonic} of the" if self.harmonic > 1 else "The"
        return f"{harmonic} best candidate ({self.candidate.frequency_text} Hz) in each detector, with standard errors"

    def rows(self) -> Rows:
        rows = []
        for wave, noise in zip(self.waves, self.noise, strict=True):
            phase = f"{rounded(wave.phase, wave.phase_error)} ± {rounded(wave.phase_error, wave.phase_error)} rad"
            clock = " on its own clock" * (len(self.waves) > 1 and not wave.aligned)
            rows += [
                (wave.name, f"amplitude {_percent(wave.amplitude, wave.amplitude_error)}, phase {phase}{clock}"),
                ("  outside the burst", _off_burst_text(wave)),
                *(("  line", str(line)) for line in noise.lines),
                *(("  lost time", str(loss)) for loss in noise.losses),
            ]
        return [*rows, ("agreement", self._agreement_text())] if len(self.waves) > 1 else rows

    def summary_rows(self) -> Rows:
        """The answers in brief, for a search's own summary."""
        if len(self.waves) == 1:
            return [("outside the burst", _off_burst_text(self.lead))]
        listed = ", ".join(f"{wave.name} {_percent(wave.amplitude, wave.amplitude_error)}" for wave in self.waves)
        return [
            ("outside the burst", f"{self.lead.name}: {_off_burst_text(self.lead)}"),
            ("by detector", f"the amplitudes are {listed}; {self._agreement_text()}"),
        ]

    def _agreement_text(self) -> str:
        assert self.p_value is not None  # as there are several detectors
        return (
            f"{p_text(self.p_value, 2)} in a test that all see the same wave, allowing amplitudes a factor of two apart"
        )

    def to_dict(self) -> dict[str, Any]:
        detectors = [
            {key: getattr(wave, key) for key in ("name", "amplitude", "amplitude_error", "phase", "phase_error")}
            | {
                "aligned": wave.aligned,
                "off_burst": wave.off_burst and dataclasses.asdict(wave.off_burst),
                "lines": [line.to_dict() for line in noise.lines],
                "lost_time": [loss.to_dict() for loss in noise.losses],
            }
            for wave, noise in zip(self.waves, self.noise, strict=True)
        ]
        return plain({"harmonic": self.harmonic, "p_value": self.p_value, "detectors": detectors})


def _shows_off_burst(wave: DetectorWave) -> bool:
    """Whether the power off the burst is significant, and enough to matter for this wave."""
    test = wave.off_burst
    return bool(test and test.power > test.threshold and test.power - 1 > _LEAST_OFF_BURST * (test.if_scaled - 1))


def _off_burst_text(wave: DetectorWave) -> str:
    test = wave.off_burst
    if test is None:
        return "the test for a detector artefact could not be made, as no steady background was recorded there"
    found = f"the peak's power is {test.power:.1f} in {test.seconds:.3g} s of background, where noise gives 1"
    if _shows_off_burst(wave):
        return f"{found}; so the wave is there too"
    if test.if_added < _SURE_TEST * test.threshold:
        return (
            f"the test for a detector artefact could not be made, as {test.seconds:.3g} s are too few to show so weak "
            f"a wave ({found})"
        )
    return f"{found} and a detector artefact would give {test.if_added:.0f}"


def _percent(amplitude: float, error: float) -> str:
    return f"{rounded(100 * amplitude, 100 * error)} ± {rounded(100 * error, 100 * error)}%"
