"""What the counts do without rotation. A `NoiseModel` whitens a series and draws a null."""

from pnsjax.noise import stepwise
from pnsjax.noise.bins import AnalysisBins, gather, survey
from pnsjax.noise.features import Feature
from pnsjax.noise.fit import NoiseFit
from pnsjax.noise.flicker import Flicker
from pnsjax.noise.grid import Grid
from pnsjax.noise.instrument.dead_time import lacking_gaps
from pnsjax.noise.instrument.lines import fit_lines, is_mains, line_rate, without_lines
from pnsjax.noise.instrument.measured import DetectorNoise, Line, Loss, as_measured, burst_extent
from pnsjax.noise.instrument.measuring import measure_noise, measurement_notes, with_periodic_faults
from pnsjax.noise.instrument.off_burst import OffBurstSpectrum, off_burst_record
from pnsjax.noise.instrument.scatter import binned_jump_size, measure_scatter
from pnsjax.noise.loudness import brief_power, evened_score
from pnsjax.noise.model import NoiseModel, build_noise_model
from pnsjax.noise.nulls import Draw
from pnsjax.noise.poisson import quantile_deviation
from pnsjax.noise.series import Covariance, Filter
from pnsjax.noise.spectrum import LevelModel
from pnsjax.noise.standardised import Standardised
from pnsjax.noise.standardising import even_bins, standardise
from pnsjax.noise.tiles import Tiling
from pnsjax.noise.trend import DEGREES, Trend, fit_origin, fit_trend
from pnsjax.noise.wave import Wave, harmonic_rows
from pnsjax.noise.wave_power import KnownNoise, power_as_scanned

__all__ = [
    "DEGREES",
    "AnalysisBins",
    "Covariance",
    "DetectorNoise",
    "Draw",
    "Feature",
    "Filter",
    "Flicker",
    "Grid",
    "KnownNoise",
    "LevelModel",
    "Line",
    "Loss",
    "NoiseFit",
    "NoiseModel",
    "OffBurstSpectrum",
    "Standardised",
    "Tiling",
    "Trend",
    "Wave",
    "as_measured",
    "binned_jump_size",
    "brief_power",
    "build_noise_model",
    "burst_extent",
    "even_bins",
    "evened_score",
    "fit_lines",
    "fit_origin",
    "fit_trend",
    "gather",
    "harmonic_rows",
    "is_mains",
    "lacking_gaps",
    "line_rate",
    "measure_noise",
    "measure_scatter",
    "measurement_notes",
    "off_burst_record",
    "power_as_scanned",
    "quantile_deviation",
    "standardise",
    "stepwise",
    "survey",
    "with_periodic_faults",
    "without_lines",
]
