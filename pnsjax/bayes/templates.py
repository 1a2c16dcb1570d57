"""Weighted templates that stand for a kind's whole prior, with their sums over the data.

One parameter is covered by an even grid. Several are covered by N draws from the prior π and n from each peak's
transport map q_j. They are weighted as one mixture, so that nothing is counted twice:

    weight(θ) = 1 / [N + n·Σ_j q_j(θ)/π(θ)].

A free track or a family has its own prior, in which a peak is far too narrow for draws to find. Each of its peaks is
one template, with the prior's mass under it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from jaxtyping import Bool, Float
from scipy import special
from scipy.stats import qmc

from pnsjax.base.arrays import power_of_two
from pnsjax.bayes.density import PEAK_REACH
from pnsjax.bayes.model import SignalModel, StartingPeak
from pnsjax.detect import BoxMap, TemplateSums

_ROUNDS = 4
_HEAVY = 0.008  # share of the evidence from which one template gets a map of its own
_MOST_NEW_PEAKS = 8  # in a round
_PEAK_DRAWS = 512  # n


@dataclass(frozen=True)
class Templates:
    theta: Float[np.ndarray, "templates parameters"]
    weight: Float[np.ndarray, " templates"]  # its share of the prior
    sums: TemplateSums
    drawn: Bool[np.ndarray, " templates"]  # whether it was picked at random, and so adds to the error

    @property
    def power(self) -> Float[np.ndarray, " templates"]:
        """Of the strongest harmonic."""
        return self.sums.power.sum(1).max(-1)


def at_track(model: SignalModel, theta: Float[np.ndarray, " parameters"]) -> Templates:
    """One template, by direct float64 sums."""
    sums = model.scan.direct_sums(model.values, theta[None], model.summed_harmonics)
    return Templates(theta[None], np.ones(1), sums, np.zeros(1, bool))


def cover_prior(model: SignalModel, rng: np.random.Generator) -> tuple[Templates, Sequence[StartingPeak]]:
    """The templates, and the peaks among them."""
    if not model.priors.track:
        return _by_peaks(model, rng), model.starting_peaks
    if not model.on_grid:
        return _by_sampling(model, rng)
    prior = model.priors.track[0]
    theta, edges, sums = model.scan.sums_along(model.values, *prior.ends, model.summed_harmonics)
    return Templates(theta, np.diff(prior.cdf(edges)), sums, np.zeros(len(theta), bool)), model.starting_peaks


def _by_peaks(model: SignalModel, rng: np.random.Generator) -> Templates:
    scan = model.scan
    theta, count = scan.prior_tracks(rng)
    for peak in model.starting_peaks:
        theta = theta[peak.mismatch(theta) > PEAK_REACH] if len(theta) else theta
    tops = np.array([peak.theta for peak in model.starting_peaks]).reshape(-1, theta.shape[1])
    sums = [scan.direct_sums(model.values, own, model.summed_harmonics) for own in (tops, theta) if len(own)]
    masses = np.exp(scan.log_peak_mass(sums[0].at((..., 0)).power.sum(1), tops)) if len(tops) else []
    weight = np.r_[masses, np.full(len(theta), 1 / count)]
    return Templates(np.vstack([tops, theta]), weight, TemplateSums.joined(sums), np.arange(weight.size) >= len(tops))


def _by_sampling(model: SignalModel, rng: np.random.Generator) -> tuple[Templates, list[StartingPeak]]:
    """After the search's peaks, maps go wherever one template still holds much of the evidence."""
    scan, priors, dimensions = model.scan, model.priors, len(model.kind.parameters)
    evaluate = partial(scan.bulk_sums, model.values, harmonics=model.summed_harmonics)
    prior_draws = power_of_two(np.clip(2**26 // scan.grid.size, 2**13, 2**16))  # N, at a cost that varies little
    theta = priors.draw_tracks(prior_draws, rng)
    (sums, frequency), mixture = evaluate(theta), np.full(prior_draws, float(prior_draws))
    peaks: list[StartingPeak] = []
    fresh = list(model.starting_peaks)
    for _ in range(_ROUNDS):
        if fresh:
            levels = qmc.Sobol(dimensions, seed=rng).random(_PEAK_DRAWS).clip(1e-9, 1 - 1e-9)
            added = np.concatenate([peak.transport.at_quantiles(levels) + peak.transport.anchor for peak in fresh])
            added = priors.clipped(added)
            added_sums, added_frequency = evaluate(added)
            mixture = np.r_[mixture, prior_draws + _density(model, peaks, added, added_frequency)]
            theta, frequency = np.r_[theta, added], np.r_[frequency, added_frequency]
            sums = TemplateSums.joined([sums, added_sums])
            mixture += _density(model, fresh, theta, frequency)
            peaks += fresh
        templates = Templates(theta, 1 / mixture, sums, np.ones(mixture.size, bool))
        # A narrow prior may leave none of the search's peaks, and be covered so densely that no template is heavy.
        fresh = _heaviest(model, templates, _HEAVY if peaks else 0.0)
        if not fresh:
            break
    return templates, peaks


def _density(model: SignalModel, peaks: list[StartingPeak], theta: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """n·Σ q_j/π at each template. A map has no weight far from its peak's mean frequency."""
    total = np.zeros(len(theta))
    for transport in (peak.transport for peak in peaks):
        assert isinstance(transport, BoxMap)
        reach = 0.003 * transport.mean_frequency + (0.5 + 5 * transport.width) / model.scan.metric.spread
        near = np.abs(frequency - transport.mean_frequency) < reach
        log_ratio = transport.log_ratio(transport.relative(theta[near])) - model.priors.log_track_ratio(theta[near])
        total[near] += _PEAK_DRAWS * np.exp(np.minimum(log_ratio, 600))
    return total


def _heaviest(model: SignalModel, templates: Templates, least_share: float) -> list[StartingPeak]:
    power = templates.power
    shares = special.softmax(power + np.log(templates.weight))
    peaks: list[StartingPeak] = []
    for row in np.argsort(-shares)[:40]:
        theta = templates.theta[row]
        if (
            shares[row] > least_share
            and len(peaks) < _MOST_NEW_PEAKS
            and all(p.mismatch(theta) > PEAK_REACH for p in peaks)
        ):
            # Wider than for the search's peaks, as a random template lies off the top.
            peaks.append(model.peak_at(theta, 1.8 / math.sqrt(max(2 * power[row], 10))))
    return peaks
