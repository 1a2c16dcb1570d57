"""Coordinates in which a peak, however bent and however the box cuts it, is close to a unit Gaussian.

Near a peak the likelihood falls as a Gaussian in the distance between phase tracks. For a given f3 that
distance is quadratic in the mean frequency and in ω2, so the Gaussian factors into a tabulated density of f3
and two truncated normals. Their inverse CDFs map standard normals onto the whole box, one to one. This holds
through f3 = 0, at the edges, and for the cross-shaped posterior of a star that does not spin down.

Points are (ω1 - the peak's ω1, ω2, f3), so that float32 can hold them.
"""

import math

import numpy as np
from scipy.special import log_ndtr

from pnsjax.base.arrays import Numeric, namespace, pytree, static
from pnsjax.detect.options import Box
from pnsjax.model.spin import decay_integral

_NODES = 48
_KNOTS = 192
_LINEAR, _CUBIC = 1.6, 0.066
_LOG_ROOT_TURN = 0.5 * math.log(2 * math.pi)


@pytree
class Metric:
    """A few times and weights that stand for the window when tracks are compared."""

    tau: Numeric
    weight: Numeric
    centred: Numeric  # tau minus its mean
    spread: Numeric

    @classmethod
    def of(cls, tau: np.ndarray, weights: np.ndarray) -> "Metric":
        place = 0.5 * (np.cumsum(weights) - weights / 2) + 0.5 * tau / tau[weights > 0][-1]
        group = np.minimum(place * _NODES, _NODES - 1).astype(int)
        weight = np.bincount(group, weights, _NODES)
        nodes = np.bincount(group, weights * tau, _NODES) / np.maximum(weight, 1e-300)
        centred = nodes - weight @ nodes
        return cls(nodes, weight, centred, math.sqrt(weight @ centred**2))

    def mean(self, values: Numeric) -> Numeric:
        return (values * self.weight).sum(-1)

    def g(self, f3: Numeric) -> Numeric:
        return decay_integral(self.tau, f3[..., None])

    def split(self, f3: Numeric) -> tuple[Numeric, Numeric]:
        """g(τ; f3) as a slope (...,) and the chirp (..., nodes) that is left beside a straight line."""
        g = self.g(f3)
        g = g - self.mean(g)[..., None]
        slope = self.mean(g * self.centred) / self.spread**2
        return slope, g - slope[..., None] * self.centred


@pytree
class TransportMap:
    metric: Metric
    sigma: Numeric  # the peak's width in distance [rad]
    omega1: Numeric  # (2,) the box, from the peak's ω1
    omega2: Numeric
    shift: Numeric  # the peak's mean frequency minus its ω1
    chirp: Numeric  # (nodes,) the peak's
    knots: Numeric  # of f3; its log density is straight between them
    log_pdf: Numeric
    cdf: Numeric
    log_volume: Numeric  # of the Gaussian over the box, with a top of 1
    spindown: bool = static()

    @property
    def size(self) -> int:
        return 3 if self.spindown else 1

    def place(self, normal: Numeric) -> tuple[Numeric, Numeric]:
        """Draws (..., size) of `unit_cdf` -> points (..., 3), and the log of their density."""
        xp = namespace(normal)
        if not self.spindown:
            offset, log_pdf = _truncated(normal[..., 0], 0.0, self.sigma / self.metric.spread, *self.omega1)
            return xp.stack([offset, 0 * offset, 0 * offset], -1), log_pdf
        level = unit_cdf(normal[..., 2])
        k = xp.clip((self.cdf <= level[..., None]).sum(-1) - 1, 0, _KNOTS - 2)
        within = xp.clip((level - self.cdf[k]) / xp.maximum(self.cdf[k + 1] - self.cdf[k], 1e-30), 0, 1)
        rise = _away_from_zero(self.log_pdf[k + 1] - self.log_pdf[k])
        step = xp.log1p(within * xp.expm1(rise)) / rise
        f3 = self.knots[k] + step * (self.knots[k + 1] - self.knots[k])
        slope, centre, width, _ = self._given(f3)
        mean, log_mean = _truncated(normal[..., 0], *self._mean_frequency(slope))
        omega2, log_omega2 = _truncated(normal[..., 1], centre, width, *self._omega2_range(slope, mean))
        points = xp.stack([mean + self.shift - slope * omega2, omega2, f3], -1)
        return points, self.log_pdf[k] + step * rise + log_mean + log_omega2

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """The density that `place` gives to points of the box."""
        if not self.spindown:
            return _log_truncated(points[..., 0], 0.0, self.sigma / self.metric.spread, *self.omega1)
        slope, centre, width, _ = self._given(points[..., 2])
        mean = points[..., 0] + slope * points[..., 1] - self.shift
        log_omega2 = _log_truncated(points[..., 1], centre, width, *self._omega2_range(slope, mean))
        log_f3 = np.interp(points[..., 2], self.knots, self.log_pdf)
        return log_f3 + _log_truncated(mean, *self._mean_frequency(slope)) + log_omega2

    def mismatch(self, points: Numeric) -> Numeric:
        """The squared distance of points from the peak [rad²]."""
        if not self.spindown:
            return (points[..., 0] * self.metric.spread) ** 2
        slope, chirp = self.metric.split(points[..., 2])
        mean = points[..., 0] + slope * points[..., 1] - self.shift
        return (mean * self.metric.spread) ** 2 + self.metric.mean((points[..., 1:2] * chirp - self.chirp) ** 2)

    def _given(self, f3: Numeric) -> tuple[Numeric, Numeric, Numeric, Numeric]:
        """At each f3: the slope, the centre and width of ω2, and the chirp."""
        slope, chirp = self.metric.split(f3)
        # At f3 = 0 the data say nothing of ω2; a Gaussian wider than the box keeps its width finite.
        flat = 0.1 * (self.sigma / (self.omega2[1] - self.omega2[0])) ** 2
        length = self.metric.mean(chirp**2) + flat
        centre = (self.metric.mean(chirp * self.chirp) + flat * self.omega2.mean()) / length
        return slope, centre, self.sigma * length**-0.5, chirp

    def _mean_frequency(self, slope: Numeric) -> tuple[Numeric, Numeric, Numeric, Numeric]:
        low, high = (self.omega1[k] + slope * self.omega2[k] - self.shift for k in (0, 1))
        return 0.0, self.sigma / self.metric.spread, low, high

    def _omega2_range(self, slope: Numeric, mean: Numeric) -> tuple[Numeric, Numeric]:
        xp = namespace(slope, mean)
        low = xp.maximum(self.omega2[0], (mean + self.shift - self.omega1[1]) / slope)
        high = xp.minimum(self.omega2[1], (mean + self.shift - self.omega1[0]) / slope)
        return low, xp.maximum(high, low + 1e-6 * (1 + low))

    def log_marginal(self, f3: np.ndarray) -> np.ndarray:
        """ln of the Gaussian integrated over ω1 and ω2."""
        slope, centre, width, chirp = self._given(f3)
        _, scale, low, high = self._mean_frequency(slope)
        inward = np.minimum(0.5 * scale, (high - low) / 2)
        low2, high2 = self._omega2_range(slope, np.clip(0, low + inward, high - inward))
        left = self.metric.mean((centre[:, None] * chirp - self.chirp) ** 2) / (2 * self.sigma**2)
        masses = _log_mass(low / scale, high / scale) + _log_mass((low2 - centre) / width, (high2 - centre) / width)
        return masses + np.log(2 * math.pi * scale * width) - left


def make_transport(metric: Metric, box: Box, peak: np.ndarray, sigma: float) -> TransportMap:
    """The chart of a peak at (ω1, ω2, f3) whose width in distance is `sigma`."""
    slope, chirp = metric.split(np.asarray(peak[2]))
    fixed = (metric, sigma, np.array(box.omega1) - peak[0], np.array(box.omega2), peak[1] * slope, peak[1] * chirp)
    empty = np.zeros(0)
    if box.spin == "constant":
        scale = sigma / metric.spread
        volume = _log_mass(*(fixed[2] / scale)) + math.log(scale) + _LOG_ROOT_TURN
        return TransportMap(*fixed, empty, empty, empty, float(volume), False)
    bare = TransportMap(*fixed, empty, empty, empty, 0.0, True)
    low, high = box.f3
    steps = (high - low) * np.geomspace(1e-5, 1, 28)
    knots = np.unique(
        np.clip(np.r_[np.linspace(low, high, 32), peak[2] + steps, peak[2] - steps, steps, -steps], low, high)
    )
    log_pdf = bare.log_marginal(knots)
    tempered = np.r_[0, np.cumsum(_areas(knots, (log_pdf - log_pdf.max()).clip(-200) / 4))]
    rank = 0.6 * tempered / tempered[-1] + 0.4 * np.linspace(0, 1, knots.size)
    knots = np.interp(np.linspace(0, 1, _KNOTS), rank, knots)
    log_pdf = bare.log_marginal(knots)
    top = log_pdf.max()
    depth = np.maximum(top - log_pdf - 6, 0)
    log_pdf = log_pdf - top + depth - 3 * np.log1p(depth / 3)  # a heavy tail, as real peaks have feet
    cdf = np.r_[0, np.cumsum(_areas(knots, log_pdf))]
    return TransportMap(*fixed, knots, log_pdf - math.log(cdf[-1]), cdf / cdf[-1], top + math.log(cdf[-1]), True)


def _away_from_zero(rise: Numeric) -> Numeric:
    xp = namespace(rise)
    return xp.where(xp.abs(rise) < 1e-4, 1e-4, rise)


def _areas(knots: np.ndarray, log_pdf: np.ndarray) -> np.ndarray:
    rise = _away_from_zero(np.diff(log_pdf))
    return np.diff(knots) * np.exp(log_pdf[:-1]) * np.expm1(rise) / rise


def _log_mass(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """ln of the standard normal's mass between two limits, also far in a tail."""
    low, high = np.where(low > 0, -high, low), np.where(low > 0, -low, high)
    upper = log_ndtr(high)
    return upper + np.log(np.maximum(-np.expm1(log_ndtr(low) - upper), 1e-300))


def unit_cdf(x: Numeric) -> Numeric:
    """The chart's stand-in for the normal CDF. It is within 0.002 of it, and far quicker to compile and invert."""
    xp = namespace(x)
    x = xp.clip(x, -7, 7)
    return 1 / (1 + xp.exp(-x * (_LINEAR + _CUBIC * x * x)))


def unit_log_pdf(x: Numeric) -> Numeric:
    xp = namespace(x)
    logit = xp.abs(x * (_LINEAR + _CUBIC * x * x))
    return xp.log((_LINEAR + 3 * _CUBIC * x * x) / (1 + xp.exp(-logit)) ** 2) - logit


def unit_quantile(lower: Numeric, upper: Numeric) -> Numeric:
    """The point with the masses `lower` and `upper` on its two sides, by Cardano's formula."""
    xp = namespace(lower, upper)
    scale = math.sqrt(_LINEAR / (3 * _CUBIC))
    w = xp.log(lower / upper) * (1.5 / (_LINEAR * scale))
    root = xp.exp(xp.log(w + xp.sqrt(w * w + 1)) / 3)
    return scale * (root - 1 / root)


def _frame(centre: Numeric, width: Numeric, low: Numeric, high: Numeric) -> tuple[Numeric, ...]:
    """A truncated normal's centre and width, its mass, and the masses cut off below and above.

    The centre is kept within 4 widths of the range, and the width within 10 ranges, so that float32 can
    resolve the mass. Any such change is only a change of coordinates.
    """
    xp = namespace(centre, width, low, high)
    width = xp.minimum(width, 10 * (high - low))
    centre = xp.clip(centre, low - 4 * width, high + 4 * width)
    a, b = (low - centre) / width, (high - centre) / width
    below, above, inner = unit_cdf(xp.stack([a, -b, xp.where(a > 0, -a, b)]))
    return centre, width, inner - xp.where(a > 0, above, below), below, above


def _truncated(
    normal: Numeric, centre: Numeric, width: Numeric, low: Numeric, high: Numeric
) -> tuple[Numeric, Numeric]:
    """The truncated normal's value at the same quantile as `normal`, and its log density."""
    xp = namespace(normal)
    centre, width, mass, below, above = _frame(centre, width, low, high)
    z = unit_quantile(below + mass * unit_cdf(normal), above + mass * unit_cdf(-normal))
    return centre + width * z, unit_log_pdf(z) - xp.log(width * mass)


def _log_truncated(x: np.ndarray, centre: Numeric, width: Numeric, low: Numeric, high: Numeric) -> np.ndarray:
    centre, width, mass, _, _ = _frame(centre, width, low, high)
    return unit_log_pdf((x - centre) / width) - np.log(width * mass)
