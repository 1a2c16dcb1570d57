"""The search for brief oscillations: tapered chirplets of every length, time, frequency and slope.

They are ranked as free tracks are (`free.tail`), by r = z + ln m, where m is the prior's mass under a peak. The prior
leans to what simulations of the shock's sloshing show: the first second, about 100 Hz, and about 0.1 s.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from pnsjax.base.arrays import Reals, single, squared
from pnsjax.base.phasors import TURN
from pnsjax.detect.climb import climb
from pnsjax.model.spin import SpinLaw
from pnsjax.model.stretches import Stretch, envelope

LOWEST = 20.0  # Hz; slower sloshing would not make ten cycles in the time that it lasts
HALF_HEIGHT = 0.75  # the share of a chirplet's length over which its envelope is above 1/2
_LENGTHS = 0.02 * 2 ** np.arange(0, 5.1, 0.5)  # s
_LONGEST = 1.3  # s; a peak may grow too long for a brief oscillation, so that a piece of a rotation is seen as that
_FEWEST_CYCLES = 2.0  # within the length; fewer are a bump
_HOPS = 5  # in a length
_SLOPE_STEP = 4.0  # of the sweep, in units of 1/length; the worst loses 7% of the power
_WIDEST_SWEEP = 100.0  # Hz
_MOST_SLOPES = 10  # each way
_LEAST_COST = 6.0  # -ln m of any peak
_GRID_LOSS = 3.5  # in power, that a peak at the threshold may lose between the grid's points
# For an envelope that rises and falls as sin² over a quarter of its length each, the mismatch is the square of these
# times: the change of ω·length, that of the slope [rad/s²]·length², the shift over the length, and that of ln(length).
_METRIC = (0.2037, 0.0206, 3.79, 1.33)

_SWEEP = 0.25  # the prior's width for the frequency's change, over its mean
_LEANING = 0.75  # the share of each prior that leans as the simulations do; the rest is even
_LOG_FREQUENCY = (math.log(100.0), 0.5)
_LOG_LENGTH = (math.log(0.12), 0.8)
_FOUND_SHARE = 0.7  # of the noise peaks that the formula expects, as simulated; some are too long to be listed


@dataclass(frozen=True, eq=False)
class Chirplet(Stretch):
    centre: float  # since the window's start [s]
    length: float
    hertz: float  # at the centre
    sweep: float  # the change of the frequency over the length [Hz]

    @property
    def start(self) -> float:
        return self.centre - self.length / 2

    @property
    def stop(self) -> float:
        return self.centre + self.length / 2

    def envelope(self, tau: np.ndarray) -> np.ndarray:
        return _taper((tau - self.centre) / self.length)

    def omega(self, tau: Reals) -> Any:
        return TURN * (self.hertz + self.sweep * np.clip((tau - self.centre) / self.length, -0.5, 0.5))

    def phase(self, tau: Reals) -> Any:
        return TURN * (tau - self.centre) * (self.hertz + self.sweep * (tau - self.centre) / (2 * self.length))


def _taper(x: np.ndarray) -> np.ndarray:
    return np.sin(TURN * np.clip(0.5 - np.abs(x), 0, 0.25)) ** 2


@dataclass(frozen=True)
class Chirplets:
    """The search of one series of even bins, in a window that begins `age` seconds after the trend's origin."""

    series: Float[np.ndarray, " bins"]
    variance: Float[np.ndarray, " bins"]
    events: Float[np.ndarray, " bins"]  # as many plain ones as would tell as much
    width: float
    age: float

    @property
    def duration(self) -> float:
        return self.series.size * self.width

    @property
    def top(self) -> float:
        """[Hz]"""
        return 0.45 / self.width

    def rarity(self, power: Reals, centre: Reals, length: Reals, hertz: Reals, sweep: Reals) -> Any:
        """Minus the log of the number of noise peaks that rank above a chirplet with this power."""
        peak = np.sqrt(np.pi / np.maximum(power, 4))  # √(2π)·σ
        log_time = 1 / ((self.age + centre) * math.log1p(self.duration / self.age))
        densities = (
            _leaning(np.log(hertz), _LOG_FREQUENCY, math.log(self.top / LOWEST)) / hertz / (TURN * length),
            _LEANING * log_time * length + (1 - _LEANING) * length / self.duration,
            _leaning(np.log(length), _LOG_LENGTH, math.log(_LONGEST / _LENGTHS[0])),
        )
        log_mass: Any = sum(
            -np.log1p(scale / (density * peak))
            for density, scale in zip(densities, _METRIC[:1] + _METRIC[2:], strict=True)
        )
        error, prior = peak / math.sqrt(TURN) / (_METRIC[1] * TURN * length), _SWEEP * hertz
        log_mass = log_mass - 0.5 * (sweep**2 / (prior**2 + error**2) + np.log1p((prior / error) ** 2))
        return power + log_mass - math.log(_FOUND_SHARE)

    def gaussian(self, power: Reals, events: Reals) -> Any:
        """The power that is as rare in Gaussian noise; N events have the heavier tail exp(-z + z²/4N)."""
        return power / (1 + power / (4 * events + 1e-12))

    def power(self, chirplet: Chirplet) -> float:
        inside, tau = self._inside(chirplet)
        envelope = chirplet.envelope(tau)
        total = self.series[inside] @ (envelope * np.exp(-1j * chirplet.phase(tau)))
        return float(
            self.gaussian(squared(total) / (self.variance[inside] @ envelope**2 + 1e-12), self.count(chirplet))
        )

    def count(self, chirplet: Chirplet) -> float:
        inside, tau = self._inside(chirplet)
        return float(self.events[inside] @ chirplet.envelope(tau) ** 2)

    def rarity_of(self, chirplet: Chirplet, power: float) -> float:
        return float(self.rarity(power, chirplet.centre, chirplet.length, chirplet.hertz, chirplet.sweep))

    def best(self, least: float, most: int) -> list[Chirplet]:
        """Up to `most` distinct peaks with at least this rarity, the rarest first."""
        if self.top < 2 * LOWEST:
            return []
        lengths = _LENGTHS[(self.duration / HALF_HEIGHT > _LENGTHS) & (_LENGTHS * self.top > _FEWEST_CYCLES)]
        rough = [peak for length in lengths for peak in self._rough_peaks(float(length), least - _GRID_LOSS)]
        found: list[Chirplet] = []
        for _, peak in sorted(rough, key=lambda ranked: -ranked[0]):
            if len(found) < most and not any(overlaps(peak, other) for other in found):
                found.append(self._polished(peak))
        distinct = [
            chirplet for k, chirplet in enumerate(found) if not any(overlaps(chirplet, other) for other in found[:k])
        ]
        return [chirplet for chirplet in distinct if self.rarity_of(chirplet, self.power(chirplet)) > least]

    def _inside(self, chirplet: Chirplet) -> tuple[slice, np.ndarray]:
        first, last = np.clip(
            np.array([chirplet.start, chirplet.stop]) / self.width + [0, 1], 0, self.series.size
        ).astype(int)
        return slice(first, last), self.width * (np.arange(first, last) + 0.5)

    def _rough_peaks(self, length: float, least: float) -> list[tuple[float, Chirplet]]:
        """On a grid, the best chirplet of this length at each time, if it has this rarity."""
        bins = max(round(length / self.width), 4)
        hop, size, length = max(bins // _HOPS, 1), fft.next_fast_len(2 * bins), bins * self.width
        x = (np.arange(bins) + 0.5) / bins - 0.5
        series, variance, events = (
            sliding_window_view(np.pad(values, bins // 2), bins)[::hop]
            for values in (self.series, self.variance, self.events)
        )
        centre = self.width * (hop * np.arange(len(series)) + bins / 2 - bins // 2)
        counts, hertz = events @ _taper(x) ** 2, fft.fftfreq(size, self.width)
        enough = 4 * counts > least + _LEAST_COST  # `gaussian` can give the others no more
        series, variance, counts, centre = (values[enough] for values in (series, variance, counts, centre))
        scaled = single(series * _taper(x) / np.sqrt(variance @ _taper(x) ** 2 + 1e-12)[:, None])
        band = np.flatnonzero((hertz >= max(LOWEST, _FEWEST_CYCLES / length)) & (hertz <= self.top))
        steps = min(round(_WIDEST_SWEEP * length / _SLOPE_STEP), _MOST_SLOPES)
        best = np.full((3, len(series)), -np.inf)  # the rarity, the frequency and the sweep
        for sweep in np.arange(-steps, steps + 1) * _SLOPE_STEP / length:
            chirp = np.exp(-1j * np.pi * sweep * length * x**2).astype(np.complex64)
            power = squared(fft.fft(scaled * chirp, size)[:, band])
            row, column = np.nonzero(power > least + _LEAST_COST)
            frequency = hertz[band[column]]
            rarity = self.rarity(self.gaussian(power[row, column], counts[row]), centre[row], length, frequency, sweep)
            order = np.argsort(rarity)
            order = order[rarity[order] > best[0, row[order]]]
            best[:, row[order]] = rarity[order], frequency[order], np.full(order.size, sweep)  # the last of a row stays
        rows = np.flatnonzero(best[0] > least)
        return [(best[0, k], Chirplet(centre[k], length, best[1, k], best[2, k])) for k in rows]

    def _polished(self, rough: Chirplet) -> Chirplet:
        units = np.array([rough.length, 1, 1 / rough.length, 1 / rough.length]) / np.array(_METRIC)[[2, 3, 0, 1]]
        units /= np.array([1, 1, TURN, TURN]) * math.sqrt(2 * max(self.power(rough), 1))  # a peak has the width 1/√(2z)

        def at(step: np.ndarray) -> Chirplet:
            shift, stretch, rise, sweep = step * units
            length = float(np.clip(rough.length * math.exp(stretch), _LENGTHS[0], _LONGEST))
            hertz = float(np.clip(rough.hertz + rise, max(LOWEST, _FEWEST_CYCLES / length), self.top))
            return Chirplet(float(np.clip(rough.centre + shift, 0, self.duration)), length, hertz, rough.sweep + sweep)

        def rarities(steps: np.ndarray) -> np.ndarray:
            return np.array([self.rarity_of(chirplet, self.power(chirplet)) for chirplet in map(at, steps)])

        return at(climb(rarities, 4))


def _leaning(value: Reals, normal: tuple[float, float], span: float) -> Any:
    """The density of a mixture of a normal and a uniform."""
    bell = np.exp(-0.5 * ((value - normal[0]) / normal[1]) ** 2) / (math.sqrt(TURN) * normal[1])
    return _LEANING * bell + (1 - _LEANING) / span


def overlaps(brief: Stretch, other: SpinLaw, harmonic: int = 1) -> bool:
    """Whether a harmonic of a track passes within about two resolution elements of a brief one."""
    tau = np.linspace(brief.start, brief.stop, 65)
    tau = tau[(brief.envelope(tau) > 0.1) & (envelope(other, tau) > 0.1)]
    apart = np.abs(brief.omega(tau) - harmonic * other.omega(tau)) / TURN
    return bool(np.any(apart * (brief.stop - brief.start) < 2.5))
