"""The M at which a star is detected at one distance: estimated from its expected power, and measured by injection.

A peak's amplitude √(2z) is about a unit normal about a value in proportion to M. So the chance of a detection is

    P(M) = FAR + (1 - FAR)·Φ[k·(M/M50 - 1) + k0],

where M50 is the threshold, k0 makes P(M50) a half, and the steepness k is about the amplitude that a detection needs.
Batches of injections give a posterior of M50 and k, and each batch is placed by the posterior of those before it.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import special

from pnsjax.base.errors import check_number
from pnsjax.detect import Scan
from pnsjax.significance import Campaign

DRAWS = 400  # of each measured quantity; their scatter is its Monte Carlo error
_FEWEST_ABOVE = 10  # nulls above a threshold, to measure it
_PROBE = 0.05  # an M so small that the expected power goes as its square
_LARGEST_BATCH = 64  # trials; a CPU runs this many at once
_MOST_BATCHES = 6  # beyond those that were asked for, to find a threshold that is far from its estimate
_ASIDE = 1.13  # batches lie by this factor to either side of M50, where P is about 25% and 80%
_LOG_THRESHOLDS = np.arange(math.log(1e-6), math.log(100), 0.004)[:, None]
_STEEPNESS = np.geomspace(1, 60, 41)
# Priors. The estimate is seldom off by more than a tenth, but under flicker it can be several times too low.
_ESTIMATE_WIDTH = 0.3  # of a Cauchy distribution in ln M50
# In ln k; the scans' thresholds differ by about half of this. Its upper tail is a Cauchy's, because flicker is the same
# in every trial, so that near a bright star the trials hardly scatter.
_STEEPNESS_WIDTH = 0.2
_LAPSE = 0.005  # the least chance of either outcome, so that one odd trial cannot rule the fit


class Threshold(NamedTuple):
    """M50 and k, as arrays of any shape."""

    M: np.ndarray
    steepness: np.ndarray

    def chance(self, M: float | np.ndarray, far: float) -> np.ndarray:
        """P, for this |M|."""
        return far + (1 - far) * special.ndtr(self.steepness * (M / self.M - 1) + _offset(0.5, far))

    def at_chance(self, chance: float, far: float) -> np.ndarray:
        """The |M| that has this P."""
        return self.M * (1 + (_offset(chance, far) - _offset(0.5, far)) / self.steepness)


class Batch(NamedTuple):
    """Injections at one |M|, and the share of them that were detected."""

    M: float
    trials: int
    share: float

    def log_likelihood(self, threshold: Threshold, far: float) -> np.ndarray:
        chance = threshold.chance(self.M, far).clip(_LAPSE, 1 - _LAPSE)
        return self.trials * (self.share * np.log(chance) + (1 - self.share) * np.log1p(-chance))


def _offset(chance: float, far: float) -> float:
    return float(special.ndtri(max(chance - far, 0.01) / (1 - far + 1e-9)))


@dataclass
class Experiment:
    """How injections are run and counted. Each batch of trials gets random numbers of its own.

    A detection needs the rarity that has the analytic FAR `far`, plus a `slack` that the nulls measure. It differs so
    little between detectors and distances that one set of nulls serves for all.
    """

    far: float
    trials: int
    seed: int
    memory_mb: float | None
    slack: float = 0.0
    slack_errors: np.ndarray = field(default_factory=lambda: np.zeros(DRAWS))  # draws of its error
    _streams: Iterator[int] = field(default_factory=itertools.count)

    def calibrate(self, campaign: Campaign, nulls: int) -> bool:
        """Measure the slack, unless the nulls are too few."""
        seed, plan = self._next_seed(), campaign.plan
        if self.far * nulls < _FEWEST_ABOVE:
            return False
        above = max(int(-math.expm1(plan.share * math.log1p(-self.far)) * (nulls + 1) + 1e-9), 1)
        self.slack = np.sort(campaign.null_rarities(nulls, seed, self.memory_mb))[-above] - plan.rarity_at(self.far)
        # A rarity is minus the log of a number of noise peaks, which was counted with a Poisson error.
        self.slack_errors = np.random.default_rng(seed).normal(0, above**-0.5, DRAWS)
        return True

    def margins(self, campaign: Campaign, M: float, trials: int) -> np.ndarray:
        """By how much each injection's rarity passes that of a detection. It is -inf if there are `obstacles`."""
        campaign, seed = campaign.with_star(M=M), self._next_seed()
        if obstacles(campaign):
            return np.full(trials, -np.inf)
        rarities = campaign.run(trials, seed, memory_mb=self.memory_mb).rarity
        return rarities - campaign.plan.rarity_at(self.far) - self.slack

    def estimate(self, campaign: Campaign) -> float:
        """The |M| whose expected power, on top of the noise's, reaches the analytic threshold."""
        plan, probe = campaign.plan, min(_PROBE, deepest(campaign))
        harmonics = max(2, *(scan.harmonics for scan in plan.scans))  # two spots may show in the second alone
        powers = campaign.with_star(M=sign(campaign) * probe).expected_powers(harmonics) + 1e-12
        return probe * min(
            math.sqrt(self._power_needed(campaign, scan) / max(powers[: scan.harmonics].sum(), *powers))
            for scan in plan.scans
        )

    def _power_needed(self, campaign: Campaign, scan: Scan) -> float:
        """From the star; noise adds 1 to each sum."""
        return max(campaign.plan.threshold(scan, self.far) - scan.sums, 1)

    def measured(self, campaign: Campaign, guess: float, earlier: Sequence[Batch] = ()) -> Threshold:
        """Draws from the threshold's posterior, by half of the `trials` or more. It may be an M too deep to exist."""
        grid, most = Threshold(np.exp(_LOG_THRESHOLDS), _STEEPNESS), deepest(campaign)
        amplitude = math.sqrt(2 * np.mean([self._power_needed(campaign, scan) for scan in campaign.plan.scans]))
        steeper = np.log(_STEEPNESS / amplitude) / _STEEPNESS_WIDTH
        log_prior = -np.log1p(((_LOG_THRESHOLDS - math.log(guess)) / _ESTIMATE_WIDTH) ** 2)
        log_prior = log_prior - np.where(steeper < 0, steeper**2 / 2, np.log1p(steeper**2 / 2))
        log_posterior = log_prior + sum(batch.log_likelihood(grid, self.far) for batch in earlier)
        size = min(max(self.trials // 3, 5), _LARGEST_BATCH)
        fewest, shares = max(math.ceil(self.trials / 2 / size), 2), list[float]()
        for number in range(fewest + _MOST_BATCHES):
            median = grid.M[np.searchsorted(np.cumsum(special.softmax(log_posterior).sum(1)), 0.5), 0]
            M = min(float(median) * _ASIDE ** (-1) ** number, most)
            shares.append(float(np.mean(self.margins(campaign, sign(campaign) * M, size) > 0)))
            log_posterior += Batch(M, size, shares[-1]).log_likelihood(grid, self.far)
            if (min(shares) <= 0.5 <= max(shares) and len(shares) >= fewest) or (most == M and max(shares) < 0.5):
                break
        drawn = self.generator().choice(log_posterior.size, DRAWS, p=special.softmax(log_posterior).ravel())
        rows, columns = np.unravel_index(drawn, log_posterior.shape)
        # The power goes as k²·(M/M50)²/2, so an error δ in the power that is needed moves ln M50 by δ/k².
        return Threshold(grid.M[rows, 0] * np.exp(self.slack_errors / amplitude**2), _STEEPNESS[columns])

    def crossing(self, values: np.ndarray, margins: np.ndarray, share: float) -> tuple[float, float]:
        """The M at which this share of (values, trials) injections is detected, and its error by the bootstrap."""
        rng = self.generator()
        resampled = (rng.choice(margins, margins.shape[1], axis=1) - error for error in self.slack_errors)
        return _crossing(values, margins, share), scatter(
            np.array([_crossing(values, one, share) for one in resampled])
        )

    def generator(self) -> np.random.Generator:
        return np.random.default_rng(self._next_seed())

    def _next_seed(self) -> int:
        return (1000 * self.seed + next(self._streams)) % 2**32


def _crossing(values: np.ndarray, margins: np.ndarray, share: float) -> float:
    """For values by rising |M|. A quantile of the rarity is far smoother than a share, and nearly straight in M²."""
    reached = np.maximum.accumulate(np.quantile(np.maximum(margins, -1e6), 1 - share, axis=1))
    return math.copysign(math.sqrt(np.interp(0, reached, values**2, np.nan, np.nan)), values[-1])


def scatter(draws: np.ndarray) -> float:
    """The standard deviation of those that are finite; NaN unless most are."""
    return float(draws[np.isfinite(draws)].std()) if np.isfinite(draws).mean() > 0.5 else math.nan


def obstacles(campaign: Campaign) -> list[str]:
    """The reasons for which no injection counts as a detection of the star, whatever its FAR."""
    duration = campaign.plan.trend.duration
    top = max(scan.harmonics * scan.kind.band(scan.ranges, duration)[1] for scan in campaign.plan.scans)
    if np.abs(campaign.burst.law.omega(np.linspace(0, duration, 65))).min() > top:
        return [f"the search stops at {top / math.tau:.4g} Hz, so a peak from this star would be only an alias"]
    return [f"no detection would be claimed: {failure}" for failure in campaign.failed_checks]


def sign(campaign: Campaign) -> float:
    """That of the source's M, which is constant."""
    return math.copysign(1, check_number("M", campaign.burst.network.source.M))


def deepest(campaign: Campaign) -> float:
    """The largest |M| that the source allows."""
    return 1.0 if sign(campaign) > 0 else float(0.9 / (campaign.burst.network.source.profile.pulse().max() - 1))
