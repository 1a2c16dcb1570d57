"""One clock's counts in units of their counting noise: the fixed data against which noise models are compared.

A clock is a group of detectors with known offsets. Their counts are added with the weights w of the score (`series`).
The counting noise is that of a `reference` rate, which is fixed beforehand. So every model meets the same Gaussian
likelihood, and their evidences can be compared.
"""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float
from scipy import ndimage

from pnsjax.noise.flicker import smoothed_variance
from pnsjax.noise.spectrum import LevelModel
from pnsjax.noise.tiles import Tiling

_LEAST_VARIANCE = 0.25  # that a stretch is taken to have, so that its few events cannot rule the fit
GAUSSIAN_EVENTS = 10  # the fewest whose sum is about Gaussian


@dataclass(frozen=True, eq=False)
class Standardised:
    """The arrays are on even bins over the window. A rate is the star's, in the `lead` detector [Hz]."""

    tiling: Tiling
    lead: int  # the detector that tells most
    tau: Float[np.ndarray, " bins"]
    counts: Float[np.ndarray, " bins"]  # Σ w·(n - background)
    counts_per_hertz: Float[np.ndarray, " bins"]  # what a rate of 1 Hz adds to them
    background_variance: Float[np.ndarray, " bins"]
    variance_per_hertz: Float[np.ndarray, " bins"]
    sparsest: float  # the share of the mean variance below which a tile would hold too few events to be Gaussian
    reference: Float[np.ndarray, " bins"]  # the rate that sets the counting noise
    polynomials: Float[np.ndarray, "terms bins"]  # the trend's
    events: float  # the number of plain events that would tell as much
    measured_dispersion: float  # the part of the counting noise's variance/mean that the user did not state
    smoothing: float  # as in `Flicker`
    noiseless: bool  # whether the counts are expected ones, which stand for drawn ones

    def about(self, rate: Float[np.ndarray, " bins"]) -> "Standardised":
        """The same counts, in units of the counting noise that this rate implies."""
        return dataclasses.replace(self, reference=rate)

    @cached_property
    def values(self) -> Float[np.ndarray, " bins"]:
        """The counts over their scatter."""
        return self.counts / self._scatter

    @cached_property
    def response(self) -> Float[np.ndarray, " bins"]:
        """What a rate of 1 Hz adds to the `values`."""
        return self.counts_per_hertz / self._scatter

    @cached_property
    def variance(self) -> Float[np.ndarray, " bins"]:
        """The variance of the `values` under counting noise. It is 1, but less in gaps and in faint stretches."""
        return self._counting_variance / self._scatter**2

    @cached_property
    def _counting_variance(self) -> Float[np.ndarray, " bins"]:
        return self.background_variance + self.variance_per_hertz * self.reference

    @cached_property
    def _scatter(self) -> Float[np.ndarray, " bins"]:
        variance = self._counting_variance
        smooth = smoothed_variance(variance, self.smoothing / self.tiling.duration)
        return np.sqrt(np.maximum(smooth, self.sparsest * variance.mean()))

    @cached_property
    def tile_variance(self) -> Float[np.ndarray, " tiles"]:
        return np.maximum(self.tiling.tile_means(self.variance), _LEAST_VARIANCE)

    @cached_property
    def bin_precision(self) -> Float[np.ndarray, " bins"]:
        return 1 / np.maximum(smoothed_variance(self.variance, self.smoothing / self.tiling.duration), _LEAST_VARIANCE)

    @cached_property
    def information(self) -> Float[np.ndarray, " bins"]:
        """Fisher's information about a relative change of the star's rate. For plain events it is their number."""
        return (self.response * self.reference) ** 2

    @cached_property
    def levels(self) -> LevelModel:
        """The prior of the flicker's level in each tile."""
        return LevelModel(self.tiling, self.tiling.tile_means(self.information) / self.tile_variance / self.width)

    @cached_property
    def tiled_modes(self) -> Float[np.ndarray, "terms coefficients"]:
        """The polynomials' effects on the values, made orthonormal in the order of their degrees."""
        return self.tiling.forward(np.linalg.qr((self.polynomials * np.sqrt(self.information)).T).Q.T)

    def narrowest(self, step: bool, centre: float | np.ndarray) -> np.ndarray:
        """The least width of a feature [s]: enough events for its sum to be Gaussian, and a part of a bin.

        A step has events far beyond its width, and must be able to fall from one bin to the next.
        """
        events, bins = (GAUSSIAN_EVENTS / 4, 1 / 12) if step else (GAUSSIAN_EVENTS, 1 / 3)
        return self.width * np.maximum(events / np.interp(centre, self.tau, self._nearby_information), bins)

    @cached_property
    def _nearby_information(self) -> Float[np.ndarray, " bins"]:
        """The most within a fiftieth of the window, so that an abrupt end counts by its bright side."""
        return ndimage.maximum_filter1d(self.information, 1 + self.tau.size // 25) + 1e-9

    @property
    def width(self) -> float:
        """Of one bin [s]."""
        return self.tiling.duration / self.tau.size
