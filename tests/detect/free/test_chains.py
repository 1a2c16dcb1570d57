import itertools

import jax
import numpy as np
import pytest

from pnsjax.base.arrays import on_device
from pnsjax.detect.free.chains import PARTS, Stiffness, build_lattice, chain_prior

BINS = 64


@pytest.fixture(scope="module")
def lattice():
    even = np.full((1, PARTS), 1 / PARTS)
    return build_lattice(even, even, BINS, 1.0, (2 * np.pi * 6, 2 * np.pi * 14), 3, 1.0)


def test_a_chirplets_power_is_that_of_a_direct_sum(lattice):
    x = (np.arange(BINS) + 0.5) / BINS
    wave = np.cos(2 * np.pi * (8 * x + 3 * x**2 / 2) + 1)
    gains = np.asarray(on_device(lattice).gains(on_device(np.tile(wave, PARTS)[None])))[0]
    inside, node = lattice.inside == 0, lattice.lowest + np.arange(lattice.band.size)
    turns = node[inside, None] * x + np.arange(-3, 4)[:, None, None] * x**2 / 2
    exact = np.abs(np.exp(-2j * np.pi * turns) @ wave) ** 2 * lattice.weight[0, 0] - lattice.offset[0, :, None]
    # Keeping only the band cuts off far side lobes, which hold a few percent.
    assert gains[:, inside] == pytest.approx(exact, abs=0.05 * exact.max())
    assert node[gains[-1].argmax()] == 8


@pytest.mark.parametrize("log_cut", [-1.0, -9.0])
def test_the_best_chain_is_that_of_a_plain_search(lattice, log_cut):
    gains = np.random.default_rng(0).exponential(size=(PARTS, *lattice.chirps.shape)) - 1.5
    prior, nodes = chain_prior(lattice, Stiffness(0.6, 0.02, log_cut)), np.flatnonzero(lattice.inside == 0)
    chains, ended = {}, []  # by their last node and slope: the score, the first part, and the nodes
    for part in range(PARTS):
        longer = {}
        for node, slope in itertools.product(nodes, range(-3, 4)):
            ways = [(prior.log_begin[part] + prior.log_slope[slope + 3], part, [node])]
            for (end, before), (score, first, path) in chains.items():
                cost = abs(slope - before) * prior.bend_cost[node] + prior.joint_cost[node]
                ways += [(score - cost, first, path)] * bool(end == node)
            score, first, path = max(ways)
            if node + slope in nodes:
                longer[node + slope, slope] = (score + gains[part, slope + 3, node], first, [*path, node + slope])
        chains = longer
        ended += [(score + prior.log_end[part], first, path) for score, first, path in chains.values()]
    _, first, path = max(ended)

    found = jax.jit(lambda own, *rest: own.best_chains(*rest, 2))(*on_device((lattice, gains, prior)))
    assert (found.first[0], found.last[0]) == (first, first + len(path) - 2)
    assert np.asarray(found.nodes[0, first : first + len(path)]) - lattice.lowest == pytest.approx(path)


def test_padding_the_lattice_adds_no_chains():
    even, band = np.full((1, PARTS), 1 / PARTS), (2 * np.pi * 6, 2 * np.pi * 24)
    x = np.arange(PARTS * BINS) / BINS
    series = np.cos(2 * np.pi * (8 * x + 6 * np.minimum(x, 2) ** 2 / 2 + 12 * np.maximum(x - 2, 0)))[None] / 40
    tight, roomy = (on_device(build_lattice(even, even, BINS, 1.0, band, 80, room)) for room in (1.0, 2.0))
    assert roomy.chirps.shape[0] > tight.chirps.shape[0] == 2 * roomy.steepest + 1
    found = [
        own.best_chains(own.gains(series), on_device(chain_prior(own, Stiffness(1.2, 0.02, -9.0))), 1)
        for own in (tight, roomy)
    ]
    assert found[1].nodes.tolist() == found[0].nodes.tolist()
