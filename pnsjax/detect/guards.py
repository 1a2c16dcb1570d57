"""Checks that the noise is what the nulls assume. Faults of a record can make peaks that no null has."""

import math
from fractions import Fraction

import numpy as np
from scipy import fft

from pnsjax.base import limits
from pnsjax.base.arrays import merge_bins, squared
from pnsjax.base.phasors import TURN
from pnsjax.base.result import seconds
from pnsjax.data.burst import Burst
from pnsjax.data.detector import Detector
from pnsjax.detect.candidates import Candidate, law_of, peak_of
from pnsjax.detect.growth import matched_wave
from pnsjax.detect.kinds import is_steady
from pnsjax.detect.peak import Peak
from pnsjax.detect.plan import Plan
from pnsjax.detect.span import Span
from pnsjax.model.spin import SpinLaw
from pnsjax.model.stretches import envelope
from pnsjax.noise import Wave, lacking_gaps, stepwise

_NEIGHBOURS = (128, 512, 2048, 8192, None)  # numbers of frequencies around the candidate, over which a level is taken
_CLIP = 7.0  # times the mean power that the median implies; above it lie lines, not noise
_SURVIVING_FAR = 1e-6  # a peak that is as rare on the worst noise level stands, whatever raised the level
_QUIET_STAR = 500.0  # Hz; above this, the flicker of simulations is far below any burst's counting noise
_MISFIT = 6.0  # in ln evidence; a true power law loses by this much under once in 400
_STRETCHES = 16  # of the window, in each of which a detector's counts are compared with its trend
_MISSED_SHARE, _MISSED_SIGMA = 0.1, 5.0  # a stretch may miss by this share of the star's events, plus this scatter


def record_checks(given: Burst, span: Span, plan: Plan, best: Candidate) -> tuple[list[str], list[str]]:
    """The warnings and the failed checks of a search. `given` is the burst before any dead time was measured."""
    measured_hz = 0.0 if span.options.power_law_only else min(data.tiling.top for data in span.standardised)
    warnings, failures = _level_checks(span.burst, plan, best, measured_hz)
    failures += trend_checks(span, law_of(best), best.harmonics, best.power)
    for index, detector in enumerate(span.burst.detectors):
        if missed := _missed_counts(plan, index, best):
            failures.append(f"the trend of {detector.name!r} does not fit its own counts: {missed}")
        if lacking := lacking_gaps(detector):
            failures.append(f"{detector.name!r} has a dead time that cannot be allowed for: {lacking}")
        if given.detectors[index].dead_time is None and (doubt := _doubted_dead_time(span, plan, index, best)):
            failures.append(doubt)
        if repeats := _unexplained_repeats(detector):
            warnings.append(
                f"{repeats} events of {detector.name!r} share a time with another, more than rounding to its clock's "
                "tick explains"
            )
        if _is_comb(detector, plan, best, suspect=bool(repeats) or _fits_ticks(detector, plan, best)):
            failures.append(f"the best peak looks like the ticks of the clock of {detector.name!r}, not like a star")
    return warnings, failures


def trend_checks(span: Span, law: SpinLaw, harmonics: int, power: float) -> list[str]:
    """The failure of a power law that was asked for, if the automatic noise model fits better with the same wave."""
    misfit = 0.0
    for data in span.standardised if span.options.power_law_only else ():
        fit = stepwise.best_shaped_fit(data, Wave(data, law, harmonics))
        misfit += fit.log_evidence - stepwise.power_law(data, fit.wave).log_evidence
    # No real star follows a spin law exactly, and what a strong signal leaves over cannot have faked it.
    if misfit <= _MISFIT + 0.01 * power:
        return []
    return [
        f"the trend (power law) does not fit: a curved or flickering light curve has a log evidence higher by "
        f"{misfit:.0f}; try trend 'auto' with statistic 'score'"
    ]


def brevity_checks(span: Span, seen: float) -> tuple[list[str], list[str]]:
    """The warnings and the failed checks of a peak that is seen for this long [s]. A user may choose a brief window."""
    if seen >= limits.SHORTEST_LASTING:
        return [], []
    what = "the window" if span.is_brief else "the best peak"
    too_brief = [f"{what} lasts only {seen:.3g} s, too short to show a lasting rotation"]
    is_chosen = span.is_brief and (span.options.forced_window or span.options.track)
    return (too_brief, []) if is_chosen else ([], too_brief)


def _missed_counts(plan: Plan, detector: int, best: Candidate) -> str | None:
    """A description of the stretch that is farthest from the trend, if the noise and the wave cannot explain it."""
    noise, peak = plan.noise, peak_of(plan, best)
    factor = math.gcd(noise.grid.size, max(noise.grid.size // 1024, 1))
    star, expected, deviation = (
        merge_bins(rows[detector], factor) for rows in (noise.star, noise.expected, plan.deviation)
    )
    tau = np.minimum(noise.grid.merged(factor).tau, plan.trend.duration)
    place = (np.cumsum(star) / star.sum() + tau / tau[-1]) / 2
    stretches = 1.0 * (np.minimum(place * _STRETCHES, _STRETCHES - 1).astype(int) == np.arange(_STRETCHES)[:, None])
    dispersion = plan.trend.noise[detector].dispersion
    variance = dispersion * (stretches @ expected + dispersion) * noise.variance_ratios(detector, stretches)
    seen = envelope(law_of(best), tau) * np.ones_like(tau)
    share = merge_bins(noise.time_weights, factor) @ seen + 1e-12
    power = Peak.measured(peak.scan, noise.whiten(plan.deviation), peak.theta).power  # with the flicker left in
    amplitude = 2 * math.sqrt(power / share / np.sum(noise.signal.sum(1) ** 2))
    wave = 2 * amplitude * np.abs(stretches @ (seen * star * np.exp(1j * law_of(best).phase(tau))))
    harmless = math.sqrt(dispersion * expected.sum())  # a smaller miss gives no template a power of 1
    excess = np.abs(stretches @ deviation) / (
        harmless + _MISSED_SHARE * stretches @ star + wave + _MISSED_SIGMA * np.sqrt(variance)
    )
    if excess.max() < 1:
        return None
    worst = stretches[excess.argmax()]
    first, last = (seconds(plan.trend.start + time) for time in tau[worst > 0][[0, -1]])
    predicted, counted = worst @ expected, worst @ (expected + deviation)
    return f"from {first} to {last} s it predicts {predicted:.0f} events, and there are {counted:.0f}"


def _doubted_dead_time(span: Span, plan: Plan, detector: int, best: Candidate) -> str | None:
    """The reason to doubt the FAR, if it depends on a dead time that was only measured.

    The gaps show a dead time's length, but not whether lost events prolong it. The noise level may therefore be off by
    up to the share of the time that is dead.
    """
    recorded, counts = span.burst.detectors[detector], span.bins.counts[detector]
    if not recorded.dead_time:
        return None
    rate = span.noise[detector].background + plan.trend.rate(detector, span.bins.tau[detector])
    share = np.average(1 - 1 / (1 + rate * recorded.dead_time), weights=counts)
    far, doubted = (_far_at_level(plan, best, level) for level in (1, 1 + share))
    if doubted < max(_SURVIVING_FAR, 10 * far):
        return None
    return (
        f"the gaps between events show that {recorded.name!r} is dead for {share:.0%} of the time, and the FAR depends "
        "on the kind of dead time; give dead_time if it is fixed and lost events do not prolong it"
    )


def _far_at_level(plan: Plan, best: Candidate, level: float) -> float:
    """The analytic FAR if the noise were louder by this factor, which divides the equivalent power."""
    tail = peak_of(plan, best).tail
    return float(plan.analytic_far(-tail.log_peaks(tail.power_at(-best.rarity) / level)))


def _level_checks(burst: Burst, plan: Plan, best: Candidate, measured_hz: float = 0.0) -> tuple[list[str], list[str]]:
    warnings: list[str] = []
    failures: list[str] = []
    near_level, far_level = _noise_level(plan, best, measured_hz)
    if near_level > 1:
        survives = _far_at_level(plan, best, near_level) < _SURVIVING_FAR
        text = (
            f"the power spectrum's noise level is {near_level:.2f} times what was assumed, so the FAR is too low; "
            "look for repeated or paired events, or give the dispersion (the counts' variance/mean)"
        )
        # A strong signal's own skirts raise the floor close to it.
        if not survives or far_level > 1:
            (warnings if survives else failures).append(text)
    # Clocks that share a flicker are whitened by more than each one's own level, on purpose.
    elif far_level < 0.7 and burst.binned and sum(map(bool, plan.trend.flicker)) < 2:
        warnings.append(
            f"the counts have only {far_level:.2g} of the variance assumed, which hides signals; "
            "if they were scaled or smoothed, give the dispersion (their variance/mean)"
        )
    white = max(
        (flicker.table[-2:].mean() for flicker in plan.trend.flicker if flicker and flicker.tiling.top > _QUIET_STAR),
        default=1,
    )
    if white > 1.3:
        warnings.append(
            f"the power spectrum's noise level is {white:.2f} times the counting noise even above {_QUIET_STAR:g} Hz, "
            "where a star hardly flickers; look for repeated or paired events, or give the dispersion "
            "(the counts' variance/mean)"
        )
    return warnings, failures


def _noise_level(plan: Plan, best: Candidate, measured_hz: float = 0.0) -> tuple[float, float]:
    """The noise level that the candidate's wave leaves: at its highest near that wave, and far from it.

    Each is in units of the level that was assumed, and is 1 unless it clearly differs. Up to `measured_hz` the noise
    model has measured the level near the wave already, and knows the wave's shape better. There the first is taken
    over the whole spectrum.
    """
    scan = plan.scan_of(best.spin, best.harmonics)
    values, _, explained = matched_wave(plan, best)
    power = squared(fft.rfft(values - explained))[:, 4:].mean(0)
    hertz = law_of(best).omega(scan.metric.mean_time) / TURN
    place = hertz * scan.grid.width * scan.grid.size - 4
    # Neighbouring frequencies are not independent where the weight is uneven in time.
    redundancy = scan.grid.size * np.sum(scan.weights**2) / len(values)

    def level_of(powers: np.ndarray) -> float:
        level = float(powers[powers <= _CLIP * np.median(powers) / math.log(2)].mean())
        error = math.sqrt(redundancy / powers.size + 2 / plan.noise.effective_counts)
        return level if abs(math.log(level + 1e-300)) > max(4 * error, 0.05) else 1.0

    nearest_first = power[np.argsort(np.abs(np.arange(power.size) - place), kind="stable")]
    counts = _NEIGHBOURS if hertz > measured_hz else (power.size,)
    return max(level_of(nearest_first[:count]) for count in counts), level_of(nearest_first[power.size // 2 :])


def _unexplained_repeats(detector: Detector) -> int:
    """The number of events that share a time with another, if the clock's tick does not explain it; or else 0."""
    if detector.binned or detector.times_or_edges.size < 20:
        return 0
    times = detector.times_or_edges
    repeats = np.count_nonzero(times[1:] == times[:-1])
    tick = max(detector.tick, float(np.spacing(np.abs(times[[0, -1]]).max())), 1e-9)
    # Each event has company with about the chance rate × tick; ten events give the local rate.
    expected = np.minimum(9 * tick / np.maximum(times[10:] - times[:-10], 1e-300), 1).sum()
    return int(repeats) if repeats > 5 + 1.5 * expected else 0


def _fits_ticks(detector: Detector, plan: Plan, best: Candidate) -> bool:
    """Whether a few of the peak's cycles last a whole, small number of ticks."""
    cycles = best.frequency_hz * detector.tick
    nearest = Fraction(cycles).limit_denominator(100)
    return bool(nearest and abs(cycles - nearest) < 0.1 * detector.tick / plan.trend.duration)


def _is_comb(detector: Detector, plan: Plan, best: Candidate, suspect: bool) -> bool:
    """Whether the next harmonics are as strong as the first, as they are for times on a grid.

    A narrow pulse has such harmonics too, so the clock must be `suspect`, or nearly all events must lie at one phase.
    """
    if detector.binned:
        return False
    tau = detector.times_or_edges[:: 1 + detector.n_events // 10**6] - plan.trend.start
    turn = np.exp(1j * law_of(best).phase(tau[(tau >= 0) & (tau <= plan.trend.duration)]))
    first, second, third = (abs(np.sum(turn**order)) ** 2 for order in (1, 2, 3))
    at_one_phase = first > max(0.8 * turn.size, 16) ** 2  # of fewer than 20 events, noise alone can align that many
    return bool(second + third > 0.5 * first and (at_one_phase or suspect and is_steady(best.spin)))
