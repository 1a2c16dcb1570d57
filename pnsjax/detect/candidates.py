"""The ranked list of distinct peaks."""

import dataclasses
import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from pnsjax.base.arrays import merge_bins
from pnsjax.base.result import plain
from pnsjax.base.rounding import rounded
from pnsjax.detect.discount import Discount
from pnsjax.detect.kind import EXPONENTIAL
from pnsjax.detect.kinds import KINDS
from pnsjax.detect.plan import Peaks, Plan
from pnsjax.detect.scan import Scan
from pnsjax.detect.tails import Tail
from pnsjax.detect.track import Track
from pnsjax.model.spin import ExponentialSpin, SpinLaw
from pnsjax.model.stretches import envelope

_SIMPLE_RATIOS = [Fraction(p, q) for p in range(1, 13) for q in range(1, 13) if min(p, q) == 1 or max(p, q) <= 5]
_LISTED = 10
_EXPLAINED = 0.25  # share of a peak's power, so half its amplitude, from which leakage explains it
_HARMONIC_OVERLAP = 0.3  # of two tracks, once one is scaled by a simple ratio, from which they are harmonics
_SAME_TRACK = 0.7  # overlap; near the threshold, a freer track takes some 15% of its power from the noise
_NOTED_LEAK = 1.0  # in power; as much as the noise gives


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
        return text + (f"; {self.relation}" if self.relation else "")


def own_law(candidate: Candidate) -> SpinLaw:
    """A candidate's track under the law of its own kind, of which `Candidate.law` is the exponential form."""
    return KINDS[candidate.spin].law(*candidate.parameters) if candidate.spin in KINDS else candidate.track.law


def tail_of(plan: Plan, candidate: Candidate) -> Tail:
    """What ranks a candidate."""
    return plan.scan_of(candidate.spin, candidate.harmonics).tail_at(np.array(candidate.parameters))


def candidate_at(scan: Scan, theta: np.ndarray, power: float) -> Candidate:
    parameters, trend = tuple(theta.tolist()), scan.noise.trend
    omega1, omega2, f3 = scan.kind.as_exponential(theta[None], trend.duration)[0].tolist()
    return Candidate(
        spin=scan.kind.name,
        omega1=omega1,
        omega2=omega2,
        f3=f3,
        power=power,
        harmonics=scan.harmonics,
        rarity=float(scan.rarity(power, theta)),
        parameters=parameters,
        track=Track.of(scan.kind.law(*parameters), trend.start, trend.duration),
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
        rarity = -float(tail_of(plan, peak).log_peaks(discount(peak.power)))
        return dataclasses.replace(peak, rarity=min(rarity, ceiling))

    known, scanned = {peak.parameters for peak in judged}, all_peaks(plan)
    others = [discounted(peak) for peak in scanned if peak.parameters not in known]
    rarest, *rest = sorted([*judged, *others], key=lambda peak: -peak.rarity)
    return tuple(distinct_peaks(plan, [_simplest(plan, rarest, scanned), *rest], _LISTED))


def _simplest(plan: Plan, peak: Candidate, scanned: list[Candidate]) -> Candidate:
    """The peak, or a simpler kind's on the same track, unless the peak beats that by more than its kind's handicap.

    They are compared in the whitened series, since the discount for unknown noise would shrink their difference.
    The simpler one takes over the peak's rarity, because the FAR ranks the highest rarity among those of the nulls.
    """
    kind = plan.scan_of(peak.spin, peak.harmonics).kind
    chosen, highest = peak, -float(tail_of(plan, peak).log_peaks(peak.power))
    for rival in scanned:
        handicap = kind.handicap(plan.scan_of(rival.spin, rival.harmonics).kind.freedom)
        beats = handicap > 0 and rival.rarity + handicap > highest
        if beats and overlap(plan, own_law(rival), own_law(peak)) > _SAME_TRACK:
            chosen, highest = rival, rival.rarity + handicap
    return dataclasses.replace(chosen, rarity=peak.rarity)


def distinct_peaks(plan: Plan, peaks: list[Candidate], most: int | None = None) -> list[Candidate]:
    """Those that no earlier one's leakage explains, with harmonics labelled."""
    kept: list[tuple[Candidate, _Sampled]] = []
    for peak in peaks:
        own = _Sampled.of(plan, own_law(peak))
        leaks = [own.overlap(theirs) * other.power for other, theirs in kept]
        leak = max(leaks, default=0.0)
        if leak > _EXPLAINED * peak.power or not peak.power:
            continue
        if leak > _NOTED_LEAK:
            peak = dataclasses.replace(peak, relation=f"partly leakage of candidate {1 + leaks.index(leak)}")
        for rank, (_, theirs) in enumerate(kept, 1):
            ratio = own.ratio(theirs)
            if ratio != 1 and own.overlap(theirs, ratio) > _HARMONIC_OVERLAP:
                peak = dataclasses.replace(peak, relation=f"{_name(ratio)} of candidate {rank}")
                break
        kept.append((peak, own))
        if len(kept) == most:
            break
    return [peak for peak, _ in kept] or peaks[:1]


def overlap(plan: Plan, one: SpinLaw, other: SpinLaw) -> float:
    """The share of its power that one track leaks into the other."""
    return _Sampled.of(plan, one).overlap(_Sampled.of(plan, other))


def is_same_star(plan: Plan, candidate: Candidate, law: SpinLaw) -> bool:
    """Whether a track is a candidate's, or a harmonic or subharmonic of it."""
    own, other = _Sampled.of(plan, own_law(candidate)), _Sampled.of(plan, law)
    return other.overlap(own, other.ratio(own)) > _HARMONIC_OVERLAP


class _Sampled(NamedTuple):
    """A track at about a thousand times."""

    phase: np.ndarray
    root: np.ndarray  # of the share of its information at each

    @classmethod
    def of(cls, plan: Plan, law: SpinLaw) -> "_Sampled":
        grid = plan.noise.grid
        factor = math.gcd(grid.size, max(grid.size // 1024, 1))
        tau = np.minimum(grid.merged(factor).tau, plan.trend.duration)
        weights = merge_bins(plan.noise.time_weights, factor) * envelope(law, tau) ** 2
        return cls(np.asarray(law.phase(tau)), np.sqrt(weights / (weights.sum() + 1e-300)))

    def overlap(self, other: "_Sampled", ratio: Fraction = Fraction(1)) -> float:
        """|<exp(i(φ - ratio·φ'))>|²."""
        weights, apart = self.root * other.root, self.phase - float(ratio) * other.phase
        if np.abs(np.diff(apart)[weights[1:] > 0]).max(initial=0) > 2:  # far apart, and these samples would alias
            return 0.0
        return float(np.abs(weights @ np.exp(1j * apart)) ** 2)

    def ratio(self, other: "_Sampled") -> Fraction:
        """The simple ratio nearest to that of their frequencies, where both are seen."""
        weights = self.root * other.root
        own, theirs = (weights @ (phase - phase[np.argmax(weights > 0)]) for phase in (self.phase, other.phase))
        return _simple_ratio(float(own / theirs)) if theirs else Fraction(1)


def _simple_ratio(value: float) -> Fraction:
    return min(_SIMPLE_RATIOS, key=lambda ratio: abs(float(ratio) - value))


def _name(ratio: Fraction) -> str:
    return f"harmonic {ratio}" if ratio > 1 else f"subharmonic {ratio}"
