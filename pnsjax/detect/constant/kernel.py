"""The constant-spin scan's kernel: one FFT, then the best peaks refined between its samples.

The series fills at most half of the FFT, so its transform at any frequency follows from 16 neighbouring
samples. A frequency is a whole sample number plus a small offset, which float32 holds however long the burst.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float
from scipy import fft

from pnsjax.base.arrays import Array, Range, Scalar, padded, power_of_two, pytree, squared, static
from pnsjax.base.phasors import TURN, phasor
from pnsjax.detect.kind import paper_multiple
from pnsjax.detect.power import LEAST_VARIANCE, TemplateSums, moments
from pnsjax.detect.ranking import best_tagged, tagged
from pnsjax.detect.scan import ScanKernel
from pnsjax.noise import Covariance, Grid

PAPER_TOP = 5000 * math.pi  # rad/s
_PAPER_FREQUENCIES = 40000
_PEAKS = 8  # that are refined; the highest may not be the highest on the FFT's samples
_TAPS = 8  # on each side; the interpolation is good to a few parts in 1e6
_OFFSETS = 13  # at which a peak is evaluated, within 3/4 of a sample


@pytree
class ConstantKernel(ScanKernel):
    """Sample j of the scan is the frequency j/harmonics in units of the FFT's spacing."""

    coarse_weight: Float[Array, "clocks spectrum"]  # 1/V
    noise_spectra: Complex[Array, "clocks rows spectrum"]  # transforms of the variance, then of the trend's modes
    first: Scalar  # first and last samples that touch the band
    last: Scalar
    inset: Float[Array, " 2"]  # from those to the band's true ends
    to_paper_grid: Float[Array, " samples"]  # offset of the paper's nearest frequency; empty for `score`
    paper_step: Scalar
    harmonics: int = static()
    samples: int = static()
    whiten: bool = static()

    def __call__(
        self, series: Float[jax.Array, "clocks bins"]
    ) -> tuple[Float[jax.Array, " peaks"], Float[jax.Array, "peaks 2"]]:
        """A peak's place is a sample and an offset from it."""
        spectrum = jnp.fft.rfft(series, 2 * (self.coarse_weight.shape[-1] - 1))
        coarse = jnp.sum(squared(spectrum) * self.coarse_weight, 0)
        sample = jnp.arange(self.samples, dtype=jnp.int32)
        n = self.harmonics
        if n == 1:
            summed = coarse[: self.samples]
        else:
            summed = jnp.asarray(sum(coarse.at[(h * sample + n // 2) // n].get(mode="clip") for h in range(1, n + 1)))
        summed = jnp.where((sample >= self.first) & (sample <= self.last), summed, 0)
        run = min(max(self.samples // 512, 2), 64)
        runs, within = best_tagged(tagged(summed.reshape(-1, run)).max(1), _PEAKS)
        peak = jnp.clip(runs * run + within, self.first, self.last)[:, None]

        low = (-peak + self.first).astype(jnp.float32) + self.inset[0]
        high = (-peak + self.last).astype(jnp.float32) + self.inset[1]
        if self.to_paper_grid.size:
            nearby = self.to_paper_grid[peak] + self.paper_step * np.arange(-3, 4, dtype=np.float32)
            offsets = jnp.clip(nearby, low, high)
            power = self._power(spectrum, peak, offsets)
            top, offset = power.max(1), jnp.take_along_axis(offsets, power.argmax(1, keepdims=True), 1)
        else:
            low, high = jnp.maximum(low, -0.75), jnp.minimum(high, 0.75)
            step = (high - low) / (_OFFSETS - 1)
            top, place = _vertex(self._power(spectrum, peak, low + step * np.arange(_OFFSETS, dtype=np.float32)))
            offset = low + step * place
        return top, jnp.concatenate([peak.astype(jnp.float32), offset], 1)

    def _power(self, spectrum: jax.Array, peak: jax.Array, offsets: jax.Array) -> jax.Array:
        """(peaks, offsets) power at samples `peak` (peaks, 1) plus `offsets`."""
        n = self.harmonics
        orders = np.arange(1, n + 1, dtype=np.int32)
        whole = peak[..., None] * orders // n
        part = (peak[..., None] * orders % n + offsets[..., None] * orders.astype(np.float32)) / n
        sums = _interpolate(spectrum, whole, part)
        if not self.whiten:
            return squared(sums).sum((0, -1))
        doubled = _interpolate(self.noise_spectra[:, 0], 2 * whole, 2 * part)
        trend_sums = jnp.moveaxis(_interpolate(self.noise_spectra[:, 1:], whole, part), 1, -1)
        return TemplateSums(sums, *moments(1.0, doubled, trend_sums)).power.sum((0, -1))


def _vertex(power: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Height and fractional index of each row's top, from a parabola through the log of three samples."""
    middle = jnp.clip(power.argmax(1, keepdims=True), 1, _OFFSETS - 2)
    left, top, right = jnp.split(jnp.take_along_axis(jnp.log(power + 1e-20), middle + np.arange(-1, 2), 1), 3, 1)
    slope, bend = (right - left) / 2, 2 * top - left - right
    shift = jnp.clip(slope / jnp.maximum(bend, 1e-9), -1, 1)
    return jnp.exp(top + shift * (slope - shift * bend / 2))[:, 0], middle.astype(jnp.float32) + shift


def _interpolate(spectrum: Array, whole: jax.Array, part: jax.Array) -> jax.Array:
    """A real series' transform (..., spectrum) at samples whole + part, by a windowed sinc.

    The window is the "exponential of a semicircle", exp(β·(√(1 - x²) - 1)), that FINUFFT uses.
    """
    size = 2 * (spectrum.shape[-1] - 1)
    taps = np.arange(-_TAPS, _TAPS + 1, dtype=np.int32)
    index = (whole[..., None] + taps) % size
    values = jnp.asarray(spectrum)[..., jnp.minimum(index, size - index)]
    values = jnp.where(index > size // 2, values.conj(), values)
    x = part[..., None] - taps.astype(np.float32)
    window = jnp.exp(math.pi * _TAPS / 2 * (jnp.sqrt(jnp.maximum(1 - (x / _TAPS) ** 2, 0)) - 1))
    at_tap = jnp.abs(x) < 1e-4
    sinc = jnp.where(at_tap, 1, phasor(x / 2)[1] / jnp.where(at_tap, 1, math.pi * x))
    cos, sin = phasor(x / 4)  # moves the time origin to the middle of the filled half
    return (values * (window * sinc) * jax.lax.complex(cos, -sin)).sum(-1)


def frequency_step(grid: Grid, harmonics: int) -> float:
    """The spacing of the scan's samples [rad/s]."""
    return TURN / (2 * power_of_two(grid.size) * grid.width * harmonics)


def build_constant_kernel(grid: Grid, covariance: Covariance, band: Range, harmonics: int) -> ConstantKernel:
    size = 2 * power_of_two(grid.size)
    step = frequency_step(grid, harmonics)
    low, high = (omega / step for omega in band)
    first, last = math.floor(low), math.ceil(high)
    samples = min(power_of_two(max(last + 1, 64)), size // 2)
    first, last = min(first, samples - 1), min(last, samples - 1)
    rows = np.concatenate([covariance.variance[:, None], covariance.trend], 1).astype(np.float32)
    spectra = fft.rfft(rows, size)
    weight = 1 / np.maximum(1 - squared(spectra[:, 1:]).sum(1), LEAST_VARIANCE)
    to_paper_grid, paper_step = np.zeros(0), 0.0
    if not covariance.whiten:
        multiple = paper_multiple(grid.width * grid.used, band[1] / PAPER_TOP)
        paper_step = (high - low) / (_PAPER_FREQUENCIES * multiple * harmonics - 1)
        from_low = np.arange(last + 1) - low
        to_paper_grid = padded(np.round(from_low / paper_step) * paper_step - from_low, samples)
        if paper_step < 0.15:  # so fine a grid is as good as none, and seven of its points would not span a peak
            to_paper_grid = np.zeros(0)
    return ConstantKernel(
        coarse_weight=weight,
        noise_spectra=spectra,
        first=np.int32(first),
        last=np.int32(last),
        inset=np.array([low - first, high - last]),
        to_paper_grid=to_paper_grid,
        paper_step=paper_step,
        harmonics=harmonics,
        samples=samples,
        whiten=covariance.whiten,
    )
