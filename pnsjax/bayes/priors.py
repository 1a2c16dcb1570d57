"""Priors. They are set by the search's ranges and by the user, and never by where a peak was found."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from jaxtyping import Float

from pnsjax.base.arrays import Array, Ranges, namespace, pytree
from pnsjax.base.errors import InputError
from pnsjax.detect import Parameter, Scan
from pnsjax.model.marginal import KNOTS, Marginal, described, is_distribution, tabulated

ALPHA_WIDTH = 10.0  # far wider than any light curve's slope
SHAPE_WIDTH = 0.5  # of each free harmonic's cosine and sine, relative to the fundamental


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
            if prior is not None and not is_distribution(prior):
                raise InputError(f"the prior of {field.name} must be a NumPyro distribution of one number")

    def of(self, parameter: Parameter) -> Any:
        """The prior given for one of a track's parameters, or None."""
        return parameter.prior and getattr(self, parameter.prior)

    def tabulate(self, scan: Scan, m_range: tuple[float, float]) -> "Marginals":
        """The priors of one kind of track, on a scan's ranges. A kind with its own prior has no marginals here."""
        if self.alpha is None:
            knots = ALPHA_WIDTH * np.sinh(np.linspace(-4, 4, KNOTS)) / 2
            alpha = Marginal.normalised(knots, -0.5 * (knots / ALPHA_WIDTH) ** 2)
        else:
            alpha = tabulated("alpha", self.alpha, -np.inf, np.inf)
        return Marginals(self._track(scan), tabulated("M", self.M, *m_range), alpha)

    def overlaps(self, scan: Scan) -> bool:
        """Whether the track's priors leave any of a scan's ranges."""
        try:
            self._track(scan)
        except InputError:
            return False
        return True

    def allowed(self, scans: list[Scan]) -> list[Scan]:
        """Without those whose part of the band is ruled out. A kind that is ruled out in all stays, to be refused."""
        possible = {scan.kind.name for scan in scans if self.overlaps(scan)}
        return [scan for scan in scans if scan.kind.name not in possible or self.overlaps(scan)]

    def _track(self, scan: Scan) -> tuple[Marginal, ...]:
        ranges = zip(scan.kind.parameters, scan.prior_box, strict=False)
        return tuple(tabulated(own.prior or own.name, self.of(own), *ends) for own, ends in ranges)

    def describe(self) -> dict[str, str]:
        """The priors that differ from the default, in words."""
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: described(prior) for name, prior in given.items() if prior is not None}


@pytree
class Marginals:
    track: tuple[Marginal, ...]
    M: Marginal
    alpha: Marginal

    @property
    def ranges(self) -> Ranges:
        """Where the track's prior is not zero."""
        return tuple(marginal.ends for marginal in self.track)

    def log_track_ratio(self, theta: Float[Array, "*tracks parameters"]) -> Any:
        """ln of the track's prior over π, which is the prior that a transport map on these `ranges` assumes."""
        total = 0.0
        for k, marginal in enumerate(self.track):
            total += marginal(theta[..., k]) + namespace(marginal.knots).log(marginal.knots[-1] - marginal.knots[0])
        return total

    def clipped(self, theta: Float[np.ndarray, "*tracks parameters"]) -> Float[np.ndarray, "*tracks parameters"]:
        """The nearest tracks within the `ranges`."""
        return np.clip(theta, *np.transpose(self.ranges)) if self.track else theta
