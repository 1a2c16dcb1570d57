"""What to search, checked once."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from pnsjax.base import limits
from pnsjax.base.errors import InputError, check_choice, check_count, check_number, check_range

Range = tuple[float, float]
AUTO_HARMONICS = {"constant": (1, 3, 6), "spindown": (1, 2, 4)}  # a bank grows as their cube


class Box(NamedTuple):
    """Ranges of the modulation's ω1 [rad/s], ω2 [rad/s] and f3 [1/s]. A constant spin has ω2 = f3 = 0."""

    omega1: Range
    omega2: Range = (0.0, 0.0)
    f3: Range = (0.0, 0.0)

    @property
    def spin(self) -> str:
        return "constant" if self.omega2[1] == 0 else "spindown"

    def fastest(self, duration: float) -> float:
        """The highest angular frequency that any template reaches."""
        return self.omega1[1] + self.omega2[1] * math.exp(min(max(-self.f3[0], 0) * duration, 50))


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `pnsjax.search`, which documents them."""

    spin: str = "both"
    statistic: str = "score"
    trend: str = "auto"
    harmonics: int | str = 1
    start: float | None = None
    stop: float | None = None
    fmin: float | None = None
    fmax: float | None = None
    omega1: Range | None = None
    omega2: Range | None = None
    f3: Range | None = None
    origin: float | None = None
    bins: int | None = None
    detrend: int | str | None = None

    @classmethod
    def of(cls, keywords: dict[str, Any]) -> "Options":
        known = [field.name for field in dataclasses.fields(cls)]
        for name in keywords.keys() - known:
            raise InputError(f"{name!r} is not an option; the search takes {', '.join(known)}")
        return cls(**keywords)

    def __post_init__(self) -> None:
        check_choice("spin", self.spin, ("constant", "spindown", "both"))
        check_choice("statistic", self.statistic, ("score", "paper"))
        check_choice("trend", self.trend, ("auto", "powerlaw"))
        check_choice("detrend", self.detrend, (None, "powerlaw", 2, 3, 4, 5))
        if self.harmonics != "auto":
            self._set("harmonics", check_count("harmonics", self.harmonics, most=limits.MAX_HARMONICS))
        for name, above in (("start", None), ("stop", None), ("origin", None), ("fmin", 0), ("fmax", 0)):
            if getattr(self, name) is not None:
                self._set(name, check_number(name, getattr(self, name), above=above))
        for name, least in (("omega1", 0), ("omega2", 0), ("f3", None)):
            if getattr(self, name) is not None:
                self._set(name, check_range(name, getattr(self, name), least=least))
        if self.bins is not None:
            self._set("bins", check_count("bins", self.bins, least=64, most=limits.MAX_SEARCH_BINS))
        if self.start is not None and self.stop is not None and self.start >= self.stop:
            raise InputError(f"start ({self.start:.12g} s) must come before stop ({self.stop:.12g} s)")
        if self.band[0] >= self.band[1]:
            raise InputError(f"fmin ({self.band[0]:g} Hz) must be below fmax ({self.band[1]:g} Hz)")
        if self.detrend is not None and self.statistic != "paper":
            raise InputError("detrend is for statistic 'paper'; 'score' always subtracts the trend")
        if self.spin == "constant" and (self.omega1 or self.omega2 or self.f3):
            raise InputError("omega1, omega2 and f3 set the spindown box; a constant spin takes fmin and fmax")
        if self.spin == "spindown" and (self.fmin or self.fmax):
            raise InputError("fmin and fmax set the constant band; a spindown takes omega1, omega2 and f3")

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    @property
    def band(self) -> Range:
        return (self.fmin or 1.0, self.fmax or 2500.0)

    @property
    def spins(self) -> tuple[str, ...]:
        return ("constant", "spindown") if self.spin == "both" else (self.spin,)

    @property
    def scans(self) -> list[tuple[str, int]]:
        """Each spin law with each of its numbers of harmonics."""
        fixed = None if isinstance(self.harmonics, str) else (self.harmonics,)
        return [(spin, count) for spin in self.spins for count in fixed or AUTO_HARMONICS[spin]]

    @property
    def forced_window(self) -> bool:
        return self.start is not None or self.stop is not None

    @property
    def power_law_only(self) -> bool:
        return self.trend == "powerlaw" or self.statistic == "paper"

    def box(self, spin: str, duration: float, nyquist: float = math.inf) -> Box:
        """The ranges searched in a window of this length, kept below `nyquist` [Hz]."""
        top = 2 * math.pi * nyquist
        if spin == "constant":
            box = Box((2 * math.pi * self.band[0], min(2 * math.pi * self.band[1], top)))
        else:
            lowest = math.pi if self.statistic == "score" else 2 * math.pi
            omega1 = self.omega1 or (lowest, 100 * math.pi)
            omega2 = self.omega2 or (2 * math.pi, 100 * math.pi)
            # The paper's -0.1/s lets the frequency grow by a third in 3 s. Longer windows allow no more.
            f3 = self.f3 or (max(-0.1, -0.3 / duration), 2.0)
            shrink = min(top / (omega1[1] + omega2[1]), 1.0)
            box = Box((omega1[0], omega1[1] * shrink), (omega2[0], omega2[1] * shrink), f3)
        if box.omega1[0] >= box.omega1[1] or box.omega2[0] > box.omega2[1]:
            raise InputError(
                f"the data resolve frequencies only up to {nyquist:.4g} Hz, which leaves nothing of the {spin} "
                "search; lower its range, or use finer bins or times"
            )
        return box
