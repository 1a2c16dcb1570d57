"""The Poisson-process likelihood, ln L = Σ ln λ(t_j) - ∫λ dt, for the rate λ of `model.rate`, at one detector's nodes.

It is taken as a ratio to that of the search's trend λ0. With λ = λ0·(1 + ε),

    ln L - ln L0 = Σ ln(1 + ε(t_j)) - ∫λ0·ε dt.

Only differences from the trend and from a reference track enter the sums, so float32 is enough for them.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from pnsjax.base.arrays import Array, namespace
from pnsjax.base.jit import is_traced
from pnsjax.base.phasors import TURN, harmonic_phasors
from pnsjax.bayes.nodes import Nodes
from pnsjax.model.rate import modulation


class RateTerms(NamedTuple):
    """The terms of one detector's rate at the nodes' times, for one point or for many along the leading axes."""

    drift: Any  # (..., times) the phase minus the nodes' reference phase [rad]
    M: Any  # (..., times), or (..., 1) if it is constant
    series: Any  # (..., 2, harmonics) of the pulse
    log_rate: Any  # (...) ln of the number of events from the star, over the trend's
    log_bend: Any  # (..., times) ln of the light curve over the trend, up to a constant that keeps it small

    def rounded(self, dtype: Any) -> "RateTerms":
        """In the nodes' precision. Whole turns are dropped first, so the phase keeps its digits."""
        xp = namespace(*self)
        dtype = dtype if xp is np else jax.dtypes.canonicalize_dtype(dtype)
        drift = self.drift - TURN * xp.round(self.drift / TURN)
        return RateTerms(*(xp.asarray(term, dtype) for term in self._replace(drift=drift)))


def log_curve(rates: Float[Array, "*draws times"]) -> Any:
    """ln of a light curve, which stays finite where that is zero. A negative rate gives NaN."""
    return namespace(rates).log(rates + 1e-30 * rates.max(-1, keepdims=True))


def centred_bend(nodes: Nodes, log_bend: Float[Array, "*draws times"]) -> Any:
    """With the constant that leaves the star's number of events as it is under the trend."""
    xp, events = namespace(log_bend), nodes.expected.sum(-1) * nodes.star
    log_bend = log_bend - xp.where(events > 0, log_bend, -xp.inf).max(-1, keepdims=True)
    return log_bend - xp.log((events * xp.exp(xp.minimum(log_bend, 0))).sum(-1, keepdims=True) / events.sum())


def pulse_wave(nodes: Nodes, terms: RateTerms) -> Float[Array, "*draws times phases"]:
    """Z - 1, as the record sees it."""
    harmonics = terms.series.shape[-1]
    # A node's phase is its time's plus its column's. So by the addition formulas, only the times need sines.
    columns = (np.arange(nodes.expected.shape[-1]) / nodes.expected.shape[-1]).astype(terms.drift.dtype)
    of_times = harmonic_phasors((nodes.turns + terms.drift / TURN)[..., None], harmonics)
    wave: Any = 0.0
    for h, ((cos, sin), of_columns) in enumerate(zip(of_times, harmonic_phasors(columns, harmonics), strict=True)):
        along, across = (nodes.smear[:, h, None] * terms.series[..., part, h, None, None] for part in (0, 1))
        wave += (along * cos - across * sin) * of_columns[0] - (along * sin + across * cos) * of_columns[1]
    return wave


def rate_excess(nodes: Nodes, terms: RateTerms) -> Float[Array, "*draws times phases"]:
    """ε."""
    xp, wave, star = namespace(nodes.tau, *terms), pulse_wave(nodes, terms), nodes.star[:, None]
    from_star = nodes.expected * star
    from_star = from_star / from_star.sum((-2, -1), keepdims=True)

    def mean(values: Any) -> Any:
        return (from_star * values).sum((-2, -1), keepdims=True)

    # The light curve is the trend's times (1 + bend), rescaled so that only `log_rate` changes its number of events.
    bend = xp.expm1(terms.log_bend)[..., None]
    mean_bend = mean(bend)
    mean_wave = mean((1 + bend) * wave) / (1 + mean_bend)
    curve_excess = (bend - mean_bend + xp.expm1(terms.log_rate)[..., None, None] * (1 + bend)) / (1 + mean_bend)
    excess = star * curve_excess + modulation(star * (1 + curve_excess) * terms.M[..., None], wave, mean_wave)
    return xp.maximum(excess, 1e-7 - 1)


def log_ratio_terms(nodes: Nodes, excess: Float[Array, "*draws times phases"]) -> Float[Array, "*draws times"]:
    """What each time adds to ln L - ln L0: observed·ln(1 + ε) - expected·ε, arranged so that no large terms cancel."""
    log_excess = namespace(excess).log1p(excess)
    return (nodes.residual * log_excess + nodes.expected * (log_excess - excess)).sum(-1)


def log_ratio(nodes: Nodes, terms: RateTerms) -> Any:
    """ln L - ln L0. The times are added in the phase's own precision, as float32 would round a sum of 1e6 to 0.1."""
    by_time = log_ratio_terms(nodes, rate_excess(nodes, terms.rounded(nodes.expected.dtype)))
    return by_time.sum(-1, dtype=namespace(by_time).result_type(by_time, terms.drift))


def summed_log_ratio(nodes: Sequence[Nodes], terms: Sequence[RateTerms]) -> Any:
    """That of all the detectors. JAX takes those of one shape together, or its program would grow with their number."""
    if not is_traced(terms):
        return sum(map(log_ratio, nodes, terms))
    alike = defaultdict(list)
    for own, own_terms in zip(nodes, terms, strict=True):
        pair = replace(own, basis=own.basis[:, :0]), own_terms  # the terms already hold the trend, of whatever degree
        alike[tuple(map(np.shape, jax.tree.leaves(pair)))].append(pair)
    return sum(_log_ratio_together(pairs) if pairs[1:] else log_ratio(*pairs[0]) for pairs in alike.values())


def _log_ratio_together(pairs: list[tuple[Nodes, RateTerms]]) -> Any:
    stacked = [jnp.stack(rows) for rows in zip(*map(jax.tree.leaves, pairs), strict=True)]
    structure = jax.tree.structure(pairs[0])
    return jax.vmap(lambda leaves: log_ratio(*jax.tree.unflatten(structure, leaves)))(stacked).sum(0)
