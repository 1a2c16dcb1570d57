"""The counts in bins of time, what the fit predicts for them, and each bin's share of the log-likelihood.

A bin's log-likelihood is that of the Poisson process within it, Σ ln λ(t_j) - ∫λ dt, over the dispersion. So it sees
the modulation, however many cycles the bin holds. The sum runs over a finer grid, which resolves the cycles.
"""

import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from pnsjax.base.arrays import merge_bins, single
from pnsjax.base.devices import in_threads
from pnsjax.base.phasors import TURN
from pnsjax.bayes.cells import Cells
from pnsjax.bayes.nodes import Nodes, harmonics_needed, smear
from pnsjax.bayes.parameters import Samples
from pnsjax.bayes.rate_terms import log_ratio_terms, rate_excess
from pnsjax.bayes.stars import FittedModel, drawn_terms, middle_draw
from pnsjax.model.spin import SpinLaw
from pnsjax.model.stretches import envelope

_BINS = 64  # so many that leaving one out moves the posterior little, as PSIS-LOO needs
_PER_CYCLE = 8  # steps of the grid; they keep 95% of a wave's power
_RESOLVED_HARMONICS = 4  # higher ones hold little of a pulse's power
_FEWEST_STEPS = 512
_FEWEST_CELLS = 256
_MOST_BEND = 0.1  # rad; by which the middle track may leave a straight line within a cell
_LEFT_OUT = 1e-3  # of the first harmonic of ln λ; smaller ones are not folded
_SUMS_AT_ONCE = 8
_AT_ONCE = 2**17  # values, which stay in the cache


@dataclass(frozen=True, eq=False)
class TimeBins:
    """draws: the numbers of those draws of each chain that have a prediction; before format 6, not all of them.

    log_likelihood: it has no axis of detectors for a single one, or before format 6, which kept their sum.
    """

    edges: Float[np.ndarray, " edges"]
    draws: Int[np.ndarray, " draws"]
    observed: Float[np.ndarray, "detectors bins"]
    predicted: Float[np.ndarray, "chains draws detectors bins"]
    log_likelihood: Float[np.ndarray, "chains draws *detectors bins"]


def grid_nodes(model: FittedModel, detector: int, factor: int, law: SpinLaw) -> Nodes:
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
        smear=depth * smear(law, tau, width, model.harmonics),
    )


def bin_numbers(nodes: Nodes, count: int) -> np.ndarray:
    """For each step, its bin among this many, which are even in a mean of time and of the star's events."""
    star = np.cumsum(nodes.star * nodes.expected[:, 0])
    return np.minimum((star / star[-1] + nodes.tau / nodes.tau[-1]) / 2 * count, count - 1).astype(int)


def scatter_of(model: FittedModel, detector: int, nodes: Nodes, members: np.ndarray) -> np.ndarray:
    """The variance/mean of sums over these (sums, steps) members, about the trend, which takes up slow flicker."""
    dispersion = model.plan.trend.noise[detector].dispersion
    if not model.plan.noise.flickers:
        return np.full(len(members), dispersion)
    slopes = np.asarray(nodes.star)[:, None] * np.c_[np.ones(len(nodes.tau)), nodes.basis]
    weighted = slopes * np.asarray(nodes.expected)
    curvature = slopes.T @ weighted

    def ratios(rows: np.ndarray) -> np.ndarray:
        sums = members[rows].astype(float)
        sums -= np.linalg.lstsq(curvature, (sums @ weighted).T)[0].T @ slopes.T
        return model.plan.noise.variance_ratios(detector, sums)

    # A few sums at a time, since all of a long burst's would take a gigabyte.
    blocks = np.array_split(np.arange(len(members)), -(-len(members) // _SUMS_AT_ONCE))
    return dispersion * np.concatenate(in_threads(ratios, blocks))


def in_blocks(draws: int, values: int) -> list[np.ndarray]:
    """The numbers of the draws, in blocks that fit the cache when each draw has so many values."""
    return np.array_split(np.arange(draws), min(1 + draws * values // _AT_ONCE, draws))


def time_bins(model: FittedModel, samples: Samples, rng: np.random.Generator) -> TimeBins:
    noise, duration, shape = model.plan.noise, model.plan.trend.duration, samples.peak.shape
    draws = samples.parameters.at(np.ones(shape, bool))
    stars, probe = model.stars(draws), np.linspace(0, duration, 9)
    fastest = np.abs(stars.law.omega(probe)).max() * min(model.harmonics, _RESOLVED_HARMONICS)
    spare = np.clip(TURN / (fastest * noise.grid.width * _PER_CYCLE), 1, noise.grid.used / _FEWEST_STEPS + 1)
    factor = math.gcd(noise.grid.size, 2 ** int(np.log2(spare)))
    grid, law = noise.grid.merged(factor), model.stars(middle_draw(model, samples)[1]).law

    # A fast star's steps are folded in cells, whose cost does not grow with the number of cycles.
    depth = float(np.median(np.abs(stars.depth(noise.lead, probe)).max(-1)))
    orders = max(harmonics_needed(min(depth, 0.95), model.harmonics, _LEFT_OUT), model.harmonics + 2)
    chirp = np.abs(np.diff(law.omega(np.linspace(0, duration, 65)))).max() * 64 / duration + 1e-9
    steps = int(min(grid.size / _FEWEST_CELLS, math.sqrt(8 * _MOST_BEND / chirp) / grid.width))
    steps = steps if steps > 4 * orders else 1
    cells = [
        Cells(grid_nodes(model, index, factor, law), grid.width, steps, orders) for index in range(len(model.windows))
    ]

    tau = np.asarray(cells[0].nodes.tau)
    firsts = np.unique(bin_numbers(cells[noise.lead].nodes, _BINS)[: -(-grid.used // steps)], return_index=True)[1]
    members = np.searchsorted(steps * firsts, np.arange(grid.size), "right") - 1 == np.arange(firsts.size)[:, None]
    means, log_ratios = np.zeros((2, len(draws.M), len(cells), firsts.size))
    weights = [window.weight(law, tau) for window in model.windows]
    for rows in in_blocks(len(draws.M), tau.size * (2 * orders + 2 if steps > 1 else 1)):
        block = draws.at(rows)
        stars = model.stars(block)
        for index, cell in enumerate(cells):
            nodes = cell.folded(np.asarray(stars.law.omega(tau))) if steps > 1 else cell.nodes
            excess = rate_excess(nodes, drawn_terms(model, index, cell.nodes, block, stars))
            means[rows, index] = np.add.reduceat((nodes.expected * excess).sum(-1), firsts, 1)
            log_ratios[rows, index] = np.add.reduceat(weights[index] * log_ratio_terms(nodes, excess), firsts, 1)

    observed, predicted, log_likelihood = [], [], []
    for index, (nodes, window) in enumerate(zip((cell.grid for cell in cells), model.windows, strict=True)):
        trend, scatter = nodes.expected[:, 0], scatter_of(model, index, nodes, members)
        counts, log_rate = (
            trend + nodes.residual[:, 0],
            np.log(np.maximum(window.rate(np.asarray(nodes.tau), grid.width), 1e-300)),
        )
        of_trend = np.add.reduceat(counts * log_rate - trend, steps * firsts)
        log_likelihood.append((of_trend + log_ratios[:, index]) / model.plan.trend.noise[index].dispersion)
        observed.append(np.add.reduceat(counts, steps * firsts).round(6))
        mean = np.maximum(np.add.reduceat(trend, steps * firsts) + means[:, index], 0)
        predicted.append(single(rng.poisson(mean / scatter) * scatter))
    by_detector = (len(cells),) if len(cells) > 1 else ()
    return TimeBins(
        edges=model.plan.trend.start + np.r_[grid.width * steps * firsts, duration],
        draws=np.arange(shape[1]),
        observed=np.array(observed),
        predicted=np.stack(predicted, 1).reshape(*shape, len(cells), -1),
        log_likelihood=np.stack(log_likelihood, 1).reshape(*shape, *by_detector, -1),
    )
