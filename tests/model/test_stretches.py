import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

from pnsjax.model.stretches import SmoothSpin


@given(st.integers(1, 32), st.floats(0, 1), st.floats(0.1, 2), st.floats(0, 4))
def test_a_smooth_tracks_phase_is_the_integral_of_its_frequency(terms, start, length, tau):
    law = SmoothSpin(start, start + length, 100 * np.random.default_rng(terms).normal(size=terms))
    exact = integrate.quad(law.omega, 0, tau, points=np.clip([law.start, law.stop], 0, tau), limit=200)[0]
    assert law.phase(tau) == pytest.approx(exact, abs=1e-6)
