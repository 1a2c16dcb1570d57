"""Stars without rotation, through the whole noise model. Each set of bursts is searched once, for all of its tests."""

import numpy as np
import pytest
from scipy import fft

import pnsjax as pj
from inference.curves import flickering_curve
from pnsjax.detect import plan_of
from tests.tolerances import assert_share_at_least, assert_share_at_most, assert_uniform

pytestmark = pytest.mark.pipeline

BAND, WIDE_BAND = ({"spin": "constant", "fmax": top} for top in (100, 240))
BINNED = {"n": 2_000_000, "bin_width": 1e-3}


@pytest.fixture(scope="module")
def power_laws():
    return [pj.search(pj.simulate(pj.Source(), n=50_000, seed=seed), **BAND) for seed in range(60)]


@pytest.fixture(scope="module")
def flickering():
    sources = (pj.Source(light_curve=flickering_curve(seed)) for seed in range(6))
    return [pj.search(pj.simulate(source, seed=seed, **BINNED), **WIDE_BAND) for seed, source in enumerate(sources)]


def test_a_true_power_law_keeps_its_trend_and_its_statistic(power_laws):
    assert_share_at_least([found.trend.describe() == "power law" for found in power_laws], 0.99)
    assert all(found.n_events == 50_000 for found in power_laws)
    assert np.mean([found.alpha for found in power_laws]) == pytest.approx(0.56, abs=4 * 0.0048 / np.sqrt(60))
    quiet = [found for found in power_laws if found.trend.describe() == "power law" and not found.trend.flicker]
    assert len(quiet) > 30
    for found in quiet[:5]:
        plain = pj.search(found.burst, trend="powerlaw", **BAND)
        assert found.spectrum()[1] == pytest.approx(plain.spectrum()[1], abs=1e-6)


@pytest.mark.fails_if(
    "noise/nulls.py", "self.jump_size * poisson_deviation", "0.9 * self.jump_size * poisson_deviation"
)
def test_the_far_is_uniform_on_a_power_law(power_laws):
    assert_uniform([pj.false_alarm(found, nulls=128, seed=seed).value for seed, found in enumerate(power_laws)])


@pytest.mark.fails_if("noise/tile_levels.py", "LEVELS = np.arange(-8, 17, STEP)", "LEVELS = np.arange(-8, 0, STEP)")
def test_flicker_raises_no_false_alarms(flickering):
    fars = np.array([pj.false_alarm(found, method="analytic").value for found in flickering])
    assert_share_at_most(fars < 0.05, 0.05)
    assert_share_at_most(fars < 0.001, 0.001)


@pytest.mark.fails_if("detect/transients/__init__.py", "search.gaussian(power, search.count(law))", "search.power(law)")
def test_a_loud_stretch_of_flicker_is_no_oscillation(flickering):
    assert_share_at_most([bool(found.transients) for found in flickering], 0.02)


def test_whitening_brings_flicker_down_to_the_counting_noise(flickering):
    """It divides by the level's posterior mean, which a tile's own energy raises. So it errs low, by up to a third."""
    power, raw = [], []
    for plan in map(plan_of, flickering):
        hertz = fft.rfftfreq(plan.noise.grid.size, plan.noise.grid.width)
        for rows, series in ((power, plan.values), (raw, plan.noise.whiten(plan.deviation))):
            rows.append(np.abs(fft.rfft(series[0])) ** 2)
    for low, high in ((5, 20), (20, 80), (80, 240)):
        band = (hertz > low) & (hertz < high)
        independent = 6 * (high - low) * 2.9 / 1.5  # the early, bright part counts most
        assert 2 / 3 < np.mean(power, 0)[band].mean() < 1 + 4 * independent**-0.5
        assert np.mean(raw, 0)[band].mean() > 2


def test_flicker_is_no_evidence_and_raises_the_limits(flickering):
    fits = [pj.fit(found, chains=2, draws=20) for found in flickering[:4]]
    assert_share_at_most([fit.log_bayes_factor.value > 3 for fit in fits], 0.01)
    quiet = pj.fit(pj.search(pj.simulate(pj.Source(), **BINNED), **WIDE_BAND), chains=2, draws=20)
    # Near 10 Hz the level is some 60 times the counting noise.
    assert all(fit.upper_limits["constant"].overall > 3 * quiet.upper_limits["constant"].overall for fit in fits)
