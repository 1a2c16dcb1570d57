"""Priors. They are set by the search's ranges and by the user, and never by where a peak was found."""

from dataclasses import dataclass, fields
from typing import Any

import jax
import numpy as np
from jaxtyping import Float
from scipy.integrate import cumulative_trapezoid

from pnsjax.base.arrays import Array, Ranges, Reals, namespace, pytree
from pnsjax.base.errors import InputError
from pnsjax.detect import Parameter, Scan

ALPHA_WIDTH = 10.0  # far wider than any light curve's slope
SHAPE_WIDTH = 0.5  # of each free harmonic's cosine and sine, relative to the fundamental
_KNOTS = 512


@dataclass(frozen=True, kw_only=True)
class Priors:
    """NumPyro distributions of one number each. Each is cut to the range searched, and renormalised.

    omega: a constant spin's modulation [rad/s]; by default uniform over the band.
    omega1, omega2, f3: a spindown's; by default uniform over the search range.
    M: by default uniform from 0 to 1, or for cold spots from the coldest possible to 0.
    alpha: by default normal about 0 with a width of 10.

    Phases are uniform. Log rates and the trend's other terms are flat, with and without modulation alike.
    """

    omega: Any = None
    omega1: Any = None
    omega2: Any = None
    f3: Any = None
    M: Any = None
    alpha: Any = None

    def __post_init__(self) -> None:
        for field in fields(self):
            prior = getattr(self, field.name)
            if prior is not None and not (hasattr(prior, "log_prob") and prior.shape() == ()):
                raise InputError(f"the prior of {field.name} must be a NumPyro distribution of one number")

    def of(self, parameter: Parameter) -> Any:
        """The prior given for one of a track's parameters, or None."""
        return parameter.prior and getattr(self, parameter.prior)

    def tabulate(self, scan: Scan, m_range: tuple[float, float]) -> "Marginals":
        """The priors of one kind of track, on a scan's ranges."""
        ranges = zip(scan.kind.parameters, scan.ranges, strict=True)
        track = tuple(_tabulate(own.prior or own.name, self.of(own), *ends) for own, ends in ranges)
        if self.alpha is None:
            knots = ALPHA_WIDTH * np.sinh(np.linspace(-4, 4, _KNOTS)) / 2
            alpha = Marginal.normalised(knots, -0.5 * (knots / ALPHA_WIDTH) ** 2)
        else:
            alpha = _tabulate("alpha", self.alpha, -np.inf, np.inf)
        return Marginals(track, _tabulate("M", self.M, *m_range), alpha)

    def describe(self) -> dict[str, str]:
        """The priors that differ from the default, in words."""
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: _describe(prior) for name, prior in given.items() if prior is not None}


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
        k = xp.clip((self.knots <= x).sum() - 1, 0, _KNOTS - 2)
        within = xp.clip((x - self.knots[k]) / xp.maximum(self.knots[k + 1] - self.knots[k], 1e-30), 0, 1)
        return self.log_pdf[k] + within * (self.log_pdf[k + 1] - self.log_pdf[k])

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return np.interp(x, self.knots, self._levels())

    def quantile(self, level: np.ndarray) -> np.ndarray:
        return np.interp(level, self._levels(), self.knots)

    def _levels(self) -> np.ndarray:
        return cumulative_trapezoid(np.exp(self.log_pdf), self.knots, initial=0)


@pytree
class Marginals:
    track: tuple[Marginal, ...]
    M: Marginal
    alpha: Marginal

    @property
    def ranges(self) -> Ranges:
        """Where the track's prior is not zero."""
        return tuple(marginal.ends for marginal in self.track)

    def log_track(self, theta: Float[Array, "*tracks parameters"]) -> Any:
        return sum(marginal(theta[..., k]) for k, marginal in enumerate(self.track))

    def holds(self, theta: Float[np.ndarray, "*tracks parameters"]) -> Any:
        lows, highs = np.transpose(self.ranges)
        return np.all((theta >= lows) & (theta <= highs), -1)


def _tabulate(name: str, prior: Any, low: float, high: float) -> Marginal:
    if prior is None:
        return Marginal.normalised(np.linspace(low, high, _KNOTS), np.zeros(_KNOTS))
    with jax.default_device(jax.local_devices(backend="cpu")[0]), jax.enable_x64():
        draws = np.asarray(prior.sample(jax.random.key(0), (2**15,)), float)
        inside = draws[(draws > low) & (draws < high)]
        if inside.size < 0.01 * draws.size or np.ptp(inside) == 0:
            raise InputError(f"the prior of {name} has almost no weight from {low:.6g} to {high:.6g}, where it is used")
        reach = 2 * np.ptp(inside)
        low = max(low, float(getattr(prior.support, "lower_bound", -np.inf)), inside.min() - reach)
        high = min(high, float(getattr(prior.support, "upper_bound", np.inf)), inside.max() + reach)
        # Half of the knots are even, and half follow the prior's own quantiles.
        marks = np.unique(np.r_[np.linspace(low, high, _KNOTS), np.quantile(inside, np.linspace(0, 1, _KNOTS))])
        knots = np.interp(np.linspace(0, marks.size - 1, _KNOTS), np.arange(marks.size), marks)
        inward = np.r_[0.9 * knots[0] + 0.1 * knots[1], knots[1:-1], 0.9 * knots[-1] + 0.1 * knots[-2]]
        return Marginal.normalised(knots, np.nan_to_num(np.asarray(prior.log_prob(inward), float), nan=-1e30))


def _describe(prior: Any) -> str:
    values = {name: getattr(prior, name, None) for name in getattr(prior, "arg_constraints", {})}
    listed = ", ".join(
        f"{name}={float(value):g}" for name, value in values.items() if value is not None and np.ndim(value) == 0
    )
    return f"{type(prior).__name__}({listed})"
