"""What a search found."""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pnsjax.base.errors import check_fraction
from pnsjax.base.result import Result, Rows, plain, seconds
from pnsjax.data.burst import Burst
from pnsjax.data.dates import utc_text
from pnsjax.detect import dense
from pnsjax.detect.by_detector import ByDetector, ComparedWaves
from pnsjax.detect.candidates import Candidate, law_of, peak_of
from pnsjax.detect.cost import Cost
from pnsjax.detect.discount import Discount
from pnsjax.detect.family.scan import FamilyScan
from pnsjax.detect.kind import TrackKind
from pnsjax.detect.kinds import kinds_of, ranges_of
from pnsjax.detect.options import Options, Part
from pnsjax.detect.parts import describe
from pnsjax.detect.peak import Peak
from pnsjax.detect.plan import Plan, make_plan
from pnsjax.detect.scan import Scan
from pnsjax.detect.transients import Transient
from pnsjax.model.family import SpinFamily
from pnsjax.noise import Trend

_QUOTED = (3.0, 10.0, 30.0, 100.0)  # Hz
TWO_SPOTS = "with two identical spots the star turns at half the modulation's frequency"


@dataclass(frozen=True, eq=False, repr=False)
class Search(Result):
    """What `search` found.

    candidates: distinct peaks, the most significant first.
    n_events: events or counts in the window.
    alpha: the trend's mean slope, -d ln(rate)/d ln(t - origin).
    reason: why this window and this trend.
    failed_checks: reasons not to claim a detection, whatever the FAR. They are among the `warnings` too.
    noise_dof: how well the noise level at the best candidate is known, as the number of independent frequencies that
        would measure it equally well. The smaller it is, the less significant a given power.
    transients: brief oscillations with a FAR of 2% or less, in the order of time. They are sought with trend "auto".
    others: the searches of the other parts of the frequency band, if a detector's coarse bins or uncertain offset
        divide it. This search holds the best candidate of all. Its trend, and a fit's `rate` and `phase`, are for
        the detectors in `searched`.
    possible_flicker: the most significant other oscillation, if one could be an outburst of flicker. Its FAR,
        which allows for that, is above 2%.
    is_control: whether the window holds no burst, so that the background was searched in the place of a star.
    compared_waves: what `by_detector` shows. It is None in a run from before format 5, and is then worked out afresh.
    """

    burst: Burst
    options: Options
    trend: Trend
    candidates: tuple[Candidate, ...]
    n_events: int
    alpha: float
    reason: str
    cost: Cost
    warnings: tuple[str, ...]
    failed_checks: tuple[str, ...]
    noise_dof: float = math.inf
    transients: tuple[Transient, ...] = ()
    others: "tuple[Search, ...]" = ()
    possible_flicker: tuple[Transient, ...] = ()
    is_control: bool = False
    compared_waves: ComparedWaves | None = None

    @cached_property
    def searched(self) -> Burst:
        """The detectors that this part of the band has, with the offsets that it trusts."""
        return self.options.part.of(self.burst)

    @property
    def parts(self) -> "list[Search]":
        """This search and its `others`, by rising frequency."""
        return sorted((self, *self.others), key=lambda part: part.options.part.above_hz)

    @property
    def best(self) -> Candidate:
        return self.candidates[0]

    @property
    def window(self) -> tuple[float, float]:
        return self.trend.start, self.trend.stop

    @property
    def t0(self) -> float:
        return self.trend.start

    @cached_property
    def _plan(self) -> Plan:
        return make_plan(self.searched, self.trend, self.options)

    def by_detector(self) -> ByDetector:
        """The best candidate's amplitude and phase in each detector, their agreement, and its power off the burst."""
        return self._by_detector

    @cached_property
    def _by_detector(self) -> ByDetector:
        compared = self.compared_waves or ComparedWaves.of(self.searched, self.trend, self.best)
        return ByDetector(**vars(compared), burst=self.searched, trend=self.trend, candidate=self.best)

    def power(
        self, omega1: ArrayLike, omega2: ArrayLike = 0.0, f3: ArrayLike = 0.0, *, harmonics: int = 1
    ) -> np.ndarray:
        """The power of any templates, by direct float64 sums over the bins. The arguments broadcast."""
        return dense.direct_power(self._plan, omega1, omega2, f3, harmonics)

    def spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies [Hz] and the constant-spin power at each, over the band searched."""
        hertz, power = np.hstack([dense.spectrum(part._plan) for part in self.parts])
        # A part with no steady scan gives its whole band again, so only what rises is kept.
        new = np.r_[True, hertz[1:] > np.maximum.accumulate(hertz)[:-1]]
        return hertz[new], power[new]

    def grid(self, omega1: ArrayLike, omega2: ArrayLike, f3: ArrayLike) -> np.ndarray:
        """The dense three-parameter power grid on these axes, with the shape (f3, omega2, omega1)."""
        return dense.power_grid(self._plan, omega1, omega2, f3)

    def threshold(self, far: float, *, spin: str | None = None, harmonics: int | None = None) -> float:
        """The power that has this analytic FAR in the whole search; by default for the best candidate's kind.

        Some spin-ups and free tracks need more than others. This is for the best candidate's, if it is of that kind.
        """
        plan, best = self._plan, self.best
        scan = plan.scan_of(spin or best.spin, harmonics or best.harmonics)
        tail = scan.tail_at(np.array(best.parameters)) if scan.kind.name == best.spin else scan.tail
        needed = tail.power_at(-plan.rarity_at(check_fraction("far", far)))
        equivalent = peak_of(plan, best).tail.power_at(-best.rarity)
        if scan.kind.name == best.spin and equivalent > best.power > 0:  # as with a freer kind's rarity
            return needed * best.power / equivalent
        return Discount.between(best.power, equivalent).inverse(needed)

    def title(self) -> str:
        return f"Search (spin {self.options.spin}, statistic {self.options.statistic})"

    def rows(self) -> Rows:
        return [*self.search_rows(candidates=3), *self.transient_rows(), ("spots", TWO_SPOTS)]

    def search_rows(self, candidates: int) -> Rows:
        """What was searched, and this many of the best candidates."""
        trend = self.trend
        window = f"{seconds(trend.start)} to {seconds(trend.stop)} s, {self.n_events:,} events: {self.reason}"
        rows = [
            ("window", window),
            *[("window in UTC", " to ".join(utc)) for utc in [self._utc(*self.window)] if utc],
            ("trend", f"{trend.describe()}, α = {self.alpha:.3f}, with time counted from {seconds(trend.origin)} s"),
            ("noise", self._noise_summary()),
            ("cost", self.cost.summary()),
        ]
        rows += [(f"candidate {rank}", str(peak)) for rank, peak in enumerate(self.candidates[:candidates], 1)]
        return rows + self.part_rows() + self.by_detector().summary_rows()

    def part_rows(self) -> Rows:
        if self.options.part == Part():
            return []
        return [
            ("searched", f"{describe(part.options.part, self.burst)}; best peak there: {part.best}")
            for part in self.parts
        ]

    def transient_rows(self) -> Rows:
        def text(transient: Transient) -> str:
            utc = self._utc(transient.start)
            return f"{transient}; it starts at {utc[0]} UTC" if utc else str(transient)

        rows = [("brief oscillation", text(transient)) for transient in self.transients]
        doubt = "it is not significant, as it may be an outburst of flicker"
        return rows + [("possible oscillation", f"{text(transient)}; {doubt}") for transient in self.possible_flicker]

    def _transient_keys(self, transient: Transient) -> dict[str, Any]:
        return transient.to_dict() | {"utc": self._utc(transient.start, transient.stop)}

    def _utc(self, *times: float) -> list[str] | None:
        """These times as UTC instants, or None if the burst is not dated."""
        return [utc_text(self.burst.reference, time) for time in times] if self.burst.reference else None

    def _noise_summary(self) -> str:
        levels = self._levels()
        if not levels:
            return (
                "counting noise only; this search does not allow for flicker"
                if self.options.power_law_only
                else "counting noise only; no flicker was found"
            )
        listed = ", ".join(f"{max(level):.3g} at {hertz:g} Hz" for hertz, level in levels.items())
        return f"the star's flicker raises the noise power above counting noise by a factor of {listed}"

    def _levels(self) -> dict[float, list[float]]:
        """Each clock's mean noise level at a few frequencies; nothing without flicker."""
        tau, flickers = np.linspace(0, self.trend.duration, 256), self.trend.flicker
        return {
            f: [float(flicker.level(tau, f).mean()) if flicker else 1.0 for flicker in flickers]
            for f in _QUOTED
            if flickers
        }

    def to_dict(self) -> dict[str, Any]:
        trend = {"degree": self.trend.degree, "origin": self.trend.origin, "alpha": self.alpha, "reason": self.reason}
        noise = {key: [getattr(detector, key) for detector in self.trend.noise] for key in ("background", "dispersion")}
        return plain(
            {
                "window": self.window,
                "window_utc": self._utc(*self.window),
                "is_control": self.is_control,
                "t0": self.t0,
                "n_events": self.n_events,
                "best": self.best.to_dict(),
                "candidates": [candidate.to_dict() for candidate in self.candidates],
                "transients": [self._transient_keys(transient) for transient in self.transients],
                "possible_flicker": [self._transient_keys(transient) for transient in self.possible_flicker],
                "trend": trend | noise,
                "noise": {
                    "flicker": [{"frequency_hz": f, "level": level} for f, level in self._levels().items()],
                    "features": [
                        [feature.to_dict(self.t0) for feature in features] for features in self.trend.features
                    ],
                    "dead_time": [detector.dead_time for detector in self.trend.noise],
                    "dof": self.noise_dof,
                },
                "by_detector": self.by_detector().to_dict(),
                "cost": self.cost.to_dict(),
                "parts": [dataclasses.asdict(part.options.part) | {"best": part.best.to_dict()} for part in self.parts],
                "warnings": self.warnings,
                "failed_checks": self.failed_checks,
            }
        )


def equivalent_power(found: Search, scan: Scan, power: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """The equivalent power of each peak in one of a search's scans.

    No peak may rank above the best candidate: the search has already explained any such peak as noise.
    """
    if found.options.power_law_only:
        return power
    ceilings = [scan.tail_at(track).power_at(-found.best.rarity) for track in theta]
    return np.minimum(Discount(found.noise_dof)(power), ceilings)


def family_scan(found: Search, family: SpinFamily) -> tuple[Plan, Peak]:
    """A plan for a family in a search's window and noise, and its best peak.

    That is sought from the members that follow the best candidate, which serves for any family. The candidate may have
    strayed where it is faint, so the family's own bank is tried too.
    """
    options = Options(spin=family, start=found.options.start, stop=found.options.stop)
    plan = make_plan(found.searched, found.trend, options)
    scan = plan.scans[0]
    starts = np.vstack([scan.nearest(law_of(found.best)), plan.peaks.theta[0][0]])
    return plan, Peak.measured(scan, plan.values, scan.polished(scan.merged(plan.values), starts))


def saved_options(found: Search) -> Options:
    """Its options, with what can be saved of a family in the place of that family."""
    if not isinstance(found.options.spin, SpinFamily):
        return found.options
    scan = found._plan.scans[0]
    assert isinstance(scan, FamilyScan)
    return dataclasses.replace(found.options, spin=scan.saved())


def plan_of(found: Search) -> Plan:
    """The plan that a search ran. A loaded run's is made again from its burst, trend and options."""
    return found._plan


def plan_of_kind(found: Search, kind: TrackKind) -> Plan:
    """That plan with the scans of one kind alone, on bins no finer than they need."""
    scans = tuple(scan for scan in found._plan.scans if scan.kind is kind)
    if min(scan.factor for scan in scans) > 1:
        return make_plan(found.searched, found.trend, found.options, kind)
    return found._plan if len(scans) == len(found._plan.scans) else dataclasses.replace(found._plan, scans=scans)


def score_plan_of(found: Search) -> Plan:
    """That plan, or for `paper` its twin with the `score` statistic, the same ranges and the same trend."""
    options = found.options
    if options.statistic == "score":
        return found._plan
    twin = dataclasses.replace(options, statistic="score", detrend=None, bins=None)
    for kind in kinds_of(options):
        twin = dataclasses.replace(twin, **kind.pinned(ranges_of(kind, options, found.trend.duration)))
    return make_plan(found.searched, found.trend, twin)


def with_plan(found: Search, plan: Plan) -> Search:
    """A search that need not make its plan again."""
    found.__dict__["_plan"] = plan
    return found
