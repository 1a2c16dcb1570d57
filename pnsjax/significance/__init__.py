"""How often noise does that: nulls, importance sampling, injections and checkpoints."""

from pnsjax.significance.falsealarm import (
    DETECTION_FAR,
    DETECTION_SIGMA,
    EVIDENCE_SIGMA,
    FalseAlarm,
    baluev_far,
    check_far_options,
    deepest_false_alarm,
    false_alarm,
    far_among_nulls,
    quoted_sigma,
)
from pnsjax.significance.importance import Tilt
from pnsjax.significance.injection import WRONG_FREQUENCY, Campaign, Injections, inject, trials_of
from pnsjax.significance.stopping import MOST_NULLS
from pnsjax.significance.trials import KEPT_PEAKS

__all__ = [
    "DETECTION_FAR",
    "DETECTION_SIGMA",
    "EVIDENCE_SIGMA",
    "KEPT_PEAKS",
    "MOST_NULLS",
    "WRONG_FREQUENCY",
    "Campaign",
    "FalseAlarm",
    "Injections",
    "Tilt",
    "baluev_far",
    "check_far_options",
    "deepest_false_alarm",
    "false_alarm",
    "far_among_nulls",
    "inject",
    "quoted_sigma",
    "trials_of",
]
