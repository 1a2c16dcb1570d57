"""An orthonormal transform of a series into tiles of time and frequency.

A cosine transform of the whole window gives the frequencies k/2T. They are cut into bands a third of an octave wide,
whose edges overlap smoothly, and a second cosine transform takes each band back to time (a local cosine basis, here
along frequency). White noise stays white. Noise whose level S(t, f) changes slowly gives nearly independent
coefficients, each with the variance S at its own time and frequency.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int
from scipy import fft

from pnsjax.base.arrays import resized, single

_BAND_RATIO = 0.26  # width over lower edge: a third of an octave
_NARROWEST_BAND = 6  # coefficients, which is three cycles in the window
_SMALLEST_TILE = 2  # coefficients; in the lowest bands these still tell the bright start from the rest
SHORTEST_TILE = 0.06  # s; about the length of an outburst of accretion


@dataclass(frozen=True)
class Tiling:
    """For the lowest `size` frequencies of a window. Coefficients come band by band, and in each by time."""

    duration: float
    size: int

    @cached_property
    def band_edges(self) -> Int[np.ndarray, " edges"]:
        edges = [0]
        while True:
            width = fft.next_fast_len(max(round(_BAND_RATIO * edges[-1]), _NARROWEST_BAND), real=True)
            if edges[-1] + 1.5 * width > self.size:
                return np.array([*edges, self.size])
            edges.append(edges[-1] + width)

    @cached_property
    def hertz(self) -> Float[np.ndarray, " bands"]:
        """The middle of each band."""
        return (self.band_edges[1:] + self.band_edges[:-1]) / (4 * self.duration)

    @property
    def top(self) -> float:
        """The highest frequency [Hz]."""
        return self.size / (2 * self.duration)

    @cached_property
    def tile_edges(self) -> Int[np.ndarray, " edges"]:
        most = max(self.duration / SHORTEST_TILE, 8)
        firsts = [
            np.linspace(low, high, int(np.clip((high - low) // _SMALLEST_TILE, 1, most)), endpoint=False)
            for low, high in zip(self.band_edges[:-1], self.band_edges[1:], strict=True)
        ]
        return np.r_[np.concatenate(firsts).round().astype(int), self.size]

    @cached_property
    def tile_sizes(self) -> Int[np.ndarray, " tiles"]:
        return np.diff(self.tile_edges)

    @cached_property
    def tile_band(self) -> Int[np.ndarray, " tiles"]:
        return np.searchsorted(self.band_edges, self.tile_edges[:-1], side="right") - 1

    @cached_property
    def tile_spans(self) -> Float[np.ndarray, "2 tiles"]:
        """Each tile's start and stop, as fractions of the window."""
        low, width = self.band_edges[self.tile_band], np.diff(self.band_edges)[self.tile_band]
        return np.stack([self.tile_edges[:-1] - low, self.tile_edges[1:] - low]) / width

    def by_tile(self, values: Float[np.ndarray, " coefficients"]) -> Float[np.ndarray, " tiles"]:
        return np.add.reduceat(values, self.tile_edges[:-1])

    def by_coefficient(self, values: Float[np.ndarray, " tiles"]) -> Float[np.ndarray, " coefficients"]:
        return np.repeat(values, self.tile_sizes)

    def tile_means(self, series: Float[np.ndarray, " bins"]) -> Float[np.ndarray, " tiles"]:
        """The mean of a function of time that is never negative, over each tile's span."""
        total = np.interp(self.tile_spans, np.linspace(0, 1, series.size + 1), np.r_[0, np.cumsum(series)])
        return np.maximum(total[1] - total[0], 0) / np.diff(self.tile_spans, axis=0)[0] / series.size

    def forward(self, series: Float[np.ndarray, "*rows bins"]) -> Float[np.ndarray, "*rows coefficients"]:
        """The bins are even and cover the window; there may be more or fewer of them than `size`. Good to float32."""
        spectrum = self._folded(resized(fft.dct(single(series), norm="ortho"), self.size), 1)
        return self._within_bands(spectrum).astype(float)

    def inverse(self, coefficients: Float[np.ndarray, "*rows coefficients"], bins: int) -> np.ndarray:
        return fft.idct(resized(self._folded(self._within_bands(coefficients), -1), bins), norm="ortho")

    def _within_bands(self, values: np.ndarray) -> np.ndarray:
        """The DCT-IV of each band, which is its own inverse."""
        bands = np.split(values, self.band_edges[1:-1], -1)
        return np.concatenate([fft.dct(band, 4, norm="ortho") for band in bands], -1)

    def _folded(self, spectrum: np.ndarray, direction: int) -> np.ndarray:
        """Rotate pairs of frequencies across each edge, which makes the bands overlap and keeps their atoms short."""
        partner, cos, sin = self._rotation
        return cos * spectrum + direction * sin * spectrum.take(partner, -1)

    @cached_property
    def _rotation(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        widths = np.diff(self.band_edges)
        reach = np.minimum(widths[:-1], widths[1:]) // 2
        edge, radius = np.repeat(self.band_edges[1:-1], reach), np.repeat(reach, reach)
        step = np.arange(edge.size) - np.repeat(np.cumsum(reach) - reach, reach)
        partner, angle = np.arange(self.size), np.zeros(self.size)
        partner[edge + step], partner[edge - 1 - step] = edge - 1 - step, edge + step
        angle[edge + step] = np.pi / 4 * (1 - np.sin(np.pi / 2 * (step + 0.5) / radius))
        angle[edge - 1 - step] = -angle[edge + step]
        return partner, single(np.cos(angle)), single(np.sin(angle))
