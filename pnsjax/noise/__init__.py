"""What the counts do without rotation. A `NoiseModel` whitens a series and draws a null."""

from pnsjax.noise.bins import AnalysisBins, gather, survey
from pnsjax.noise.counting import DetectorNoise, binned_jump_size, measure_noise
from pnsjax.noise.grid import Grid
from pnsjax.noise.model import NoiseModel, build_noise_model
from pnsjax.noise.nulls import Draw
from pnsjax.noise.poisson import quantile_deviation
from pnsjax.noise.series import Covariance, Filter
from pnsjax.noise.trend import Trend, TrendFit, fit_origin, fit_trend

__all__ = [
    "AnalysisBins",
    "Covariance",
    "DetectorNoise",
    "Draw",
    "Filter",
    "Grid",
    "NoiseModel",
    "Trend",
    "TrendFit",
    "binned_jump_size",
    "build_noise_model",
    "fit_origin",
    "fit_trend",
    "gather",
    "measure_noise",
    "quantile_deviation",
    "survey",
]
