"""From counts to the real series that is transformed, the same way for the data and for every trial.

`score`: counts minus the trend, weighted by star/variance. A trial refits the trend by one step of Fisher
scoring, which is a projection. `paper`: counts times a Hann window, after optional detrending.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from pnsjax.base.arrays import Numeric, matmul, merge_bins, namespace, padded, pytree, static
from pnsjax.noise.bins import AnalysisBins
from pnsjax.noise.grid import Grid
from pnsjax.noise.trend import Trend

_CURVED_TERMS = 9  # curved trends are padded to this many terms, so that they share compiled programs


@pytree
class Filter:
    """series = weight·deviation + bias - removedᵀ·(probe·deviation), summed over the detectors of a clock.

    The deviation is counts minus the trend. Arrays are (detectors, bins) or (detectors, terms, bins).
    """

    weight: Numeric
    bias: Numeric
    probe: Numeric
    removed: Numeric
    variance_response: (
        Numeric  # variance_response·deviation, summed over a clock, is the relative change of the series' variance
    )
    slope: Numeric  # slope·deviation is the change of α
    clocks: tuple[int, ...] = static()

    def linear(self, deviation: Numeric) -> Numeric:
        """(detectors, bins) -> (clocks, bins)."""
        fitted = (self.probe * deviation[:, None]).sum(-1)
        series = self.weight * deviation + self.bias
        for term in range(self.removed.shape[1]):
            series = series - fitted[:, term, None] * self.removed[:, term]
        return self.by_clock(series)

    def __call__(self, deviation: Numeric) -> Numeric:
        """The series, scaled to the variance that its own counts imply."""
        ratio = 1 + self.by_clock((self.variance_response * deviation).sum(-1))
        return self.linear(deviation) * namespace(ratio).maximum(ratio, 0.05)[:, None] ** -0.5

    def transposed(self, template: np.ndarray) -> np.ndarray:
        """The (detectors, bins) weights that give a (clocks, bins) template's sum from the deviation."""
        own = template[list(self.clocks)]
        return self.weight * own - np.einsum("dp,dpn->dn", np.einsum("dpn,dn->dp", self.removed, own), self.probe)

    def by_clock(self, rows: Numeric) -> Numeric:
        members = [[d for d, c in enumerate(self.clocks) if c == clock] for clock in sorted(set(self.clocks))]
        return namespace(rows).stack([sum((rows[d] for d in rest), rows[first]) for first, *rest in members])


@pytree
class Covariance:
    """The series' covariance without a signal: diag(variance) - trendᵀ·trend, for each clock.

    `paper` divides every template by the total variance alone; it has `whiten` off.
    """

    variance: Numeric  # (clocks, bins), summing to 1 for each clock
    trend: Numeric  # (clocks, terms, bins)
    whiten: bool = static()

    def merged(self, factor: int) -> "Covariance":
        return Covariance(merge_bins(self.variance, factor), merge_bins(self.trend, factor), self.whiten)

    def unwhitened(self) -> "Covariance":
        return Covariance(self.variance, self.trend[:, :0], False)

    def head(self, bins: int) -> "Covariance":
        return Covariance(self.variance[..., :bins], self.trend[..., :bins], self.whiten)


@dataclass(frozen=True)
class Series:
    """A window on its grid, in float64."""

    grid: Grid
    filter: Filter
    covariance: Covariance
    expected: np.ndarray  # (detectors, bins) counts under the trend
    star: np.ndarray  # (detectors, bins) the star's part of them
    deviation: np.ndarray  # (detectors, bins) of the data
    information: np.ndarray  # (clocks,) the variance before scaling: the number of events, for plain `score`
    alpha: float
    lead: int  # the detector that tells most, whose slope α is

    @property
    def time_weights(self) -> np.ndarray:
        """How much each bin tells about the phase; sums to 1."""
        return self.information @ self.covariance.variance / self.information.sum()

    @property
    def signal_weights(self) -> np.ndarray:
        """How much each bin adds to a signal's sum. The same under `score`, but wider under a Hann window."""
        weights = np.sqrt(self.information) @ self.filter.by_clock(self.filter.weight * self.star)
        return weights / weights.sum()


def build_series(
    cells: AnalysisBins, clocks: tuple[int, ...], trend: Trend, grid: Grid, statistic: str, detrend: int | str | None
) -> Series:
    star, expected = trend.expected(cells)
    variance = expected * np.array([[noise.dispersion] for noise in trend.noise])
    weight = np.divide(star, variance, out=np.zeros_like(star), where=variance > 0)
    terms = 2 if trend.degree == 1 else _CURVED_TERMS
    modes = np.zeros((len(clocks), terms, grid.used))
    for d, own in enumerate(trend.coefficients):
        design = trend.basis(cells.tau[d], len(own) - 1).T * np.sqrt(weight[d] * star[d])
        modes[d, : len(own)] = _orthonormal(design)
    spread = np.sqrt(variance)[:, None]
    probe, removed = np.divide(modes, spread, out=np.zeros_like(modes), where=spread > 0), modes * spread
    own_information = (weight * star).sum(1)
    lead = int(np.argmax(own_information))
    alpha, slope = _slope(trend, cells, lead, weight, star)
    same_clock = np.equal.outer(clocks, clocks)
    variance_response = weight**2 * (variance / np.maximum(expected, 1e-300))
    variance_response /= np.maximum(same_clock @ own_information, 1e-300)[:, None]

    kept = np.zeros_like(expected)  # the part of the trend that stays in the series
    if statistic == "paper":
        weight = np.sin(np.linspace(0, np.pi, grid.used)) ** 2 * np.ones_like(star)
        if detrend is None:
            kept, probe, removed = expected, probe[:, :0], removed[:, :0]
        elif isinstance(detrend, int):
            polynomials = legvander(np.linspace(-1, 1, grid.used), detrend).T
            probe = removed = np.stack([_orthonormal(polynomials * (live > 0)) for live in cells.exposure])
            kept = expected - np.einsum("dp,dpn->dn", np.einsum("dpn,dn->dp", probe, expected), removed)
    totals = np.maximum(same_clock @ (weight**2 * variance).sum(1), 1e-300)
    weight = weight / np.sqrt(totals)[:, None]

    def full(values: np.ndarray) -> np.ndarray:
        return padded(values, grid.size, -1)

    arrays = (weight, weight * kept, probe, weight[:, None] * removed, variance_response, slope)
    weight, bias, probe, removed, variance_response, slope = map(full, arrays)
    filter_ = Filter(weight, bias, probe, removed, variance_response, slope, clocks)
    whiten = statistic == "score"
    covariance = Covariance(
        filter_.by_clock(weight**2 * full(variance)), _stack_by_clock(removed[:, : terms * whiten], clocks), whiten
    )
    information = totals[[clocks.index(clock) for clock in sorted(set(clocks))]]
    deviation = full(cells.counts - expected)
    return Series(grid, filter_, covariance, full(expected), full(star), deviation, information, alpha, lead)


def _slope(
    trend: Trend, cells: AnalysisBins, lead: int, weight: np.ndarray, star: np.ndarray
) -> tuple[float, np.ndarray]:
    """α, the weighted mean slope of log rate against log time, and how the counts move it."""
    share = weight[lead] * star[lead]
    log_time = trend.log_time(cells.tau[lead])
    log_time -= np.average(log_time, weights=share)
    lever = -log_time / (share @ log_time**2)
    response = np.zeros_like(star)
    response[lead] = lever * weight[lead]
    return float(share * lever @ np.log(trend.rate(lead, cells.tau[lead]))), response


def _orthonormal(rows: np.ndarray) -> np.ndarray:
    """Orthonormal rows with the same span; zero for directions that the rows do not have."""
    for _ in range(2):  # the second pass restores the digits that squaring costs
        values, vectors = np.linalg.eigh(matmul(rows, rows.T))
        real = values > 1e-13 * values.max()
        rows = (vectors * real / np.sqrt(np.where(real, values, 1))).T @ rows
    return rows


def _stack_by_clock(rows: np.ndarray, clocks: tuple[int, ...]) -> np.ndarray:
    groups = [np.concatenate(rows[np.equal(clocks, clock)]) for clock in sorted(set(clocks))]
    return np.stack([padded(group, max(map(len, groups))) for group in groups])
