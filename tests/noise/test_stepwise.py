import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pnsjax as pj
from pnsjax.noise import Feature, stepwise
from tests.noise.fixtures import standardised
from tests.tolerances import assert_share_at_most


@given(st.booleans(), st.floats(-5, 5), st.floats(0.01, 0.2), st.floats(0.001, 0.1))
def test_a_features_slopes_are_those_of_its_factor(step, height, width, bin_width):
    feature, tau, h = Feature(step, height, 1.0, width), 1 + width * np.linspace(-5, 5, 41), 1e-6

    def moved(a, b, c):
        return np.log(Feature(step, height + a, 1 + b * width, width * np.exp(c)).factor(tau, bin_width))

    plain = [(moved(*change) - moved(*-change)) / (2 * h) for change in h * np.eye(3)]
    assert feature.slopes(tau, bin_width) == pytest.approx(np.array(plain), abs=1e-4)


@given(st.floats(1e-5, 0.1))
def test_a_step_in_a_bin_counts_by_its_mean(width):
    step, middles = Feature(True, -12, 1.0023, width), np.arange(0.9, 1.1, 0.01)
    plain = step.factor(middles[:, None] + 0.01 * (np.arange(10_000) / 10_000 - 0.49995)).mean(1)
    assert step.factor(middles, 0.01) == pytest.approx(plain, abs=1e-5)


@pytest.mark.parametrize(
    "true", [Feature(True, -0.5, 0.6, 0.01), Feature(False, 0.8, 1.5, 0.008)], ids=["step", "bump"]
)
def test_a_step_or_a_bump_is_found_where_it_is(true):
    t = np.linspace(0.1, 3, 6000)
    curve = pj.TabulatedCurve.from_table(t, t**-0.56 * true.factor(t - 0.1))
    model = stepwise.best_fit(standardised(pj.simulate(pj.Source(light_curve=curve), n=200_000)))
    assert [own.step for own in model.features] == [true.step]
    (found,), errors = model.features, model.errors[-3:]
    misses = [found.height - true.height, (found.centre - true.centre) / true.width, np.log(found.width / true.width)]
    assert misses / errors == pytest.approx(0, abs=4 * 1)


def test_coarse_bins_beside_events_are_not_taken_for_bumps():
    def features(seed):
        ice = pj.simulate(pj.Source(), n=1e6, seed=seed, background=1.5e6, bin_width=2e-3)
        burst = pj.Burst.combine([pj.simulate(pj.Source(), n=3000, seed=seed), ice], offsets=[0, 0])
        return stepwise.best_fit(standardised(burst)).features

    assert_share_at_most([bool(features(seed)) for seed in range(24)], 0.05)
