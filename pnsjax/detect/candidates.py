"""The ranked list of distinct peaks."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pnsjax.base.result import plain
from pnsjax.base.rounding import rounded
from pnsjax.detect.discount import Discount
from pnsjax.detect.kind import EXPONENTIAL
from pnsjax.detect.kinds import KINDS
from pnsjax.detect.overlap import distinct_peaks, overlap
from pnsjax.detect.peak import Peak
from pnsjax.detect.plan import Plan
from pnsjax.detect.track import Track
from pnsjax.model.spin import ExponentialSpin, SpinLaw

_LISTED = 10
_SHOWN_CHANGE = 0.05  # of a power, from which its equivalent power is printed beside it
_SAME_TRACK = 0.7  # overlap; near the threshold, a freer track takes some 15% of its power from the noise


@dataclass(frozen=True)
class Candidate:
    """A peak. Its modulation runs at omega1 + omega2·exp(-f3·(t - t0)) rad/s.

    For a free track or a `SpinFamily`, that is only the nearest exponential law, and `track` is the peak's own.

    power: in the whitened series, summed over `harmonics`, and over clocks that are not aligned.
    rarity: minus the log of the number of noise peaks that its scan expects above it, allowing for what is
        not known about the noise. It ranks candidates. A kind that is reported in the place of a freer one has
        that one's, as they are one peak.
    relation: says so if the candidate is a harmonic or subharmonic of a stronger one, or is raised by its leakage.
    parameters: those of its own kind of track: (ω1,) for a constant spin, and (ω1, ω2, f3) for a spindown.
    track: its frequency over the stretch in which it is seen.
    equivalent_power: the power that would be as rare if the noise were known. It is lower where flicker, a step or a
        brief oscillation could mimic the peak. None in a run that was saved in format 4 or earlier.
    """

    spin: str
    omega1: float
    omega2: float
    f3: float
    power: float
    harmonics: int
    rarity: float
    relation: str | None = None
    parameters: tuple[float, ...] = ()
    track: Track = dataclasses.field(
        default=Track(0.0, np.zeros(0), np.zeros(0), np.zeros(0)), compare=False, repr=False
    )
    equivalent_power: float | None = None

    @property
    def frequency_hz(self) -> float:
        """The modulation's frequency at the window's start, or where it is first seen."""
        return float(self.track.frequency_hz[0]) if self.track.tau.size else (self.omega1 + self.omega2) / (2 * math.pi)

    @property
    def frequency_text(self) -> str:
        """That frequency, to the digit that its power and length fix. A changing one is ten times looser."""
        steady, duration = (
            self.spin in KINDS and KINDS[self.spin].steady,
            self.track.duration if self.track.tau.size else 1,
        )
        return rounded(self.frequency_hz, (0.7 if steady else 7) / duration / math.sqrt(max(self.power, 10)))

    @property
    def law(self) -> ExponentialSpin:
        """The modulation's phase and frequency against time since t0."""
        return ExponentialSpin(self.omega1, self.omega2, self.f3)

    @property
    def theta(self) -> np.ndarray:
        return np.array([self.omega1, self.omega2, self.f3])

    def to_dict(self) -> dict[str, Any]:
        listed = {name: value for name, value in vars(self).items() if name != "parameters"}
        return plain({**listed, "frequency_hz": self.frequency_hz, "track": self.track.to_dict()})

    def __str__(self) -> str:
        kind, text = KINDS.get(self.spin), f"{self.spin}, {self.frequency_text} Hz"
        if kind is None or kind.exponential(*self.parameters or self.theta[: len(kind.parameters)]) is None:
            text = f"{self.spin}, {self.track}"
        elif not kind.steady:
            values = zip(kind.reported, self.theta if kind.reported == EXPONENTIAL else self.parameters, strict=True)
            listed = ", ".join(f"{parameter.symbol} {value:.4g} {parameter.unit}" for parameter, value in values)
            text = f"{self.spin}, initial frequency {self.frequency_text} Hz ({listed})"
        text += f", power {self.power:.1f}" + (f" in {self.harmonics} harmonics" if self.harmonics > 1 else "")
        if self.equivalent_power is not None and abs(self.equivalent_power - self.power) > _SHOWN_CHANGE * self.power:
            text += f" (equivalent power {self.equivalent_power:.1f}, allowing for the uncertain noise)"
        return text + (f"; {self.relation}" if self.relation else "")


def law_of(candidate: Candidate) -> SpinLaw:
    """A candidate's track under the law of its own kind, of which `Candidate.law` is the exponential form."""
    return KINDS[candidate.spin].law(*candidate.parameters) if candidate.spin in KINDS else candidate.track.law


def peak_of(plan: Plan, candidate: Candidate) -> Peak:
    """The peak that a candidate reports."""
    return Peak(plan.scan_of(candidate.spin, candidate.harmonics), np.array(candidate.parameters), candidate.power)


def ranked_candidates(plan: Plan, tested: dict[Peak, float]) -> tuple[tuple[Candidate, ...], Discount]:
    """The distinct peaks of a plan, the most significant first, and what the best one loses to the uncertain noise.

    `tested` has the equivalent power of each peak that was tested in the noise model. The others get the best one's
    discount, and cannot rank above it.
    """
    discount, ceiling = Discount(), math.inf
    if tested:
        top = max(tested, key=lambda peak: peak.rarity_at(tested[peak]))
        discount, ceiling = Discount.between(top.power, tested[top]), top.rarity_at(tested[top])
    untested = (peak for peak in plan.ranked_peaks if not any(np.array_equal(peak.theta, one.theta) for one in tested))
    powers = tested | {peak: float(discount(peak.power)) for peak in untested}
    rarities = {peak: min(peak.rarity_at(power), ceiling) for peak, power in powers.items()}
    rarest, *rest = sorted(rarities, key=lambda peak: -rarities[peak])
    # A simpler kind takes over the rarity too, because the FAR ranks the highest rarity among those of the nulls.
    best = _simplest_kind(plan, rarest, list(powers))
    rarities[best] = rarities[rarest]

    candidates = []
    for peak, relation in distinct_peaks(plan, [best, *rest], _LISTED).items():
        explained_away = peak.rarity_at(powers[peak]) > ceiling
        power = peak.tail.power_at(-ceiling) if explained_away else powers[peak]
        candidates.append(_candidate(peak, power, rarities[peak], relation))
    return tuple(candidates), discount


def _simplest_kind(plan: Plan, peak: Peak, peaks: list[Peak]) -> Peak:
    """A simpler kind's peak on the same track, unless this peak beats that by more than the price of its freedom.

    They are compared in the whitened series, since the discount for unknown noise would shrink their difference.
    """
    simpler = (other for other in peaks if other.scan.kind.freedom < peak.scan.kind.freedom)
    rivals = [other for other in simpler if overlap(plan, other.law, peak.law) > _SAME_TRACK]
    return max([peak, *rivals], key=lambda each: each.rarity - each.scan.kind.handicap(0))


def _candidate(peak: Peak, equivalent_power: float, rarity: float, relation: str | None) -> Candidate:
    kind, trend = peak.scan.kind, peak.scan.noise.trend
    omega1, omega2, f3 = kind.as_exponential(peak.theta[None], trend.duration)[0].tolist()
    return Candidate(
        spin=kind.name,
        omega1=omega1,
        omega2=omega2,
        f3=f3,
        power=peak.power,
        harmonics=peak.scan.harmonics,
        rarity=rarity,
        relation=relation,
        parameters=tuple(peak.theta.tolist()),
        track=Track.of(peak.law, trend.start, trend.duration),
        equivalent_power=equivalent_power,
    )
