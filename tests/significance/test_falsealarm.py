import numpy as np
import pytest
from scipy import stats

import pnsjax as pj
from tests.tolerances import CHANCE, assert_uniform

BAND = {"spin": "constant", "fmax": 100}


def null_fars(make, options, count=50):
    """Bursts drawn as events and searched one by one, each against nulls of its own."""
    return [pj.false_alarm(pj.search(make(seed), **options), nulls=128, seed=seed).value for seed in range(count)]


@pytest.mark.pipeline
def test_the_far_is_uniform_with_a_hundred_events():
    assert_uniform(null_fars(lambda seed: pj.simulate(pj.Source(), n=100, seed=seed), BAND))


@pytest.mark.long
def test_the_far_is_uniform_with_both_spins():
    searches = [
        pj.search(pj.simulate(pj.Source(), n=5000, seed=seed), spin="both", fmax=100, trend="powerlaw")
        for seed in range(80)
    ]
    nulls = searches[0]._plan.rarities(pj.false_alarm(searches[0], nulls=640).null_peaks).max(1)
    assert stats.ks_2samp([found.best.rarity for found in searches], nulls).pvalue > CHANCE


@pytest.mark.long
def test_the_far_is_uniform_across_a_gap():
    def make(seed):
        times = np.random.default_rng(seed).uniform(0, 2, 2000)
        return pj.Burst.from_times(np.where(times > 1, times + 8, times), live=[(0, 1), (9, 10)])

    assert_uniform(null_fars(make, {"spin": "constant", "fmax": 30}))


@pytest.mark.long
def test_the_far_is_uniform_with_weights_and_a_background():
    def make(seed):
        times = pj.simulate(pj.Source(), n=3000, background=2000, seed=seed).times
        weights = np.random.default_rng(seed).exponential(1, times.size)
        return pj.Burst.from_times(times, weights=weights, background=2000)

    assert_uniform(null_fars(make, BAND))


@pytest.mark.long
@pytest.mark.fails_if("noise/instrument/scatter.py", "float(level * (1 + 6 * error**2))", "float(0.8 * level)")
def test_the_far_is_calibrated_for_over_dispersed_counts():
    """The power law is forced, or the flicker would make up for a dispersion that was measured too low."""

    def make(seed):
        return pj.simulate(pj.Source(), n=5e5, background=1.5e6, bin_width=0.002, dispersion=2.4, seed=seed)

    assert_uniform(null_fars(make, {"spin": "constant", "fmax": 250, "trend": "powerlaw"}))


@pytest.mark.pipeline
def test_a_peak_beyond_every_null(burst):
    found = pj.search(burst, spin="spindown")
    far = pj.false_alarm(found, nulls=99)
    assert (far.value, far.low) == (0.01, 0)
    assert far.high == pytest.approx(1 - 0.05 ** (1 / 99))
    assert far.sigma == pytest.approx(2.326, abs=1e-3)
    assert far.null_power.shape == (99, 1)


@pytest.mark.pipeline
def test_the_threshold_inverts_the_analytic_far(burst):
    found, alone = (pj.search(burst, spin=spin, fmax=top) for spin, top in (("both", 100), ("spindown", None)))
    assert found.threshold(pj.false_alarm(found, method="analytic").value) == pytest.approx(found.best.power)
    assert found.threshold(0.02) > alone.threshold(0.02) + 0.6  # the price of the other scan, about ln 2


@pytest.mark.pipeline
def test_the_analytic_far_warns_at_low_counts():
    found = pj.search(pj.simulate(pj.Source(), n=60), **BAND)
    assert "too few to trust" in pj.false_alarm(found, method="analytic").warnings[0]


def test_baluevs_bound():
    z = 15.0
    assert pj.baluev_far(z, duration=2.9) == pytest.approx(
        1 - (1 - np.exp(-z)) * np.exp(-7250 * np.sqrt(z) * np.exp(-z))
    )
