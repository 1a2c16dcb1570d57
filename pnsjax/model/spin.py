"""Spin laws: the phase, in radians, at a time `tau` after the window's start.

A new law needs only `phase` or `omega`, in NumPy or in `jax.numpy`. Only the second can be differentiated.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial.legendre import leggauss

from pnsjax.base.arrays import Array, Reals, float64_on_host, namespace, pytree
from pnsjax.base.errors import InputError, check_number

_PANELS = (128, 4096)  # the fewest and the most, over which a law's frequency is integrated
_GAUSS_POINTS = 3  # in each; a smooth law's phase is then good to a part in 1e10


def decay_integral(tau: Reals, f3: Reals) -> Array:
    """g = (1 - exp(-f3·tau))/f3, in s, with the right value and gradient through f3 = 0."""
    xp = namespace(tau, f3)
    x = f3 * tau
    if xp is np and np.all(np.abs(f3) > 1e-12):  # NumPy takes no gradient, and expm1 keeps all the digits
        return np.asarray(-np.expm1(-x) / f3)
    near = xp.abs(x) < 0.02
    # Each branch gets harmless input where it is not used, or its NaN would reach the gradient.
    small, large = xp.where(near, x, 0.0), xp.where(near, 1.0, x)
    series = 1.0
    for order in range(7, 1, -1):
        series = 1.0 - small * series * (1.0 / order)
    return tau * xp.where(near, series, -xp.expm1(-large) / large)


def exponential_drift(tau: Array, omega1_offset: Reals, omega2: Reals, f3: Reals, reference: Array) -> Array:
    """The exponential law's phase minus that of a nearby track, from whose ω1 the offset counts.

    `reference` is that track's ω2·g. The two large terms cancel first, so float32 keeps the rest.
    """
    return tau * omega1_offset + (decay_integral(tau, f3) * omega2 - reference)


def in_float64(function: Callable[[np.ndarray], Reals], tau: Reals) -> np.ndarray:
    """A user's function of time, on the host and in float64 even if it is written in `jax.numpy`."""
    with float64_on_host():
        # A copy, as JAX remembers an array's precision: one that it has met here would break a later float32 call.
        return np.asarray(function(np.array(tau, float)), float)


class SpinLaw:
    """Base of all spin laws. Give `phase`, `omega`, or both."""

    def phase(self, tau: Reals) -> Array:
        """Angle turned since tau = 0 [rad], for an array of times [s]; by default the integral of `omega`."""
        if type(self).omega is SpinLaw.omega:
            raise InputError(f"{type(self).__name__} needs a method phase(tau) or omega(tau)")
        return _integral(self.omega, tau)

    def omega(self, tau: Reals) -> Array:
        """Angular frequency [rad/s]; by default a central difference of the phase."""
        step = 1e-3
        return (self.phase(tau + step) - self.phase(tau - step)) / (2 * step)


def _integral(omega: Callable[[Array], Array], tau: Reals) -> Array:
    """From 0 to each time, by Gauss-Legendre panels that are shortest near 0, where a young star changes fastest."""
    xp = namespace(tau)
    times = xp.ravel(xp.asarray(tau) * 1.0)
    count = int(np.clip(times.size, *_PANELS))
    first, last = xp.min(times, initial=0.0), xp.max(times, initial=0.0)
    edges = first + (last - first) * np.linspace(0, 1, count + 1) ** 2
    ends = xp.concatenate([times, xp.zeros(1)])
    panel = xp.clip(xp.searchsorted(edges, ends) - 1, 0, count - 1)
    # The whole panels, and then the piece from each time's own panel to that time.
    lows, highs = xp.concatenate([edges[:-1], edges[panel]]), xp.concatenate([edges[1:], ends])
    half = (highs - lows) / 2
    points = zip(*leggauss(_GAUSS_POINTS), strict=True)
    areas: Any = sum(float(weight) * half * omega(lows + half * (1 + float(node))) for node, weight in points)
    whole, pieces = areas[..., :count], areas[..., count:]
    phase = (whole.cumsum(-1) - whole)[..., panel] + pieces
    return (phase[..., :-1] - phase[..., -1:]).reshape((*phase.shape[:-1], *np.shape(tau)))


@pytree
class ConstantSpin(SpinLaw):
    """Rotation at `omega1` rad/s."""

    omega1: Reals

    @classmethod
    def from_period(cls, period: float) -> "ConstantSpin":
        return cls(2 * math.pi / check_number("period", period, above=0))

    def phase(self, tau: Reals) -> Array:
        return namespace(tau, self.omega1).multiply(self.omega1, tau)

    def omega(self, tau: Reals) -> Array:
        return namespace(tau, self.omega1).add(self.omega1, 0 * tau)


@pytree
class ExponentialSpin(SpinLaw):
    """Rotation at `omega1 + omega2·exp(-f3·tau)` rad/s."""

    omega1: Reals
    omega2: Reals
    f3: Reals

    @classmethod
    def through(cls, initial: float, final: float, *, f3: float, duration: float) -> "ExponentialSpin":
        """The law with this `f3` that goes from `initial` to `final` rad/s in `duration` seconds."""
        if f3 * duration == 0:
            raise InputError("f3 and duration must not be 0 for a spin that changes")
        omega2 = (final - initial) / math.expm1(-f3 * duration)
        return cls(initial - omega2, omega2, f3)

    def phase(self, tau: Reals) -> Array:
        return decay_integral(tau, self.f3) * self.omega2 + self.omega1 * tau

    def omega(self, tau: Reals) -> Array:
        return self.omega1 + self.omega2 * namespace(tau, self.f3).exp(-self.f3 * tau)


@pytree
class ContractingSpin(SpinLaw):
    """A star that shrinks, and so spins up, while a wind takes its angular momentum J:

        R/R_final = 1 + (radius_ratio - 1)/(1 + tau/contraction_time),    dJ/dt = -J/spindown_time,
        Ω = (2π/final_period)·(R_final/R)²·exp(-tau/spindown_time).

    final_period: at the final radius, had the wind taken nothing [s].
    contraction_time: in which the star shrinks half of the way [s].
    spindown_time: J over the wind's torque [s].
    radius_ratio: the radius at tau = 0 over the final one. The default, with a contraction time of 0.2 s, follows the
        neutrinospheres of Burrows & Vartanyan's (2021) models from 0.1 s after bounce.
    """

    final_period: Reals
    contraction_time: Reals
    spindown_time: Reals = math.inf
    radius_ratio: Reals = 6.7

    def omega(self, tau: Reals) -> Array:
        xp = namespace(tau, self.final_period, self.contraction_time, self.spindown_time, self.radius_ratio)
        radius = 1 + (self.radius_ratio - 1) / (1 + tau / self.contraction_time)
        return xp.exp(-tau / self.spindown_time) * (2 * math.pi / self.final_period) / radius**2
