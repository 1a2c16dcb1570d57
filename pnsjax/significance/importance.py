"""The far tail of the FAR, by importance sampling.

Each draw tilts the null's rate towards a random template θ and a random direction n of its whitened sums s,
by just enough to reach the observed peak, and then goes through the whole search. With a draw's counts x,

    weight = p(x)/q(x | θ, n) · r(n | θ, x)/q(n) · r(θ | x)/q(θ)

is unbiased for any normalised r. The choice below is the draw's own posterior, which makes the weights nearly
equal: for n the von Mises-Fisher law about s, and for θ the chart of the peak that the search found. Each scan
has its own draws, and counts those in which it wins, so that no false alarm is counted twice.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from pnsjax.base.arrays import merge_bins, squared
from pnsjax.base.devices import in_threads, spread
from pnsjax.detect import (
    Plan,
    Scan,
    harmonic_scale,
    make_transport,
    scan_deviations,
    template_power,
    template_sums,
    unit_quantile,
    wave_of,
    wedge,
)
from pnsjax.significance.checkpoint import Checkpoint, Table
from pnsjax.significance.trials import make_draw, plan_block, run_blocks

_RIVALS = 15


class Estimate(NamedTuple):
    log_far: float
    relative_error: float
    effective_draws: float


@dataclass(frozen=True)
class Tilt:
    """Draws aimed at one scan's threshold `power`: anywhere in its box, or at the corner where `paper` leaks."""

    plan: Plan
    index: int
    power: float
    corner: bool

    @property
    def scan(self) -> Scan:
        return self.plan.scans[self.index]

    @cached_property
    def _counts(self) -> tuple[np.ndarray, np.ndarray]:
        draw = make_draw(self.plan, 0)
        return draw.steps, draw.jump_size

    @cached_property
    def _cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Edges in ω2 and f3, and each cell's probability, in proportion to the peaks that fit in it."""
        geometry, box = self.scan.stages[-1], self.scan.box
        rows = np.linspace(0, geometry.f3.size - 1, 129).astype(int)
        f3, curve, omega2 = geometry.f3[rows], geometry.curve[rows, 1:], np.linspace(*box.omega2, 33)
        scale = harmonic_scale(self.scan.harmonics) * math.sqrt(self.power / math.pi)
        along = scale * np.ptp(omega2) * (curve[1:] + curve[:-1]) / 2
        turning = np.diff(curve, axis=0) / np.diff(f3)[:, None] * np.ptp(f3)
        across = scale * (omega2[1:] + omega2[:-1])[:, None, None] / 2 * turning
        peaks = 1 + np.linalg.norm(along, axis=-1) + np.linalg.norm(across, axis=-1) + wedge(along, across)
        mass = peaks * np.diff(f3)
        return omega2, f3, mass / mass.sum()

    def _template(self, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        """A random template, and its log density."""
        low, high = self.scan.box.omega1
        if self.corner:
            return self.scan.leak[1], 0.0
        if self.scan.box.spin == "constant":
            return np.array([rng.uniform(low, high), 0, 0]), -math.log(high - low)
        omega2, f3, mass = self._cells
        i, j = np.unravel_index(rng.choice(mass.size, p=mass.ravel()), mass.shape)
        lows, highs = np.array([[low, omega2[i], f3[j]], [high, omega2[i + 1], f3[j + 1]]])
        return np.asarray(rng.uniform(lows, highs)), math.log(mass[i, j] / np.prod(highs - lows))

    def _aim(self, rng: np.random.Generator) -> "_Aim":
        theta, log_density = self._template(rng)
        return _Aim(self, theta, log_density, rng)

    def exponent(self, lean: np.ndarray, strength: float) -> np.ndarray:
        """ln of the tilted rate over the null's. The second term offsets the counts that a tilt would add."""
        return np.clip(
            self._counts[1] * (strength * lean - self.power * self.plan.series.filter.variance_response), -30, 5
        )

    @cached_property
    def strength(self) -> float:
        """The tilt whose mean counts, plus the usual noise, give the threshold power."""
        aim, (steps, jump_size) = self._aim(np.random.default_rng(0)), self._counts
        wanted = max(2 * self.power - 2 * self.scan.tail.sums - (1 if self.corner else 3), 1)

        def excess(strength: float) -> float:
            values = self.plan.series.filter(jump_size * steps * np.expm1(self.exponent(aim.lean, strength)))
            return (
                float(
                    squared(
                        aim.whitened(merge_bins(values, self.scan.factor) - self.scan.bias * (not self.corner))
                    ).sum()
                )
                - wanted
            )

        high = 3 * math.sqrt(wanted)
        if excess(0) > 0 or excess(high) < 0:
            return 0.0 if excess(0) > 0 else high
        return float(optimize.brentq(excess, 0, high, rtol=1e-4))

    def draw(self, rng: np.random.Generator) -> "_Drawn":
        aim, (steps, jump_size) = self._aim(rng), self._counts
        exponent = self.exponent(aim.lean, self.strength)
        tilted = steps * np.exp(exponent)
        counts = rng.poisson(tilted)
        deviation = jump_size * (counts - steps)
        values = merge_bins(self.plan.series.filter.linear(deviation), self.scan.factor) - self.scan.bias
        log_weight = float(np.sum(tilted - steps - exponent * counts))
        if not self.corner:
            sums = aim.whitened(values)
            along = np.sum(aim.direction.conj() * sums).real
            log_weight += self.strength * along - log_sphere_mean(self.strength * np.linalg.norm(sums), sums.size)
        return _Drawn(self, deviation.astype(np.float32), values, aim.theta, log_weight - aim.log_density, rng)

    def log_posterior(self, drawn: "_Drawn", peak: np.ndarray, power: float) -> float:
        """ln r(θ | x), and -inf for a peak that belongs to this scan's other tilt."""
        scan = self.scan
        if _leaks(scan):
            in_corner = np.average(np.abs(scan.turns(peak) - scan.turns(scan.leak[1])), weights=scan.weights) < 1
            if in_corner != self.corner:
                return -math.inf
        if self.corner:
            return 0.0
        sigma = 1 / harmonic_scale(scan.harmonics) / math.sqrt(max(self.strength * math.sqrt(2 * power), 1))
        point = drawn.theta - [peak[0], 0, 0]
        if scan.box.spin == "constant":  # a chart a little narrower than the peak bounds the weights
            return float(make_transport(scan.metric, scan.box, peak, 0.9 * sigma).log_density(point))
        # A peak against a wall of the box is no Gaussian, so here the posterior itself is normalised by sampling.
        # Counting θ among the samples keeps the estimate unbiased.
        chart, level = make_transport(scan.metric, scan.box, peak, sigma), drawn.rng.uniform(1e-9, 1, (_RIVALS, 3))
        points = np.vstack([point, chart.place(unit_quantile(level, 1 - level))[0]])
        turns = (scan.turns(points + [peak[0], 0, 0]) % 1).astype(np.float32)
        powers = template_power(drawn.values, scan.covariance, turns, scan.harmonics)
        heights = log_sphere_mean(self.strength * np.sqrt(2 * powers), scan.tail.sums)
        return float(heights[0] - special.logsumexp(heights - chart.log_density(points), b=1 / len(points)))


class _Drawn(NamedTuple):
    tilt: Tilt
    deviation: np.ndarray
    values: np.ndarray  # its series on the scan's bins
    theta: np.ndarray
    log_weight: float  # all but r(θ | x)
    rng: np.random.Generator


class _Aim:
    """One draw's template and direction. `lean`·deviation is the whitened sums' component along it."""

    def __init__(self, tilt: Tilt, theta: np.ndarray, log_density: float, rng: np.random.Generator) -> None:
        scan = self.scan = tilt.scan
        self.theta, self.log_density = theta, log_density
        self.turns = (scan.turns(theta[None]) % 1).astype(np.float32)
        leak, size, square = (part[0] for part in template_sums(scan.bias, scan.covariance, self.turns, scan.harmonics))
        wide, narrow = (size + np.abs(square)) ** -0.5, (size - np.abs(square)) ** -0.5
        self.mix = ((wide + narrow) / math.sqrt(2), (wide - narrow) / math.sqrt(2) * np.exp(1j * np.angle(square)))
        direction = leak if tilt.corner else rng.normal(size=size.shape) + 1j * rng.normal(size=size.shape)
        self.direction = direction / np.linalg.norm(direction)
        wave = wave_of(self.turns[0], self._whiten(self.direction))
        self.lean = tilt.plan.series.filter.transposed(np.repeat(wave, scan.factor, -1))

    def _whiten(self, sums: np.ndarray) -> np.ndarray:
        return self.mix[0] * sums + self.mix[1] * sums.conj()

    def whitened(self, values: np.ndarray) -> np.ndarray:
        """(clocks, harmonics) sums whose real and imaginary parts are standard normals under the null."""
        bare = self.scan.covariance.unwhitened()
        return self._whiten(template_sums(values, bare, self.turns, self.scan.harmonics)[0][0])


def log_sphere_mean(length: float | np.ndarray, sums: int) -> np.ndarray:
    """ln of the mean of exp(n·s) over unit vectors n, for an s of this length with `sums` complex parts."""
    length = np.maximum(length, 1e-3)
    return special.gammaln(sums) + (sums - 1) * np.log(2 / length) + np.log(special.ive(sums - 1, length)) + length


def _leaks(scan: Scan) -> bool:
    return scan.tail.leak > 0.01


def importance_far(
    plan: Plan, rarity: float, draws: int, seed: int, memory_mb: float | None, checkpoint: Checkpoint | None
) -> Estimate:
    """The chance that a null has a peak of this rarity."""
    tilts = [
        Tilt(plan, index, max(scan.tail.power_at(-rarity), 1.0), corner)
        for index, scan in enumerate(plan.scans)
        for corner in (False, True)[: 1 + _leaks(scan)]
    ]
    search = spread(scan_deviations, plan.kernel)

    def work(trials: np.ndarray) -> Table:
        drawn = in_threads(lambda trial: tilts[trial % len(tilts)].draw(np.random.default_rng([seed, trial])), trials)
        peaks = plan.decode(search(np.stack([one.deviation for one in drawn])))
        rarities = plan.rarities(peaks)

        def log_weight(row: int) -> float:
            one, index = drawn[row], drawn[row].tilt.index
            if rarities[row].argmax() != index or rarities[row].max() < rarity:
                return -math.inf
            power, places = peaks.power[index][row], peaks.theta[index][row]
            return one.log_weight + one.tilt.log_posterior(one, places[power.argmax()], power.max())

        return {"log_weight": np.array(in_threads(log_weight, range(len(trials))))}

    block = plan_block(plan, memory_mb, 24 * plan.series.expected.size)
    log_weights = run_blocks(work, max(draws, 2 * len(tilts)), block, "importance draws", checkpoint)["log_weight"]
    top = log_weights.max()
    if not np.isfinite(top):
        return Estimate(-math.inf, math.inf, 0.0)
    weights = np.exp(log_weights - top)
    strata = [weights[k :: len(tilts)] for k in range(len(tilts))]
    total = sum(stratum.mean() for stratum in strata)
    error = math.sqrt(sum(stratum.var(ddof=1) / stratum.size for stratum in strata))
    return Estimate(top + math.log(total), error / total, float(weights.sum() ** 2 / np.sum(weights**2)))
