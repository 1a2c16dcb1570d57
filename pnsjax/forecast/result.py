"""What a forecast found."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pnsjax.base.result import Result, Rows, plain


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Result):
    """probability: the share of injections at each `M` whose FAR is at most `far`, with `n` events.

    threshold: the smallest M that is detected half of the time, that is with a median FAR of `far`.
    threshold_90: the same for nine times in ten. Either is NaN if the values of M do not bracket it.
    detector, distance_kpc: where the `n` events were seen, unless only their number was given.
    model, star: the light curve, and the spin and its spots, in words.
    reach_kpc: for a detector and a single M, the distance at which that is detected half of the time; else NaN.
    distances_kpc, thresholds: the measured thresholds between which the reach was interpolated.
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
    distances_kpc: np.ndarray = field(default_factory=lambda: np.zeros(0))
    thresholds: np.ndarray = field(default_factory=lambda: np.zeros(0))

    def title(self) -> str:
        if math.isfinite(self.reach_kpc):
            return (
                f"{self.detector} detects M = {self.M[0]:g} out to {self.reach_kpc:.3g} kpc, at a FAR of {self.far:g}"
            )
        return f"Sensitivity with {self.n:,} events, at a FAR of {self.far:g}"

    def rows(self) -> Rows:
        def shown(value: float) -> str:
            return f"M = {value:.3g}" if math.isfinite(value) else "outside the values of M tried"

        rows = (
            [("detector", f"{self.detector}, {self.n:,} events at {self.distance_kpc:g} kpc")] if self.detector else []
        )
        rows += [("model", self.model), ("star", self.star)]
        if self.M.size > 1:
            rows += [("detected half the time", shown(self.threshold)), ("nine times in ten", shown(self.threshold_90))]
        where = f" at {self.distance_kpc:g} kpc" if self.distances_kpc.size else ""
        points = zip(self.M, self.probability, self.error, strict=True)
        rows += [(f"M = {M:.3g}{where}", f"{share:.0%} ± {error:.0%} of {self.trials}") for M, share, error in points]
        ladder = zip(self.distances_kpc, self.thresholds, strict=True)
        return rows + [(f"at {kpc:.3g} kpc", f"M = {M:.3g} is detected half the time") for kpc, M in ladder]

    def to_dict(self) -> dict[str, Any]:
        return plain({name: getattr(self, name) for name in self.__dataclass_fields__})
