"""What the counts do without rotation. A `NoiseModel` whitens a series and draws a null."""

from pnsjax.noise.bins import AnalysisBins, gather, live_bins, live_events, survey
from pnsjax.noise.counting import DetectorNoise, binned_jump_size, measure_noise
from pnsjax.noise.grid import Grid, time_step
from pnsjax.noise.nulls import Draw
from pnsjax.noise.poisson import quantile_deviation
from pnsjax.noise.series import Covariance, Filter, Series, build_series
from pnsjax.noise.trend import Trend, TrendFit, fit_origin, fit_trend

__all__ = [
    "AnalysisBins",
    "Covariance",
    "DetectorNoise",
    "Draw",
    "Filter",
    "Grid",
    "Series",
    "Trend",
    "TrendFit",
    "binned_jump_size",
    "build_series",
    "fit_origin",
    "fit_trend",
    "gather",
    "live_bins",
    "live_events",
    "measure_noise",
    "quantile_deviation",
    "survey",
    "time_step",
]
