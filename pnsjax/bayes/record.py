"""All that the likelihood needs of a burst, as arrays, so that one compiled program serves many bursts."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float

from pnsjax.base.arrays import Array, Scalar, namespace, pytree, resized, single, static
from pnsjax.bayes.nodes import DetectorWindow, Nodes
from pnsjax.bayes.parameters import MOST_TERMS, TrendChange
from pnsjax.data.detector import offset_errors
from pnsjax.detect import Plan
from pnsjax.model.spin import SpinLaw

_MOST_PADDED_DETECTORS = 4  # for more, the sampler's idle coordinates would cost more than compiling does


@pytree
class Record:
    """The detectors' nodes about one reference track. "Times" runs through those of one detector after another."""

    nodes: tuple[Nodes, ...]
    tau: Float[Array, " times"]
    reference: Float[Array, " times"]  # the reference track's phase
    log_trend: Float[Array, " times"]  # ln of the trend's rate from the star
    information: Float[Array, " times"]  # each time's share of what the data tell about a wave of constant depth
    t0: Scalar
    alpha: Scalar  # the trend's
    rate: Float[Array, " detectors"]  # the trend's numbers of events from the star
    offsets: Float[Array, " detectors"]  # as they were stated [s]
    offset_errors: Float[Array, "detectors delays"]  # times unit normals, the detectors' lags [s]
    used_terms: Bool[Array, " terms"]  # of the site "trend"; the others only pad it
    clocks: tuple[int, ...] = static()
    lead: int = static()  # the detector whose α is quoted

    @classmethod
    def of(cls, plan: Plan, windows: Sequence[DetectorWindow], nodes: Sequence[Nodes], law: SpinLaw) -> "Record":
        tau = np.concatenate([own.tau for own in nodes])
        information = np.concatenate([own.expected.sum(1) * (own.star * own.smear[:, 0]) ** 2 for own in nodes])
        rates = [
            window.trend.rate(window.index, np.asarray(own.tau)) for window, own in zip(windows, nodes, strict=True)
        ]
        return cls(
            nodes=tuple(nodes),
            tau=tau,
            reference=np.asarray(law.phase(tau)),
            log_trend=np.log(np.maximum(np.concatenate(rates), 1e-300)),
            information=information / (information.sum() + 1e-300),
            t0=plan.trend.start,
            alpha=plan.noise.alpha,
            rate=np.array([window.star_events for window in windows]),
            offsets=np.array([window.detector.offset or 0.0 for window in windows]),
            offset_errors=lag_matrix(plan, windows),
            used_terms=np.ones(sum(own.basis.shape[1] for own in nodes) - 1, bool),
            clocks=tuple(plan.noise.clocks),
            lead=plan.noise.lead,
        )

    @property
    def clock_count(self) -> int:
        return max(self.clocks) + 1

    @property
    def parts(self) -> list[slice]:
        """Each detector's times."""
        ends = np.cumsum([0, *(nodes.tau.size for nodes in self.nodes)]).tolist()
        return [slice(*pair) for pair in zip(ends[:-1], ends[1:], strict=True)]

    def trends(self, log_rates: Array, alpha: Any, further: Array) -> tuple[TrendChange, ...]:
        """Each detector's, from the sites "alpha", which is the lead's first term, and "trend", which has the rest."""
        xp, counts = namespace(log_rates, alpha, further), [nodes.basis.shape[1] for nodes in self.nodes]
        place = sum(counts[: self.lead])
        terms = xp.concatenate([further[:place], xp.reshape(alpha - self.alpha, 1), further[place:]])
        return tuple(map(TrendChange, log_rates, xp.split(terms, np.cumsum(counts)[:-1])))

    def roomy(self) -> "Record":
        """A few detectors get the most terms that a trend can have, so that every trend meets the same programs."""
        if len(self.nodes) > _MOST_PADDED_DETECTORS:
            return self
        used = np.concatenate([np.arange(MOST_TERMS) < nodes.basis.shape[1] for nodes in self.nodes])
        nodes = tuple(dataclasses.replace(own, basis=resized(own.basis, MOST_TERMS)) for own in self.nodes)
        return dataclasses.replace(self, nodes=nodes, used_terms=np.delete(used, MOST_TERMS * self.lead))

    def without_padding(self, trends: tuple[TrendChange, ...]) -> tuple[TrendChange, ...]:
        """Each detector's change without the terms that `roomy` added."""
        counts = [trend.terms.shape[-1] for trend in trends]
        used = np.split(np.insert(self.used_terms, sum(counts[: self.lead]), True), np.cumsum(counts)[:-1])
        return tuple(trend._replace(terms=trend.terms[..., kept]) for trend, kept in zip(trends, used, strict=True))

    def in_float32(self) -> "Record":
        """The nodes alone, whose sums are most of the work. Times and phases keep their digits."""
        return dataclasses.replace(self, nodes=jax.tree.map(single, self.nodes))

    def without_wave(self) -> "Record":
        """As if the detectors could not see a modulation."""
        return dataclasses.replace(self, nodes=tuple(dataclasses.replace(n, smear=0 * n.smear) for n in self.nodes))


def lag_matrix(plan: Plan, windows: Sequence[DetectorWindow]) -> Float[np.ndarray, "detectors delays"]:
    """Times unit normals, how much later than stated each detector sees the wave [s].

    The aligned detector that tells most keeps the time.
    """
    detectors, noise = [window.detector for window in windows], plan.noise
    told = noise.information @ noise.signal_shares * [d.offset is not None for d in detectors]
    return offset_errors(detectors, noise.lead if told[noise.lead] else int(told.argmax()))


def wrapped(angle: Any) -> Any:
    """From -π to π."""
    return (angle + math.pi) % (2 * math.pi) - math.pi
