import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

import pnsjax as pj
from pnsjax.model.spin import decay_integral


@given(st.floats(1e-9, 20), st.one_of(st.floats(-0.1, 2), st.floats(-0.01, 0.01)))
def test_phase_is_the_integral_of_the_frequency(tau, f3):
    law = pj.ExponentialSpin(20.0, 40.0, f3)
    assert law.phase(tau) == pytest.approx(integrate.quad(law.omega, 0, tau)[0], rel=1e-11, abs=1e-11)


@pytest.mark.parametrize("f3", [0.0, 1e-7, -0.009, 0.011, 1.5])
def test_decay_gradient_in_float32(f3):
    exact = integrate.quad(lambda t: -t * np.exp(-f3 * t), 0, 2)[0]
    assert jax.grad(decay_integral, 1)(2.0, jnp.float32(f3)) == pytest.approx(exact, rel=5e-5)
