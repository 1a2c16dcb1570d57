"""The trend: each detector's event rate from the star, without modulation.

Its logarithm is a polynomial in log(t - origin). Degree 1 is the paper's power law.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import optimize

from pnsjax.noise.bins import AnalysisBins
from pnsjax.noise.counting import DetectorNoise

COEFFICIENT_WIDTH = 30.0  # a weak prior, which keeps the fit finite where there are no events
_EVENTS_PER_TERM = 12


@dataclass(frozen=True)
class Trend:
    """A window and the rates in it. Times are on the input's clock.

    coefficients: for each detector, Legendre coefficients of ln(rate/Hz), with the window mapped to [-1, 1].
    """

    start: float
    stop: float
    origin: float
    coefficients: tuple[np.ndarray, ...]
    noise: tuple[DetectorNoise, ...]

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

    def rate(self, detector: int, tau: np.ndarray) -> np.ndarray:
        """The star's rate [Hz] at `tau` seconds into the window."""
        terms = self.coefficients[detector]
        return _exp(self.basis(tau, len(terms) - 1) @ terms)

    def expected(self, bins: AnalysisBins) -> tuple[np.ndarray, np.ndarray]:
        """Counts expected from the star, and in all; both (detectors, bins)."""
        tau = bins.tau + (bins.t0 - self.start)
        star = bins.exposure * np.stack([self.rate(d, row) for d, row in enumerate(tau)])
        return star, star + bins.exposure * np.array([[noise.background] for noise in self.noise])

    def describe(self) -> str:
        return "power law" if self.degree == 1 else f"degree-{self.degree} polynomial in log time"


@dataclass(frozen=True)
class TrendFit:
    """A trend with the counts it predicts, any extra regressors included; arrays are (detectors, bins)."""

    trend: Trend
    bins: AnalysisBins
    star: np.ndarray
    expected: np.ndarray
    log_likelihood: float


def fit_trend(
    bins: AnalysisBins,
    noise: tuple[DetectorNoise, ...],
    origin: float,
    degree: int,
    regressors: np.ndarray | None = None,
) -> TrendFit:
    """The most likely trend over the bins. `regressors` (detectors, bins, k) add to the log rate."""
    frame = Trend(*bins.span, origin, (), noise)
    coefficients, star, total = [], [], 0.0
    for d, own in enumerate(noise):
        counts, exposure = bins.counts[d], bins.exposure[d]
        steady = own.background * exposure
        excess = max(counts.sum() - steady.sum(), 0.0)
        events = excess**2 / (own.dispersion * max(counts.sum(), 1e-300))
        terms = int(np.clip(events // _EVENTS_PER_TERM, 2, degree + 1))
        design = frame.basis(bins.tau[d] - bins.edges[0], terms - 1)
        if regressors is not None and events >= _EVENTS_PER_TERM * (terms + regressors.shape[-1]):
            design = np.hstack([design, regressors[d]])
        fitted, log_likelihood = _poisson_regression(design, counts, exposure, steady, own.dispersion)
        coefficients.append(fitted[:terms])
        star.append(exposure * _exp(design @ fitted))
        total += log_likelihood
    expected = np.stack(star) + bins.exposure * np.array([[own.background] for own in noise])
    return TrendFit(Trend(*bins.span, origin, tuple(coefficients), noise), bins, np.stack(star), expected, total)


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
