"""What the counts do without rotation. A `NoiseModel` whitens a series and draws a null."""

from pnsjax.noise.bins import AnalysisBins, gather, survey
from pnsjax.noise.clock import ClockNoise
from pnsjax.noise.counting import DetectorNoise, binned_jump_size, measure_noise
from pnsjax.noise.dead_time import lacking_gaps, with_dead_time
from pnsjax.noise.features import Feature
from pnsjax.noise.flicker import Flicker
from pnsjax.noise.grid import Grid
from pnsjax.noise.model import NoiseModel, build_noise_model
from pnsjax.noise.nulls import Draw
from pnsjax.noise.poisson import quantile_deviation
from pnsjax.noise.scatter import even_bins, standardise
from pnsjax.noise.series import Covariance, Filter
from pnsjax.noise.standardised import Standardised
from pnsjax.noise.trend import DEGREES, Trend, fit_origin, fit_trend

__all__ = [
    "AnalysisBins",
    "ClockNoise",
    "Covariance",
    "DEGREES",
    "DetectorNoise",
    "Draw",
    "Feature",
    "Filter",
    "Flicker",
    "Grid",
    "NoiseModel",
    "Standardised",
    "Trend",
    "binned_jump_size",
    "build_noise_model",
    "even_bins",
    "fit_origin",
    "fit_trend",
    "gather",
    "lacking_gaps",
    "measure_noise",
    "quantile_deviation",
    "standardise",
    "survey",
    "with_dead_time",
]
