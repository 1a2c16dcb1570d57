"""A constant spin: the modulation runs at ω1."""

from typing import Any

from pnsjax.base.arrays import Array, Box, Ranges, Reals, Scalar
from pnsjax.base.choices import Statistic
from pnsjax.base.phasors import TURN
from pnsjax.detect.constant.kernel import PAPER_TOP
from pnsjax.detect.constant.scan import ConstantScan
from pnsjax.detect.kind import Parameter, TrackKind, paper_multiple
from pnsjax.detect.metric import Metric
from pnsjax.detect.options import Options
from pnsjax.detect.transport import LineMap
from pnsjax.model.spin import ConstantSpin
from pnsjax.noise import NoiseModel

_PAPER_BINS = 16000


class Constant(TrackKind):
    name = "constant"
    parameters = (Parameter("omega1", "ω1", "rad/s", prior="omega"),)
    keywords = ("fmin", "fmax")
    range_name = "the constant band"
    steady = True
    freedom = 0
    auto_harmonics = (1, 3, 6)
    analytic_slack = 1.25

    def law(self, *parameters: Reals) -> ConstantSpin:
        return ConstantSpin(*parameters)

    def exponential(self, *parameters: Any) -> tuple[Any, Any, Any]:
        return parameters[0], 0.0, 0.0

    def covers(self, ranges: Ranges) -> str:
        return "a steady spin"

    def ranges(self, options: Options, duration: float, top: float) -> Ranges:
        low, high = options.band
        return ((TURN * low, min(TURN * high, top)),)

    def bins_needed(self, ranges: Ranges, harmonics: int, duration: float, statistic: Statistic) -> int:
        if statistic == "paper":
            return _PAPER_BINS * paper_multiple(duration, harmonics * ranges[0][1] / PAPER_TOP)
        return super().bins_needed(ranges, harmonics, duration, statistic)

    def scan(self, ranges: Ranges, harmonics: int, factor: int, noise: NoiseModel) -> ConstantScan:
        return ConstantScan(self, ranges, harmonics, factor, noise)

    def transport(self, metric: Metric, ranges: Box, peak: Array, width: Scalar) -> LineMap:
        return LineMap.of(metric, metric.tau, ranges, peak, width)


KIND = Constant()
