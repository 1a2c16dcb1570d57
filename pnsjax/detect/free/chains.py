"""The first stage of the free search: the best chains of chirplets, by dynamic programming.

A frame of the window is cut into 8 parts of length T. A chain's frequency runs straight from a node i/T at the start
of a part to the node (i + j)/T at its end, and each part has a free phase. With the chirplets' powers P, its score is

    Σ_parts [λ/(1 + λ)·P - ln(1 + λ)] + ln(prior of its ends, its first slope and its bends),

the log likelihood ratio for a Gaussian amplitude whose mean power in that part is λ. Viterbi's algorithm finds the best
chain into every node. Compare the chirplet path pursuit of Candès, Charlton & Helgason (2008, Appl. Comput. Harmon.
Anal. 24, 14).
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float, Int
from scipy import fft

from pnsjax.base.arrays import Array, Range, Scalar, pytree, squared
from pnsjax.base.devices import map_trials
from pnsjax.base.phasors import TURN

PARTS = 8
_TYPICAL_POWER = 30.0  # of a whole track near the threshold, which sets λ
_STEEPEST = 0.22  # j over the top node; a star that contracts to the top frequency needs 0.19
_GUARD = 8  # nodes beyond the band, which hold the side lobes of its chirplets
_BEND_STEPS = (1, 2, 4, 8)  # so j can change by up to 15
_DISTINCT = 2  # nodes between the ends of two chains that count as different
_NEVER = -1e30


class Stiffness(NamedTuple):
    """A prior of chains. A stiff one keeps a faint chain from wandering, and a supple one follows a fast change."""

    rounding: float  # the mean change of j at a joint is this, as nodes are whole numbers,
    bend: float  # and this much for each node
    log_cut: float  # for beginning late, and for ending early


@pytree
class ChainPrior:
    bend_cost: Float[Array, "*passes nodes"]  # for each step of j
    joint_cost: Float[Array, "*passes nodes"]  # which normalises that
    log_slope: Float[Array, "*passes slopes"]
    log_begin: Float[Array, "*passes parts"]
    log_end: Float[Array, "*passes parts"]


class Chains(NamedTuple):
    nodes: Float[jax.Array, "chains edges"]  # i at each edge of the parts; outside the chain, anything
    first: Int[jax.Array, " chains"]  # part
    last: Int[jax.Array, " chains"]


@pytree
class Lattice:
    """Only the band is kept of each part's spectrum, so that the transforms are short."""

    band: Int[Array, " nodes"]  # which frequency of a part's transform each node is
    kept: Float[Array, " nodes"]  # 0 where that would repeat one
    lowest: Scalar  # i of the first node
    chirps: Complex[Array, "slopes nodes"]
    weight: Float[Array, "clocks parts"]  # of |S|²
    offset: Float[Array, "parts slopes"]  # it rules out the slopes that are padding
    steepest: Scalar  # the greatest |j| of the others
    inside: Float[Array, " nodes"]  # ln of 1 or 0
    margin: Float[Array, "slopes slopes"]  # ln of 0, for `_sheared`; as a constant, XLA would add it 5 times slower

    @property
    def level_row(self) -> int:
        """That of j = 0."""
        return len(self.chirps) // 2

    def best_chains(self, gains: Float[jax.Array, "parts slopes nodes"], prior: ChainPrior, count: int) -> Chains:
        """Those with the highest scores, no two of which end near one node."""
        scores = self.scores(gains, prior)
        ends = scores.max(1) + prior.log_end[:, None]
        best = ends.max(0)
        nearby = jnp.pad(best, _DISTINCT, constant_values=_NEVER)
        rivals = jnp.stack([nearby[k : k + best.size] for k in range(2 * _DISTINCT + 1)]).max(0)
        node = jax.lax.top_k(jnp.where(best < rivals, _NEVER / 2, best), count)[1]
        return jax.vmap(self._trace, (None, None, 0, 0))(scores, prior, ends[:, node].argmax(0).astype(jnp.int32), node)

    def gains(self, series: Float[jax.Array, "clocks bins"]) -> Float[jax.Array, "parts slopes nodes"]:
        """Each chirplet's term of the score, by its first node."""
        spectrum = jnp.fft.fft(series.reshape(len(series), PARTS, -1))[..., self.band] * self.kept

        def of_part(part: tuple[jax.Array, jax.Array]) -> jax.Array:
            narrow, weight = part
            return (squared(jnp.fft.fft(narrow[:, None] * self.chirps)) * weight[:, None, None]).sum(0)

        return map_trials(of_part, (jnp.fft.ifft(spectrum).swapaxes(0, 1), self.weight.T)) - self.offset[..., None]

    def scores(
        self, gains: Float[jax.Array, "parts slopes nodes"], prior: ChainPrior
    ) -> Float[jax.Array, "parts slopes nodes"]:
        """Of the best chain that ends with each chirplet, by its last node."""

        def advance(before: jax.Array, part: tuple[jax.Array, Array]) -> tuple[jax.Array, jax.Array]:
            gain, log_begin = part
            for step in _BEND_STEPS:
                wide = jnp.pad(before, ((step, step), (0, 0)), constant_values=_NEVER)
                before = _higher(before, _higher(wide[2 * step :], wide[: -2 * step]) - step * prior.bend_cost)
            leaving = _higher(before - prior.joint_cost, log_begin + prior.log_slope[:, None]) + gain + self.inside
            arrived = _sheared(leaving, self.margin) + self.inside
            return arrived, arrived

        none = jnp.full(self.chirps.shape, _NEVER, jnp.float32)
        return jax.lax.scan(advance, none, (gains, prior.log_begin))[1]

    def _trace(self, scores: jax.Array, prior: ChainPrior, last: jax.Array, node: jax.Array) -> Chains:
        """Back from a chain's end."""
        rows = jnp.arange(len(self.chirps), dtype=jnp.int32)

        def back(state: Any, part: jax.Array) -> tuple[Any, jax.Array]:
            node, row, first = state
            on = (part <= last) & (part >= first)
            node = jnp.where(on, jnp.clip(node - row + self.level_row, 0, self.band.size - 1), node)
            bent = scores[jnp.maximum(part - 1, 0), :, node] - jnp.abs(rows - row) * prior.bend_cost[node]
            begins = bent.max() - prior.joint_cost[node] < prior.log_begin[part] + prior.log_slope[row]
            row = jnp.where(on, bent.argmax().astype(jnp.int32), row)
            return (node, row, jnp.where(on & begins, part, first)), node

        start = (node, scores[last, :, node].argmax().astype(jnp.int32), jnp.int32(0))
        (_, _, first), nodes = jax.lax.scan(back, start, jnp.arange(PARTS, dtype=jnp.int32), reverse=True)
        return Chains(jnp.append(nodes, node).astype(jnp.float32) + self.lowest, first, last)


def _higher(a: Array, b: Array) -> jax.Array:
    """Faster than `maximum`, which also looks for NaNs."""
    return jnp.where(a > b, a, b)


def _sheared(values: Float[jax.Array, "slopes nodes"], margin: Array) -> Float[jax.Array, "slopes nodes"]:
    """Each row moved along by its slope, without a gather: the widened rows are read at one less than their length."""
    rows, nodes = values.shape
    wide = jnp.concatenate([values, margin], 1)
    return wide.ravel()[:-rows].reshape(rows, -1)[:, rows // 2 : rows // 2 + nodes]


def build_lattice(
    variance: Float[np.ndarray, "clocks parts"],
    shares: np.ndarray,
    bins: int,
    length: float,
    band: Range,
    steepest: int,
    room: float,
) -> Lattice:
    """For parts of `bins` and `length` [s], in which the clocks have these `shares` of the frame's information.

    It is padded to the size that parts of the length `room` would need.
    """

    def extent(length: float) -> tuple[int, int, int]:
        low, high = math.floor(band[0] * length / TURN), math.ceil(band[1] * length / TURN)
        return low, high, min(max(math.ceil(_STEEPEST * high), 4), high - low, steepest)

    (low, high, steepest), roomy = extent(length), extent(room)
    nodes, rows = max(high - low, roomy[1] - roomy[0]) + 1 + 2 * _GUARD, max(steepest, roomy[2])
    size = 32 * fft.next_fast_len(math.ceil(nodes / 32), real=True)
    node = np.arange(size) + low - (size - (high - low)) // 2
    slope, expected = np.arange(-rows, rows + 1), _TYPICAL_POWER * shares
    return Lattice(
        band=(node % bins).astype(np.int32),
        kept=1.0 * (np.abs(node - (low + high) / 2 - 0.25) < bins / 2),
        lowest=float(node[0]),
        chirps=np.exp(-1j * np.pi * np.outer(slope, (np.arange(size) / size) ** 2)).astype(np.complex64),
        weight=expected / (1 + expected) / (variance + 1e-12),
        offset=np.log1p(expected).sum(0)[:, None] - _NEVER * (np.abs(slope) > steepest),
        steepest=float(steepest),
        inside=np.where((node >= low) & (node <= high), 0.0, _NEVER),
        margin=np.full((slope.size, slope.size), _NEVER),
    )


def chain_prior(lattice: Lattice, stiffness: Stiffness) -> ChainPrior:
    """Bends have a two-sided geometric law. A first slope is likelier if it is small, and if it rises."""
    bend = stiffness.rounding + stiffness.bend * np.abs(lattice.lowest + np.arange(lattice.band.size))
    slope, part = np.arange(-lattice.level_row, lattice.level_row + 1), np.arange(PARTS)
    return ChainPrior(
        bend_cost=1 / bend,
        joint_cost=-np.log(np.tanh(0.5 / bend)),
        log_slope=-0.5 * np.log1p(np.abs(slope)) - 1.0 * (slope < 0),
        log_begin=stiffness.log_cut * (part > 0),
        log_end=stiffness.log_cut * (part < PARTS - 1),
    )
