"""The far tail of the FAR, by importance sampling.

The FAR is E_p[1(x)]: the chance, under the null's law p of the counts x, that the search finds a peak as rare as the
data's. Draws come instead from a tilted law q, under which about half do. A draw picks a random template θ and a random
direction n of its whitened sums s, and tilts the rate in bin k exponentially,

    q(x | θ, n) ∝ p(x)·exp(λ·n·s(x; θ)),    so that    rate_k -> rate_k·exp(λ·g_k),

where n·s = Σ g_k·(x_k - mean_k), and the strength λ is just enough to reach the observed peak. The draw then goes
through the search. With

    weight = p(x)/q(x | θ, n) · r(n | θ, x)/q(n) · r(θ | x)/q(θ),

the mean of weight·1(x) is the FAR for any normalised r. Here r is the draw's own posterior, which makes the weights
nearly equal: for n the von Mises-Fisher law ∝ exp(λ·n·s), and for θ the transport map of the peak that the search
found. Each scan has its own draws, and counts those in which it beats the other scans of its kind.

The kinds are combined as if they were independent, FAR = 1 - Π(1 - p), so each is drawn on its own bins and searched
alone. They share few tracks, and counting those twice errs on the safe side. A free track or a family has no draws:
its p is that of its formula, exp(-rarity).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from pnsjax.base.arrays import on_device, single, squared
from pnsjax.base.devices import in_threads
from pnsjax.base.phasors import within_a_turn
from pnsjax.detect import (
    Peaks,
    Plan,
    Scan,
    Search,
    TemplateProposal,
    plan_of,
    plan_of_kind,
    template_sums,
)
from pnsjax.significance.checkpoint import Checkpoint, Table
from pnsjax.significance.stopping import draw_steps, draws_needed, effective_draws
from pnsjax.significance.tilting import Aim, TiltedNull, draw_tilted
from pnsjax.significance.trials import plan_block, run_blocks

_RIVALS = 15  # templates around a peak, from which the posterior of θ is normalised
_LEAST_LEAK = 0.01  # in power; a trend that leaks less needs no draws of its own


class Estimate(NamedTuple):
    log_far: float
    relative_error: float
    effective_draws: float
    draws: int


@dataclass(frozen=True)
class Tilt:
    """Draws aimed at one scan's threshold `power`: anywhere in its ranges, or at the `corner` where `paper` leaks.

    The `favoured` part of a scan's ranges has a lower threshold, and draws of its own.
    """

    plan: Plan
    index: int
    power: float
    corner: bool
    favoured: bool

    @property
    def scan(self) -> Scan:
        whole = self.plan.scans[self.index]
        return whole.favoured if self.favoured and whole.favoured else whole

    @cached_property
    def _on_device(self) -> TiltedNull:
        return on_device(replace(TiltedNull.of(self.scan, self.power), whiten=self.plan.kernel.whiten))

    @cached_property
    def _propose(self) -> TemplateProposal:
        return (lambda rng: (self.scan.leak.theta, 0.0)) if self.corner else self.scan.template_proposal(self.power)

    def _aim(self, theta: np.ndarray, rng: np.random.Generator) -> Aim:
        scan = self.scan
        turns, shape = within_a_turn(scan.turns(theta[None])), (len(scan.noise.information), scan.harmonics)
        if self.corner:
            direction = template_sums(scan.bias, scan.covariance, turns, scan.harmonics).sums[0]
        else:
            direction = rng.normal(size=shape) + 1j * rng.normal(size=shape)
        return Aim(turns, (direction / np.linalg.norm(direction)).astype(np.complex64))

    @cached_property
    def strength(self) -> float:
        """The λ whose mean counts, plus the usual noise, give the threshold power."""
        rng, scan, law = np.random.default_rng(0), self.scan, TiltedNull.of(self.scan, self.power)
        aim = self._aim(self._propose(rng)[0], rng)
        pattern = law.pattern(aim)
        # |s|² is twice the power. Noise adds 2 for each sum, and the search's choice of θ about 1 for each parameter.
        wanted = max(2 * self.power - 2 * scan.sums - (1 if self.corner else 3), 1)

        @cache  # the root search asks again for both ends
        def excess(strength: float) -> float:
            values = scan.merged(law.whiten(np.asarray(law.mean_deviation(law.exponent(pattern, strength)))))
            return float(squared(law.sums(aim, values - scan.bias * (not self.corner))).sum()) - wanted

        high = 3 * math.sqrt(wanted)
        if excess(0) > 0 or excess(high) < 0:
            return 0.0 if excess(0) > 0 else high
        return float(optimize.brentq(excess, 0, high, rtol=1e-4))

    def draw(self, rng: np.random.Generator) -> "_Drawn":
        theta, log_density = self._propose(rng)
        aim, trial = self._aim(theta, rng), rng.integers(2**32, dtype=np.uint32)
        deviation, values, sums, log_ratio = map(
            np.asarray, draw_tilted(self._on_device, aim, single(self.strength), trial)
        )
        log_weight = float(log_ratio) - log_density
        if not self.corner:  # ln r(n | θ, x)/q(n)
            along, length = float(np.sum(aim.direction.conj() * sums).real), float(np.linalg.norm(sums))
            log_weight += self.strength * along - self.scan.log_phase_mean(self.strength * length)
        return _Drawn(self, deviation, values, theta, log_weight, rng)

    def device_error(self) -> float:
        """The largest difference between the device and float64 on the host, in a draw's sums s and its ln p/q."""
        rng, law = np.random.default_rng(0), TiltedNull.of(self.scan, self.power)
        aim = self._aim(self._propose(rng)[0], rng)
        drawn = draw_tilted(self._on_device, aim, single(self.strength), np.uint32(0))
        aim = Aim(np.asarray(aim.turns, float), np.asarray(aim.direction, complex))
        exact = law.weighed(aim, law.exponent(law.pattern(aim), self.strength), np.asarray(drawn.deviation, float))
        return float(np.abs(np.append(np.asarray(drawn.sums) - exact.sums, drawn.log_ratio - exact.log_ratio)).max())

    def log_posterior(self, drawn: "_Drawn", peak: np.ndarray, power: float) -> float:
        """ln r(θ | x) over the prior, and -inf for a peak that belongs to this scan's other tilt."""
        scan = self.scan
        if self.plan.scans[self.index].is_favoured(peak) != self.favoured:
            return -math.inf
        if _leaks(scan):
            turns_apart = np.average(np.abs(scan.turns(peak) - scan.turns(scan.leak.theta)), weights=scan.weights)
            if (turns_apart < 1) != self.corner:
                return -math.inf
        if self.corner:
            return 0.0
        width = scan.peak_width(max(self.strength * math.sqrt(2 * power), 1))
        if peak.size == 1:  # a Gaussian a little narrower than the peak bounds the weights
            transport = scan.kind.transport(scan.metric, scan.ranges, peak, 0.9 * width)
            return float(transport.log_ratio(transport.relative(drawn.theta)))
        # In more dimensions a peak against a wall is no Gaussian, so the posterior itself is normalised by sampling.
        # Counting θ among the samples keeps the estimate unbiased.
        transport = scan.kind.transport(scan.metric, scan.ranges, peak, width)
        rivals = transport.at_quantiles(drawn.rng.uniform(1e-9, 1, (_RIVALS, peak.size)))
        points = np.vstack([transport.relative(drawn.theta), rivals])
        sums, _ = scan.bulk_sums(drawn.values, points + np.asarray(transport.anchor), scan.harmonics)
        powers = sums.power.sum((-1, -2))
        heights = scan.log_phase_mean(self.strength * np.sqrt(2 * powers))
        return float(heights[0] - special.logsumexp(heights - transport.log_ratio(points), b=1 / len(points)))


class _Drawn(NamedTuple):
    tilt: Tilt
    deviation: np.ndarray
    values: np.ndarray  # its series on the scan's bins
    theta: np.ndarray
    log_weight: float  # all but r(θ | x)
    rng: np.random.Generator


def _leaks(scan: Scan) -> bool:
    return scan.tail.leak > _LEAST_LEAK


@dataclass(frozen=True)
class _KindSampler:
    """The draws of one kind's plan, which its tilts take in turn."""

    plan: Plan
    rarity: float

    @cached_property
    def tilts(self) -> list[Tilt]:
        return [
            Tilt(
                self.plan,
                index,
                max(scan.tail_at(np.transpose(part.ranges)[1]).power_at(-self.rarity), 1.0),
                corner,
                part is not scan,
            )
            for index, scan in enumerate(self.plan.scans)
            for part in filter(None, (scan, scan.favoured))
            for corner in (False, True)[: 1 + _leaks(scan)]
        ]

    @cached_property
    def _search(self) -> Callable[[np.ndarray], Peaks]:
        return self.plan.given_search()

    def log_weights(self, numbers: np.ndarray, seed: tuple[int, int], memory_mb: float | None) -> np.ndarray:
        block = min(plan_block(self.plan, memory_mb, len(numbers), 64 * self.plan.noise.expected.size), len(numbers))
        return np.concatenate([self._block(own, seed) for own in numbers.reshape(-1, block)])

    def _block(self, numbers: np.ndarray, seed: tuple[int, int]) -> np.ndarray:
        plan, tilts = self.plan, self.tilts
        drawn = in_threads(
            lambda number: tilts[number % len(tilts)].draw(np.random.default_rng([*seed, number])), numbers
        )
        peaks = self._search(np.stack([one.deviation for one in drawn]))
        rarities = plan.rarities(peaks)

        def log_weight(row: int) -> float:
            one, index = drawn[row], drawn[row].tilt.index
            if rarities[row].argmax() != index or rarities[row].max() < self.rarity:
                return -math.inf
            power, places = peaks.power[index][row], peaks.theta[index][row]
            best = plan.scans[index].rarity(power, places).argmax()
            return one.log_weight + one.tilt.log_posterior(one, places[best], power[best])

        return np.array(in_threads(log_weight, range(len(numbers))))


def importance_far(
    found: Search, rarity: float, draws: int | None, seed: int, memory_mb: float | None, checkpoint: Checkpoint | None
) -> Estimate:
    """The chance that a null has a peak of this rarity, from so many draws or as many as it needs."""
    scans = plan_of(found).scans
    kinds = dict.fromkeys(scan.kind for scan in scans if scan.kind.importance_sampled)
    samplers = [_KindSampler(plan_of_kind(found, kind), rarity) for kind in kinds]
    count = len(samplers)

    def work(trials: np.ndarray) -> Table:
        """The kinds take the trials in turn."""
        numbers = trials[::count] // count
        columns = [own.log_weights(numbers, (seed, k), memory_mb) for k, own in enumerate(samplers)]
        return {"log_weight": np.stack(columns, 1).ravel()}

    def enough(table: Table) -> int | None:
        return draws_needed(table["log_weight"], count)

    most = max(draws or draw_steps(count)[-1], 2 * count * max(len(own.tilts) for own in samplers))
    block = count * max(plan_block(own.plan, memory_mb, (draws or draw_steps(count)[0]) // count) for own in samplers)
    log_weights = run_blocks(work, most, block, "importance draws", checkpoint, None if draws else enough)["log_weight"]
    top = log_weights.max()
    if not np.isfinite(top):
        return Estimate(-math.inf, math.inf, 0.0, log_weights.size)
    weights = np.exp(log_weights - top)
    strata = [[weights[k::count][j :: len(own.tilts)] for j in range(len(own.tilts))] for k, own in enumerate(samplers)]
    totals = np.array([sum(stratum.mean() for stratum in own) for own in strata])
    error = math.sqrt(sum(stratum.var(ddof=1) / stratum.size for own in strata for stratum in own))
    logs = [*(top + np.log(totals[totals > 0])), *(-rarity for scan in scans if scan.kind not in kinds)]
    return Estimate(_log_any(np.minimum(logs, 0)), error / totals.sum(), effective_draws(log_weights), log_weights.size)


def _log_any(logs: np.ndarray) -> float:
    """ln[1 - Π(1 - p)], as ln[p1 + (1 - p1)·p2 + ...], which keeps its digits however small they are."""
    return float(special.logsumexp(logs, b=np.cumprod(np.r_[1, -np.expm1(logs[:-1])])))
