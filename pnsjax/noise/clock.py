"""One clock's fitted noise model, as the search uses it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from scipy import linalg

from pnsjax.base.arrays import Reals
from pnsjax.noise import stepwise
from pnsjax.noise.estimate import Estimate
from pnsjax.noise.features import Feature
from pnsjax.noise.flicker import Flicker
from pnsjax.noise.loudness import brief_power, usual_flicker
from pnsjax.noise.standardised import Standardised
from pnsjax.noise.trend import Trend


@dataclass(frozen=True)
class ClockNoise:
    """A trend and the flicker about it, alone or beside a `wave`: a cosine and a sine for each harmonic."""

    _fit: Estimate

    @classmethod
    def estimate(cls, data: Standardised, wave: np.ndarray | None = None) -> "ClockNoise":
        """The best model."""
        return cls(stepwise.estimate_noise(data, wave))

    @classmethod
    def power_law(cls, data: Standardised, wave: np.ndarray | None = None) -> "ClockNoise":
        """The paper's: no flicker, and no other term."""
        return cls(stepwise.power_law(data, wave))

    @property
    def data(self) -> Standardised:
        return self._fit.data

    @property
    def wave(self) -> np.ndarray:
        return self._fit.wave

    @property
    def amplitudes(self) -> np.ndarray:
        """Of the wave's rows, relative to the trend."""
        return self._fit.mean.amplitudes

    @property
    def log_evidence(self) -> float:
        return self._fit.log_evidence

    @property
    def degree(self) -> int:
        return self._fit.mean.degree

    @property
    def features(self) -> tuple[Feature, ...]:
        return self._fit.mean.features

    @property
    def flicker(self) -> Flicker | None:
        """None unless the counts favour it."""
        tiling, posterior = self.data.tiling, self._fit.posterior
        found = Flicker(tiling.duration, tiling.size, posterior.level - 1, self.data.smoothing)
        return found if posterior.log_odds > 0 else None

    @property
    def ideal(self) -> bool:
        """Whether it is a power law with counting noise."""
        return self.degree == 1 and not self.features and self.flicker is None

    def resolved(self, harmonics: int) -> float:
        """The share of their power that this model can see: its bins smear a wave, and sparse stretches count less."""
        data, squares = self.data, 2 * np.mean(self.wave[: 2 * harmonics] ** 2, 0)
        events = data.information / np.maximum(data.variance, 1e-300)
        return float(np.average(squares * data.variance * data.bin_precision, weights=events))

    def same_terms(self, other: "ClockNoise") -> bool:
        """Whether one trend is the other, but for the small changes of a refit."""
        alike = (stepwise.alike(a, b) for a, b in zip(self.features, other.features, strict=False))
        return (self.degree, len(self.features)) == (other.degree, len(other.features)) and all(alike)

    def with_wave(self, wave: np.ndarray) -> "ClockNoise":
        """Fitted again beside another wave, or beside one of no rows."""
        return ClockNoise(stepwise.with_wave(self._fit, wave))

    def truncated(self, count: int) -> "ClockNoise":
        """With only the features that were found first, and without flicker."""
        return ClockNoise(stepwise.truncated(self._fit, count))

    def without_bumps(self) -> "ClockNoise":
        """A row of them can stand in for a few cycles of an oscillation."""
        return ClockNoise(stepwise.without_bumps(self._fit))

    def subtracted(self) -> "ClockNoise":
        """The model without rotation of the counts less this one's wave."""
        return ClockNoise(stepwise.subtracted(self._fit))

    def even_series(self) -> tuple[np.ndarray, np.ndarray]:
        """The residual's score, and its variance in each bin, with each band divided by its usual level.

        A loud tile stays loud, which the `flicker`'s own levels would divide out.
        """
        data, residual, tiling = self.data, self._fit.residual, self.data.tiling
        if self.flicker:
            level = 1 + usual_flicker(self._fit)
            residual = tiling.inverse(tiling.forward(residual) / np.sqrt(tiling.by_coefficient(level)), residual.size)
        return self._fit.trend * residual, self._fit.trend**2 * data.variance

    def with_flicker(self) -> "ClockNoise":
        return ClockNoise(stepwise.with_flicker(self._fit))

    def grown(self) -> "ClockNoise":
        """With the further steps and bumps that the evidence asks for."""
        return ClockNoise(stepwise.grown(self._fit))

    def simplified(self) -> "ClockNoise":
        """Without the terms that the evidence does not need."""
        simpler = ClockNoise(stepwise.simplified(self._fit))
        if self.features and self._fit.may_flicker:  # they may be needless only all together
            return simpler.or_better(ClockNoise.power_law(self.data, self.wave).with_flicker())
        return simpler

    def or_better(self, other: "ClockNoise") -> "ClockNoise":
        return other if other.log_evidence > self.log_evidence else self

    def best_power(self, harmonics: int) -> float:
        """That of the wave's first harmonics, if this noise model were known to be true."""
        return self._power(harmonics, self._fit.trend, self.degree, self._precision, weighted=True)

    def brief_power(self) -> float:
        """What a brief wave's power is worth, if the flicker may be louder than usual while it lasts."""
        plain = np.ones_like(self.data.tile_variance)
        return brief_power(self._fit, self._power(1, self._fit.trend, self.degree, plain, weighted=True))

    def guarded_power(self, harmonics: int, louder: Reals) -> float:
        """The same if the noise is `louder` in each bin, and features and higher harmonics may take their place."""
        data = self.data
        rivals = [*(own.slopes(data.tau, data.width) for own in self.features), self.wave[2 * harmonics :]]
        return self._power(harmonics, self._fit.trend, self.degree, self._precision, True, rivals, louder)

    @property
    def _precision(self) -> np.ndarray:
        return self._fit.posterior.precision if self.flicker else np.ones_like(self.data.tile_variance)

    def power_under(self, harmonics: int, trend: Trend, clock: int) -> float:
        """Their power as a scan finds it, in the series whitened for another model."""
        lead = self.data.lead
        model = self.data.response * trend.rate(lead, self.data.tau, self.data.width)
        flicker = trend.flicker_of(clock)
        precision = 1 / (1 + flicker.excess) if flicker else np.ones_like(self.data.tile_variance)
        return self._power(harmonics, model, len(trend.coefficients[lead]) - 1, precision, weighted=False)

    def _power(
        self,
        harmonics: int,
        model: Float[np.ndarray, " bins"],
        degree: int,
        precision: np.ndarray,
        weighted: bool,
        rivals: Sequence[np.ndarray] = (),
        louder: Reals = 1.0,
    ) -> float:
        """Half the χ² that the wave takes from the whitened residual. A scan whitens no template."""
        data = self.data
        terms = np.vstack([data.polynomials[: degree + 1], *rivals])
        rows = np.vstack([data.values - model, model * np.vstack([terms, self.wave[: 2 * harmonics]])])
        rows = data.tiling.forward(rows / np.sqrt(louder)) / np.sqrt(data.tiling.by_coefficient(data.tile_variance))
        whitened = rows * np.sqrt(data.tiling.by_coefficient(precision))
        if weighted:  # the trend is held to the counts, as it is in the fit
            whitened = np.hstack([whitened, rows @ data.tiled_modes[: degree + 1].T])
        design = whitened[1:] if weighted else rows[1:]
        gram = design @ design.T
        root = np.linalg.cholesky(gram + np.diag(1e-9 * np.diag(gram) + 1e-6))
        return float(np.sum(linalg.solve_triangular(root, design @ whitened[0], lower=True)[len(terms) :] ** 2) / 2)
