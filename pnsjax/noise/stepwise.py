"""Choosing the terms of a noise model: the trend's degree, its steps and bumps, and the shape of its wave.

A change is kept if it raises the evidence, and for no other reason.
"""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from pnsjax.noise.features import Feature, combined_factor
from pnsjax.noise.fit import Mean, NoiseFit, fit_model
from pnsjax.noise.proposals import LEAST_SIGMA, proposed_features
from pnsjax.noise.standardised import Standardised
from pnsjax.noise.trend import DEGREES, EVENTS_PER_TERM
from pnsjax.noise.wave import Wave

# These bound the time that is spent. Whatever the trend leaves is measured as flicker.
_MOST_FEATURES = 12
_MOST_DISAPPOINTMENTS = 2


def best_fit(data: Standardised, wave: Wave | None = None) -> NoiseFit:
    """The best model without rotation, or with this wave.

    Flicker can stand in for a set of steps so well that no one of them is worth adding. So the trend is first built as
    if there were no flicker, and then the terms that flicker explains as well are taken out again.
    """
    curved = _best_degree(power_law(data, wave), DEGREES[1:2])
    detailed = grown(curved)
    smooth = _best_degree(_with_flicker(curved), DEGREES)
    return grown(better(smooth, simplified(_with_flicker(detailed)))) if detailed.features else smooth


def best_shaped_fit(data: Standardised, wave: Wave) -> NoiseFit:
    """The best model with this wave. Unless that is a power law without flicker, the wave is given its shape too."""
    fit = best_fit(data, wave)
    return fit if fit.is_ideal else with_wave_shaped(fit)


def without_flicker(data: Standardised) -> NoiseFit:
    """The best trend under counting noise alone. Of loud flicker it takes only what stands out as a feature."""
    return _best_degree(grown(_best_degree(power_law(data), DEGREES[1:2])), DEGREES[2:])


def power_law(data: Standardised, wave: Wave | None = None) -> NoiseFit:
    """The paper's model: a power law with counting noise alone."""
    return fit_model(data, _before(wave, Mean(_nearest_polynomial(data, data.reference, 1), ())), wave, None)


def better(one: NoiseFit, other: NoiseFit) -> NoiseFit:
    """The fit with the higher evidence; the first, if they tie."""
    return other if other.log_evidence > one.log_evidence else one


def refitted(fit: NoiseFit, wave: Wave | None, data: Standardised | None = None) -> NoiseFit:
    """The same terms, fitted beside another wave or beside none, and perhaps to other data on the same bins."""
    return fit_model(data or fit.data, _before(wave, fit.mean), wave, _starting_precision(fit))


def with_wave_shaped(fit: NoiseFit) -> NoiseFit:
    """A fit whose wave has the higher harmonics, and then the M(t), that the evidence asks for."""
    assert fit.wave
    best, kept = fit, dataclasses.replace(fit.wave, amplitudes=tuple(fit.mean.amplitudes))
    for choices in (Wave.with_pulses, Wave.with_fadings):
        for wave in choices(kept):
            if (trial := refitted(fit, wave)).log_evidence > best.log_evidence:
                best, kept = trial, wave
    return best if best is fit else simplified(best)


def truncated(fit: NoiseFit, count: int) -> NoiseFit:
    """A fit under counting noise alone, with only the features that were found first."""
    data = fit.data
    rate = _polynomial(fit) * combined_factor(fit.features[count:], data.tau)
    degree = DEGREES[1] if _can_fix(data, DEGREES[1]) else 1
    return fit_model(data, Mean(_nearest_polynomial(data, rate, degree), fit.features[:count]), None, None)


def without_bumps(fit: NoiseFit) -> NoiseFit:
    """A fit with only its steps. A row of bumps can stand in for a few cycles of an oscillation."""
    steps = tuple(feature for feature in fit.features if feature.step)
    return fit_model(fit.data, fit.mean._replace(features=steps), fit.wave, _starting_precision(fit))


def with_wave_subtracted(fit: NoiseFit) -> NoiseFit:
    """The model without rotation of the counts that are left when a fit's wave is taken from them."""
    counts = fit.data.counts - fit.data.counts_per_hertz * fit.rate * fit.modulation
    return refitted(fit, None, dataclasses.replace(fit.data, counts=counts))


def grown(fit: NoiseFit) -> NoiseFit:
    """A fit with the further steps and bumps that the evidence asks for."""
    disappointing: list[Feature] = []
    while len(fit.features) < _MOST_FEATURES and len(disappointing) < _MOST_DISAPPOINTMENTS:
        proposals = [new for new in proposed_features(fit) if not any(_alike(new, old) for old in disappointing)]
        if not proposals:
            break
        # A matched filter tells a step from a bump poorly. Without flicker it costs little to fit the best of each.
        other_shapes = [] if fit.may_flicker else [new for new in proposals if new.step != proposals[0].step]
        means = (fit.mean._replace(features=(*fit.features, new)) for new in (proposals[0], *other_shapes[:1]))
        richer = max((_tried(fit, mean) for mean in means), key=lambda trial: trial.log_evidence)
        gain, fit = richer.log_evidence - fit.log_evidence, richer
        # Any gain is kept. But without flicker, a term that mends little of the misfit is one of very many, which
        # together are flicker. So it counts towards ending the search, as one that gains nothing does.
        if gain <= (0 if fit.may_flicker else fit.misfit / _MOST_FEATURES):
            disappointing.append(proposals[0])
    return fit


def simplified(fit: NoiseFit) -> NoiseFit:
    """A fit from which features are dropped for as long as that raises the evidence, with the best degree then."""
    while fit.features:
        sigma = np.abs([feature.height for feature in fit.features])
        sigma /= fit.errors[fit.degree + 1 :: 3][: sigma.size]
        # All the doubtful ones go at once, or else the weakest alone; two that overlap can both look doubtful.
        for kept in dict.fromkeys((tuple(sigma > max(LEAST_SIGMA, sigma.min())), tuple(sigma > sigma.min()))):
            fewer = _tried(fit, fit.mean._replace(features=tuple(itertools.compress(fit.features, kept))))
            if fewer is not fit:
                break
        else:
            break
        fit = fewer
    return _best_degree(fit, DEGREES)


def _best_degree(fit: NoiseFit, degrees: Sequence[int]) -> NoiseFit:
    for degree in [degree for degree in degrees if degree != fit.degree and _can_fix(fit.data, degree)]:
        fit = _tried(fit, fit.mean._replace(coefficients=_nearest_polynomial(fit.data, _polynomial(fit), degree)))
    return fit


def _tried(fit: NoiseFit, mean: Mean) -> NoiseFit:
    return better(fit, fit_model(fit.data, mean, fit.wave, _starting_precision(fit), fit.log_evidence))


def _with_flicker(fit: NoiseFit) -> NoiseFit:
    return fit_model(fit.data, fit.mean, fit.wave, fit.posterior.precision)


def _before(wave: Wave | None, mean: Mean) -> Mean:
    """A mean from which to start fitting this wave: with all of its amplitudes at zero."""
    rows = (wave.further_rows, wave.searched_rows) if wave else ()
    return Mean(mean.coefficients, mean.features, *(np.zeros(len(block)) for block in rows))


def _starting_precision(fit: NoiseFit) -> np.ndarray | None:
    """Each tile starts at its band's typical 1/S, since a new term may explain what was taken for a loud tile."""
    return fit.band_precision[fit.data.tiling.tile_band] if fit.may_flicker else None


def _can_fix(data: Standardised, degree: int) -> bool:
    return degree == 1 or data.events >= EVENTS_PER_TERM * (degree + 1)


def _polynomial(fit: NoiseFit) -> np.ndarray:
    return np.exp((fit.mean.coefficients @ fit.data.polynomials[: fit.degree + 1]).clip(-50, 50))


def _nearest_polynomial(data: Standardised, rate: np.ndarray, degree: int) -> np.ndarray:
    weight = data.response * data.reference
    return np.linalg.lstsq((data.polynomials[: degree + 1] * weight).T, np.log(rate + 1e-300) * weight)[0]


def _alike(one: Feature, other: Feature) -> bool:
    return bool(one.step == other.step and abs(one.centre - other.centre) < 2 * max(one.width, other.width))
