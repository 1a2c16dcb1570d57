"""What the counts do without rotation. A `NoiseModel` whitens a series and draws a null."""

from pnsjax.noise.bins import Cells, gather, live_bins, live_events, survey
from pnsjax.noise.counting import Noise, binned_grain, measure_noise
from pnsjax.noise.grid import Grid, time_step
from pnsjax.noise.nulls import Draw
from pnsjax.noise.poisson import quantile_deviation
from pnsjax.noise.series import Covariance, Filter, Series, build_series
from pnsjax.noise.trend import Trend, TrendFit, fit_origin, fit_trend

__all__ = [
    "Cells",
    "Covariance",
    "Draw",
    "Filter",
    "Grid",
    "Noise",
    "Series",
    "Trend",
    "TrendFit",
    "binned_grain",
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
