import jax
import numpy as np
import pytest
from scipy import optimize

import pnsjax as pj
from pnsjax.base.arrays import single
from pnsjax.base.phasors import TURN
from pnsjax.detect.power import template_power
from pnsjax.detect.ranking import best_tagged
from pnsjax.detect.spindown.bank import SHAPES
from pnsjax.detect.spindown.kernel import Patches
from tests.tolerances import assert_share_at_least

pytestmark = pytest.mark.pipeline


@pytest.mark.long
def test_the_bank_reaches_the_dense_grid():
    axes = np.linspace(2 * np.pi, 100 * np.pi, 400)
    reached = []
    for seed in range(32):
        source = pj.Source.preset(("magnetar-50ms", "magnetar-200ms")[seed % 2], M=0.14)
        found = pj.search(pj.simulate(source, n=5000, seed=seed), spin="spindown", statistic="paper")
        reached.append(found.best.power / found.grid(axes, axes, np.linspace(-0.1, 2, 32)).max())
    assert_share_at_least(np.array(reached) > 0.99, 0.99)  # which fails at 5 misses


@pytest.mark.parametrize(("harmonics", "bins"), [(1, 2001), pytest.param(3, None, marks=pytest.mark.long)])
@pytest.mark.fails_if("detect/spindown/kernel.py", "single([1, -1])", "single([-1, 1])")
@pytest.mark.fails_if("detect/spindown/bank.py", "p=far / far.sum()", "p=None")
def test_each_patch_offers_the_power_of_a_plain_sum(harmonics, bins):
    """The samples and the segments are each off by about 0.05 of the noise in S, and a sum has |S|² = z."""
    found = pj.search(
        pj.simulate(pj.Source(), n=50_000), spin="spindown", trend="powerlaw", harmonics=harmonics, bins=bins
    )
    (scan,), patches = found._plan.scans, found._plan.kernel.scans[0].patches
    bank, series = jax.tree.map(np.asarray, patches.bank), found._plan.values[:, : patches.geometry.bins]
    offers = np.asarray(jax.jit(Patches.patch_maxima)(patches, single(series[None])))[0, : bank.patches]
    assert bank.spreading.shape[1] <= 512
    patch = np.arange(bank.patches)
    template, cluster = np.asarray(best_tagged(offers, 1)[1])[:, 0], bank.cluster[patch]
    tracks = bank.centres[cluster] + bank.shapes[cluster, template % SHAPES]
    tracks[:, 0] += bank.frequency[patch] + bank.steps[template // SHAPES]
    turns = tracks @ scan.stages[0].basis / TURN
    exact = template_power(series, scan.covariance.resized(series.shape[1]), turns, harmonics)
    errors = np.sqrt(offers.max(1)) - np.sqrt(exact)
    assert np.sqrt(np.mean(errors**2)) < np.hypot(0.04, 0.05)
    assert np.abs(errors).max() < 4 * np.hypot(0.04, 0.05)


def test_a_peak_is_not_hidden_by_a_lower_one_in_its_patch():
    burst = pj.simulate(pj.Source.preset("magnetar-200ms", M=0.115), n=5000, seed=17457343)
    found = pj.search(burst, spin="spindown", trend="powerlaw", bins=800)
    hidden, neighbour = found.power(20.2, 43.3, 0.727), found.power(34.13, 38.12, 1.91)
    assert found.best.power > 0.99 * hidden > neighbour > 18


def test_peaks_reach_their_tops_beside_the_trend_that_the_paper_leaves_in():
    """A plain climb in float64 gains under 0.2% from nineteen in twenty peaks of noise."""
    ranges, reached = [(2 * np.pi, 100 * np.pi)] * 2 + [(-0.1, 2)], []
    for seed in range(32):
        found = pj.search(pj.simulate(pj.Source(), n=50_000, seed=seed), spin="spindown", statistic="paper")
        top = optimize.minimize(lambda theta, own=found: -own.power(*theta), found.best.theta, bounds=ranges)
        reached.append(found.best.power > 0.998 * -top.fun)
    assert_share_at_least(np.array(reached), 0.95)
