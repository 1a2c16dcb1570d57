"""The constant-spin scan, on the host."""

import math

import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

from pnsjax.base.arrays import Array, power_of_two, single
from pnsjax.base.phasors import TURN
from pnsjax.detect.constant.kernel import ConstantKernel, build_constant_kernel, frequency_step
from pnsjax.detect.metric import weighted_spread
from pnsjax.detect.power import TemplateSums, moments
from pnsjax.detect.scan import Scan

_FEWEST_FFT_SAMPLES = 64  # a narrower range holds only a few peaks, and gets direct sums
_DIRECT_TRACKS = 128  # on so many tracks, which are then twice as dense as the FFT's or more


class ConstantScan(Scan):
    seconds_per_bin = 3e-8

    def kernel(self) -> ConstantKernel:
        return build_constant_kernel(self.grid, self.covariance, self.ranges[0], self.harmonics)

    @property
    def templates(self) -> int:
        return math.ceil(np.ptp(self.ranges[0]) / frequency_step(self.grid, self.harmonics))

    @property
    def flop(self) -> float:
        return len(self.noise.information) * 5 * self.grid.size * math.log2(2 * self.grid.size)

    @property
    def extents(self) -> tuple[float, ...]:
        return float(np.ptp(self.ranges[0])) * weighted_spread(self.grid.tau, self.weights), 0.0, 0.0

    def parameters(self, places: Float[np.ndarray, "*peaks 2"]) -> Float[np.ndarray, "*peaks 1"]:
        return super().parameters(places.sum(-1, keepdims=True) * frequency_step(self.grid, self.harmonics))

    def sums_along(
        self, values: np.ndarray, low: float, high: float, harmonics: int
    ) -> tuple[np.ndarray, np.ndarray, TemplateSums]:
        """From FFTs, with 8 samples to the resolution, or 4 for a long burst."""
        size = (8 if self.grid.size <= 2**18 else 4) * power_of_two(self.grid.size)
        step = TURN / (size * self.grid.width)
        if high - low < _FEWEST_FFT_SAMPLES * step:
            edges = np.linspace(low, high, 1 + _DIRECT_TRACKS)
            theta = (edges[1:, None] + edges[:-1, None]) / 2
            return theta, edges, self.direct_sums(values, theta, harmonics)
        index = np.arange(math.ceil(low / step), math.floor(high / step) + 1)
        orders = index[:, None] * np.arange(1, harmonics + 1)

        def transform(rows: Array, multiple: int = 1) -> Complex[np.ndarray, "templates clocks harmonics"]:
            """Past the Nyquist frequency the spectrum is its own mirror image."""
            at = multiple * orders % size
            spectrum = fft.rfft(single(rows), size)[:, np.minimum(at, size - at)]
            return np.where(at > size // 2, spectrum.conj(), spectrum).swapaxes(0, 1)

        trend_sums = np.stack([transform(mode) for mode in self.covariance.trend.swapaxes(0, 1)], -1)
        sums = TemplateSums(transform(values), *moments(1.0, transform(self.covariance.variance, 2), trend_sums))
        return step * index[:, None], np.r_[low, step * (index[:-1] + 0.5), high], sums
