import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pnsjax as pj
from inference.curves import flickering_curve
from pnsjax.detect.shared_flicker import as_if_independent, equally_rare
from pnsjax.noise import Wave, stepwise
from tests.noise.fixtures import standardised


@given(st.integers(2, 12), st.floats(0, 1e6))
def test_independent_clocks_keep_their_power(count, power):
    assert equally_rare(power, np.ones(count)) == pytest.approx(power, rel=1e-5, abs=1e-4)


@given(st.floats(0.05, 0.999), st.floats(15, 60))
def test_the_far_of_two_correlated_clocks_is_exact(correlation, power):
    high, low = 1 + correlation, 1 - correlation
    exact = (high * np.exp(-power / high) - low * np.exp(-power / low)) / (high - low)
    assert stats.gamma.sf(equally_rare(power, np.array([high, low])), 2) / exact == pytest.approx(1, rel=1e-6)


@pytest.mark.fails_if("detect/shared_flicker.py", "np.count_nonzero(shares) < 2", "True")
def test_flicker_that_three_clocks_share_counts_once():
    """Where flicker rules, three clocks each with the power z are about as rare as one: exp(-z)."""
    burst = pj.simulate(pj.Source(light_curve=flickering_curve(0), stop=0.8), n=3e7, bin_width=2e-3)
    null = stepwise.best_fit(standardised(burst))
    joint = stepwise.refitted(null, Wave(null.data, pj.ConstantSpin(2 * np.pi * 40), 1))
    assert as_if_independent(15.0, [joint]) == 15
    assert stats.gamma.logsf(as_if_independent(45.0, [joint] * 3), 3) == pytest.approx(-15, abs=1)
