"""The ranked list of distinct peaks."""

import dataclasses
import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from pnsjax.base.arrays import merge_bins
from pnsjax.base.result import plain
from pnsjax.detect.discount import Discount
from pnsjax.detect.kinds import KINDS
from pnsjax.detect.plan import Peaks, Plan
from pnsjax.detect.scan import Scan
from pnsjax.model.spin import ExponentialSpin, SpinLaw

_SIMPLE_RATIOS = [Fraction(p, q) for p in range(1, 13) for q in range(1, 13) if min(p, q) == 1 or max(p, q) <= 5]
_LISTED = 10
_EXPLAINED = 0.25  # share of a peak's power, so half its amplitude, from which leakage explains it
_HARMONIC_OVERLAP = 0.3  # of two tracks, once one is scaled by a simple ratio, from which they are harmonics
_NOTED_LEAK = 1.0  # in power; as much as the noise gives


@dataclass(frozen=True)
class Candidate:
    """A peak. Its modulation runs at omega1 + omega2·exp(-f3·(t - t0)) rad/s.

    power: in the whitened series, summed over `harmonics`, and over clocks that are not aligned.
    rarity: minus the log of the number of noise peaks that its scan expects above it, allowing for what is
        not known about the noise. It ranks candidates.
    relation: says so if the candidate is a harmonic or subharmonic of a stronger one, or is raised by its leakage.
    parameters: those of its own kind of track: (ω1,) for a constant spin, and (ω1, ω2, f3) for a spindown.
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

    @property
    def frequency_hz(self) -> float:
        """The modulation's frequency at the window's start."""
        return (self.omega1 + self.omega2) / (2 * math.pi)

    @property
    def law(self) -> ExponentialSpin:
        """The modulation's phase and frequency against time since t0."""
        return ExponentialSpin(self.omega1, self.omega2, self.f3)

    @property
    def theta(self) -> np.ndarray:
        return np.array([self.omega1, self.omega2, self.f3])

    def to_dict(self) -> dict[str, Any]:
        listed = {name: value for name, value in dataclasses.asdict(self).items() if name != "parameters"}
        return plain({**listed, "frequency_hz": self.frequency_hz})

    def __str__(self) -> str:
        kind, text = KINDS[self.spin], f"{self.spin}, {self.frequency_hz:.6g} Hz"
        if not kind.steady:
            values = zip(kind.parameters, self.parameters or self.theta, strict=False)
            listed = ", ".join(f"{parameter.symbol} {value:.4g} {parameter.unit}" for parameter, value in values)
            text = f"{self.spin}, initial frequency {self.frequency_hz:.6g} Hz ({listed})"
        text += f", power {self.power:.1f}" + (f" in {self.harmonics} harmonics" if self.harmonics > 1 else "")
        return text + (f"; {self.relation}" if self.relation else "")


def own_law(candidate: Candidate) -> SpinLaw:
    """A candidate's track under the law of its own kind, of which `Candidate.law` is the exponential form."""
    return KINDS[candidate.spin].law(*candidate.parameters)


def candidate_at(scan: Scan, theta: np.ndarray, power: float) -> Candidate:
    parameters = tuple(theta.tolist())
    omega1, omega2, f3 = scan.kind.exponential(*parameters)
    return Candidate(
        spin=scan.kind.name,
        omega1=omega1,
        omega2=omega2,
        f3=f3,
        power=power,
        harmonics=scan.harmonics,
        rarity=-float(scan.tail.log_peaks(power)),
        parameters=parameters,
    )


def all_peaks(plan: Plan, found: Peaks | None = None) -> list[Candidate]:
    """Every peak of the data, or of one other trial, rarest first. Many are the same peak, or its side lobes."""
    found = found or plan.peaks
    peaks = [
        candidate_at(scan, theta, float(power))
        for scan, powers, thetas in zip(plan.scans, found.power, found.theta, strict=True)
        for power, theta in zip(powers[0], thetas[0], strict=True)
    ]
    return sorted(peaks, key=lambda peak: -peak.rarity)


def ranked_candidates(plan: Plan, judged: list[Candidate], discount: Discount) -> tuple[Candidate, ...]:
    """The peaks that were `judged` one by one, best first, and then the others at the best one's discount."""
    ceiling = judged[0].rarity if judged else math.inf

    def discounted(peak: Candidate) -> Candidate:
        rarity = -float(plan.scan_of(peak.spin, peak.harmonics).tail.log_peaks(discount(peak.power)))
        return dataclasses.replace(peak, rarity=min(rarity, ceiling))

    known = {peak.parameters for peak in judged}
    others = [discounted(peak) for peak in all_peaks(plan) if peak.parameters not in known]
    return tuple(distinct_peaks(plan, sorted([*judged, *others], key=lambda peak: -peak.rarity), _LISTED))


def distinct_peaks(plan: Plan, peaks: list[Candidate], most: int | None = None) -> list[Candidate]:
    """Those that no earlier one's leakage explains, with harmonics labelled."""
    tau, weights = _samples(plan)
    kept: list[tuple[Candidate, np.ndarray]] = []
    for peak in peaks:
        phase = np.asarray(own_law(peak).phase(tau))
        leaks = [_overlap(weights, phase, theirs) * other.power for other, theirs in kept]
        leak = max(leaks, default=0.0)
        if leak > _EXPLAINED * peak.power:
            continue
        if leak > _NOTED_LEAK:
            peak = dataclasses.replace(peak, relation=f"partly leakage of candidate {1 + leaks.index(leak)}")
        for rank, (_, theirs) in enumerate(kept, 1):
            ratio = _simple_ratio(float(weights @ phase / (weights @ theirs)))
            if ratio != 1 and _overlap(weights, phase, float(ratio) * theirs) > _HARMONIC_OVERLAP:
                peak = dataclasses.replace(peak, relation=f"{_name(ratio)} of candidate {rank}")
                break
        kept.append((peak, phase))
        if len(kept) == most:
            break
    return [peak for peak, _ in kept]


def overlap(plan: Plan, one: SpinLaw, other: SpinLaw) -> float:
    """The share of its power that one track leaks into the other."""
    tau, weights = _samples(plan)
    return _overlap(weights, np.asarray(one.phase(tau)), np.asarray(other.phase(tau)))


def is_same_star(plan: Plan, candidate: Candidate, law: SpinLaw) -> bool:
    """Whether a track is a candidate's, or a harmonic or subharmonic of it."""
    tau, weights = _samples(plan)
    own, other = np.asarray(own_law(candidate).phase(tau)), np.asarray(law.phase(tau))
    ratio = _simple_ratio(float(weights @ other / (weights @ own)))
    return _overlap(weights, other, float(ratio) * own) > _HARMONIC_OVERLAP


def _samples(plan: Plan) -> tuple[np.ndarray, np.ndarray]:
    """About a thousand times, and the share of the information at each."""
    grid = plan.noise.grid
    factor = math.gcd(grid.size, max(grid.size // 1024, 1))
    return np.minimum(grid.merged(factor).tau, plan.trend.duration), merge_bins(plan.noise.time_weights, factor)


def _overlap(weights: np.ndarray, a: np.ndarray, b: np.ndarray) -> float:
    """|<exp(i(a - b))>|² of two phases."""
    if np.abs(np.diff(a - b)).max() > 2:  # far apart, and these samples would alias
        return 0.0
    return float(np.abs(weights @ np.exp(1j * (a - b))) ** 2)


def _simple_ratio(value: float) -> Fraction:
    return min(_SIMPLE_RATIOS, key=lambda ratio: abs(float(ratio) - value))


def _name(ratio: Fraction) -> str:
    return f"harmonic {ratio}" if ratio > 1 else f"subharmonic {ratio}"
