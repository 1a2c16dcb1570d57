"""Fitting one noise model to a clock's counts: a trend with its steps and bumps, the flicker, and perhaps a wave.

The mean is  exp(polynomial in log time)·Π features·(1 + wave),  and the noise about it has the levels of `spectrum`.
Steps of generalised least squares alternate with the posterior of the levels.

The trend's parameters, and the wave's further rows, are integrated out in the Gaussian approximation. Their uncertainty
is added to each tile's energy, so that the noise which they absorb is not taken for a quiet star, and their Occam
factor enters the evidence Z (a variational bound). The amplitudes of the wave's searched rows are fitted, and not
integrated. So, in noise that is known, ln Z(with the wave) - ln Z(without) is just the wave's power.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import linalg

from pnsjax.noise.features import Feature, combined_factor
from pnsjax.noise.flicker import Flicker
from pnsjax.noise.spectrum import LevelPosterior
from pnsjax.noise.standardised import Standardised
from pnsjax.noise.trend import COEFFICIENT_WIDTH
from pnsjax.noise.wave import Wave

# Widths of the Gaussian priors.
_CURVATURE_WIDTH = 0.5  # of a polynomial term beyond the power law
_FEATURE_WIDTHS = (1.5, 1.0, 0.7)  # of a height; of a centre, in widths; of ln(width)
_AMPLITUDE_WIDTH = 10.0  # of a searched row's amplitude; it only keeps an unresolved row finite
_TALLEST = 12.0  # height; a step of minus this ends the burst
_LONGEST_STEP = 1.5  # of any of a feature's parameters at once, past which its slopes mislead
_MOST_STEPS = 15
_CONVERGED = 0.2  # in ln Z
WIDEST = 1 / 12  # of the window; a wider feature is the polynomial's work


class Mean(NamedTuple):
    """The parameters of the mean. A fit takes them in this order."""

    coefficients: np.ndarray  # of the polynomial
    features: tuple[Feature, ...]  # with three parameters each
    further: np.ndarray = np.zeros(0)  # the amplitudes of the wave's further rows
    amplitudes: np.ndarray = np.zeros(0)  # and those of its searched rows, relative to the trend


@dataclass(frozen=True, eq=False)
class NoiseFit:
    """One clock's noise model, fitted alone or beside a wave."""

    data: Standardised
    mean: Mean
    wave: Wave | None
    posterior: LevelPosterior
    log_evidence: float
    errors: np.ndarray  # of the parameters that were integrated out

    @property
    def degree(self) -> int:
        return self.mean.coefficients.size - 1

    @property
    def features(self) -> tuple[Feature, ...]:
        return self.mean.features

    @property
    def flicker(self) -> Flicker | None:
        """The flicker's levels, or None unless the counts favour flicker."""
        return self._as_flicker(self.posterior.level - 1)

    @property
    def usual_flicker(self) -> Flicker | None:
        """The same by the smooth spectrum alone. A wave or an outburst raises its own tiles, but hardly this."""
        return self._as_flicker(self.posterior.usual_excess)

    def _as_flicker(self, excess: np.ndarray) -> Flicker | None:
        tiling = self.data.tiling
        flicker = Flicker(tiling.duration, tiling.size, excess, self.data.smoothing)
        return flicker if self.posterior.log_odds > 0 else None

    @property
    def may_flicker(self) -> bool:
        """Whether flicker was allowed for, whatever the counts then said of it."""
        return math.isfinite(self.posterior.log_odds)

    @property
    def band_precision(self) -> Float[np.ndarray, " bands"]:
        """The mean of 1/S in each band, weighted by the information."""
        band, weight = self.data.tiling.tile_band, self.data.tiling.tile_means(self.data.information) + 1e-300
        return np.bincount(band, weight * self.posterior.precision) / np.bincount(band, weight)

    @property
    def is_power_law(self) -> bool:
        return self.degree == 1 and not self.features

    @property
    def is_ideal(self) -> bool:
        """Whether it is the paper's model: a power law with counting noise."""
        return self.is_power_law and self.flicker is None

    @cached_property
    def rate(self) -> Float[np.ndarray, " bins"]:
        """The trend in the leading detector [Hz]."""
        return _rate(self.data, self.mean)

    @property
    def trend(self) -> Float[np.ndarray, " bins"]:
        """The same in the units of the data."""
        return self.data.response * self.rate

    @property
    def modulation(self) -> Float[np.ndarray, " bins"]:
        """The wave, relative to the trend."""
        return _modulation(self.data, self.mean, self.wave)

    @property
    def residual(self) -> Float[np.ndarray, " bins"]:
        return self.data.values - self.trend * (1 + self.modulation)

    @property
    def misfit(self) -> float:
        """Half of what the residual's χ² has beyond that of counting noise."""
        data = self.data
        return 0.5 * max(float(data.bin_precision @ (self.residual**2 - data.variance * (not data.noiseless))), 0.0)

    @property
    def integrated_terms(self) -> tuple[Float[np.ndarray, "terms bins"], Float[np.ndarray, " terms"]]:
        """The mean's slope against each parameter that is integrated out, and the precision of its prior."""
        slopes = _residual_and_slopes(self.data, self.mean, self.wave)[1:]
        return slopes[: self.errors.size], _prior_precisions(self.mean)[: self.errors.size]


def fit_model(
    data: Standardised, mean: Mean, wave: Wave | None, precision: np.ndarray | None, to_beat: float = -math.inf
) -> NoiseFit:
    """The noise model that is fitted from the starting parameters `mean`.

    `precision` is the starting 1/S of each tile. If it is None, the model has counting noise alone.
    The fit gives up early if it will not reach the evidence `to_beat`.
    """
    metric = _White(data) if precision is None else _Tiled(data)
    weight, prior = metric.weights(precision), _prior_precisions(mean)
    size = prior.size - mean.amplitudes.size  # the number of parameters that are integrated out
    rows = metric.transform(_residual_and_slopes(data, mean, wave))
    best = None
    for _ in range(_MOST_STEPS):
        mean = _step(metric, mean, wave, rows, weight)
        rows = metric.transform(_residual_and_slopes(data, mean, wave))
        residual, slopes = rows[0], rows[1 : 1 + size]

        root = np.linalg.cholesky(_regular((slopes * weight) @ slopes.T + np.diag(prior[:size])))
        inverse_root = linalg.solve_triangular(root, np.eye(size), lower=True)
        absorbed, variances = np.sum((inverse_root @ slopes) ** 2, 0), np.sum(inverse_root**2, 0)
        # Expected counts have no noise, so each coefficient is given the energy that a drawn one would keep.
        posterior = metric.posterior(residual**2 + absorbed, (1 - absorbed * weight) * data.noiseless)

        # The Kullback-Leibler divergence of the parameters' posterior from their prior.
        occam = np.log(np.diag(root)).sum() + 0.5 * np.sum(prior[:size] * variances - 1 - np.log(prior[:size]))
        occam += 0.5 * prior @ _offsets(mean) ** 2 + sum(_log_places(data, feature) for feature in mean.features)
        polynomial_penalty = 0.5 * np.sum(
            (metric.smooth_modes[: mean.coefficients.size] @ residual) ** 2
        )  # see `_step`
        log_evidence = posterior.log_evidence - occam - polynomial_penalty + (wave.log_prior if wave else 0.0)
        fit = NoiseFit(data, mean, wave, posterior, log_evidence, np.sqrt(variances))

        gain = log_evidence - best.log_evidence if best else math.inf
        best, weight = fit if gain > 0 or best is None else best, metric.weights(posterior.precision)
        # A fit that is far from describing the counts need not be exact.
        if gain < _CONVERGED + (1e-3 * fit.misfit if precision is None else 0) or log_evidence + 4 * gain < to_beat:
            break
    assert best is not None
    return best


@dataclass(frozen=True)
class _Tiled:
    """Noise that is independent between the coefficients of the tiling."""

    data: Standardised

    @property
    def smooth_modes(self) -> np.ndarray:
        return self.data.tiled_modes

    def transform(self, series: np.ndarray) -> np.ndarray:
        return self.data.tiling.forward(series)

    def weights(self, precision: Any) -> np.ndarray:
        return self.data.tiling.by_coefficient(precision / self.data.tile_variance)

    def posterior(self, squares: np.ndarray, added: np.ndarray) -> LevelPosterior:
        """From each coefficient's square, and what is to be added to it in units of the counting noise."""
        return self.data.levels.posterior(self.data.tiling.by_tile(squares * self.weights(1.0) + added))


class _White(_Tiled):
    """Counting noise alone, which is independent between the bins themselves."""

    @property
    def smooth_modes(self) -> np.ndarray:
        return np.zeros((0, self.data.tau.size))

    def transform(self, series: np.ndarray) -> np.ndarray:
        return series

    def weights(self, precision: Any) -> np.ndarray:
        return self.data.bin_precision

    def posterior(self, squares: np.ndarray, added: np.ndarray) -> LevelPosterior:
        ones = np.ones_like(self.data.tile_variance)
        log_evidence = -0.5 * float(squares @ self.data.bin_precision + added.sum())
        return LevelPosterior(log_evidence, -math.inf, ones, ones, 0 * ones)


def _log_places(data: Standardised, feature: Feature) -> float:
    """ln of the number of distinct features that might have been chosen in its place."""
    return math.log(4 * data.tiling.duration / feature.width)


def _prior_precisions(mean: Mean) -> np.ndarray:
    polynomial = np.where(np.arange(mean.coefficients.size) < 2, COEFFICIENT_WIDTH, _CURVATURE_WIDTH)
    wave = np.r_[np.ones(mean.further.size), np.full(mean.amplitudes.size, _AMPLITUDE_WIDTH)]
    return np.r_[polynomial, _FEATURE_WIDTHS * len(mean.features), wave] ** -2.0


def _offsets(mean: Mean) -> np.ndarray:
    """How far each parameter is from its prior's centre. A feature's centre and width have theirs where they are."""
    features = np.ravel([(feature.height, 0, 0) for feature in mean.features])
    return np.r_[mean.coefficients, features, mean.further, 0 * mean.amplitudes]


def _rate(data: Standardised, mean: Mean) -> np.ndarray:
    log_rate = mean.coefficients @ data.polynomials[: mean.coefficients.size]
    return np.exp(log_rate.clip(-50, 50)) * combined_factor(mean.features, data.tau, data.width)


def _modulation(data: Standardised, mean: Mean, wave: Wave | None) -> np.ndarray:
    if wave is None:
        return np.zeros(data.tau.size)
    return mean.further @ wave.further_rows + mean.amplitudes @ wave.searched_rows


def _residual_and_slopes(data: Standardised, mean: Mean, wave: Wave | None) -> Float[np.ndarray, "rows bins"]:
    """The residual, and below it the mean's slope against each parameter."""
    trend = data.response * _rate(data, mean)
    model = trend * (1 + _modulation(data, mean, wave))
    of_trend = [data.polynomials[: mean.coefficients.size], *(f.slopes(data.tau, data.width) for f in mean.features)]
    of_wave = [wave.further_rows, wave.searched_rows] if wave else []
    return np.vstack([data.values - model, *(model * rows for rows in of_trend), *(trend * rows for rows in of_wave)])


def _step(metric: _Tiled, mean: Mean, wave: Wave | None, rows: np.ndarray, weight: np.ndarray) -> Mean:
    """A Gauss-Newton step, damped until it lowers the weighted sum of squares (Levenberg-Marquardt).

    Under loud, slow flicker the trend could wander far from the counts at almost no cost. So the polynomial's own modes
    also count with the weight of counting noise.
    """
    data, modes, prior = metric.data, metric.smooth_modes[: mean.coefficients.size], _prior_precisions(mean)
    residual, slopes = rows[0], rows[1:]

    def misfit(tried: Mean, left: np.ndarray) -> float:
        return float(weight @ left**2 + np.sum((modes @ left) ** 2) + prior @ _offsets(tried) ** 2)

    weighted = slopes * weight + (slopes @ modes.T) @ modes
    curvature, gradient = weighted @ slopes.T + np.diag(prior), weighted @ residual - prior * _offsets(mean)
    for damping in (0, 1e-3, 1e-2, 0.1, 1, 10):
        moved = _moved(data, mean, np.linalg.solve(_regular(curvature, damping), gradient))
        left = metric.transform(data.values - data.response * _rate(data, moved) * (1 + _modulation(data, moved, wave)))
        if misfit(moved, left) <= misfit(mean, residual):
            return moved
    return mean


def _regular(curvature: np.ndarray, damping: float = 0.0) -> np.ndarray:
    """With its diagonal raised, and always by more than rounding can take from an eigenvalue."""
    return curvature + (damping + 1e-13) * np.diag(np.diag(curvature))


def _moved(data: Standardised, mean: Mean, step: np.ndarray) -> Mean:
    sizes = [mean.coefficients.size, 3 * len(mean.features), mean.further.size]
    polynomial, of_features, further, amplitudes = np.split(step, np.cumsum(sizes))
    duration, steps = data.tiling.duration, of_features.reshape(-1, 3).clip(-_LONGEST_STEP, _LONGEST_STEP).tolist()
    features = []
    for (is_step, height, centre, width), (rise, shift, stretch) in zip(mean.features, steps, strict=True):
        narrowest = float(data.narrowest(is_step, centre))
        height, centre = min(max(height + rise, -_TALLEST), _TALLEST), min(max(centre + shift * width, 0.0), duration)
        width = min(max(width * math.exp(stretch), narrowest), WIDEST * duration)
        features.append(Feature(is_step, height, centre, width))
    return Mean(mean.coefficients + polynomial, tuple(features), mean.further + further, mean.amplitudes + amplitudes)
