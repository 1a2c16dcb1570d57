"""Steps and bumps in a light curve, as when the shock crosses a shell, matter falls in, or a black hole forms.

Each multiplies the rate by  1 + (exp(height) - 1)·shape(x),  x = (τ - centre)/width,  where the shape is the logistic
1/(1 + exp(-x)) for a step, and exp(-x²/2) for a bump.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from pnsjax.base.arrays import Reals

_REACH = 30.0  # widths; farther out a shape is constant to 1e-13


class Feature(NamedTuple):
    step: bool  # or else a bump
    height: float  # ln of the factor after a step, or at the top of a bump
    centre: float  # since the window's start [s]
    width: float  # [s]

    def factor(self, tau: np.ndarray, bin_width: Reals = 0.0) -> np.ndarray:
        """Averaged over bins: an abrupt end lies somewhere inside one."""
        return 1 + np.expm1(self.height) * self._shape(tau, bin_width)[0]

    def slopes(self, tau: Float[np.ndarray, " bins"], bin_width: float) -> Float[np.ndarray, "3 bins"]:
        """Of ln(factor), against the height, the centre in widths, and ln(width)."""
        shape, shift, stretch = self._shape(tau, bin_width)
        rise = np.expm1(self.height)
        return np.stack([(1 + rise) * shape, rise * shift, rise * stretch]) / (1 + rise * shape)

    def to_dict(self, t0: float) -> dict[str, str | float]:
        """With its time on the clock on which the window starts at `t0`."""
        shape = "step" if self.step else "bump"
        return {"shape": shape, "time": t0 + self.centre, "width": self.width, "factor": float(np.exp(self.height))}

    def _shape(self, tau: np.ndarray, bin_width: Reals) -> Float[np.ndarray, "3 ..."]:
        """Its mean from x - h to x + h, and the slopes of that against the centre and ln(width)."""
        x, h = np.asarray((tau - self.centre) / self.width), np.maximum(bin_width / (2 * self.width), 1e-3)
        shapes = np.zeros((3, *x.shape))
        shapes[0] = self.step & (x > 0)
        near = np.abs(x) < _REACH * (1 + h)
        shapes[:, near] = (_step if self.step else _bump)(x[near], h if h.ndim == 0 else h[near])
        return shapes


def _bump(x: np.ndarray, h: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A Gaussian with the variance of the bump and of the bin."""
    variance = 1 + h**2 / 3
    shape = np.exp(-0.5 * np.minimum(x * x / variance, 70)) / np.sqrt(variance)
    return shape, shape * x / variance, shape * (1 - 1 / variance + (x / variance) ** 2)


def _step(x: np.ndarray, h: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The logistic's integral is the softplus, ln(1 + exp(x))."""
    x = x.clip(-_REACH - h, _REACH + h)
    softplus = [np.maximum(end, 0) + np.log1p(np.exp(-np.minimum(np.abs(end), 70))) for end in (x + h, x - h)]
    shape, high, low = (softplus[0] - softplus[1]) / (2 * h), special.expit(x + h), special.expit(x - h)
    shift = (low - high) / (2 * h)
    return shape, shift, x * shift + shape - (high + low) / 2


def combined_factor(features: tuple[Feature, ...], tau: np.ndarray, bin_width: Reals = 0.0) -> np.ndarray:
    factor = np.ones(np.shape(tau))
    for feature in features:
        factor *= feature.factor(tau, bin_width)
    return factor
