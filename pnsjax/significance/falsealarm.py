"""The false alarm rate: how often a burst without modulation has a peak as rare as the best candidate."""

import dataclasses
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from pnsjax import __version__
from pnsjax.base import limits
from pnsjax.base.choices import Method
from pnsjax.base.errors import InputError, check_choice, check_count, check_seed
from pnsjax.base.result import Result, Rows, plain
from pnsjax.detect import FlexibleScan, Peaks, Search, plan_of
from pnsjax.significance.checkpoint import Checkpoint
from pnsjax.significance.importance import importance_far
from pnsjax.significance.trials import run_trials

DETECTION_FAR = 0.02  # the paper's rule
_SMALLEST = 1e-300  # near the least that a float holds
_LEAST_EFFECTIVE_DRAWS = 8  # with fewer, the scatter of the weights says little about the error


@dataclass(frozen=True, eq=False, repr=False)
class FalseAlarm(Result):
    """value: the FAR. low, high: its 90% interval; for `analytic`, the range that simulations have shown.

    sigma: the one-sided Gaussian significance.
    trials: nulls, or importance draws, behind the figure.
    null_power: (nulls, scans) the power of each plain null's best peak, if any were run.
    log_bayes, null_log_bayes: set by `bayes_false_alarm`, whose statistic they are.
    """

    search: Search
    value: float
    low: float
    high: float
    sigma: float
    method: Method
    trials: int
    seed: int
    warnings: tuple[str, ...] = ()
    null_peaks: Peaks | None = None
    log_bayes: float | None = None
    null_log_bayes: np.ndarray | None = None

    @property
    def null_power(self) -> np.ndarray:
        if self.null_peaks is None:
            return np.zeros((0, len(plan_of(self.search).scans)))
        return np.stack([power[:, 0] for power in self.null_peaks.power], 1)

    def summary(self) -> str:
        how = {"simulate": f"{self.trials} nulls", "importance": f"importance sampling, {self.trials} draws"}
        figure = far_text(self.value)
        if self.value > _SMALLEST:
            figure += f" ({self.low:.2g} to {self.high:.2g})"
        return f"{figure}, {self.sigma:.1f}σ, by {how.get(self.method, 'the analytic formula')}"

    def title(self) -> str:
        return f"False alarm rate of the {'peak power' if self.log_bayes is None else 'Bayes factor'}"

    def rows(self) -> Rows:
        return [("candidate", str(self.search.best)), ("FAR", self.summary())]

    def to_dict(self) -> dict[str, Any]:
        far = {name: getattr(self, name) for name in ("value", "low", "high", "method", "trials")}
        return plain({"far": far, "sigma": self.sigma, "warnings": self.warnings})


def false_alarm(
    found: Search,
    *,
    method: Method = "simulate",
    nulls: int = 1000,
    seed: int = 0,
    checkpoint: str | Path | None = None,
    memory_mb: float | None = None,
) -> FalseAlarm:
    """The FAR of a search's best candidate.

    method: "simulate" searches `nulls` null bursts and gives (k + 1)/(nulls + 1). "importance" spends as many
        draws on the far tail. "analytic" is instant.
    nulls: the number of null bursts, or of importance draws.
    seed: of the random numbers; the same seed gives the same result.
    checkpoint: a file that keeps finished nulls. Call again to resume, or with more `nulls` to extend.
    memory_mb: working memory for each device; by default PNSJAX_MEMORY_MB, or 512.
    """
    if not isinstance(found, Search):
        raise InputError(f"false_alarm needs the result of pnsjax.search, not {type(found).__name__}")
    check_choice("method", method, get_args(Method))
    nulls, seed = check_count("nulls", nulls, most=limits.MAX_TRIALS), check_seed(seed)
    if method == "analytic":
        return _analytic(found, seed)
    plan, rarity, saved = plan_of(found), found.best.rarity, None
    if checkpoint is not None:
        identity = {"data": found.burst.digest(), "settings": (found.options, method, plan.sizes), "seed": seed}
        saved = Checkpoint(checkpoint, identity | {"release": __version__})
    if method == "simulate":
        search = plan.drawn_search(plan.noise.draw(seed))
        peaks = run_trials(plan, search, nulls, "nulls", memory_mb=memory_mb, checkpoint=saved)
        return far_among_nulls(found, int(np.sum(plan.rarities(peaks).max(1) >= rarity)), seed, peaks)
    if all(isinstance(scan, FlexibleScan) for scan in plan.scans):
        note = f"there is no importance sampling of spin {found.options.spin!r}, so the FAR is the analytic one"
        return _instead(found, seed, note)
    log_far, error, effective = importance_far(plan, rarity, nulls, seed, memory_mb, saved)
    if effective < _LEAST_EFFECTIVE_DRAWS:
        note = (
            f"importance sampling had only {effective:.0f} effective draws of {nulls}, so the FAR is the analytic one"
        )
        return _instead(found, seed, note)
    reach = 1.645 * error
    return _from_logs(found, (log_far, log_far - reach, log_far + reach), "importance", nulls, seed, _caveats(found))


def far_among_nulls(found: Search, beaten: int, seed: int, peaks: Peaks) -> FalseAlarm:
    """The FAR when `beaten` of the nulls reach the data, with the Clopper-Pearson interval."""
    nulls = len(peaks.alpha)
    value = (beaten + 1) / (nulls + 1)
    low = float(stats.beta.ppf(0.05, beaten, nulls - beaten + 1)) if beaten else 0.0
    high = float(stats.beta.ppf(0.95, beaten + 1, nulls - beaten)) if beaten < nulls else 1.0
    return FalseAlarm(
        found,
        value,
        low,
        high,
        _sigma(math.log(value)),
        method="simulate",
        trials=nulls,
        seed=seed,
        warnings=_caveats(found),
        null_peaks=peaks,
    )


def baluev_far(power: ArrayLike, *, duration: float, fmax: float = 2500.0) -> Any:
    """Baluev's (2008) bound as the paper uses it, for a constant spin, a span T [s] and a top frequency [Hz]:

    1 - (1 - exp(-z))·exp(-T·fmax·√z·exp(-z)), at the power z.
    """
    z = np.asarray(power, float)
    if not (np.all(z >= 0) and duration > 0 and fmax > 0):
        raise InputError("power must not be negative, and duration and fmax must be above 0")
    crossings = duration * fmax * np.sqrt(z) * np.exp(-z)
    return -np.expm1(-crossings) + np.exp(-z - crossings)


def far_text(value: float) -> str:
    return f"{value:.2g}" if value > _SMALLEST else f"under {_SMALLEST:g}"


def _sigma(log_far: float) -> float:
    return -float(special.ndtri_exp(min(log_far, -1e-6)))


def _from_logs(
    found: Search, logs: tuple[float, float, float], method: Method, trials: int, seed: int, notes: tuple[str, ...]
) -> FalseAlarm:
    value, low, high = (max(math.exp(min(log, 0)), _SMALLEST) for log in logs)
    return FalseAlarm(found, value, low, high, _sigma(logs[0]), method=method, trials=trials, seed=seed, warnings=notes)


def _caveats(found: Search) -> tuple[str, ...]:
    return tuple(f"this FAR cannot be trusted: {failure}" for failure in found.failed_checks)


def _instead(found: Search, seed: int, note: str) -> FalseAlarm:
    fallback = _analytic(found, seed)
    return dataclasses.replace(fallback, warnings=(note, *fallback.warnings))


def _analytic(found: Search, seed: int) -> FalseAlarm:
    plan, best = plan_of(found), found.best
    log_far = math.log(len(plan.scans)) - best.rarity if best.rarity > 30 else math.log(plan.analytic_far(best.rarity))
    notes = list(_caveats(found))
    steps = plan.noise.effective_counts
    # Poisson counts bend the tail by about z²/4N in its logarithm, and harmonics are not then independent.
    if steps < min(best.power, 40) ** 2 * (1 if best.harmonics == 1 else 4) or steps < 200:
        notes.append(f"{steps:.0f} counts are too few to trust the analytic FAR; use method 'simulate' or 'importance'")
    loose = len(found.cost.stages) > 1 or found.options.harmonics != 1 or any(s.tail.leak > 1 for s in plan.scans)
    if len(found.cost.stages) > 1:
        notes.append("for a search in stages the analytic FAR is only an upper bound")
    slack = 10 if loose else max(scan.kind.analytic_slack for scan in plan.scans)
    return _from_logs(found, (log_far, log_far - math.log(slack), log_far), "analytic", 0, seed, tuple(notes))
