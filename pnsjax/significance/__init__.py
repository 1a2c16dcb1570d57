"""How often noise does that: nulls, importance sampling, injections and checkpoints."""

from pnsjax.significance.falsealarm import (
    DETECTION_FAR,
    METHODS,
    FalseAlarm,
    baluev_far,
    counted,
    false_alarm,
    far_text,
)
from pnsjax.significance.importance import log_sphere_mean
from pnsjax.significance.injection import WRONG_FREQUENCY, Campaign, Injections, inject
from pnsjax.significance.trials import KEPT_PEAKS, make_draw

__all__ = [
    "Campaign",
    "DETECTION_FAR",
    "FalseAlarm",
    "Injections",
    "KEPT_PEAKS",
    "METHODS",
    "WRONG_FREQUENCY",
    "baluev_far",
    "counted",
    "false_alarm",
    "far_text",
    "inject",
    "log_sphere_mean",
    "make_draw",
]
