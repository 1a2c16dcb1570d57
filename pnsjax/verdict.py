"""An analysis in one sentence, in the words that particle physics gives to 3σ and 5σ."""

import math

import numpy as np

from pnsjax.base import limits
from pnsjax.base.result import seconds
from pnsjax.base.rounding import p_text, rounded
from pnsjax.bayes import CONVINCING, Fit, pulses_in_words, quoted_band, seen_times, shown_odds
from pnsjax.detect import Search, is_steady
from pnsjax.significance import DETECTION_FAR, DETECTION_SIGMA, EVIDENCE_SIGMA, FalseAlarm

_WELL_SEEN = (0.15, 0.85)  # of a track's stretch; nearer its ends a free track is poorly known
_FAILED_PREDICTION = 1e-6  # a predictive p-value that no true model gives, even as roughly as it is computed


def verdict(found: Search, far: FalseAlarm, fit: Fit | None, failed_checks: tuple[str, ...]) -> str:
    """The finding, then whatever the fit or the detectors have against it, and then any brief oscillations."""
    rate = f"a false alarm rate {'' if far.is_bound else 'of '}{far.phrase()}"
    detected, track = far.value <= DETECTION_FAR and not failed_checks, found.options.track
    if far.value > DETECTION_FAR:
        text = f"No rotation is detected{' along the known track' * bool(track)}: the best peak has {rate}."
    elif failed_checks:
        others = " (see the warnings for more)" * (len(failed_checks) > 1)
        text = f"No detection is claimed: the best peak has {rate}, but a check failed: {failed_checks[0]}{others}."
    elif found.trend.duration < limits.SHORTEST_LASTING:
        hertz = found.best.frequency_hz
        text = f"{_strength(far)} a brief oscillation near {hertz:.3g} Hz, with {rate}; it need not be a rotation."
    else:
        text = f"{_strength(far)} {_signal(found, fit if describes_candidate(fit) else None)}, with {rate}."
    sentences = [text, *(_doubts(fit, far, detected) if fit else ())]
    if detected and track:
        multiple = track.multiples[track.names.index(found.best.spin)]
        sentences.insert(1, f"It runs at {f'{multiple:g} times ' * (multiple != 1)}the known track's frequency.")
    if detected:
        sentences += [f"But {doubt}." for doubt in found.by_detector().doubts]
    is_rotation = detected and not found.is_control and found.trend.duration >= limits.SHORTEST_LASTING
    if is_rotation and fit and describes_candidate(fit) and (chances := shown_odds(fit)):
        sentences.append(pulses_in_words(chances, fit.spots_p_value))
    if found.is_control:
        sentences.append("The window holds no burst, so this is a control search of the background.")
    if found.transients:
        listed = " and ".join(f"near {brief.frequency_hz:.3g} Hz (FAR {brief.far:.2g})" for brief in found.transients)
        briefs = "A brief oscillation shows" if len(found.transients) == 1 else "Brief oscillations show"
        sentences.append(f"{briefs} {listed}.")
    return " ".join(sentences)


def describes_candidate(fit: Fit | None) -> bool:
    """Whether the posterior's medians are those of the peak that the FAR belongs to."""
    return fit is not None and fit.candidate_share > 0.5


def _doubts(fit: Fit, far: FalseAlarm, detected: bool) -> list[str]:
    """Where the Bayes factor or the predictive checks disagree with the FAR."""
    doubts, log_bayes = [], fit.log_bayes_factor.value
    if detected and log_bayes < 0:
        doubts.append(f"But the Bayes factor favours no modulation (ln B = {log_bayes:.1f}).")
    if far.value > DETECTION_FAR and log_bayes > CONVINCING:
        doubts.append(f"But the Bayes factor favours a modulation (ln B = {log_bayes:.1f}).")
    # Spots may well fade, so the check of their depth is left to the fit's warnings.
    name, worst = min(((n, check) for n, check in fit.checks.items() if n != "depth"), key=lambda item: item[1].p_value)
    if detected and describes_candidate(fit) and worst.p_value < _FAILED_PREDICTION:
        p_value = p_text(worst.p_value)
        doubts.append(
            f"But the fitted model does not reproduce the observed {name.replace('_', ' ')} ({p_value}), so either the "
            "star is not as modelled or the peak is a fault of the readout."
        )
    return doubts


def _strength(far: FalseAlarm) -> str:
    if far.sigma >= DETECTION_SIGMA:
        return "Detection of"
    return "Evidence for" if far.sigma >= EVIDENCE_SIGMA else "A hint of"


def _signal(found: Search, fit: Fit | None) -> str:
    best, track = found.best, found.best.track
    if fit:
        ends = quoted_band(fit, seen_times(fit, (0, 1))) / math.tau
        first, last = (_hertz(*end) for end in ends.T)
        direction = _fitted_direction(fit)
    else:
        first = f"about {best.frequency_text} Hz"
        last = f"about {rounded(track.frequency_hz[-1], 1 / track.duration)} Hz"
        early, late = np.interp(track.tau[0] + track.duration * np.array(_WELL_SEEN), track.tau, track.frequency_hz)
        unseen = 0.5 / track.duration  # a drift of under a cycle does not show
        direction = _common_sign(late - early + np.array([-unseen, unseen]))
        ends = track.frequency_hz[[0, -1]] + np.array([[-unseen], [0], [unseen]])
    level = " (90%)" * ("±" in first)
    if is_steady(fit.spin if fit else best.spin):
        return f"a steady modulation at {first}{level}"
    if not direction:
        return f"a modulation that starts at {first}{level} and shows no clear net change"
    name = "a spin-up" if direction > 0 else "a spindown"
    if _direction(ends) == direction:
        return f"{name}: the modulation starts at {first} and ends at {last}{level}"
    return f"{name}: the modulation runs at {_where_well_seen(found, fit)}{level}"


def _where_well_seen(found: Search, fit: Fit | None) -> str:
    """Two frequencies of a track whose very ends are too poorly known to show its direction."""
    track = found.best.track
    if fit:
        times = seen_times(fit, _WELL_SEEN)
        texts = [_hertz(*point) for point in quoted_band(fit, times).T / math.tau]
    else:
        times = track.time[0] + track.duration * np.array(_WELL_SEEN)
        hertz = np.interp(times, track.time, track.frequency_hz)
        texts = [f"about {rounded(value, 1 / track.duration)} Hz" for value in hertz]
    return " and ".join(f"{text} at {seconds(round(time, 2))} s" for text, time in zip(texts, times, strict=True))


def _fitted_direction(fit: Fit) -> int:
    """1 for a spin-up, -1 for a spindown, and 0 if the posterior has no direction.

    A spindown's prior allows only one sign, so the sign of its draws cannot decide. The evidence must rule out a steady
    spin, and the intervals early and late must lie apart.
    """
    steady = [factor.value for name, factor in fit.log_bayes_factors.items() if is_steady(name)]
    if steady and fit.log_bayes_factors[fit.spin].value - steady[0] < CONVINCING:
        return 0
    apart = _direction(quoted_band(fit, seen_times(fit, _WELL_SEEN)))
    return apart if apart == _common_sign(fit.frequency_change(_WELL_SEEN)) else 0


def _direction(band: np.ndarray) -> int:
    """The sign of the change between two (low, median, high) columns, if neither holds the other's median."""
    (first_low, last_low), (first, last), (first_high, last_high) = band
    return _common_sign(np.array([last - first_low, last - first_high, last_low - first, last_high - first]))


def _common_sign(changes: np.ndarray) -> int:
    return int(np.all(changes > 0)) - int(np.all(changes < 0))


def _hertz(low: float, median: float, high: float) -> str:
    error = max(high - median, median - low)
    if error < 1e-12 * abs(median):  # the track was given exactly
        return f"{median:.6g} Hz"
    return f"{rounded(median, error)} ± {rounded(error, error)} Hz"
