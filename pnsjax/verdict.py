"""An analysis in one sentence, in the words that particle physics gives to 3σ and 5σ."""

import numpy as np

from pnsjax.base import limits
from pnsjax.base.rounding import rounded
from pnsjax.bayes import Fit
from pnsjax.detect import Search, is_steady
from pnsjax.significance import DETECTION_FAR, DETECTION_SIGMA, EVIDENCE_SIGMA, FalseAlarm

_WELL_SEEN = (0.15, 0.85)  # of a track's stretch; nearer its ends a free track is poorly known


def verdict(found: Search, far: FalseAlarm, fit: Fit | None, detected: bool) -> str:
    """`fit` is None unless it describes the peak that the FAR belongs to. Brief oscillations follow."""
    rate = f"a false alarm rate {'' if far.is_bound else 'of '}{far.phrase()}"
    if not detected:
        failed = far.value <= DETECTION_FAR
        text = f"No detection is claimed: the best peak has {rate}, but a check failed (see the warnings)."
        text = text if failed else f"No rotation is detected: the best peak has {rate}."
    elif found.trend.duration < limits.SHORTEST_LASTING:
        hertz = found.best.frequency_hz
        text = f"{_strength(far)} a brief oscillation near {hertz:.3g} Hz, with {rate}; it need not be a rotation."
    else:
        text = f"{_strength(far)} {_signal(found, fit)}, with {rate}."
    listed = " and ".join(f"near {brief.frequency_hz:.3g} Hz (FAR {brief.far:.2g})" for brief in found.transients)
    briefs = "A brief oscillation shows" if len(found.transients) == 1 else "Brief oscillations show"
    return text + (f" {briefs} {listed}." if listed else "")


def _strength(far: FalseAlarm) -> str:
    if far.sigma >= DETECTION_SIGMA:
        return "Detection of"
    return "Evidence for" if far.sigma >= EVIDENCE_SIGMA else "A hint of"


def _signal(found: Search, fit: Fit | None) -> str:
    best, track = found.best, found.best.track
    if fit:
        hertz, period = fit.posterior["frequency_hz"], fit.rotation(spots=1)["period_end"]
        first, last = (
            _hertz(hertz.low, hertz.median, hertz.high),
            _hertz(*(1 / period[end] for end in ("high", "median", "low"))),
        )
        low, _, high = fit.frequency_change(_WELL_SEEN)
    else:
        first, last = (
            f"about {best.frequency_text} Hz",
            f"about {rounded(track.frequency_hz[-1], 1 / track.duration)} Hz",
        )
        early, late = np.interp(track.tau[0] + track.duration * np.array(_WELL_SEEN), track.tau, track.frequency_hz)
        low, high = late - early + np.array([-0.5, 0.5]) / track.duration  # a drift of under a cycle does not show
    level = " (90%)" * bool(fit)
    if is_steady(fit.spin if fit else best.spin):
        return f"a steady modulation at {first}{level}"
    if low < 0 < high:
        return f"a modulation that starts at {first}{level} and shows no clear net change"
    return f"{'a spin-up' if low > 0 else 'a spindown'}: the modulation starts at {first} and ends at {last}{level}"


def _hertz(low: float, median: float, high: float) -> str:
    error = max(high - median, median - low)
    return f"{rounded(median, error)} ± {rounded(error, error)} Hz"
