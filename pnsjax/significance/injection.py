"""Injection campaigns: many bursts of one source, drawn and searched on the device."""

import dataclasses
import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pnsjax import __version__
from pnsjax.base import limits
from pnsjax.base.errors import InputError, check_count, check_number, check_seed
from pnsjax.base.result import Result, Rows, plain
from pnsjax.data.simulator import simulate
from pnsjax.detect import Judge, Options, Peaks, Plan, Span, Strictness, lay_out, make_plan, span_limits
from pnsjax.model.source import Source
from pnsjax.model.spin import ExponentialSpin
from pnsjax.noise import DetectorNoise, binned_jump_size, survey
from pnsjax.significance.checkpoint import Checkpoint
from pnsjax.significance.trials import make_draw, run_trials

WRONG_FREQUENCY = 0.05  # the paper's rule
_NOISELESS = Strictness(2.0, 0.2, 0.5)  # expected counts have no noise to push a small misfit over the line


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
        n, steady = check_count("n", n, least=limits.MIN_EVENTS), source.replace(M=0.0)
        noise = (
            DetectorNoise(check_number("background", background, least=0), dispersion, binned_jump_size(dispersion)),
        )
        pilot = simulate(steady, n=20_000, bin_width=bin_width, dispersion=dispersion)  # gives the cells their edges
        start, stop, _ = span_limits(pilot, options)
        lay_out(pilot, options, start, stop)
        cells = survey(pilot, start, stop)
        counts = n * steady.shares(start + cells.edges) + background * cells.exposure
        span = Span(pilot, options, noise, dataclasses.replace(cells, counts=counts))
        choice = span.choose(Judge(noise, span.slowest, _NOISELESS), [], np.inf) or span.whole(span.degrees[-1])
        return cls(make_plan(pilot, span.trend(choice), options), n, options)

    def run(
        self,
        source: Source,
        trials: int,
        seed: int,
        checkpoint: str | Path | None = None,
        memory_mb: float | None = None,
    ) -> Injections:
        plan, trend, grid = self.plan, self.plan.trend, self.plan.series.grid
        trials, seed = check_count("trials", trials, most=limits.MAX_TRIALS), check_seed(seed)
        mean = plan.series.expected - plan.series.star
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
            plan, make_draw(plan, seed, mean), trials, "injections", memory_mb=memory_mb, checkpoint=saved
        )
        rarities = plan.rarities(peaks)
        winner = rarities.argmax(1), np.arange(trials), 0
        theta, rarity = np.stack(peaks.theta)[winner], rarities.max(1)
        tau = np.linspace(0, trend.duration, 101)
        truth = source.omega(trend.start + tau)
        error = np.concatenate(
            [
                np.abs(ExponentialSpin(*part.T[..., None]).omega(tau) / truth - 1).mean(1)
                for part in np.array_split(theta, 1 + trials // 10_000)
            ]
        )
        return Injections(
            (trend.start, trend.stop),
            theta[:, 0],
            theta[:, 1],
            theta[:, 2],
            np.stack(peaks.power)[winner],
            rarity,
            plan.analytic_far(rarity),
            error,
            peaks.alpha,
            float(plan.series.information[0]),
            plan,
            peaks,
        )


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
    **options: Any,
) -> Injections:
    """Search `trials` bursts of a source, each with a Poisson number of events about `n`.

    `background`, `bin_width` and `dispersion` are as in `simulate`, `checkpoint` and `memory_mb` as in
    `false_alarm`, and other keywords as in `search`. Every trial refits the trend, but all share one window.
    """
    campaign = Campaign.design(source, n, background, bin_width, dispersion, Options.of(options))
    return campaign.run(source, trials, seed, checkpoint, memory_mb)
