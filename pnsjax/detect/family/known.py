"""The search along a `KnownTrack`: a family whose parameters e_j are the smooth departures that its error allows.

With the table's frequency F, its error σ, one of its multiples m, and the time ξ from 0 to 1 over the window,

    f(t) = m·[F(t) + σ(t)·Σ_j e_j·√(2j + 1)·P_j(2ξ - 1)/(j + 1)],    where each e_j is a unit normal.

So an offset of σ is one standard deviation, and finer wiggles are ever less likely. A peak is ranked by its height
z - Σ e_j²/2, which is its power plus the log of the prior. Above a height h, noise then has about

    exp(-h)·Π_j √(1 + 2h·Λ_j)

such peaks, where Λ_j are the eigenvalues of the phase metric in the e_j. A departure that moves the phase by much less
than a radian costs nothing, and for one that moves it by many this is Rice's formula.

In the code, `x` holds the e_j.
"""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from jaxtyping import Float
from numpy.polynomial.legendre import legvander
from scipy import interpolate

from pnsjax.base.arrays import Range, Ranges, Reals
from pnsjax.base.phasors import TURN
from pnsjax.detect.climb import climbed_track
from pnsjax.detect.family import FamilyKind
from pnsjax.detect.family.scan import FamilyScan
from pnsjax.detect.family.surface import FARTHEST
from pnsjax.detect.kind import Parameter
from pnsjax.detect.known_track import KnownTrack
from pnsjax.detect.metric import harmonic_scale
from pnsjax.detect.tails import Tail
from pnsjax.model.family import SpinFamily
from pnsjax.model.spin import SpinLaw
from pnsjax.noise import NoiseModel

_DEPARTURES = 8  # the next would move the phase by a hundredth of what the first does
_SAMPLES = np.linspace(0, 1, 257)  # of the window, through which the departures are drawn
_BAND_REACH = 6.0  # errors; at the window's ends the departures add up to two errors rms
_UNLIKELY = 3.5  # in e_j; one track in 270 has so large a departure
_SAFETY = 1.2  # on the number of noise peaks, so that the analytic FAR errs on the safe side


class Departures(SpinFamily):
    """The tracks about one multiple of a table, in a window. Its parameters are the e_j."""

    def __init__(self, track: KnownTrack, multiple: float, window: Range) -> None:
        self.name, self.text = track.names[track.multiples.index(multiple)], str(track)
        self.names = tuple(f"departure{k}" for k in range(_DEPARTURES))
        self.ranges = ((-FARTHEST, FARTHEST),) * _DEPARTURES
        self.multiple, since_start, tau = multiple, track.time - window[0], (window[1] - window[0]) * _SAMPLES
        self.table = interpolate.PchipInterpolator(since_start, TURN * multiple * track.frequency_hz)
        self.error = interpolate.make_interp_spline(since_start, TURN * multiple * track.error_hz, 1)
        orders = np.arange(_DEPARTURES)
        shapes = legvander(2 * _SAMPLES - 1, _DEPARTURES - 1) * np.sqrt(2 * orders + 1) / (orders + 1)
        self.modes = interpolate.CubicSpline(tau, self.error(tau)[:, None] * shapes)
        self.table_phase, self.mode_phases = self.table.antiderivative(), self.modes.antiderivative()

    def from_normals(self, normals: np.ndarray) -> np.ndarray:
        return normals

    def to_normals(self, theta: np.ndarray) -> np.ndarray:
        return theta

    def member(self, *parameters: Reals) -> SpinLaw:
        return _Departed(self, np.stack(np.broadcast_arrays(*parameters), -1).astype(float))


@dataclass(frozen=True, eq=False)
class _Departed(SpinLaw):
    family: Departures
    x: np.ndarray  # (departures,) or (*tracks, 1, departures)

    def phase(self, tau: Reals) -> np.ndarray:
        return self.family.table_phase(tau) - self.family.table_phase(0.0) + self._summed(self.family.mode_phases, tau)

    def omega(self, tau: Reals) -> np.ndarray:
        return self.family.table(tau) + self._summed(self.family.modes, tau)

    def _summed(self, modes: interpolate.PPoly, tau: Reals) -> np.ndarray:
        values = self.x.reshape(-1, _DEPARTURES) @ modes(np.ravel(tau)).T
        return values.reshape((*self.x.shape[:-2], *np.shape(tau)))


@dataclass(frozen=True)
class KnownTail(Tail):
    """Its `extents` are the Λ_j."""

    penalty: Any = 0.0  # Σ e_j²/2, of each track

    def log_count(self, z: np.ndarray) -> Any:
        widening = np.log1p(2 * np.multiply.outer(z, self.extents)).sum(-1) / 2
        return widening + np.log(_SAFETY * z / (z - self.sums + 1))

    def log_peaks(self, power: Reals) -> Any:
        return super().log_peaks(power - self.penalty)


class KnownScan(FamilyScan):
    """Its climbs count the prior, and its peaks' powers are given without that."""

    centres = np.zeros((1, _DEPARTURES))

    def peaks(self, power: np.ndarray, places: Any) -> tuple[np.ndarray, np.ndarray]:
        heights, x = super().peaks(power, places)
        return heights + _penalty(x), x

    def polished(self, values: np.ndarray, starts: Float[np.ndarray, "tracks parameters"]) -> np.ndarray:
        def powers(tracks: np.ndarray) -> np.ndarray:
            return self.direct_sums(values, tracks, self.harmonics).power.sum((1, 2))

        return climbed_track(self, starts[self.rarity(powers(starts), starts).argmax()], powers)

    def remarks_on(self, theta: Float[np.ndarray, " parameters"]) -> list[str]:
        text = "the best peak lies farther from the known track than its error allows; check its times and its error"
        return [text] if np.abs(theta).max() > _UNLIKELY else []

    @cached_property
    def tail(self) -> KnownTail:
        metric = self.surface.metric(np.zeros((1, _DEPARTURES)))[0] * harmonic_scale(self.harmonics) ** 2
        return KnownTail(tuple(np.maximum(np.linalg.eigvalsh(metric), 0).tolist()), self.sums)

    def tail_at(self, theta: Float[np.ndarray, "*tracks parameters"]) -> KnownTail:
        return dataclasses.replace(self.tail, penalty=_penalty(theta))


def _penalty(x: Float[np.ndarray, "*tracks parameters"]) -> Any:
    return np.sum(x**2, -1) / 2


class KnownKind(FamilyKind):
    family: Departures

    remedy = "search only multiples that stay below that"
    analytic_slack = 2.0
    limit_bands = 1

    @property
    def reported(self) -> tuple[Parameter, ...]:
        """None, since the band of Ω(t) says more than the departures do."""
        return ()

    def covers(self, ranges: Ranges) -> str:
        return f"a modulation at {self.family.multiple:g} times the known track's frequency, within its error"

    def band(self, ranges: Ranges, duration: float) -> Range:
        omega, reach = self.family.table(duration * _SAMPLES), _BAND_REACH * self.family.error(duration * _SAMPLES)
        return max(float((omega - reach).min()), float(omega.min()) / math.e), float((omega + reach).max())

    def scan(self, ranges: Ranges, harmonics: int, factor: int, noise: NoiseModel) -> KnownScan:
        return KnownScan(self, ranges, harmonics, factor, noise, self.family)


@lru_cache(maxsize=8)
def known_kinds(track: KnownTrack, window: Range) -> tuple[KnownKind, ...]:
    """One for each multiple."""
    return tuple(KnownKind(Departures(track, multiple, window)) for multiple in track.multiples)
