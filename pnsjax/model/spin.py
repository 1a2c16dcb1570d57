"""Spin laws: the phase, in radians, at a time `tau` after the window's start.

A new law needs only `phase`. Write it with `jax.numpy` and it serves the simulator and the likelihood.
"""

import math

from pnsjax.base.arrays import Array, Reals, namespace, pytree
from pnsjax.base.errors import InputError, check_number


def decay_integral(tau: Reals, f3: Reals) -> Array:
    """g = (1 - exp(-f3·tau))/f3, in s, with the right value and gradient through f3 = 0."""
    xp = namespace(tau, f3)
    x = f3 * tau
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


class SpinLaw:
    """Base of all spin laws."""

    def phase(self, tau: Reals) -> Array:
        """Angle turned since tau = 0 [rad], for an array of times [s]."""
        raise NotImplementedError

    def omega(self, tau: Reals) -> Array:
        """Angular frequency [rad/s]; by default a central difference of the phase."""
        step = 1e-3
        return (self.phase(tau + step) - self.phase(tau - step)) / (2 * step)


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
