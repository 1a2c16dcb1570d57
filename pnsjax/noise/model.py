"""The noise model: a window's counts without rotation. It whitens a series and draws a null.

`series` defines the symbols.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float
from numpy.polynomial.legendre import legvander

from pnsjax.base.arrays import merge_bins, padded
from pnsjax.base.choices import Detrend, Statistic
from pnsjax.noise.bins import AnalysisBins
from pnsjax.noise.flicker import smoothed_variance
from pnsjax.noise.grid import Grid
from pnsjax.noise.nulls import Draw
from pnsjax.noise.series import Covariance, Filter
from pnsjax.noise.trend import Trend

_SMOOTHING = 0.005  # of the window: longer than a dead time or an input bin, and shorter than the burst's fading


@dataclass(frozen=True)
class NoiseModel:
    """In float64, on all the bins of `grid`."""

    trend: Trend
    grid: Grid
    whiten: Filter
    covariance: Covariance
    expected: Float[np.ndarray, "detectors bins"]  # μ
    star: Float[np.ndarray, "detectors bins"]  # s
    information: Float[np.ndarray, " clocks"]  # Σ w²v before scaling: the number of events, for plain `score`
    alpha: float
    lead: int  # the detector that tells most, whose slope α is

    @property
    def clocks(self) -> tuple[int, ...]:
        """For each detector, the number of its clock."""
        return self.whiten.clocks

    @cached_property
    def time_weights(self) -> Float[np.ndarray, " bins"]:
        """How much each bin tells about the phase; sums to 1."""
        return self.information @ np.asarray(self.covariance.variance) / self.information.sum()

    @property
    def signal(self) -> Float[np.ndarray, "clocks bins"]:
        """w·s: the series of a relative change of 1 in the star's rate, before the trend takes its part."""
        return np.asarray(self.whiten.by_clock(self.whiten.weight * self.star))

    @property
    def signal_weights(self) -> Float[np.ndarray, " bins"]:
        """How much each bin adds to a signal's sum: `time_weights` under `score`, but wider under a Hann window."""
        weights = np.sqrt(self.information) @ self.signal
        return weights / weights.sum()

    @cached_property
    def signal_shares(self) -> Float[np.ndarray, "clocks detectors"]:
        """Each detector's share of its clock's `signal`; a row sums to 1."""
        members = np.equal.outer(sorted(set(self.clocks)), self.clocks) * (self.whiten.weight * self.star).sum(1)
        return members / np.maximum(members.sum(1, keepdims=True), 1e-300)

    @cached_property
    def effective_counts(self) -> float:
        """The number of equal events whose sum is as Gaussian as the series' is, κ2²/κ4, for the poorest clock."""
        (dispersion, jump_size), weight = self._scatter, self.whiten.weight
        variance = weight**2 * dispersion * self.expected
        second, fourth = (self.whiten.by_clock(row.sum(1)) for row in (variance, variance * (weight * jump_size) ** 2))
        return float(np.min(second**2 / np.maximum(fourth, 1e-300)))

    @property
    def flickers(self) -> bool:
        return any(self.trend.flicker)

    def flattened(self, deviation: Float[np.ndarray, "detectors bins"]) -> Float[np.ndarray, "detectors bins"]:
        """A deviation from the trend with the flicker divided out, so that its series is at the counting noise."""
        if not self.flickers:
            return deviation
        series, used = np.asarray(self.whiten.linear(deviation)), self.grid.used
        change = np.zeros_like(series)
        for clock, flicker in enumerate(self.trend.flicker):
            if flicker:
                variance = np.asarray(self.covariance.variance[clock, :used])
                change[clock, :used] = flicker.recoloured(series[clock, :used], variance, -0.5)
        return deviation + self.whiten.weight * self._scatter[0] * self.expected * change[list(self.clocks)]

    def periodogram(self, deviation: Float[np.ndarray, "detectors bins"], clock: int) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies [Hz], and the power in units of the counting noise. Its mean is S, averaged over the window."""
        used = self.grid.used
        series, variance = (
            np.asarray(rows)[clock, :used] for rows in (self.whiten.linear(deviation), self.covariance.variance)
        )
        smooth = smoothed_variance(variance, _SMOOTHING)
        power = np.abs(np.fft.rfft(series / np.sqrt(smooth))) ** 2 / np.sum(variance / smooth)
        return np.fft.rfftfreq(used, self.grid.width)[1:], power[1:]

    def variance_ratios(self, detector: int, weights: Float[np.ndarray, "sums bins"]) -> Float[np.ndarray, " sums"]:
        """For sums of weights × one detector's counts, their variance over that of counting noise alone.

        The bins may be those of the grid merged.
        """
        clock = self.clocks[detector]
        flicker, factor = self.trend.flicker_of(clock), self.grid.size // weights.shape[1]
        if flicker is None:
            return np.ones(len(weights))
        rows = (
            self.expected[detector] * self._scatter[0, detector],
            self.star[detector],
            self.signal[clock],
            self.covariance.variance[clock],
        )
        used = self.grid.merged(factor).used
        variance, star, signal, clock_variance = (merge_bins(np.asarray(row), factor)[:used] for row in rows)
        # The clock's whitened series has a relative change of the star's rate times signal/√variance.
        response = np.divide(star * np.sqrt(clock_variance), signal, out=np.zeros(used), where=signal > 0)
        added = flicker.tiling.forward(weights[:, :used] * response) ** 2 @ flicker.tiling.by_coefficient(
            flicker.excess
        )
        return 1 + added / np.maximum(weights[:, :used] ** 2 @ variance, 1e-300)

    def draw(self, seed: int, mean: Float[np.ndarray, "detectors bins"] | None = None) -> Draw:
        """Nulls, or with another `mean` injections, with each detector's variance and kurtosis."""
        mean = self.expected if mean is None else mean
        dispersion, jump_size = self._scatter
        return Draw(mean * dispersion / jump_size**2, jump_size, mean - self.expected, np.uint32(seed))

    @property
    def _scatter(self) -> Float[np.ndarray, "2 detectors 1"]:
        return np.array([[noise.dispersion, noise.jump_size] for noise in self.trend.noise], float).T[..., None]


def build_noise_model(
    bins: AnalysisBins,
    clocks: tuple[int, ...],
    trend: Trend,
    grid: Grid,
    statistic: Statistic,
    detrend: Detrend | None,
    terms: int,
) -> NoiseModel:
    """`bins` are the used bins of `grid`. The trend's modes are padded to `terms`."""
    star, expected = trend.expected(bins)
    variance = expected * np.array([[noise.dispersion] for noise in trend.noise])
    weight = np.divide(star, variance, out=np.zeros_like(star), where=variance > 0)
    information = weight * star  # Fisher's, about a relative change of the star's rate

    modes = np.zeros((len(clocks), terms, grid.used))
    for d, coefficients in enumerate(trend.coefficients):
        modes[d, : len(coefficients)] = _orthonormal(
            trend.basis(bins.tau[d], len(coefficients) - 1).T * np.sqrt(information[d])
        )
    scatter = np.sqrt(variance)[:, None]
    probe = np.divide(modes, scatter, out=np.zeros_like(modes), where=scatter > 0)
    removed = np.multiply(modes, scatter, out=modes)  # in place, as a long burst's take 150 MB

    lead = int(np.argmax(information.sum(1)))
    alpha, alpha_response = _mean_slope(trend, bins, lead, weight, information[lead])
    same_clock = np.equal.outer(clocks, clocks)
    variance_response = weight**2 * (variance / np.maximum(expected, 1e-300))
    variance_response /= np.maximum(same_clock @ information.sum(1), 1e-300)[:, None]

    kept = np.zeros_like(expected)  # the part of the trend that stays in the series
    if statistic == "paper":
        weight = np.sin(np.linspace(0, np.pi, grid.used)) ** 2 * np.ones_like(star)
        if detrend is None:
            kept, probe, removed = expected, probe[:, :0], removed[:, :0]
        elif detrend != "powerlaw":
            polynomials = legvander(np.linspace(-1, 1, grid.used), detrend).T
            probe = removed = np.stack([_orthonormal(polynomials * (live > 0)) for live in bins.exposure])
            kept = expected - np.einsum("dp,dpn->dn", np.einsum("dpn,dn->dp", probe, expected), removed)
    totals = np.maximum(same_clock @ (weight**2 * variance).sum(1), 1e-300)
    weight = weight / np.sqrt(totals)[:, None]

    def full(values: np.ndarray) -> np.ndarray:
        return padded(values, grid.size, -1)

    removed = full(weight[:, None] * removed)
    whiten = Filter(
        weight=full(weight),
        bias=full(weight * kept),
        probe=full(probe),
        removed=removed,
        variance_response=full(variance_response),
        alpha_response=full(alpha_response),
        clocks=clocks,
    )
    exact = statistic == "score"
    covariance = Covariance(
        whiten.by_clock(full(weight**2 * variance)), _stack_by_clock(removed[:, : terms * exact], clocks), exact
    )
    return NoiseModel(
        trend=trend,
        grid=grid,
        whiten=whiten,
        covariance=covariance,
        expected=full(expected),
        star=full(star),
        information=totals[[clocks.index(clock) for clock in sorted(set(clocks))]],
        alpha=alpha,
        lead=lead,
    )


def _mean_slope(
    trend: Trend, bins: AnalysisBins, lead: int, weight: np.ndarray, information: np.ndarray
) -> tuple[float, np.ndarray]:
    """α = -Σ I·y·ln(rate) / Σ I·y², with y the log time about its mean; and how the counts move α."""
    log_time = trend.log_time(bins.tau[lead])
    log_time -= np.average(log_time, weights=information)
    lever = -log_time / (information @ log_time**2)
    response = np.zeros_like(weight)
    response[lead] = lever * weight[lead]
    return float(information * lever @ np.log(trend.rate(lead, bins.tau[lead]))), response


def _orthonormal(rows: Float[np.ndarray, "terms bins"]) -> Float[np.ndarray, "terms bins"]:
    """Orthonormal rows with the same span; zero for directions that the rows do not have."""
    for _ in range(2):  # the second pass restores the digits that squaring costs
        values, vectors = np.linalg.eigh(rows @ rows.T)
        real = values > 1e-13 * values.max()
        rows = (vectors * real / np.sqrt(np.where(real, values, 1))).T @ rows
    return rows


def _stack_by_clock(
    rows: Float[np.ndarray, "detectors terms bins"], clocks: tuple[int, ...]
) -> Float[np.ndarray, "clocks most bins"]:
    if len(rows) == 1:
        return rows
    groups = [np.concatenate(rows[np.equal(clocks, clock)]) for clock in sorted(set(clocks))]
    return np.stack([padded(group, max(map(len, groups))) for group in groups])
