"""Laws that hold over a stretch of the window, from `start` to `stop`. Outside it the modulation is not seen."""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from jaxtyping import Float
from numpy.polynomial import Legendre, chebyshev, legendre
from scipy import interpolate

from pnsjax.base.arrays import Reals, padded
from pnsjax.model.spin import SpinLaw

_WARP = 8.0  # a young star changes fastest at first, so time runs nine times as fast at a stretch's start as at its end
_EXTRA_TERMS = 12  # that the integral of a series needs, to hold it to a part in 1e12


def warped(x: Reals) -> Any:
    """u = 2·ln(1 + 8x)/ln 9 - 1, which runs from -1 to 1 as the fraction x of a stretch runs from 0 to 1."""
    return 2 * np.log1p(_WARP * np.asarray(x)) / math.log1p(_WARP) - 1


def unwarped(u: Reals) -> Any:
    return np.expm1((np.asarray(u) + 1) * math.log1p(_WARP) / 2) / _WARP


@cache
def integrals(terms: int) -> Float[np.ndarray, "longer terms"]:
    """The Legendre series, in u, of each ∫P_n(u)·dx from x = 0."""
    nodes = legendre.leggauss(_EXTRA_TERMS)[0]
    slope = Legendre(legendre.legfit(nodes, (unwarped(nodes) + 1 / _WARP) * math.log1p(_WARP) / 2, _EXTRA_TERMS - 1))
    series = ((Legendre.basis(n) * slope).integ(lbnd=-1).coef for n in range(terms))
    return np.stack([padded(own, terms + _EXTRA_TERMS) for own in series], 1)


@cache
def _chebyshev_integrals(terms: int) -> Float[np.ndarray, "longer terms"]:
    """The same as Chebyshev series, which take under half as long to sum."""
    degree = terms + _EXTRA_TERMS - 1
    nodes = chebyshev.chebpts1(degree + 1)
    return np.linalg.solve(chebyshev.chebvander(nodes, degree), legendre.legvander(nodes, degree) @ integrals(terms))


class Stretch(SpinLaw):
    """Times count from the window's start. Beyond either end the frequency stays as it is there."""

    start: Any
    stop: Any

    def envelope(self, tau: np.ndarray) -> np.ndarray:
        """The modulation's relative amplitude."""
        return 1.0 * ((tau >= self.start) & (tau <= self.stop))


def envelope(law: SpinLaw, tau: np.ndarray) -> Any:
    """That of any law."""
    return law.envelope(tau) if isinstance(law, Stretch) else 1.0


def seen_stretch(law: SpinLaw, duration: float) -> tuple[Any, Any]:
    """Its start and stop, in a window of this length [s]."""
    return (law.start, law.stop) if isinstance(law, Stretch) else (0.0, duration)


@dataclass(frozen=True, eq=False)
class SmoothSpin(Stretch):
    """Ω = Σ_n a_n·P_n(u), a Legendre series in the `warped` time. The `series` a_n [rad/s] is along the first axis."""

    start: Any
    stop: Any
    series: np.ndarray

    def omega(self, tau: Reals) -> np.ndarray:
        return legendre.legval(self._warped(tau), self.series, tensor=False)

    def phase(self, tau: Reals) -> np.ndarray:
        series = self.series[: 1 + np.max(np.nonzero(self.series)[0], initial=0)]  # without the zeros that pad it
        integral = np.tensordot(_chebyshev_integrals(len(series)), series, 1)
        inside = (self.stop - self.start) * chebyshev.chebval(self._warped(tau), integral, tensor=False)
        first, last = (legendre.legval(end, self.series, tensor=False) for end in (-1.0, 1.0))
        return first * np.minimum(tau, self.start) + inside + last * np.maximum(tau - self.stop, 0)

    def _warped(self, tau: Reals) -> np.ndarray:
        return warped(np.clip((tau - self.start) / (self.stop - self.start), 0, 1))


@dataclass(frozen=True, eq=False)
class TabulatedSpin(Stretch):
    """Cubic pieces through the phases and the angular frequencies at the times `tau`."""

    tau: Float[np.ndarray, " times"]
    phases: Float[np.ndarray, " times"]
    omegas: Float[np.ndarray, " times"]

    @property
    def start(self) -> float:
        return float(self.tau[0])

    @property
    def stop(self) -> float:
        return float(self.tau[-1])

    @cached_property
    def _spline(self) -> interpolate.CubicHermiteSpline:
        return interpolate.CubicHermiteSpline(self.tau, self.phases, self.omegas)

    def omega(self, tau: Reals) -> np.ndarray:
        return self._spline(np.clip(tau, self.start, self.stop), 1)

    def phase(self, tau: Reals) -> np.ndarray:
        inside = np.clip(tau, self.start, self.stop)
        return self._spline(inside) + np.where(tau < inside, self.omegas[0], self.omegas[-1]) * (tau - inside)


@dataclass(frozen=True, eq=False)
class _Scaled(SpinLaw):
    law: Any
    factor: Reals

    def phase(self, tau: Reals) -> np.ndarray:
        return self.factor * self.law.phase(tau)

    def omega(self, tau: Reals) -> np.ndarray:
        return self.factor * self.law.omega(tau)


class _ScaledStretch(_Scaled, Stretch):
    start = property(lambda self: self.law.start)
    stop = property(lambda self: self.law.stop)


def scaled(law: SpinLaw, factor: Reals) -> SpinLaw:
    """The track at this multiple of a law's frequency, seen in the same stretch."""
    return (_ScaledStretch if isinstance(law, Stretch) else _Scaled)(law, factor)
