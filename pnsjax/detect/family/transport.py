"""The transport map of a family: "randomise-then-optimise" (Bardsley et al. 2014, SIAM J. Sci. Comput. 36, A1895).

Near a peak the posterior is exp(-|r|²/2), where r(x) stacks the phase's departure from the peak's, in units of σ, on
x itself. Let Q be an orthonormal basis of r's slopes at the peak. Then

    u = Qᵀ·r(x)

is close to a unit Gaussian, however thin and curved the posterior's valley is in x. Newton's method solves for x, and
q(x) = N(u)·|det Qᵀ·∂r/∂x|. Where a valley folds back on itself, only the branch of the peak is reached.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from pnsjax.detect.family.surface import FARTHEST, Surface
from pnsjax.detect.metric import Metric
from pnsjax.detect.transport import TransportMap
from pnsjax.model.family import SpinFamily

_MOST_STEPS = 25
_SOLVED = 1e-3  # in u
_LONGEST_STEP = 1.0  # in x
_NOWHERE = 1e30  # ln(q/π), for a u that no x has


@dataclass(frozen=True, eq=False)
class FamilyMap(TransportMap):
    """It runs on the host only, as the law may be plain NumPy."""

    surface: Surface
    normals: Float[np.ndarray, " parameters"]  # x of the peak
    phase: Float[np.ndarray, " times"]
    of_phase: Float[np.ndarray, "times parameters"]  # the two blocks of Q, the first with the weights over σ
    of_normals: Float[np.ndarray, "parameters parameters"]

    @classmethod
    def of(cls, family: SpinFamily, metric: Metric, peak: np.ndarray, width: float) -> "FamilyMap":
        surface, x = Surface(family, np.asarray(metric.tau), np.asarray(metric.weight)), family.to_normals(peak)
        phase, root = surface.phase(x), np.sqrt(surface.weights)[:, None] / width
        basis = np.linalg.qr(np.vstack([root * surface.slopes(x[None], phase[None])[0].T, np.eye(x.size)])).Q
        of_phase, of_normals = root * basis[: -x.size], basis[-x.size :]
        return cls(metric, peak, width, float(metric.slope(phase)), surface, x, phase, of_phase, of_normals)

    def place(self, normal: Any) -> tuple[np.ndarray, np.ndarray]:
        u, surface = np.reshape(normal, (-1, self.normals.size)), self.surface
        x, log_ratio, open_ = np.tile(self.normals, (len(u), 1)), np.full(len(u), _NOWHERE), np.arange(len(u))
        for _ in range(_MOST_STEPS):
            unsolved = x[open_]
            phase = surface.phase(unsolved)
            miss = u[open_] - surface.centred(phase - self.phase) @ self.of_phase - unsolved @ self.of_normals
            slopes = surface.slopes(unsolved, phase) @ self.of_phase + self.of_normals
            solved = np.abs(miss).max(1) < _SOLVED
            log_prior = -0.5 * np.sum(unsolved**2 + math.log(2 * math.pi), 1)
            log_ratio[open_[solved]] = (np.linalg.slogdet(slopes)[1] - log_prior)[solved]
            step = np.linalg.solve(slopes.swapaxes(1, 2), miss[..., None])[~solved, :, 0]
            open_ = open_[~solved]
            if not open_.size:
                break
            step /= np.maximum(np.linalg.norm(step, axis=1, keepdims=True) / _LONGEST_STEP, 1)
            x[open_] = (x[open_] + step).clip(-FARTHEST, FARTHEST)
        points = surface.family.from_normals(x) - self.anchor
        return points.reshape(np.shape(normal)), log_ratio.reshape(np.shape(normal)[:-1]) + self.log_normal(normal)

    def mismatch(self, points: Any) -> Any:
        phase = self.surface.phase(self.surface.family.to_normals(self.anchor + points))
        return self.surface.centred(phase - self.phase) ** 2 @ self.surface.weights
