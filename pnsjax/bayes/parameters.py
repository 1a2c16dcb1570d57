"""The fit's parameters by name. This is the only place that knows their order in a vector."""

from typing import Any, NamedTuple

import jax
import numpy as np

from pnsjax.base.arrays import Array, namespace, resized
from pnsjax.noise import DEGREES

MOST_TERMS = max(DEGREES)  # of a `TrendChange`


class TrendChange(NamedTuple):
    """How one detector's trend differs from the search's. `nodes.DetectorWindow` defines the terms."""

    log_rate: Any  # of its number of events from the star
    terms: Any  # (..., terms) the change of α, and then a curved trend's further terms

    @classmethod
    def of(cls, values: Array) -> "TrendChange":
        """From (..., 1 + terms) values in the order of the fields."""
        return cls(values[..., 0], values[..., 1:])

    @property
    def alpha(self) -> Any:
        return self.terms[..., 0]

    @property
    def curvature(self) -> Any:
        return self.terms[..., 1:]

    def with_alpha(self, alpha: Any) -> "TrendChange":
        xp = namespace(alpha, self.terms)
        return self._replace(terms=xp.concatenate([xp.asarray(alpha)[..., None], self.curvature], -1))


class Parameters(NamedTuple):
    """One point, or many along the leading axes of every field. The sampler's coordinates have the same form."""

    theta: Any  # (..., parameters) of the track
    phase: Any  # (..., clocks) at t0
    M: Any
    shape: Any  # (..., free terms) of the pulse
    delays: Any  # (..., k) unit normals, which `SignalModel.offset_errors` turns into errors of the detectors' offsets
    trends: tuple[TrendChange, ...]  # one for each detector

    def to_vector(self) -> np.ndarray:
        """One point's values in a row."""
        return np.hstack(jax.tree.leaves(self))

    def from_vector(self, vector: Array) -> "Parameters":
        """(..., size) rows as points that are shaped like this one."""
        fields, structure = jax.tree.flatten(self)
        parts = namespace(vector).split(vector, np.cumsum([np.size(field) for field in fields])[:-1], -1)
        return jax.tree.unflatten(
            structure, [p if np.ndim(field) else p[..., 0] for p, field in zip(parts, fields, strict=True)]
        )

    def at(self, index: Any) -> "Parameters":
        """Some of many points."""
        return jax.tree.map(lambda field: field[index], self)

    def with_alpha(self, detector: int, alpha: Any) -> "Parameters":
        """With another change of α in one detector."""
        trends = list(self.trends)
        trends[detector] = trends[detector].with_alpha(alpha)
        return self._replace(trends=tuple(trends))

    def roomy(self) -> "Parameters":
        """With zeros for the terms that the trends do not have."""
        return self._replace(trends=tuple(own._replace(terms=resized(own.terms, MOST_TERMS)) for own in self.trends))


class Samples(NamedTuple):
    """Posterior draws, with (chains, draws) as the leading axes."""

    parameters: Parameters
    diverging: np.ndarray
    n_steps: np.ndarray
    peak: np.ndarray  # which of the exact peaks each comes from; -1 for the weak-signal evidence
    energy: np.ndarray  # the Hamiltonian; for draws that none made, minus the log of their density
