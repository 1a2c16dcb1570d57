"""What each row simulates, and what it measures on one burst. All of it goes through the public `analyze`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import numpyro.distributions as dist

import pnsjax as pj
from inference import faults
from inference.scorecard.bursts import ALPHA, STARS, Trial
from inference.tracks import Shrinking, track_error

Measures = dict[str, float]  # a yes or a no is 1 or 0; one that does not apply to a burst is left out

NULLS = 199  # so that a FAR of 5% or 2% is a whole number of them
ANALYTIC_SLACK = (0.8, 3.0)  # the analytic FAR over the simulated one lies in this range; see docs/validation.md
RIGHT_TRACK = 0.1  # the largest median error of the frequency, relative to it, of a star that counts as found
SHORT_FIT = {"method": "analytic", "chains": 2, "draws": 300}
TIMES = np.linspace(0.1, 3, 30)


def searched(burst: pj.Burst, levels: tuple[float, ...], seed: int) -> pj.Analysis:
    """On default settings, without the fit. Nulls are simulated only if they could carry the FAR across a level."""
    result = pj.analyze(burst, method="analytic", fit=False)
    if any(ANALYTIC_SLACK[0] < result.far.value / level < ANALYTIC_SLACK[1] for level in levels):
        return pj.analyze(burst, nulls=NULLS, seed=seed, fit=False)
    return result


@dataclass(frozen=True, kw_only=True)
class Row(ABC):
    """Its bursts go through all the combinations of its `curves` and `events` in turn."""

    bursts: int
    curves: tuple[str, ...]
    events: tuple[float, ...] = (5e4,)
    record: str = "events"

    section: ClassVar[str]
    columns: ClassVar[dict[str, str]]  # each measure's name, and how it is printed: a "count", a "share" or a "mean"

    @abstractmethod
    def measure(self, trial: Trial) -> Measures: ...

    def describe(self) -> str:
        events = ", ".join(f"{count:.0e}".replace("e+0", "e") for count in self.events)
        return f"{' or '.join(self.curves)}; {events}" + f"; {self.record}" * (self.record != "events")

    def source(self, trial: Trial) -> pj.Source:
        return trial.source(self.curves, whole=self.record == "whole")

    def burst(self, trial: Trial, source: pj.Source) -> pj.Burst:
        return trial.recorded(source, self.events[trial.index // len(self.curves) % len(self.events)], self.record)


@dataclass(frozen=True, kw_only=True)
class Nulls(Row):
    """A true FAR gives -ln FAR the mean 1. An analytic FAR is too high in the middle of its range, and gives less."""

    simulated: bool = False  # whether every burst gets its nulls, as by default, and not only those near a level

    section = "No rotation"
    columns = {"FAR ≤ 5%": "count", "≤ 0.1%": "count", "-ln FAR": "mean", "failed check": "count", "brief": "count"}

    def measure(self, trial: Trial) -> Measures:
        burst, seed = self.burst(trial, self.source(trial)), trial.seed
        result = pj.analyze(burst, seed=seed, fit=False) if self.simulated else searched(burst, (0.05, 0.001), seed)
        far, passed = result.far.value, not result.failed_checks
        return {
            "FAR ≤ 5%": passed and far <= 0.05,
            "≤ 0.1%": passed and far <= 0.001,
            "-ln FAR": -math.log(max(far, 1e-300)),
            "failed check": not passed,
            "brief": bool(result.transients),
        }


@dataclass(frozen=True, kw_only=True)
class Signals(Row):
    """The significance moves more smoothly than the share found does. It is 0 on a wrong track or a failed check."""

    star: str
    M: float

    section = "Near the threshold"
    columns = {"found": "share", "σ": "mean", "right kind": "share", "failed check": "count"}

    def describe(self) -> str:
        return f"M = {self.M:g}; {super().describe()}"

    def measure(self, trial: Trial) -> Measures:
        star, phase = STARS[self.star], np.random.default_rng(trial.seed).uniform(0, math.pi)
        source = self.source(trial).replace(spin=star.spin, M=self.M, phase=phase)
        result = searched(self.burst(trial, source), (0.02,), trial.seed)
        counts = track_error(result.search.best, source) < RIGHT_TRACK and not result.failed_checks
        measures = {
            "found": counts and result.detected,
            "σ": counts * max(result.far.sigma, 0.0),
            "failed check": bool(result.failed_checks),
        }
        return measures | ({"right kind": result.search.best.spin in star.kinds} if measures["found"] else {})


@dataclass(frozen=True, kw_only=True)
class StrongWaves(Signals):
    section = "Strong waves"


@dataclass(frozen=True, kw_only=True)
class Faulty(Row):
    """Its bursts have a `fault` of the instrument, in each of its `sizes` in turn. `inference.faults` has both."""

    fault: Callable[..., pj.Burst]
    sizes: tuple[tuple[float, ...], ...]
    curves: tuple[str, ...] = ("power law",)

    def describe(self) -> str:
        return f"{self.fault.__name__}: " + "; ".join(", ".join(f"{value:g}" for value in size) for size in self.sizes)

    def burst(self, trial: Trial, source: pj.Source) -> pj.Burst:
        return self.fault(source, trial.seed, *self.sizes[trial.index % len(self.sizes)])


@dataclass(frozen=True, kw_only=True)
class Faults(Faulty, Nulls):
    section = "Faults, and no rotation"


@dataclass(frozen=True, kw_only=True)
class StarsBehindFaults(Faulty, Signals):
    section = "Stars behind faults"

    def describe(self) -> str:
        return f"{self.star}, M = {self.M:g}"


@dataclass(frozen=True, kw_only=True)
class Intervals(Row):
    """Stars are drawn from the fit's prior, so nine in ten of its intervals should hold the truth.

    A steady star and a spindown are fitted by their own laws, and a contracting one on default settings. The upper
    limit is that of the band of the star's first frequency.
    """

    spin: str
    m_range: tuple[float, float] = (0.04, 0.12)

    section = "90% intervals that hold the truth"
    columns = {"Ω(t)": "share", "ω1, ω2, f3": "share", "M": "share", "α": "share", "upper limit": "share"}

    def describe(self) -> str:
        return f"M = {self.m_range[0]:g} to {self.m_range[1]:g}; {super().describe()}"

    def measure(self, trial: Trial) -> Measures:
        rng = np.random.default_rng(trial.seed)
        spin, parameters, options = self._drawn(rng)
        source = self.source(trial).replace(spin=spin, M=rng.uniform(*self.m_range), phase=rng.uniform(0, math.pi))
        priors = pj.Priors(M=dist.Uniform(*self.m_range))
        fit = pj.analyze(self.burst(trial, source), priors=priors, seed=trial.seed, **options, **SHORT_FIT).fit

        def holds(name: str, truth: float) -> bool:
            return fit.posterior[name].low <= truth <= fit.posterior[name].high

        (low, _, high), omega = fit.omega_band(TIMES), source.omega(TIMES)
        measures = {"Ω(t)": np.mean((low <= omega) & (omega <= high)), "M": holds("M", source.M)}
        if parameters:
            limit = fit.upper_limits[self.spin]
            band = np.searchsorted(limit.edges_hz[1:-1], omega[0] / math.tau)
            measures["ω1, ω2, f3"] = np.mean([holds(*pair) for pair in parameters.items()])
            measures["upper limit"] = limit.M[band] >= source.M
        return measures | ({} if "published" in self.curves else {"α": holds("alpha", ALPHA)})

    def _drawn(self, rng: np.random.Generator) -> tuple[pj.SpinLaw, dict[str, float], dict[str, object]]:
        """The star's law, the modulation's true parameters, and the options of the search."""
        if self.spin == "constant":
            omega1 = math.tau * rng.uniform(1, 120)
            return pj.ConstantSpin(omega1 / 2), {"omega1": omega1}, {"spin": self.spin, "fmax": 120}
        if self.spin == "spindown":
            omega1, omega2, f3 = math.pi * rng.uniform(1, 100), math.pi * rng.uniform(2, 100), rng.uniform(-0.1, 2)
            parameters = {"omega1": omega1, "omega2": omega2, "f3": f3}
            return pj.ExponentialSpin(omega1 / 2, omega2 / 2, f3), parameters, {"spin": self.spin}
        return Shrinking(30 * 10 ** rng.random()), {}, {}


FEW, MANY, SMOOTH = (5e3, 5e4), (5e5, 5e6), ("power law", "steps")
# An M near that at which half of the tuning bursts are found, on smooth curves and on flickering ones.
THRESHOLDS = {
    "steady-8": (0.036, 0.06),
    "steady-30": (0.034, 0.044),
    "steady-300": (0.033, 0.035),
    "magnetar-200": (0.04, 0.08),
    "magnetar-400": (0.055, 0.13),
    "contracting-30": (0.04, 0.06),
    "contracting-200": (0.05, 0.056),
}


# Each fault's sizes, as its further arguments, and the M of the star behind it: some 1.3 times that of the threshold.
FAULTS = {
    "line": (faults.line, 0.062, ((50, 0.005), (60, 0.01), (60, 0.05, 0.01, 0.02), (23.7, 0.003), (137, 0.2))),
    "lost-events": (faults.lost_events, 0.045, ((1e-3, 0.02), (5e-3, 0.1), (2e-4, 0.013), (5e-5, 1e-3), (0.02, 0.23))),
    "lost-counts": (faults.lost_counts, 0.062, ((2e-3, 0.1, 0.5), (2e-4, 0.037), (1e-3, 0.02), (1e-4, 0.0113))),
    "pulser": (faults.pulser, 0.045, ((200,), (37, 2e-4), (1013,), (10,))),
    "dropout-events": (faults.dropout, 0.045, ((0.003, False), (0.03, False), (0.2, False))),
    "dropout-bins": (faults.dropout, 0.062, ((0.003, True), (0.03, True), (0.2, True))),
    "long-events": (faults.long_record, 0.045, ((600, False), (1800, False))),
    "long-bins": (faults.long_record, 0.062, ((60, True), (1800, True))),
}


def fault_rows() -> dict[str, Row]:
    """Those without a star first. The clean rows show what each star gives without a fault."""
    rows: dict[str, Row] = {}
    for name, (fault, _, sizes) in FAULTS.items():
        rows[f"fault-{name}"] = Faults(bursts=4 * len(sizes), fault=fault, sizes=sizes)
    lone = tuple((depth, aligned) for depth in (0.06, 0.1, 0.3) for aligned in (True, False))
    rows["fault-lone-wave"] = Faults(bursts=24, fault=faults.lone_wave, sizes=lone)
    behind = {"clean-events": (faults.no_fault, 0.045, ((False,),)), "clean-bins": (faults.no_fault, 0.062, ((True,),))}
    pairs = tuple((ratio, aligned) for ratio in (1.0, 0.5) for aligned in (True, False))
    for name, (fault, M, sizes) in (behind | FAULTS | {"pair": (faults.pair, 0.045, pairs)}).items():
        for star in ("steady-30", "crossing"):
            rows[f"behind-{name}-{star}"] = StarsBehindFaults(bursts=8, fault=fault, sizes=sizes, star=star, M=M)
    return rows


def all_rows(rough: str) -> dict[str, Row]:
    """`rough` is the sort of curve that flickers: "flicker", or "published"."""
    rows: dict[str, Row] = {}
    for curve in ("power law", "steps", rough):
        name = curve.replace(" ", "")
        rows[f"null-{name}-few"] = Nulls(bursts=32, curves=(curve,), events=FEW)
        rows[f"null-{name}-many"] = Nulls(bursts=16, curves=(curve,), events=MANY)
    rows[f"null-{rough}-bins"] = Nulls(bursts=24, curves=(rough,), events=(5e5,), record="bins")
    rows["null-steps-bins"] = Nulls(bursts=16, curves=("steps",), events=(5e5,), record="bins")
    for record in ("aligned", "unaligned"):
        rows[f"null-{rough}-{record}"] = Nulls(bursts=16, curves=(rough,), events=(5e4, 5e5), record=record)
    rows[f"null-{rough}-whole"] = Nulls(bursts=16, curves=(rough,), record="whole")
    rows[f"null-{rough}-simulated"] = Nulls(bursts=12, curves=(rough,), simulated=True)
    rows["null-dead-time"] = Nulls(bursts=16, curves=("power law",), events=(5e3,), record="dead time")
    for star, (smooth, flickering) in THRESHOLDS.items():
        rows[f"found-{star}-smooth"] = Signals(bursts=16, curves=SMOOTH, star=star, M=smooth)
        rows[f"found-{star}-{rough}"] = Signals(bursts=16, curves=(rough,), star=star, M=flickering)
    rows[f"found-steady-30-{rough}-whole"] = Signals(
        bursts=12, curves=(rough,), record="whole", star="steady-30", M=0.04
    )
    for M, star in ((0.2, "magnetar-400"), (0.25, "magnetar-200"), (0.5, "steady-8"), (1.0, "magnetar-200")):
        rows[f"strong-{M:g}"] = StrongWaves(bursts=8, curves=SMOOTH, events=(5e3, 5e5), star=star, M=M)
    for curve, events in (("power law", 5e4), (rough, 3e5)):  # at 3e5, flicker is several times the counting noise
        name, shared = curve.replace(" ", ""), {"curves": (curve,), "events": (events,)}
        rows[f"intervals-steady-{name}"] = Intervals(bursts=40, spin="constant", **shared)
        rows[f"intervals-spindown-{name}"] = Intervals(bursts=16, spin="spindown", **shared)
    rows["intervals-contracting"] = Intervals(bursts=8, curves=("power law",), spin="any", m_range=(0.07, 0.12))
    return rows | fault_rows()
