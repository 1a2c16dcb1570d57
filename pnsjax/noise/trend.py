"""The trend: each detector's event rate from the star, without modulation.

Its logarithm is a polynomial in log(t - origin). Degree 1 is the paper's power law. Steps and bumps
(`features`) may multiply it.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import optimize

from pnsjax.base.arrays import Reals
from pnsjax.noise.bins import AnalysisBins
from pnsjax.noise.features import Feature, combined_factor
from pnsjax.noise.flicker import Flicker
from pnsjax.noise.instrument.measured import DetectorNoise

COEFFICIENT_WIDTH = 30.0  # a weak prior, which keeps the fit finite where there are no events
DEGREES = (1, 5, 8)
EVENTS_PER_TERM = 12


@dataclass(frozen=True)
class Trend:
    """A window and the rates in it. Times are on the input's clock.

    coefficients: for each detector, Legendre coefficients of ln(rate/Hz), with the window mapped to [-1, 1].
    features: for each detector, its steps and bumps; or none at all.
    flicker: for each clock, the star's flicker about the trend, or None if the counts show none; or none at all.
    """

    start: float
    stop: float
    origin: float
    coefficients: tuple[np.ndarray, ...]
    noise: tuple[DetectorNoise, ...]
    features: tuple[tuple[Feature, ...], ...] = ()
    flicker: tuple[Flicker | None, ...] = ()

    @property
    def duration(self) -> float:
        return self.stop - self.start

    @property
    def degree(self) -> int:
        return max(len(terms) for terms in self.coefficients) - 1

    def log_time(self, tau: np.ndarray) -> np.ndarray:
        """ln[(t - origin)/(start - origin)] at `tau` seconds into the window."""
        return np.log1p(np.clip(tau, 0, self.duration) / (self.start - self.origin))

    def basis(self, tau: np.ndarray, degree: int) -> np.ndarray:
        """(times, degree + 1) Legendre polynomials."""
        return legvander(2 * self.log_time(tau) / self.log_time(np.array(self.duration)) - 1, degree)

    def rate(self, detector: int, tau: np.ndarray, bin_width: Reals = 0.0) -> np.ndarray:
        """The star's rate [Hz] at `tau` seconds into the window, or in bins there."""
        terms, features = self.coefficients[detector], self.features_of(detector)
        return _exp(self.basis(tau, len(terms) - 1) @ terms) * combined_factor(features, tau, bin_width)

    def features_of(self, detector: int) -> tuple[Feature, ...]:
        return self.features[detector] if self.features else ()

    def knots(self, detector: int) -> np.ndarray:
        """Times in the window between which a detector's features and the flicker's levels are smooth."""
        reach = np.array([-24, -12, -6, -3, -1, 1, 3, 6, 12, 24])  # widths
        knots = [feature.centre + feature.width * reach for feature in self.features_of(detector)]
        return np.clip(
            np.hstack([[], *knots, *(flicker.times for flicker in self.flicker if flicker)]), 0, self.duration
        )

    def flicker_of(self, clock: int) -> Flicker | None:
        return self.flicker[clock] if self.flicker else None

    def expected(self, bins: AnalysisBins) -> tuple[np.ndarray, np.ndarray]:
        """Counts expected from the star, and in all; both (detectors, bins)."""
        tau = bins.tau + (bins.t0 - self.start)
        star = bins.exposure * np.stack([self.rate(d, row, bins.exposure[d]) for d, row in enumerate(tau)])
        return star, star + bins.exposure * np.array([[noise.background] for noise in self.noise])

    def describe(self) -> str:
        text = "power law" if self.degree == 1 else f"degree-{self.degree} polynomial in log time"
        steps = [feature.step for features in set(self.features) for feature in features]
        counts = ((sum(steps), "step"), (len(steps) - sum(steps), "bump"))
        listed = " and ".join(f"{count} {name}{'s' * (count > 1)}" for count, name in counts if count)
        return f"{text} with {listed}" if listed else text


class TrendFit(NamedTuple):
    trend: Trend
    log_likelihoods: np.ndarray  # of each detector

    @property
    def log_likelihood(self) -> float:
        return sum(self.log_likelihoods.tolist())


def fit_trend(
    bins: AnalysisBins,
    noise: tuple[DetectorNoise, ...],
    origin: float,
    degree: int | Sequence[int],
    features: tuple[tuple[Feature, ...], ...] = (),
) -> TrendFit:
    """The most likely polynomials beside these features, of one degree or of one for each detector."""
    frame = Trend(*bins.span, origin, (), noise, features)
    coefficients, log_likelihoods = [], []
    for d, (detector, most) in enumerate(zip(noise, np.broadcast_to(degree, len(noise)), strict=True)):
        counts, exposure, tau = bins.counts[d], bins.exposure[d], bins.tau[d] - bins.edges[0]
        steady = detector.background * exposure
        excess = max(counts.sum() - steady.sum(), 0.0)
        events = excess**2 / (detector.dispersion * max(counts.sum(), 1e-300))
        design = frame.basis(tau, int(np.clip(events // EVENTS_PER_TERM - 1, 1, most)))
        shaped = exposure * combined_factor(frame.features_of(d), tau, exposure)
        fitted, log_likelihood = _poisson_regression(design, counts, shaped, steady, detector.dispersion)
        coefficients.append(fitted)
        log_likelihoods.append(log_likelihood)
    return TrendFit(dataclasses.replace(frame, coefficients=tuple(coefficients)), np.array(log_likelihoods))


def fit_origin(bins: AnalysisBins, noise: tuple[DetectorNoise, ...], degree: int) -> float:
    """The origin from which a trend fits best, at most one window length before the window."""
    start, stop = bins.span

    def misfit(log_lead: float) -> float:
        return -fit_trend(bins, noise, start - (stop - start) * np.exp(log_lead), degree).log_likelihood

    best = optimize.minimize_scalar(misfit, bounds=(np.log(1e-3), 0), method="bounded", options={"xatol": 1e-3})
    return float(start - (stop - start) * np.exp(best.x))


def _exp(log_rate: np.ndarray) -> np.ndarray:
    return np.exp(np.clip(log_rate, -200, 200))


def _poisson_regression(
    design: np.ndarray, counts: np.ndarray, exposure: np.ndarray, steady: np.ndarray, dispersion: float
) -> tuple[np.ndarray, float]:
    """Fisher scoring for counts ~ exposure·exp(design·β) + steady. Returns β and the log-likelihood."""
    ridge = np.full(design.shape[1], COEFFICIENT_WIDTH**-2)
    ridge[0] *= 1e-4

    def evaluate(beta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        star = exposure * _exp(design @ beta)
        mean = np.maximum(star + steady, 1e-300)
        # Measured from the saturated model, so that 1e10 counts leave the sum its digits.
        value = (counts @ np.log(mean / np.maximum(counts, 1e-30) + 1e-300) - np.sum(mean - counts)) / dispersion
        return value - ridge @ beta**2 / 2, star, mean

    beta = np.zeros(design.shape[1])
    least = np.sqrt(dispersion * counts.sum()) + 1e-3
    beta[0] = np.log(max(counts.sum() - steady.sum(), least) / max(exposure.sum(), 1e-300))
    if not exposure.any():
        return np.zeros_like(beta), 0.0
    value, star, mean = evaluate(beta)
    for _ in range(60):
        share = star / mean / dispersion
        gradient = design.T @ (share * (counts - mean)) - ridge * beta
        step = np.linalg.solve(design.T @ (design * (share * star)[:, None]) + np.diag(ridge), gradient)
        if gradient @ step < 1e-7:
            break
        for _ in range(30):
            trial = evaluate(beta + step)
            if trial[0] > value:
                break
            step /= 2
        else:
            break
        beta, (value, star, mean) = beta + step, trial
    return beta, float(value)
