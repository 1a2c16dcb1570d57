"""Fitting one noise model to a clock's counts: a trend with its steps and bumps, the flicker, and perhaps a wave.

The mean is  exp(polynomial in log time)·Π features·(1 + wave),  and the noise about it has the levels of `spectrum`.
Steps of generalised least squares alternate with the posterior of the levels. The trend's parameters are integrated
out in the Gaussian approximation: their uncertainty adds to each tile's energy, so that what they absorb is not taken
for a quiet star, and their Occam factor enters the evidence (a variational bound). The wave's amplitudes are fitted,
and not integrated. So, for noise that is known, ln Z(with the wave) - ln Z(without) is just the wave's power.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import linalg

from pnsjax.noise.features import Feature, combined_factor
from pnsjax.noise.spectrum import LevelPosterior
from pnsjax.noise.standardised import Standardised
from pnsjax.noise.trend import COEFFICIENT_WIDTH

# Widths of the Gaussian priors.
_CURVATURE_WIDTH = 0.5  # of a polynomial term beyond the power law
_FEATURE_WIDTHS = (1.5, 1.0, 0.7)  # of a height; of a centre, in widths; of ln(width)
_TALLEST = 12.0  # height; a step of minus this ends the burst
_LONGEST_STEP = 1.5  # of any of a feature's parameters at once, past which its slopes mislead
_LEEWAY = 1.1  # by which a climb may raise the residual's plain sum of squares
_MOST_STEPS = 15
_CONVERGED = 0.2  # in ln Z
WIDEST = 1 / 12  # of the window; a wider feature is the polynomial's work


class Mean(NamedTuple):
    """The parameters of the mean."""

    coefficients: np.ndarray  # of the polynomial
    features: tuple[Feature, ...]
    amplitudes: np.ndarray  # of the wave's rows

    @property
    def degree(self) -> int:
        return self.coefficients.size - 1


@dataclass(frozen=True, eq=False)
class Estimate:
    data: Standardised
    mean: Mean
    wave: Float[np.ndarray, "rows bins"]  # cosines and sines; none for a model without rotation
    posterior: LevelPosterior
    log_evidence: float
    errors: np.ndarray  # of the trend's parameters: the polynomial's, and then three for each feature

    @property
    def rate(self) -> Float[np.ndarray, " bins"]:
        """The trend in the leading detector [Hz]."""
        return _rate(self.data, self.mean)

    @cached_property
    def trend(self) -> Float[np.ndarray, " bins"]:
        """In the units of the data."""
        return _trend(self.data, self.mean)

    @property
    def residual(self) -> Float[np.ndarray, " bins"]:
        return self.data.values - self.trend * (1 + self.mean.amplitudes @ self.wave)

    @property
    def may_flicker(self) -> bool:
        """Whether flicker was allowed for, whatever the counts then said of it."""
        return math.isfinite(self.posterior.log_odds)

    @property
    def misfit(self) -> float:
        """Half of what the residual's χ² has beyond that of counting noise."""
        data = self.data
        return 0.5 * max(float(data.bin_precision @ (self.residual**2 - data.variance * (not data.noiseless))), 0.0)


def fit_model(
    data: Standardised, mean: Mean, wave: np.ndarray, precision: np.ndarray | None, to_beat: float = -math.inf
) -> Estimate:
    """Climb from a mean, and from each tile's 1/S; without that, the star is taken not to flicker.

    It gives up early if it will not reach the evidence `to_beat`.
    """
    metric = _White(data) if precision is None else _Tiled(data)
    weight = metric.weights(precision)
    size, prior = mean.coefficients.size + 3 * len(mean.features), _prior_precisions(mean)
    residual, slopes = _linearised(metric, mean, wave)
    best, closest = None, math.inf
    for _ in range(_MOST_STEPS):
        closest = min(closest, float(residual @ residual))
        mean = _step(metric, mean, wave, residual, slopes, weight, prior, _LEEWAY * closest)
        residual, slopes = _linearised(metric, mean, wave)

        root = np.linalg.cholesky(_regular((slopes[:size] * weight) @ slopes[:size].T + np.diag(prior[:size])))
        inverse_root = linalg.solve_triangular(root, np.eye(size), lower=True)
        absorbed, variances = np.sum((inverse_root @ slopes[:size]) ** 2, 0), np.sum(inverse_root**2, 0)
        # Expected counts lack the noise that drawn ones have, which the parameters' part of it is a share of.
        posterior = metric.posterior(residual**2 + absorbed, (1 - absorbed * weight) * data.noiseless)

        # The Kullback-Leibler divergence of the parameters' posterior from their prior.
        occam = np.log(np.diag(root)).sum() + 0.5 * np.sum(prior[:size] * variances - 1 - np.log(prior[:size]))
        occam += 0.5 * prior @ _offsets(mean) ** 2 + sum(_places(data, own) for own in mean.features)
        astray = 0.5 * np.sum((metric.smooth_modes[: mean.coefficients.size] @ residual) ** 2)  # see `_step`
        estimate = Estimate(data, mean, wave, posterior, posterior.log_evidence - occam - astray, np.sqrt(variances))

        gain = estimate.log_evidence - best.log_evidence if best else math.inf
        best, weight = estimate if gain > 0 or best is None else best, metric.weights(posterior.precision)
        # A fit that is far from describing the counts need not be exact.
        if (
            gain < _CONVERGED + 1e-3 * estimate.misfit * (precision is None)
            or estimate.log_evidence + 4 * gain < to_beat
        ):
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
        return LevelPosterior(-0.5 * float(squares @ self.data.bin_precision + added.sum()), -math.inf, ones, ones)


def _places(data: Standardised, feature: Feature) -> float:
    """ln of the number of distinct features that might have been chosen in its place."""
    return math.log(4 * data.tiling.duration / feature.width)


def _prior_precisions(mean: Mean) -> np.ndarray:
    polynomial = np.where(np.arange(mean.coefficients.size) < 2, COEFFICIENT_WIDTH, _CURVATURE_WIDTH)
    return np.r_[polynomial, _FEATURE_WIDTHS * len(mean.features), np.full(mean.amplitudes.size, 10.0)] ** -2.0


def _offsets(mean: Mean) -> np.ndarray:
    """Of the parameters from their priors' centres. A feature's centre and width have theirs where they are."""
    return np.r_[mean.coefficients, np.ravel([(own.height, 0, 0) for own in mean.features]), 0 * mean.amplitudes]


def _rate(data: Standardised, mean: Mean) -> np.ndarray:
    log_rate = mean.coefficients @ data.polynomials[: mean.coefficients.size]
    return np.exp(log_rate.clip(-50, 50)) * combined_factor(mean.features, data.tau, data.width)


def _trend(data: Standardised, mean: Mean) -> np.ndarray:
    return data.response * _rate(data, mean)


def _linearised(metric: _Tiled, mean: Mean, wave: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The residual, and the mean's slope against each parameter, transformed."""
    data, trend = metric.data, _trend(metric.data, mean)
    model = trend * (1 + mean.amplitudes @ wave)
    relative = np.vstack(
        [data.polynomials[: mean.coefficients.size], *(own.slopes(data.tau, data.width) for own in mean.features)]
    )
    rows = metric.transform(np.vstack([data.values - model, model * relative, trend * wave]))
    return rows[0], rows[1:]


def _step(
    metric: _Tiled,
    mean: Mean,
    wave: np.ndarray,
    residual: np.ndarray,
    slopes: np.ndarray,
    weight: np.ndarray,
    prior: np.ndarray,
    farthest: float,
) -> Mean:
    """A Gauss-Newton step, damped until it lowers the weighted sum of squares (Levenberg-Marquardt).

    Under loud, slow flicker the trend could wander far from the counts at almost no cost. So the polynomial's own modes
    also count with the weight of counting noise, and the plain sum of squares may not pass `farthest`.
    """
    data, modes = metric.data, metric.smooth_modes[: mean.coefficients.size]

    def misfit(own: Mean, residual: np.ndarray) -> float:
        return float(weight @ residual**2 + np.sum((modes @ residual) ** 2) + prior @ _offsets(own) ** 2)

    weighted = slopes * weight + (slopes @ modes.T) @ modes
    curvature, gradient = weighted @ slopes.T + np.diag(prior), weighted @ residual - prior * _offsets(mean)
    for damping in (0, 1e-3, 1e-2, 0.1, 1, 10):
        moved = _moved(data, mean, np.linalg.solve(_regular(curvature, damping), gradient))
        left = metric.transform(data.values - _trend(data, moved) * (1 + moved.amplitudes @ wave))
        if misfit(moved, left) <= misfit(mean, residual) and left @ left <= farthest:
            return moved
    return mean


def _regular(curvature: np.ndarray, damping: float = 0.0) -> np.ndarray:
    """With its diagonal raised, and always by more than rounding can take from an eigenvalue."""
    return curvature + (damping + 1e-13) * np.diag(np.diag(curvature))


def _moved(data: Standardised, mean: Mean, step: np.ndarray) -> Mean:
    polynomial, features, amplitudes = np.split(step, np.cumsum([mean.coefficients.size, 3 * len(mean.features)]))
    duration, steps = data.tiling.duration, features.reshape(-1, 3).clip(-_LONGEST_STEP, _LONGEST_STEP).tolist()
    moved = tuple(
        own._replace(
            height=min(max(own.height + rise, -_TALLEST), _TALLEST),
            centre=min(max(own.centre + shift * own.width, 0.0), duration),
            width=min(
                max(own.width * math.exp(stretch), float(data.narrowest(own.step, own.centre))), WIDEST * duration
            ),
        )
        for own, (rise, shift, stretch) in zip(mean.features, steps, strict=True)
    )
    return Mean(mean.coefficients + polynomial, moved, mean.amplitudes + amplitudes)
