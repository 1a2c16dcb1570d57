"""One spin law's Bayes factor and posterior: the peaks that matter exactly, and the floor for the rest."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from pnsjax.bayes.mode import Mode, find_mode
from pnsjax.bayes.model import SignalModel
from pnsjax.bayes.sampler import sample_mode
from pnsjax.bayes.weak_signal import WeakSignalEvidence, weak_signal_evidence

_MOST_MODES = 4
_EXACT_SHARE = 0.03  # of the evidence, from which a peak gets the exact likelihood
_NUTS_SHARE = 0.1  # from which it gets chains; below that its importance draws are enough
_MODEL_ERROR = 0.1  # in ln B, of the weak-signal likelihood


@dataclass(frozen=True)
class Evidence:
    problem: SignalModel
    floor: WeakSignalEvidence
    modes: tuple[Mode, ...]
    rest: np.ndarray  # the floor's templates that belong to no mode

    @cached_property
    def _parts(self) -> np.ndarray:
        """(modes + 1, 3): ln evidence, its error and the effective draws of each mode, and last of the floor."""
        log_rest, error, effective = self.floor.total(self.rest)
        parts = [(mode.log_evidence, mode.error, mode.effective_draws) for mode in self.modes]
        return np.array([*parts, (log_rest, math.hypot(error, _MODEL_ERROR), effective)])

    @property
    def log_bayes_factor(self) -> float:
        return float(special.logsumexp(self._parts[:, 0]))

    @property
    def shares(self) -> np.ndarray:
        return special.softmax(self._parts[:, 0])

    @property
    def error(self) -> float:
        return float(np.linalg.norm(self.shares * self._parts[:, 1]))

    def sample(self, chains: int, draws: int, rng: np.random.Generator) -> tuple[dict[str, np.ndarray], float]:
        """Draws (chains, draws, ...), each from a part picked by its evidence; and a cap on their effective number."""
        part = rng.choice(len(self.shares), (chains, draws), p=self.shares)
        merged: dict[str, np.ndarray] = {"diverging": np.zeros(part.shape, bool), "n_steps": np.zeros(part.shape, int)}
        resampled = 0.0
        for index in np.unique(part):
            here, share = part == index, self.shares[index]
            if index < len(self.modes) and (share >= _NUTS_SHARE or index == 0):
                values = {k: v[here] for k, v in sample_mode(self.modes[index], chains, draws, rng).items()}
            else:
                resampled += share**2 / self._parts[index, 2]
                if index < len(self.modes):
                    values = self.modes[index].parameters(self.modes[index].resample(int(here.sum()), rng))
                else:
                    values = self.floor.draw(self.rest, int(here.sum()), rng)
            for name, column in values.items():
                merged.setdefault(name, np.zeros(part.shape + column.shape[1:]))[here] = column
        return merged | {"peak": np.where(part < len(self.modes), part, -1)}, 1 / max(resampled, 1e-12)


def compute_evidence(problem: SignalModel, rng: np.random.Generator) -> Evidence:
    floor = weak_signal_evidence(problem, rng)
    rough = np.array([floor.total(floor.around(seed))[0] for seed in floor.seeds])
    total = special.logsumexp(floor.log_evidence)
    # The weak-signal likelihood misjudges a strong peak by a few percent of its height.
    least = total + math.log(_EXACT_SHARE) - 0.05 * max(total, 0)
    chosen: list[int] = []
    for index in np.argsort(-rough):
        if (
            rough[index] > least
            and len(chosen) < _MOST_MODES
            and all(floor.seeds[index].apart(floor.seeds[k]) for k in chosen)
        ):
            chosen.append(index)
    modes = sorted((find_mode(problem, floor.seeds[index], rng) for index in chosen), key=lambda m: -m.log_evidence)
    rest = ~np.any([np.zeros(len(floor.shapes), bool), *(floor.around(mode.seed) for mode in modes)], 0)
    return Evidence(problem, floor, tuple(modes), rest)
