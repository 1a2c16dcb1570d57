"""The likelihood, and from it posteriors, Bayes factors and upper limits."""

from pnsjax.bayes.arviz_bridge import arviz, read_netcdf, write_netcdf
from pnsjax.bayes.calibration import bayes_false_alarm, quick_log_bayes
from pnsjax.bayes.comparison import Comparison, compare
from pnsjax.bayes.drawn_tracks import DrawnTracks
from pnsjax.bayes.fitting import check_fit_options, check_track_priors, fit
from pnsjax.bayes.kind_target import likelihood_error
from pnsjax.bayes.likelihood import Likelihood
from pnsjax.bayes.limits import UpperLimit
from pnsjax.bayes.log_density import LogDensity
from pnsjax.bayes.numpyro_models import fading_model, numpyro_model
from pnsjax.bayes.posterior import CONVINCING, Fit, LogBayesFactor, Summary, quoted_band, seen_times
from pnsjax.bayes.predictive import PredictiveCheck
from pnsjax.bayes.priors import Priors
from pnsjax.bayes.spots.settling import SIDE_LINES, chance_of_settling
from pnsjax.bayes.star_rows import pulses_in_words, shown_odds
from pnsjax.bayes.summarising import first_profile
from pnsjax.bayes.weak_signal import log_phase_means

__all__ = [
    "CONVINCING",
    "SIDE_LINES",
    "Comparison",
    "DrawnTracks",
    "Fit",
    "Likelihood",
    "LogBayesFactor",
    "LogDensity",
    "PredictiveCheck",
    "Priors",
    "Summary",
    "UpperLimit",
    "arviz",
    "bayes_false_alarm",
    "chance_of_settling",
    "check_fit_options",
    "check_track_priors",
    "compare",
    "fading_model",
    "first_profile",
    "fit",
    "likelihood_error",
    "log_phase_means",
    "numpyro_model",
    "pulses_in_words",
    "quick_log_bayes",
    "quoted_band",
    "read_netcdf",
    "seen_times",
    "shown_odds",
    "write_netcdf",
]
