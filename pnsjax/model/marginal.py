"""The prior of one number, as a table."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Float
from scipy.integrate import cumulative_trapezoid

from pnsjax.base.arrays import Array, Reals, namespace, pytree
from pnsjax.base.errors import InputError

KNOTS = 512


@pytree
class Marginal:
    """A prior whose log density is straight between knots. As a table, any prior runs in one compiled sampler."""

    knots: Float[Array, " knots"]
    log_pdf: Float[Array, " knots"]

    @classmethod
    def normalised(cls, knots: np.ndarray, log_pdf: np.ndarray) -> "Marginal":
        log_pdf = np.maximum(log_pdf - log_pdf.max(), -500)
        return cls(knots, log_pdf - np.log(np.trapezoid(np.exp(log_pdf), knots)))

    @property
    def ends(self) -> tuple[float, float]:
        return float(self.knots[0]), float(self.knots[-1])

    def __call__(self, x: Reals) -> Any:
        """The log density, inside the range."""
        xp = namespace(x, self.knots)
        if xp is np:
            return np.interp(x, self.knots, self.log_pdf)
        k = xp.clip((self.knots <= x).sum() - 1, 0, KNOTS - 2)
        within = xp.clip((x - self.knots[k]) / xp.maximum(self.knots[k + 1] - self.knots[k], 1e-30), 0, 1)
        return self.log_pdf[k] + within * (self.log_pdf[k + 1] - self.log_pdf[k])

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return np.interp(x, self.knots, self._levels())

    def quantile(self, level: np.ndarray) -> np.ndarray:
        return np.interp(level, self._levels(), self.knots)

    def _levels(self) -> np.ndarray:
        return cumulative_trapezoid(np.exp(self.log_pdf), self.knots, initial=0)


def is_distribution(prior: Any) -> bool:
    """Whether it is a NumPyro distribution of one number."""
    return hasattr(prior, "log_prob") and prior.shape() == ()


def tabulated(name: str, prior: Any, low: float, high: float) -> Marginal:
    """A NumPyro distribution cut to a range; without one, the uniform prior."""
    if prior is None:
        return Marginal.normalised(np.linspace(low, high, KNOTS), np.zeros(KNOTS))
    with jax.default_device(jax.local_devices(backend="cpu")[0]), jax.enable_x64():
        draws = np.asarray(prior.sample(jax.random.key(0), (2**15,)), float)
        inside = draws[(draws > low) & (draws < high)]
        if inside.size < 0.01 * draws.size or np.ptp(inside) == 0:
            raise InputError(f"the prior of {name} has almost no weight from {low:.6g} to {high:.6g}, where it is used")
        reach = 2 * np.ptp(inside)
        low = max(low, float(getattr(prior.support, "lower_bound", -np.inf)), inside.min() - reach)
        high = min(high, float(getattr(prior.support, "upper_bound", np.inf)), inside.max() + reach)
        # Half of the knots are even, and half follow the prior's own quantiles.
        marks = np.unique(np.r_[np.linspace(low, high, KNOTS), np.quantile(inside, np.linspace(0, 1, KNOTS))])
        knots = np.interp(np.linspace(0, marks.size - 1, KNOTS), np.arange(marks.size), marks)
        inward = np.r_[0.9 * knots[0] + 0.1 * knots[1], knots[1:-1], 0.9 * knots[-1] + 0.1 * knots[-2]]
        return Marginal.normalised(knots, np.nan_to_num(np.asarray(prior.log_prob(inward), float), nan=-1e30))


def described(prior: Any) -> str:
    values = {name: getattr(prior, name, None) for name in getattr(prior, "arg_constraints", {})}
    listed = ", ".join(
        f"{name}={float(value):g}" for name, value in values.items() if value is not None and np.ndim(value) == 0
    )
    return f"{type(prior).__name__}({listed})"
