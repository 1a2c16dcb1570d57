"""Injection campaigns: many bursts of one source, drawn and searched on the device."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from pnsjax import __version__
from pnsjax.base import limits
from pnsjax.base.errors import InputError, check_count, check_number, check_seed
from pnsjax.base.keywords import keywords_of
from pnsjax.base.result import Result, Rows, plain
from pnsjax.data.simulator import simulate
from pnsjax.detect import Options, Peaks, Plan, SearchKeywords, checked_options, plan_for_expected, search
from pnsjax.model.source import Source
from pnsjax.noise import DetectorNoise, binned_jump_size
from pnsjax.significance.checkpoint import Checkpoint
from pnsjax.significance.falsealarm import false_alarm
from pnsjax.significance.trials import run_trials

WRONG_FREQUENCY = 0.05  # the paper's rule


@dataclass(frozen=True, eq=False, repr=False)
class Injections(Result):
    """The best candidate of each trial, as arrays; see `Candidate`.

    error: the mean of |Ω - true Ω|/true Ω over the window, for the modulation.
    alpha: each trial's fitted slope.
    variance: what |S|² was divided by to give `power`.
    """

    window: tuple[float, float]
    omega1: np.ndarray
    omega2: np.ndarray
    f3: np.ndarray
    power: np.ndarray
    rarity: np.ndarray
    analytic_far: np.ndarray
    error: np.ndarray
    alpha: np.ndarray
    variance: float
    _plan: Plan
    _peaks: Peaks

    def far(self, nulls: "Injections") -> np.ndarray:
        """Each trial's FAR, (k + 1)/(n + 1), against a campaign with M = 0 and the same search."""
        beaten = nulls.rarity.size - np.searchsorted(np.sort(nulls.rarity), self.rarity)
        return (beaten + 1) / (nulls.rarity.size + 1)

    def title(self) -> str:
        return f"{self.power.size} injections"

    def rows(self) -> Rows:
        return [
            ("median power", f"{np.median(self.power):.1f}"),
            ("median analytic FAR", f"{np.median(self.analytic_far):.2g}"),
            ("frequency within 5%", f"{np.mean(self.error <= WRONG_FREQUENCY):.0%}"),
        ]

    def to_dict(self) -> dict[str, Any]:
        return plain({name: value for name, value in vars(self).items() if not name.startswith("_")})


@dataclass(frozen=True)
class Campaign:
    """A plan for a light curve and a detector, which sources of any spin and M can share."""

    plan: Plan
    n: int
    options: Options

    @classmethod
    def design(
        cls, source: Source, n: float, background: float, bin_width: float | None, dispersion: float, options: Options
    ) -> "Campaign":
        """The window and trend are chosen once, from the counts expected without modulation."""
        if not isinstance(source, Source):
            raise InputError(f"injections need a Source, not {source!r}")
        events, steady = check_count("n", n, least=limits.MIN_EVENTS), source.replace(M=0.0)
        noise = DetectorNoise(check_number("background", background, least=0), dispersion, binned_jump_size(dispersion))
        pilot = simulate(steady, n=20_000, bin_width=bin_width, dispersion=dispersion)  # gives the bins their edges
        return cls(
            plan_for_expected(pilot, noise, options, lambda edges: events * steady.shares(edges)), events, options
        )

    def run(
        self,
        source: Source,
        trials: int,
        seed: int,
        checkpoint: str | Path | None = None,
        memory_mb: float | None = None,
    ) -> Injections:
        plan, trend, grid = self.plan, self.plan.trend, self.plan.noise.grid
        trials, seed = check_count("trials", trials, most=limits.MAX_TRIALS), check_seed(seed)
        mean = plan.noise.expected - plan.noise.star
        mean[0, : grid.used] += self.n * source.shares(trend.start + grid.edges)
        saved = None
        if checkpoint is not None:
            data = hashlib.sha256(mean.astype(np.float32).tobytes()).hexdigest()
            saved = Checkpoint(
                checkpoint,
                {
                    "data": data,
                    "settings": (self.options, trend.noise, trend.degree),
                    "seed": seed,
                    "release": __version__,
                },
            )
        peaks = run_trials(
            plan, plan.noise.draw(seed, mean), trials, "injections", memory_mb=memory_mb, checkpoint=saved
        )
        return _best_of_each(plan, peaks, source)


def _best_of_each(plan: Plan, peaks: Peaks, source: Source) -> Injections:
    trend, rarities = plan.trend, plan.rarities(peaks)
    winner, rarity = rarities.argmax(1), rarities.max(1)
    tau = np.linspace(0, trend.duration, 101)
    truth = source.omega(trend.start + tau)
    exponential, power, error = np.zeros((3, winner.size)), np.zeros(winner.size), np.zeros(winner.size)
    for index, scan in enumerate(plan.scans):
        for rows in np.array_split(np.flatnonzero(winner == index), 1 + winner.size // 10_000):
            theta = peaks.theta[index][rows, 0]
            for column, values in zip(exponential, scan.kind.exponential(*theta.T), strict=True):
                column[rows] = values
            power[rows] = peaks.power[index][rows, 0]
            error[rows] = np.abs(scan.kind.laws(theta).omega(tau) / truth - 1).mean(1)
    return Injections(
        window=(trend.start, trend.stop),
        omega1=exponential[0],
        omega2=exponential[1],
        f3=exponential[2],
        power=power,
        rarity=rarity,
        analytic_far=plan.analytic_far(rarity),
        error=error,
        alpha=peaks.alpha,
        variance=float(plan.noise.information[0]),
        _plan=plan,
        _peaks=peaks,
    )


def trials_of(injections: Injections) -> tuple[Plan, Peaks]:
    """The plan that a campaign ran, and all the peaks that it kept."""
    return injections._plan, injections._peaks


@keywords_of(search, false_alarm, simulate)
def inject(
    source: Source,
    *,
    n: float,
    trials: int = 250,
    seed: int = 0,
    background: float = 0.0,
    bin_width: float | None = None,
    dispersion: float = 1.0,
    checkpoint: str | Path | None = None,
    memory_mb: float | None = None,
    **options: Unpack[SearchKeywords],
) -> Injections:
    """Draw and search many bursts of a source. Every trial refits the trend, but all share one window.

    n: the mean number of events from the star; each burst has a Poisson number.
    trials: the number of bursts.
    checkpoint: a file that keeps finished trials. Call again to resume, or with more `trials` to extend.
    """
    campaign = Campaign.design(source, n, background, bin_width, dispersion, checked_options(options))
    return campaign.run(source, trials, seed, checkpoint, memory_mb)
