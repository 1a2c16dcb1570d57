"""The counts in bins of time, what the fit predicts for them, and each bin's share of the log-likelihood.

A bin's log-likelihood is that of the Poisson process within it, Σ ln λ(t_j) - ∫λ dt, over the dispersion. So it sees
the modulation, however many cycles the bin holds. The sum runs over a finer grid, which resolves the cycles.
"""

import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from pnsjax.base.arrays import merge_bins, single
from pnsjax.base.phasors import TURN
from pnsjax.bayes.likelihood import rate_excess
from pnsjax.bayes.model import SignalModel
from pnsjax.bayes.nodes import Nodes, smear
from pnsjax.bayes.parameters import Parameters, Samples
from pnsjax.model.spin import SpinLaw
from pnsjax.model.stretches import envelope

_BINS = 64  # so many that leaving one out moves the posterior little, as PSIS-LOO needs
_PER_CYCLE = 8  # steps of the grid; they keep 95% of a wave's power
_FEWEST_STEPS = 512
_MOST_VALUES = 2**24  # draws times steps, which takes half a second; beyond it the draws are thinned
_FEWEST_DRAWS = 25  # of each chain
_AT_ONCE = 2**17  # values, which stay in the cache


@dataclass(frozen=True, eq=False)
class TimeBins:
    """draws: the numbers of those draws of each chain that have a prediction."""

    edges: Float[np.ndarray, " edges"]
    draws: Int[np.ndarray, " draws"]
    observed: Float[np.ndarray, "detectors bins"]
    predicted: Float[np.ndarray, "chains draws detectors bins"]
    log_likelihood: Float[np.ndarray, "chains draws bins"]


def grid_nodes(model: SignalModel, detector: int, factor: int, law: SpinLaw) -> Nodes:
    """One detector's counts on the search's grid, merged by a factor, for tracks near this one."""
    noise, window = model.plan.noise, model.windows[detector]
    grid = noise.grid.merged(factor)
    tau = np.minimum(grid.tau, model.plan.trend.duration)
    star, trend, deviation = (
        merge_bins(own[detector], factor) for own in (noise.star, noise.expected, model.plan.deviation)
    )
    width = max(grid.width, float(window.observed.exposure.max(initial=0)))
    depth = window.detector.contrast * np.reshape(envelope(law, tau), (-1, 1))
    return Nodes(
        tau=tau,
        turns=np.zeros(tau.size, np.float32),
        residual=deviation[:, None],
        expected=trend[:, None],
        star=np.divide(star, trend, out=np.zeros_like(star), where=trend > 0),
        basis=window.basis(tau),
        smear=depth * smear(law, tau, width, model.pulse.harmonics),
        baseline=np.zeros(tau.size),
    )


def bin_numbers(nodes: Nodes, count: int) -> np.ndarray:
    """For each step, its bin among this many, which are even in a mean of time and of the star's events."""
    star = np.cumsum(nodes.star * nodes.expected[:, 0])
    return np.minimum((star / star[-1] + nodes.tau / nodes.tau[-1]) / 2 * count, count - 1).astype(int)


def scatter_of(model: SignalModel, detector: int, nodes: Nodes, members: np.ndarray) -> np.ndarray:
    """The variance/mean of sums over these (sums, steps) members, about the trend, which takes up slow flicker."""
    dispersion = model.plan.trend.noise[detector].dispersion
    if not model.plan.noise.flickers:
        return np.full(len(members), dispersion)
    slopes = np.asarray(nodes.star)[:, None] * np.c_[np.ones(len(nodes.tau)), nodes.basis]
    weighted = slopes * np.asarray(nodes.expected)
    absorbed = np.linalg.lstsq(slopes.T @ weighted, (members @ weighted).T)[0].T @ slopes.T
    return dispersion * model.plan.noise.variance_ratios(detector, members - absorbed)


def middle_draw(model: SignalModel, samples: Samples) -> tuple[Parameters, Parameters]:
    """The best peak's draws, and the one among them whose track is nearest their median."""
    best_peak = max(np.unique(samples.peak), key=lambda k: (k >= 0, np.sum(samples.peak == k)))
    draws = samples.parameters.at(samples.peak == best_peak)
    tracks = model.kind.laws(draws.theta).phase(np.linspace(0, model.plan.trend.duration, 9))
    return draws, draws.at(np.abs(tracks - np.median(tracks, 0)).sum(1).argmin())


def time_bins(model: SignalModel, samples: Samples, rng: np.random.Generator) -> TimeBins:
    noise, duration, (chains, count) = model.plan.noise, model.plan.trend.duration, samples.peak.shape
    theta = samples.parameters.theta.reshape(chains * count, -1)
    fastest = np.abs(model.kind.laws(theta).omega(np.linspace(0, duration, 9))).max() * model.summed_harmonics
    spare = np.clip(TURN / (fastest * noise.grid.width * _PER_CYCLE), 1, noise.grid.used / _FEWEST_STEPS + 1)
    factor = math.gcd(noise.grid.size, 2 ** int(np.log2(spare)))
    grid, law = noise.grid.merged(factor), model.kind.law(*middle_draw(model, samples)[1].theta)
    stride = math.ceil(chains * count * grid.size * len(model.windows) / _MOST_VALUES)
    kept = np.arange(0, count, min(stride, max(count // _FEWEST_DRAWS, 1)))
    draws = samples.parameters.at((np.repeat(np.arange(chains), kept.size), np.tile(kept, chains)))

    nodes = [grid_nodes(model, index, factor, law) for index in range(len(model.windows))]
    tau = np.asarray(nodes[0].tau)
    firsts = np.unique(bin_numbers(nodes[noise.lead], _BINS)[: grid.used], return_index=True)[1]
    members = np.searchsorted(firsts, np.arange(grid.size), "right") - 1 == np.arange(firsts.size)[:, None]
    observed, predicted, log_likelihood = [], [], np.zeros((len(draws.M), firsts.size))
    for index, (own, window) in enumerate(zip(nodes, model.windows, strict=True)):
        trend, dispersion = own.expected[:, 0], model.plan.trend.noise[index].dispersion
        counts, weight = trend + own.residual[:, 0], window.weight(law, tau)
        log_rate = np.log(np.maximum(window.rate(tau, grid.width), 1e-300))
        log_likelihood += np.add.reduceat(counts * log_rate - trend, firsts) / dispersion
        means = np.zeros_like(log_likelihood)
        for rows in np.array_split(
            np.arange(len(draws.M)), min(1 + len(draws.M) * grid.size // _AT_ONCE, len(draws.M))
        ):
            excess = _excess(model, index, own, draws.at(rows))
            means[rows] = np.add.reduceat(trend * (1 + excess), firsts, 1)
            log_ratio = weight * (counts * np.log1p(excess) - trend * excess)
            log_likelihood[rows] += np.add.reduceat(log_ratio, firsts, 1) / dispersion
        scatter = scatter_of(model, index, own, members)
        observed.append(np.add.reduceat(counts, firsts).round(6))
        predicted.append(single(rng.poisson(means / scatter) * scatter))
    return TimeBins(
        edges=model.plan.trend.start + np.r_[grid.width * firsts, duration],
        draws=kept,
        observed=np.array(observed),
        predicted=np.stack(predicted, 1).reshape(chains, kept.size, len(nodes), -1),
        log_likelihood=log_likelihood.reshape(chains, kept.size, -1),
    )


def _excess(model: SignalModel, detector: int, nodes: Nodes, draws: Parameters) -> Float[np.ndarray, "draws steps"]:
    """The rate over the trend's, minus 1."""
    laws = model.kind.laws(draws.theta)
    phase = laws.phase(nodes.tau) + draws.phase[:, model.plan.noise.clocks[detector], None]
    if draws.delays.size:
        phase = phase - laws.omega(nodes.tau) * (draws.delays @ model.offset_errors[detector])[:, None]
    drift = single(TURN * (phase / TURN % 1))  # in float32, whose sines are several times faster
    return np.asarray(rate_excess(nodes, drift, draws.M, model.pulse.series(draws.shape), draws.trends[detector]))[
        ..., 0
    ]
