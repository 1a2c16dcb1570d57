"""A free track: any smooth rise or fall, which may begin late or end early.

θ is the start and the stop of the stretch in which it is seen, and then the series of a `SmoothSpin`: 12 terms in the
kernel, and 32 in the fit.
"""

from typing import Any

import numpy as np
from jaxtyping import Float

from pnsjax.base.arrays import Array, Range, Ranges, Reals, matmul
from pnsjax.base.phasors import TURN
from pnsjax.detect.free.basis import unit_phases
from pnsjax.detect.free.frames import BINS_PER_CYCLE
from pnsjax.detect.free.scan import FIT_TERMS, FreeScan
from pnsjax.detect.kind import EXPONENTIAL, Parameter, TrackKind
from pnsjax.detect.options import Options
from pnsjax.model.stretches import SmoothSpin
from pnsjax.noise import NoiseModel

_TOP = 500.0  # Hz; two spots on a 4 ms star. The cost of a null grows as its square.


class Free(TrackKind):
    name = "free"
    parameters = (
        Parameter("start", "start", "s"),
        Parameter("stop", "stop", "s"),
        *(Parameter(f"term{n}", f"a{n}", "rad/s") for n in range(FIT_TERMS)),
    )
    keywords = ("fmin", "fmax")
    range_name = "the band of a free track"
    importance_sampled = False
    auto_harmonics = (1,)
    bins_per_cycle = BINS_PER_CYCLE
    analytic_slack = 4.2  # `inference.tracks_nulls`, for the default band
    freedom = 2

    def law(self, *parameters: Reals) -> SmoothSpin:
        start, stop, *series = parameters
        used = max((n for n, term in enumerate(series) if np.any(term)), default=0) + 1
        return SmoothSpin(start, stop, np.array(series[:used]))

    @property
    def reported(self) -> tuple[Parameter, ...]:
        return EXPONENTIAL

    def ranges(self, options: Options, duration: float, top: float) -> Ranges:
        """Only the band of its frequency."""
        low, high = options.band
        return ((TURN * low, min(TURN * (high if options.fmax or low >= _TOP else _TOP), top)),)

    def covers(self, ranges: Ranges) -> str:
        return (
            "nine in ten of the smooth tracks that last for the whole window, stay within the band, and are no steeper "
            "than a contraction to the band's top; each is counted at its mean frequency"
        )

    def initial_band(self, ranges: Ranges) -> Range:
        return ranges[0]

    def fastest(self, ranges: Ranges, duration: float) -> float:
        return ranges[0][1]

    def scan(self, ranges: Ranges, harmonics: int, factor: int, noise: NoiseModel) -> FreeScan:
        return FreeScan(self, ranges, harmonics, factor, noise)

    def phase_table(self, tau: Float[np.ndarray, " times"], peak: Float[np.ndarray, " parameters"]) -> np.ndarray:
        """The phase is linear in the series, so this is each term's own: (terms, times)."""
        start, length = peak[0], peak[1] - peak[0]
        phases = length * unit_phases((np.r_[0, tau] - start) / length, peak.size - 2)
        return (phases[1:] - phases[0]).T

    def drift(self, point: Array, table: Array) -> Any:
        return matmul(point[..., 2:], table)


KIND = Free()
