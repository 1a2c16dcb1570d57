"""What a posterior says of the star itself: its periods, its spindown time and its energy."""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

QUANTILES = (0.05, 0.5, 0.95)
MOMENT_OF_INERTIA = (
    1e45  # g·cm²; the usual figure for a cold neutron star. One of twice its radius has four times this.
)
DECIDED = 0.9  # if one number of pulses a turn is this probable, the other is not shown
_ENDLESS = 1e100  # s

Quoted = dict[str, float]  # `low`, `median` and `high`


class Turning(NamedTuple):
    """The star's angular velocity and braking rate in each posterior draw."""

    omega: Float[np.ndarray, "draws 2"]  # the star's, where it is first and last seen [rad/s]
    braking: Float[np.ndarray, " draws"] | None  # -d ln Ω/dt at first [1/s]; None for a steady spin

    @property
    def times(self) -> dict[str, np.ndarray]:
        """The periods and the spindown time [s]. Each is negative where its inverse is."""
        rates = dict(zip(("period_start", "period_end"), self.omega.T / math.tau, strict=True))
        rates |= {} if self.braking is None else {"spindown_time": self.braking}
        return {name: 1 / np.where(rate == 0, 1 / _ENDLESS, rate) for name, rate in rates.items()}

    @property
    def quoted(self) -> dict[str, Quoted]:
        """The quantiles of `times`, which are infinite where the star may not be turning, or not slowing."""
        periods = np.quantile(math.tau / np.maximum(self.omega, 1 / _ENDLESS), QUANTILES, axis=0).T
        points = dict(zip(("period_start", "period_end"), np.where(periods < _ENDLESS, periods, math.inf), strict=True))
        if self.braking is not None:
            rates = np.quantile(self.braking, QUANTILES)[::-1]
            points["spindown_time"] = [1 / rate if rate > 0 else math.inf for rate in rates]
        return {name: _named(row) for name, row in points.items()}

    def energy(self, moment_of_inertia: float) -> Quoted:
        """I·Ω²/2 [erg], where the star is first seen."""
        return _named(np.quantile(moment_of_inertia * self.omega[:, 0] ** 2 / 2, QUANTILES))


def _named(points: Any) -> Quoted:
    return dict(zip(("low", "median", "high"), map(float, points), strict=True))
