"""Injection campaigns: many bursts of one source, drawn and searched on the device."""

import dataclasses
import hashlib
import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from jaxtyping import Float

from pnsjax import __version__
from pnsjax.base import limits
from pnsjax.base.devices import with_serial_algebra
from pnsjax.base.errors import check_count, check_seed
from pnsjax.base.keywords import keywords_of
from pnsjax.base.result import Result, Rows, plain
from pnsjax.data.simulator import simulate
from pnsjax.detect import ExpectedBurst, Peaks, Plan, Scan, SearchKeywords, checked_options, search, template_sums
from pnsjax.model.network import Detectors, Network
from pnsjax.model.source import Source
from pnsjax.significance.checkpoint import Checkpoint
from pnsjax.significance.falsealarm import false_alarm
from pnsjax.significance.trials import run_trials

WRONG_FREQUENCY = 0.05  # the paper's rule
_NEAR = 0.3  # in the same measure; the peaks of the slowest stars can lie this far off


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
    _campaign: "Campaign"
    _peaks: Peaks

    @property
    def failed_checks(self) -> tuple[str, ...]:
        """The reasons for which `analyze` would claim no detection in such bursts, whatever their FAR."""
        return self._campaign.failed_checks

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(f"no detection would be claimed: {failure}" for failure in self.failed_checks)

    def far(self, nulls: "Injections") -> np.ndarray:
        """Each trial's FAR, (k + 1)/(n + 1), against a campaign with M = 0 and the same search."""
        beaten = nulls.rarity.size - np.searchsorted(np.sort(nulls.rarity), self.rarity)
        far, share = (beaten + 1) / (nulls.rarity.size + 1), self._campaign.plan.share
        return far if share == 1 else 1 - (1 - far) ** (1 / share)  # in all the parts of the band

    def title(self) -> str:
        return f"{self.power.size} injections"

    def rows(self) -> Rows:
        return [
            ("median power", f"{np.median(self.power):.1f}"),
            ("median analytic FAR", f"{np.median(self.analytic_far):.2g}"),
            ("frequency right to 5%", f"{np.mean(self.error <= WRONG_FREQUENCY):.0%}"),
        ]

    def to_dict(self) -> dict[str, Any]:
        arrays = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return plain(arrays | {"failed_checks": self.failed_checks})


@dataclass(frozen=True)
class Campaign:
    """A star in some detectors, and a plan that the same light curve with any other spin and M can share."""

    burst: ExpectedBurst
    plan: Plan

    @classmethod
    def design(cls, burst: ExpectedBurst) -> "Campaign":
        return cls(burst, burst.plan())

    def with_star(self, **fields: Any) -> "Campaign":
        return Campaign(self.burst.with_star(**fields), self.plan)

    @cached_property
    def counts(self) -> Float[np.ndarray, "detectors bins"]:
        """The star's events that are expected."""
        return self.burst.counts_on(self.plan)

    @cached_property
    def _steady_counts(self) -> Float[np.ndarray, "detectors bins"]:
        return self.with_star(M=0.0).counts

    @property
    def signal(self) -> Float[np.ndarray, "detectors bins"]:
        """What the spots add to them."""
        return self.counts - self._steady_counts

    def expected_powers(self, harmonics: int) -> Float[np.ndarray, " harmonics"]:
        """The power that the spots alone give to each harmonic of the true track, with any flicker divided out."""
        noise, tau = self.plan.noise, np.minimum(self.plan.noise.grid.tau, self.plan.trend.duration)
        series = np.asarray(noise.whiten.linear(noise.flattened(self.signal)) - noise.whiten.linear(0 * self.signal))
        turns = np.asarray(self.burst.law.phase(tau))[None] / math.tau
        return template_sums(series, noise.covariance, turns, harmonics).power[0].sum(0)

    @cached_property
    def failed_checks(self) -> tuple[str, ...]:
        harmonics = max(scan.harmonics for scan in self.plan.scans)
        return tuple(self.burst.failed_checks(self.expected_powers(harmonics).sum()))

    def null_rarities(self, count: int, seed: int, memory_mb: float | None) -> np.ndarray:
        """The best peak's rarity in each null that `false_alarm` would run.

        Injections with M = 0 would not serve, since they all share the light curve's one pattern of flicker.
        """
        search = self.plan.drawn_search(self.plan.noise.draw(seed))
        return run_trials(self.plan, search, count, "nulls", memory_mb=memory_mb)[1]

    def run(
        self, trials: int, seed: int, checkpoint: str | Path | None = None, memory_mb: float | None = None
    ) -> Injections:
        plan, trend = self.plan, self.plan.trend
        trials, seed = check_count("trials", trials, most=limits.MAX_TRIALS), check_seed(seed)
        mean = plan.noise.expected - plan.noise.star + self.counts
        saved = None
        if checkpoint is not None:
            data = hashlib.sha256(mean.astype(np.float32).tobytes()).hexdigest()
            saved = Checkpoint(
                checkpoint,
                {
                    "data": data,
                    "settings": (self.burst.options, trend.noise, trend.degree, plan.sizes),
                    "seed": seed,
                    "release": __version__,
                },
            )
        # A light curve's own flicker is part of `mean`, and has to be divided out as it is for data.
        draw = plan.noise.draw(seed, mean)
        search = plan.flattened_search(draw) if plan.noise.flickers else plan.drawn_search(draw)
        peaks, _ = run_trials(plan, search, trials, "injections", memory_mb=memory_mb, checkpoint=saved)
        return _best_of_each(self, peaks)


def _best_of_each(campaign: Campaign, peaks: Peaks) -> Injections:
    """Peaks that lie near the true track are ranked as a search would rank that."""
    plan, trend, law = campaign.plan, campaign.plan.trend, campaign.burst.law
    as_tested = campaign.burst.as_tested(plan)
    tau = np.linspace(0, trend.duration, 101)
    truth = law.omega(tau)

    def error_of(scan: Scan, theta: np.ndarray) -> np.ndarray:
        blocks = np.array_split(theta, 1 + len(theta) // 10_000)
        return np.concatenate([np.abs(scan.kind.laws(block).omega(tau) / truth - 1).mean(1) for block in blocks])

    errors = [error_of(scan, theta[:, 0]) for scan, theta in zip(plan.scans, peaks.theta, strict=True)]
    counted = (np.where(e[:, None] <= _NEAR, as_tested(z), z) for e, z in zip(errors, peaks.power, strict=True))
    discounted = dataclasses.replace(peaks, power=tuple(counted))
    rarities = plan.rarities(discounted)
    winner, rarity = rarities.argmax(1), rarities.max(1)
    chosen = winner, np.arange(winner.size)
    tops = zip(plan.scans, peaks.theta, strict=True)
    exponential = np.stack([scan.kind.as_exponential(theta[:, 0], trend.duration) for scan, theta in tops])[chosen].T
    power, error = np.stack([z[:, 0] for z in peaks.power])[chosen], np.stack(errors)[chosen]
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
        _campaign=campaign,
        _peaks=discounted,
    )


def trials_of(injections: Injections) -> tuple[Plan, Peaks]:
    """The plan that a campaign ran, and all the peaks that it kept."""
    return injections._campaign.plan, injections._peaks


@keywords_of(search, false_alarm, simulate)
@with_serial_algebra
def inject(
    source: Source,
    *,
    n: float | None = None,
    detector: Detectors | None = None,
    distance: float | None = None,
    aligned: bool = True,
    trials: int = 250,
    seed: int = 0,
    background: float | None = None,
    bin_width: float | None = None,
    dispersion: float | None = None,
    energy_weights: bool = False,
    checkpoint: str | Path | None = None,
    memory_mb: float | None = None,
    **options: Unpack[SearchKeywords],
) -> Injections:
    """Draw and search many bursts of a source. Every trial refits the trend's polynomial.

    The rest of the noise model is fitted once, to the counts that are expected.

    n: the mean number of events from the star; each burst has a Poisson number. Give either this or a detector,
        unless the source is from snewpy.
    energy_weights: whether to search `burst.with_energy_weights()`, for a source with a spectrum.
    trials: the number of bursts.
    checkpoint: a file that keeps finished trials. Call again to resume, or with more `trials` to extend.
    """
    network = Network.of(source, n, detector, distance, aligned)
    network = network.with_site(background=background, bin_width=bin_width, dispersion=dispersion)
    campaign = Campaign.design(ExpectedBurst.of(network, checked_options(options), energy_weights))
    return campaign.run(trials, seed, checkpoint, memory_mb)
