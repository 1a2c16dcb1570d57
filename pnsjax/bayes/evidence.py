"""One kind's Bayes factor and posterior: the peaks that matter exactly, and the weak-signal evidence for the rest."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool
from scipy import special

from pnsjax.bayes.mode import Mode, evaluator, find_mode
from pnsjax.bayes.model import SignalModel, StartingPeak
from pnsjax.bayes.parameters import Parameters, Samples, TrendChange
from pnsjax.bayes.sampler import sample_mode
from pnsjax.bayes.weak_signal import Integral, WeakSignalEvidence, weak_signal_evidence

_MOST_MODES = 4
_EXACT_SHARE = 0.03  # of the evidence, from which a peak gets the exact likelihood
_NUTS_SHARE = 0.1  # from which it gets chains; below that its importance draws are enough
_MODEL_ERROR = 0.1  # in ln B, of the weak-signal likelihood
_HEIGHT_ERROR = 0.05  # and its relative error in the height of a strong peak


class Mixture(NamedTuple):
    samples: Samples
    plain: Samples  # without the errors that slow flicker adds to the trend, which a prediction has as noise
    unmixed: list[Samples]  # each peak's whole chains, as the sampler left them
    most_ess: float  # that the resampled parts allow


@dataclass(frozen=True)
class Evidence:
    model: SignalModel
    weak: WeakSignalEvidence
    modes: tuple[Mode, ...]
    rest: Bool[np.ndarray, " templates"]  # the weak signal's templates that belong to no mode

    @cached_property
    def _parts(self) -> list[Integral]:
        """Each mode's, and last that of the rest."""
        rest = self.weak.total(self.rest)
        exact = [Integral(mode.log_evidence, mode.error, mode.effective_draws) for mode in self.modes]
        return [*exact, rest._replace(error=math.hypot(rest.error, _MODEL_ERROR))]

    @property
    def log_bayes_factor(self) -> float:
        """The peaks' part of it is discounted for the uncertainty of the noise; their shares stay as they are."""
        known_noise = float(special.logsumexp([part.log_evidence for part in self._parts]))
        discount = self.model.log_discount
        if discount <= 0:
            return known_noise
        quiet = min(self.weak.log_quiet_evidence, known_noise)
        return float(np.logaddexp(known_noise - discount, quiet + math.log(-math.expm1(-discount))))

    @property
    def shares(self) -> np.ndarray:
        return special.softmax([part.log_evidence for part in self._parts])

    @property
    def error(self) -> float:
        return float(np.linalg.norm(self.shares * [part.error for part in self._parts]))

    def sample(self, chains: int, draws: int, rng: np.random.Generator) -> Mixture:
        """Each draw comes from a part that is picked by its evidence."""
        part = rng.choice(len(self.shares), (chains, draws), p=self.shares)
        diverging, n_steps, energy = np.zeros(part.shape, bool), np.zeros(part.shape, int), np.zeros(part.shape)
        pieces, unmixed, resampled = [], [], 0.0
        for index in np.unique(part):
            here, share, exact = part == index, self.shares[index], index < len(self.modes)
            if exact and (share >= _NUTS_SHARE or index == 0):
                unmixed.append(own := sample_mode(self.modes[index], chains, draws, rng))
                diverging[here], n_steps[here] = own.diverging[here], own.n_steps[here]
                pieces.append(own.parameters.at(here))
                continue
            resampled += share**2 / self._parts[index].effective_draws
            if exact:
                points = self.modes[index].resample(int(here.sum()), rng)
                piece = self.modes[index].parameters(points)
                log_density = np.zeros(len(points)) if unmixed else evaluator(self.modes[index].target)(points)
            else:
                piece, log_density = self.weak.draw(self.rest, int(here.sum()), rng)
            pieces.append(piece)
            energy[here] = -log_density
        # The pieces are sorted by part, and this puts each draw back in its place.
        place = np.argsort(np.argsort(part, axis=None, kind="stable")).reshape(part.shape)
        parameters = jax.tree.map(lambda *fields: np.concatenate(fields)[place], *pieces)
        # The energy is there to judge a sampler, so it is that of the best peak's own chains.
        peak, energy = np.where(part < len(self.modes), part, -1), unmixed[0].energy if unmixed else energy
        plain = Samples(parameters, diverging, n_steps, peak, energy)
        parameters = _with_flicker_errors(self.model, parameters, rng) if self.model.plan.noise.flickers else parameters
        return Mixture(plain._replace(parameters=parameters), plain, unmixed, 1 / max(resampled, 1e-12))


def _with_flicker_errors(model: SignalModel, draws: Parameters, rng: np.random.Generator) -> Parameters:
    """Slow flicker moves the trend's terms much more than the noise at the wave's frequency does, and independently."""
    trends = []
    for index, (trend, window) in enumerate(zip(draws.trends, model.windows, strict=True)):
        added = TrendChange(
            *(rng.normal(0, error, np.shape(own)) for own, error in zip(trend, window.flicker_errors, strict=True))
        )
        moved = TrendChange(trend.log_rate + added.log_rate, trend.terms + added.terms)
        if index == model.plan.noise.lead:  # a narrow prior of α holds it
            prior, best = model.priors.alpha, model.plan.noise.alpha
            width = np.ptp(prior.quantile(np.array([0.16, 0.84]))) / 2
            alpha = trend.alpha + added.alpha * width / math.hypot(width, window.flicker_errors.alpha)
            moved = moved.with_alpha(np.clip(best + alpha, *prior.ends) - best)
        trends.append(moved)
    return draws._replace(trends=tuple(trends))


def compute_evidence(model: SignalModel, rng: np.random.Generator) -> Evidence:
    weak = weak_signal_evidence(model, rng)
    rough = np.array([weak.total(weak.around(peak)).log_evidence for peak in weak.peaks])
    total = special.logsumexp(weak.log_evidence)
    least = total + math.log(_EXACT_SHARE) - _HEIGHT_ERROR * max(total, 0)
    chosen: list[StartingPeak] = []
    for index in np.argsort(-rough):
        peak = weak.peaks[index]
        if rough[index] > least and len(chosen) < _MOST_MODES and all(peak.apart(other) for other in chosen):
            chosen.append(peak)
    modes = sorted((find_mode(model, peak, rng) for peak in chosen), key=lambda mode: -mode.log_evidence)
    rest = ~np.any([np.zeros(len(weak.shapes), bool), *(weak.around(mode.peak) for mode in modes)], 0)
    return Evidence(model, weak, tuple(modes), rest)
