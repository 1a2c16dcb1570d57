"""What a forecast found, in words and as tables."""

import math
import re
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from pnsjax.base.errors import check_number
from pnsjax.base.result import Result, Rows, plain
from pnsjax.base.rounding import rounded
from pnsjax.base.tables import as_latex, tabular
from pnsjax.forecast.precision import Precision

if TYPE_CHECKING:
    import pandas

# What a fit measures, by its name in a `Precision`: in words, and in LaTeX.
MEASURED = {
    "period_start": ("initial period", r"$P_\mathrm{start}$"),
    "period_end": ("period at the end", r"$P_\mathrm{end}$"),
    "final_period": ("final period", r"$P_\mathrm{final}$"),
    "spindown_time": ("spindown time", "Spindown time"),
    "M": ("M", "$M$"),
}
_COLUMNS = ("n", "threshold", "threshold_error", "threshold_90", "threshold_90_error", "reach_kpc", "reach_error_kpc")


def _nothing() -> np.ndarray:
    return np.zeros(0)


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Result):
    """The forecast that `sensitivity` returns.

    probability: the share of injections at each `M` that are detected at a FAR of `far`, with `n` events recorded.
    threshold: the smallest M that is detected half of the time, that is with a median FAR of `far`.
    threshold_90: the same for nine times in ten. Either is NaN if the values of M do not bracket it.
    detector, distance_kpc: where the `n` events were seen, unless only their number was given.
    model, star, galaxy: the light curve, the spin and its spots, and the distances of supernovae, in words.
    reach_kpc: for a detector and a single M, the distance at which that is detected half of the time; else NaN.
    galactic_share: for the same, the probability of a detection, averaged over the distances in the `galaxy`.
    distances_kpc, thresholds: the measured thresholds between which those two were interpolated.
    share_M, shares: the share of the Galaxy against M; see `share_at`.
    precision: what a fit would measure, at each of some distances.
    members: for a network, the forecast for each of its detectors alone.

    Each field with `error` in its name is a standard error of the Monte Carlo. The model's own are far larger.
    """

    n: int
    far: float
    M: np.ndarray
    probability: np.ndarray
    error: np.ndarray
    threshold: float
    threshold_90: float
    trials: int
    warnings: tuple[str, ...] = ()
    detector: str | None = None
    distance_kpc: float | None = None
    model: str = ""
    star: str = ""
    reach_kpc: float = math.nan
    distances_kpc: np.ndarray = field(default_factory=_nothing)
    thresholds: np.ndarray = field(default_factory=_nothing)
    threshold_error: float = math.nan
    threshold_90_error: float = math.nan
    threshold_errors: np.ndarray = field(default_factory=_nothing)
    reach_error_kpc: float = math.nan
    galaxy: str | None = None
    galactic_share: float = math.nan
    galactic_share_error: float = math.nan
    share_M: np.ndarray = field(default_factory=_nothing)
    shares: np.ndarray = field(default_factory=_nothing)
    share_errors: np.ndarray = field(default_factory=_nothing)
    precision: tuple[Precision, ...] = ()
    aligned: bool = True
    energy_weights: bool = False
    members: tuple["Sensitivity", ...] = ()

    def share_at(self, M: float) -> tuple[float, float]:
        """The share of the Galaxy in which this M is detected, and its error.

        They are NaN without a detector, and for an M that is too deep or has the other sign than `share_M`.
        """
        if not self.shares.size or check_number("M", M) * self.share_M[0] < 0:
            return math.nan, math.nan
        rows = (self.shares, self.share_errors)
        share, error = (np.interp(abs(M), np.abs(self.share_M), row, right=math.nan) for row in rows)
        return float(share), float(error)

    def title(self) -> str:
        if math.isfinite(self.reach_kpc):
            return (
                f"{self.detector} detects M = {self.M[0]:g} out to {self.reach_kpc:.3g} kpc, and in "
                f"{self.galactic_share:.0%} of supernovae, at a FAR of {self.far:g}"
            )
        return f"Sensitivity with {self.n:,} events, at a FAR of {self.far:g}"

    def rows(self) -> Rows:
        rows = [("detector", self._setting())] if self.detector else []
        rows += [("model", self.model), ("star", self.star), *[("galaxy", str(self.galaxy))] * bool(self.galaxy)]
        where = f" at {self.distance_kpc:g} kpc" if self.detector else ""
        if self.M.size > 1 or self.detector:
            rows.append(("detected half the time", self._threshold(self.threshold, self.threshold_error) + where))
            rows.append(
                ("detected nine times in ten", self._threshold(self.threshold_90, self.threshold_90_error) + where)
            )
        for M, share, error in zip(self.M, self.probability, self.error, strict=True):
            galactic = f", and in {_percent(*self.share_at(M))} of the Galaxy's supernovae" if self.shares.size else ""
            rows.append(
                (
                    f"M = {M:.3g}",
                    f"detected in {share:.0%} ± {error:.0%} of {self.trials} simulated bursts{where}{galactic}",
                )
            )
        if math.isfinite(self.reach_kpc):
            rows.append(("reach", f"{_with_error(self.reach_kpc, self.reach_error_kpc)} kpc"))
        rows += [(f"{member.detector} alone", member._summary(where)) for member in self.members]
        return rows + [(f"a fit at {one.distance_kpc:g} kpc", _measured(one)) for one in self.precision]

    def _setting(self) -> str:
        text = f"{self.detector}, {self.n:,} events at {self.distance_kpc:g} kpc"
        text += f", with {'known' if self.aligned else 'unknown'} clock offsets" * bool(self.members)
        return text + ", weighted by energy" * self.energy_weights

    def _threshold(self, M: float, error: float) -> str:
        if math.isfinite(M):
            return f"M = {_with_error(M, error)}"
        return "for no M" if self.M.size == 1 and self.M[0] else "outside the values of M tried"

    def _summary(self, where: str) -> str:
        parts = [
            f"{self.n:,} events",
            f"detected half the time: {self._threshold(self.threshold, self.threshold_error)}{where}",
        ]
        if math.isfinite(self.galactic_share):
            reach = f"reach {_with_error(self.reach_kpc, self.reach_error_kpc)} kpc"
            share = f"{_percent(self.galactic_share, self.galactic_share_error)} of the Galaxy's supernovae"
            parts += [reach if math.isfinite(self.reach_kpc) else "no reach", share]
        return "; ".join(parts)

    def to_dict(self) -> dict[str, Any]:
        nested = {
            "precision": [one._asdict() for one in self.precision],
            "members": [m.to_dict() for m in self.members],
        }
        return plain({name: getattr(self, name) for name in self.__dataclass_fields__} | nested)

    def to_dataframe(self) -> "pandas.DataFrame":
        """A row for the network and for each member. `pandas.DataFrame(forecast.precision)` tabulates the precision."""
        import pandas

        names = ("detector", *_COLUMNS, "galactic_share", "galactic_share_error")
        rows = [{name: getattr(one, name) for name in names} for one in (self, *self.members)]
        return pandas.DataFrame(rows).set_index("detector")

    def to_latex(self) -> str:
        """A `tabular` of the network and its members, and below it one of the precision or of the shares at each M."""
        tables = [self._detector_table()]
        if self.precision:
            tables.append(self._precision_table())
        elif self.shares.size and self.M.size > 1:
            tables.append(self._share_table())
        return "\n".join(tabular(head, [[row[0], *map(_in_latex, row[1:])] for row in rows]) for head, *rows in tables)

    def _detector_table(self) -> list[list[str]]:
        where, has_reach = f" at {self.distance_kpc:g} kpc" if self.detector else "", math.isfinite(self.galactic_share)
        head = ["Detector", f"Events{where}", rf"$M$ found in 50\%{where}", r"in 90\%"]
        table = [head + [f"Reach of $M = {self.M[0]:g}$ (kpc)", "Share of the Galaxy"] * has_reach]
        for one in (self, *self.members):
            thresholds = (one.threshold, one.threshold_error), (one.threshold_90, one.threshold_90_error)
            row = [as_latex(one.detector or "any"), f"{one.n:,}", *(_with_error(*pair) for pair in thresholds)]
            reach = _with_error(one.reach_kpc, one.reach_error_kpc)
            table.append(row + [reach, _percent(one.galactic_share, one.galactic_share_error)] * has_reach)
        return table

    def _precision_table(self) -> list[list[str]]:
        table = [["Distance (kpc)", "Detected", *(latex for _, latex in MEASURED.values()), "True spin identified"]]
        for one in self.precision:
            widths = [_half_width(getattr(one, name)) for name in MEASURED]
            table.append([f"{one.distance_kpc:g}", _chance(one.probability), *widths, _chance(one.settled)])
        return table

    def _share_table(self) -> list[list[str]]:
        forecasts = (self, *self.members)
        head = ["Share of the Galaxy", *(as_latex(str(one.detector)) for one in forecasts)]
        return [head, *([f"$M = {M:.3g}$", *(_percent(*one.share_at(M)) for one in forecasts)] for M in self.M)]


def _in_latex(number: str) -> str:
    return re.sub(r"^-(?=\d)", "$-$", number).replace("%", r"\%").replace("±", r"$\pm$")


def _with_error(value: float, error: float) -> str:
    if not math.isfinite(value):
        return "--"
    return f"{rounded(value, error)} ± {rounded(error, error)}" if error > 0 else f"{value:.3g}"


def _percent(share: float, error: float) -> str:
    return f"{share:.1%} ± {error:.1%}" if math.isfinite(share) else "--"


def _chance(chance: float) -> str:
    return f"{chance:.0%}" if math.isfinite(chance) else "--"


def _half_width(width: float) -> str:
    if not math.isfinite(width):
        return "--" if math.isnan(width) else "unbounded"
    return f"±{float(f'{100 * width:.2g}'):g}%"


def _measured(precision: Precision) -> str:
    if precision.spin is None:
        return f"no precision is forecast, as the star is detected in only {precision.probability:.0%} of bursts"
    widths = ((words, getattr(precision, name)) for name, (words, _) in MEASURED.items())
    listed = ", ".join(f"{words} {_half_width(width)}" for words, width in widths if not math.isnan(width))
    settled = f"; one pulse a turn is told from two in {precision.settled:.0%} of bursts"
    return f"{listed} (90% intervals, {precision.spin} track){settled * math.isfinite(precision.settled)}"
