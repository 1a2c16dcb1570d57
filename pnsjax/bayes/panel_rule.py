"""The times in one panel at which a smooth function is evaluated, to stand for its sum over events or bins.

They are the Gauss nodes of the counts that are expected (Golub & Welsch 1969), whose weights are all positive. Fixed
nodes would get weights of both signs where the rate is steep or the bins are few. The likelihood, which takes off the
weights times the rate, would then have no upper bound.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.polynomial.legendre import legvander

ORDER = 8  # times in a panel
_FLOOR = 1e-6  # of the mean count, added everywhere, so that a stray event is not extrapolated to from afar


class PanelRule(NamedTuple):
    """Σ_j f(t_j) = Σ_a W_a·f(times_a) for a polynomial f, with W = to_nodes @ Σ_j polynomials(t_j)."""

    middle: float
    half_width: float
    times: Float[np.ndarray, " times"]
    to_nodes: Float[np.ndarray, "times times"]

    @classmethod
    def of(cls, tau: np.ndarray, expected: np.ndarray) -> "PanelRule":
        """For counts at rising times. Up to `ORDER` of those are the nodes themselves."""
        middle, half_width = (tau[0] + tau[-1]) / 2, (tau[-1] - tau[0]) / 2 + 1e-9
        x, count = (tau - middle) / half_width, min(tau.size, ORDER)
        weights = np.maximum(expected, 0) + _FLOOR * np.abs(expected).mean() + 1e-200
        orthonormal = np.linalg.qr(legvander(x, count - 1) * np.sqrt(weights)[:, None]).Q
        nodes = np.linalg.eigvalsh(orthonormal.T * x @ orthonormal)
        to_nodes = np.pad(np.linalg.pinv(legvander(nodes, count - 1)).T, (0, ORDER - count))
        return cls(middle, half_width, middle + half_width * np.pad(nodes, (0, ORDER - count), mode="edge"), to_nodes)

    def polynomials(self, tau: np.ndarray) -> np.ndarray:
        return legvander((tau - self.middle) / self.half_width, ORDER - 1)
