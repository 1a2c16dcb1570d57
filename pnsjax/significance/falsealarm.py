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
from pnsjax.base.devices import with_serial_algebra
from pnsjax.base.errors import InputError, check_choice, check_count, check_seed
from pnsjax.base.result import Result, Rows, plain
from pnsjax.detect import Peaks, Search, kinds_of, plan_of
from pnsjax.significance.checkpoint import Checkpoint
from pnsjax.significance.importance import importance_far
from pnsjax.significance.stopping import BEYOND_NULLS, MOST_NULLS, nulls_needed
from pnsjax.significance.trials import run_trials

DETECTION_FAR = 0.02  # the paper's rule
EVIDENCE_SIGMA, DETECTION_SIGMA = 3.0, 5.0  # from which particle physics uses those two words
_SMALLEST = 1e-300  # near the least that a float holds
_LEAST_EFFECTIVE_DRAWS = 8  # with fewer, the scatter of the weights says little about the error


@dataclass(frozen=True, eq=False, repr=False)
class FalseAlarm(Result):
    """The chance that a burst without rotation has as rare a peak.

    value: the FAR. low, high: its 90% interval; for `analytic`, the range that simulations have shown.

    sigma: the one-sided Gaussian significance; below 0 for a FAR above a half, and then not printed.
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

    @property
    def is_bound(self) -> bool:
        """Whether the FAR is only known to be below its `value`, as when no null reached the candidate."""
        return self.value <= _SMALLEST or (self.method == "simulate" and self.low == 0)

    @property
    def by_formula(self) -> tuple[str, ...]:
        """The kinds of track whose share of the FAR comes from the analytic formula, and not from trials."""
        kinds = () if self.method == "simulate" else kinds_of(self.search.options)
        return tuple(kind.name for kind in kinds if self.method == "analytic" or not kind.importance_sampled)

    def phrase(self) -> str:
        """The FAR with its significance, which a FAR of a half or more does not have."""
        sigma = quoted_sigma(self.sigma)
        if self.is_bound:
            return f"< {self.value:.2g}" + f" (> {sigma:.1f}σ)" * (sigma > 0)
        return f"{self.value:.2g}" + f" ({sigma:.1f}σ)" * (sigma > 0)

    def summary(self) -> str:
        how = {"simulate": f"{self.trials} nulls", "importance": f"importance sampling, {self.trials} draws"}
        how["importance"] += "".join(f", and the analytic formula for {name} tracks" for name in self.by_formula)
        if self.is_bound and self.method == "simulate":
            return f"{self.phrase()}, as none of {self.trials} nulls reached it"
        interval = "likely" if self.method == "analytic" else "90% interval"
        spread = "" if self.is_bound else f", {interval} from {self.low:.2g} to {self.high:.2g}"
        return f"{self.phrase()}{spread}, by {how.get(self.method, 'the analytic formula')}"

    def title(self) -> str:
        return f"False alarm rate of the {'peak power' if self.log_bayes is None else 'Bayes factor'}"

    def rows(self) -> Rows:
        return [("candidate", str(self.search.best)), ("FAR", self.summary())]

    def to_dict(self) -> dict[str, Any]:
        far = {name: getattr(self, name) for name in ("value", "low", "high", "method", "trials", "by_formula")}
        return plain({"far": far, "sigma": self.sigma, "warnings": self.warnings})


@with_serial_algebra
def false_alarm(
    found: Search,
    *,
    method: Method = "simulate",
    nulls: int | None = None,
    seed: int = 0,
    checkpoint: str | Path | None = None,
    memory_mb: float | None = None,
) -> FalseAlarm:
    """The FAR of a search's best candidate.

    method: "simulate" searches `nulls` null bursts and gives (k + 1)/(nulls + 1). "importance" spends as many
        draws on the far tail. "analytic" is instant.
    nulls: the number of null bursts, or of importance draws. By default as many as the answer needs: up to 1000
        nulls, which stop once 20 reach the candidate, or 128 to 512 draws.
    seed: of the random numbers; the same seed gives the same result.
    checkpoint: a file that keeps finished nulls. Call again to resume, or with more `nulls` to extend.
    memory_mb: working memory for each device; by default PNSJAX_MEMORY_MB, or 512.
    """
    if not isinstance(found, Search):
        raise InputError(f"false_alarm needs the result of pnsjax.search, not {type(found).__name__}")
    nulls, seed = check_far_options(method, nulls, seed)
    if method == "analytic":
        return _analytic(found, seed)
    saved = _checkpoint(found, method, seed, checkpoint)
    if method == "simulate":
        return _simulated(found, nulls, seed, saved, memory_mb, beyond=False)
    return _sampled(found, nulls, seed, saved, memory_mb)


def quoted_sigma(sigma: float) -> float:
    """To one decimal; but 2.97σ is no evidence, so it must not print as 3.0σ."""
    return min([round(sigma, 1), *(step - 0.1 for step in (EVIDENCE_SIGMA, DETECTION_SIGMA) if sigma < step)])


def check_far_options(method: Method, nulls: int | None, seed: int) -> tuple[int | None, int]:
    check_choice("method", method, get_args(Method))
    return None if nulls is None else check_count("nulls", nulls, most=limits.MAX_TRIALS), check_seed(seed)


@with_serial_algebra
def deepest_false_alarm(
    found: Search, nulls: int | None, seed: int, checkpoint: str | Path | None, memory_mb: float | None
) -> tuple[FalseAlarm, FalseAlarm]:
    """The FAR from plain nulls, and the one to report. That is importance-sampled if no null reaches the peak."""
    beyond = bool(plan_of(found).analytic_far(found.best.rarity) < BEYOND_NULLS)
    plain = _simulated(found, nulls, seed, _checkpoint(found, "simulate", seed, checkpoint), memory_mb, beyond)
    if plain.low > 0:
        return plain, plain
    return plain, dataclasses.replace(_sampled(found, None, seed, None, memory_mb), null_peaks=plain.null_peaks)


def _checkpoint(found: Search, method: Method, seed: int, path: str | Path | None) -> Checkpoint | None:
    if path is None:
        return None
    identity = {"data": found.burst.digest(), "settings": (found.options, method, plan_of(found).sizes), "seed": seed}
    return Checkpoint(path, identity | {"release": __version__})


def _simulated(
    found: Search, nulls: int | None, seed: int, saved: Checkpoint | None, memory_mb: float | None, beyond: bool
) -> FalseAlarm:
    plan, rarity = plan_of(found), found.best.rarity
    enough = None if nulls else lambda table: nulls_needed(table["rarity"] >= rarity, beyond)
    search, most = plan.drawn_search(plan.noise.draw(seed)), nulls or MOST_NULLS
    peaks, rarities = run_trials(plan, search, most, "nulls", memory_mb=memory_mb, checkpoint=saved, enough=enough)
    return far_among_nulls(found, int(np.sum(rarities >= rarity)), seed, peaks)


def _sampled(
    found: Search, draws: int | None, seed: int, saved: Checkpoint | None, memory_mb: float | None
) -> FalseAlarm:
    plan = plan_of(found)
    if not any(scan.kind.importance_sampled for scan in plan.scans):
        note = f"there is no importance sampling of spin {found.options.spin!r}, so the FAR is the analytic one"
        return _analytic(found, seed) if found.options.track else _instead(found, seed, note)
    log_far, error, effective, draws = importance_far(found, found.best.rarity, draws, seed, memory_mb, saved)
    if effective < _LEAST_EFFECTIVE_DRAWS:
        note = (
            f"importance sampling had only {effective:.0f} effective draws of {draws}, so the FAR is the analytic one"
        )
        return _instead(found, seed, note)
    log_far, reach = log_far - math.log(plan.share), 1.645 * error
    return _from_logs(found, (log_far, log_far - reach, log_far + reach), "importance", draws, seed, _caveats(found))


def far_among_nulls(found: Search, beaten: int, seed: int, peaks: Peaks) -> FalseAlarm:
    """The FAR when `beaten` of the nulls reach the data, with the Clopper-Pearson interval."""
    nulls = len(peaks.alpha)
    value = (beaten + 1) / (nulls + 1)
    low = float(stats.beta.ppf(0.05, beaten, nulls - beaten + 1)) if beaten else 0.0
    high = float(stats.beta.ppf(0.95, beaten + 1, nulls - beaten)) if beaten < nulls else 1.0
    value, low, high = (_in_whole_search(found, far) for far in (value, low, high))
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


def _in_whole_search(found: Search, far: float) -> float:
    """From the FAR p of one part of the band, that of all: 1 - (1 - p)^(1/share), as their noise is independent."""
    share = found.options.part.share
    return far if share == 1 or far >= 1 else -math.expm1(math.log1p(-far) / share)


def baluev_far(power: ArrayLike, *, duration: float, fmax: float = 2500.0) -> Any:
    """Baluev's (2008) bound as the paper uses it, for a constant spin, a span T [s] and a top frequency [Hz]:

    1 - (1 - exp(-z))·exp(-T·fmax·√z·exp(-z)), at the power z.
    """
    z = np.asarray(power, float)
    if not (np.all(z >= 0) and duration > 0 and fmax > 0):
        raise InputError("power must not be negative, and duration and fmax must be above 0")
    crossings = duration * fmax * np.sqrt(z) * np.exp(-z)
    return -np.expm1(-crossings) + np.exp(-z - crossings)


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
    log_far = math.log(plan.all_scans) - best.rarity if best.rarity > 30 else math.log(plan.analytic_far(best.rarity))
    notes = list(_caveats(found))
    counts = plan.noise.effective_counts
    # Poisson counts bend the tail by about z²/4N in its logarithm, and harmonics are not then independent.
    if counts < min(best.power, 40) ** 2 * (1 if best.harmonics == 1 else 4) or counts < 200:
        notes.append(
            f"{counts:.0f} counts are too few to trust the analytic FAR; use method 'simulate' or 'importance'"
        )
    loose = len(found.cost.stages) > 1 or found.options.harmonics != 1 or any(s.tail.leak > 1 for s in plan.scans)
    if len(found.cost.stages) > 1:
        notes.append("for a search in stages the analytic FAR is only an upper bound")
    slack = 10 if loose else max(scan.kind.analytic_slack for scan in plan.scans)
    return _from_logs(found, (log_far, log_far - math.log(slack), log_far), "analytic", 0, seed, tuple(notes))
