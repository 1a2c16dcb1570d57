"""The Bayes factor by plain quadrature over the whole prior, sharing no code with the library."""

import numpy as np
from scipy import special
from scipy.stats import qmc

_FOLD = 256


def log_bayes_factor(
    times: np.ndarray, span: tuple[float, float], box: list[tuple[float, float]], points: int
) -> float:
    """For a power law from 0 times a sinusoid, with uniform priors on the box, on M and on the phase.

    The rate is written as 1 + a·cos, which makes the sum over events a product with a fixed table;
    M = a·(1 + c)/(1 + a·c), where c is the mean cosine under the light curve.
    """
    low, high = np.transpose(box + [(0.0, 0.0)] * (3 - len(box)))
    thetas = low + (high - low) * qmc.Sobol(3, seed=0).random(points)
    edges = np.linspace(*span, 1501)
    grid, n = (edges[1:] + edges[:-1]) / 2, times.size

    def log_trend(alphas: np.ndarray) -> np.ndarray:
        return -alphas * np.log(times).sum() - n * np.log(np.sum(grid ** -alphas[:, None], 1))

    coarse = np.linspace(-1, 3, 2001)
    alphas = coarse[log_trend(coarse).argmax()] + np.linspace(-4, 4, 7) / (np.log(times).std() * np.sqrt(n))
    trend, curves = (special.log_softmax(log_trend(alphas)), special.softmax(-alphas[:, None] * np.log(grid), 1))
    top = min(22 / np.sqrt(n), 1)
    a, psi = top * (np.arange(24) + 0.5) / 24, np.linspace(0, 2 * np.pi, 48, endpoint=False)
    table = np.log1p(a[:, None] * np.cos(2 * np.pi * (np.arange(_FOLD)[:, None, None] + 0.5) / _FOLD + psi))

    def phase(theta: np.ndarray, t: np.ndarray) -> np.ndarray:
        tau = t - span[0]
        return theta[0] * tau + theta[1] * tau * special.exprel(-theta[2] * tau)

    totals = []
    for theta in thetas:
        folded = np.bincount((phase(theta, times) / (2 * np.pi) % 1 * _FOLD).astype(int), minlength=_FOLD)
        c = np.outer(curves @ np.exp(1j * phase(theta, grid)), np.exp(1j * psi)).real[:, None]
        events = (folded @ table.reshape(_FOLD, -1)).reshape(a.size, psi.size)
        values = trend[:, None, None] + events - (n + 2) * np.log1p(a[:, None] * c) + np.log1p(c)
        totals.append(values.max() + np.log(np.exp(values - values.max()).sum()))
    return float(special.logsumexp(totals) + np.log(top / a.size / psi.size / points))
