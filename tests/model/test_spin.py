import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

import pnsjax as pj
from pnsjax.model.spin import decay_integral, in_float64


@given(st.floats(1e-9, 20), st.one_of(st.floats(-0.1, 2), st.floats(-0.01, 0.01)))
def test_phase_is_the_integral_of_the_frequency(tau, f3):
    law = pj.ExponentialSpin(20.0, 40.0, f3)
    assert law.phase(tau) == pytest.approx(integrate.quad(law.omega, 0, tau)[0], rel=1e-11, abs=1e-11)


@pytest.mark.parametrize("f3", [0.0, 1e-7, -0.009, 0.011, 1.5])
def test_decay_gradient_in_float32(f3):
    exact = integrate.quad(lambda t: -t * np.exp(-f3 * t), 0, 2)[0]
    assert jax.grad(decay_integral, 1)(2.0, jnp.float32(f3)) == pytest.approx(exact, rel=5e-5)


@given(
    st.floats(0.05, 2),
    st.floats(1, 100),
    st.lists(st.floats(-0.01, 30).map(lambda time: round(time, 6)), min_size=1, max_size=3),
)
def test_a_law_may_give_its_frequency_alone(contraction, spindown, times):
    law = pj.ContractingSpin(0.01, contraction, spindown)
    exact = [integrate.quad(law.omega, 0, time, epsabs=1e-10, epsrel=1e-12, limit=200)[0] for time in times]
    assert law.phase(np.array(times)) == pytest.approx(exact, rel=1e-7, abs=1e-7)


def test_that_integral_broadcasts_and_has_a_gradient():
    periods, tau = np.array([[0.01], [0.02]]), np.linspace(0, 3, 5)
    phases = pj.ContractingSpin(periods, 0.2).phase(tau)
    assert phases[1] == pytest.approx(pj.ContractingSpin(0.02, 0.2).phase(tau))
    assert pj.ContractingSpin(0.01, 0.2).phase(3.0) == pytest.approx(phases[0, -1])
    slope = jax.jit(jax.grad(lambda period, time: pj.ContractingSpin(period, 0.2).phase(time)))(0.01, 3.0)
    assert slope == pytest.approx(-phases[0, -1] / 0.01, rel=1e-4)


def test_a_law_with_neither_method_says_so():
    with pytest.raises(pj.InputError, match="needs a method phase"):
        pj.SpinLaw().omega(1.0)


def test_a_contracting_star_keeps_what_the_wind_leaves_of_its_angular_momentum():
    law = pj.ContractingSpin(final_period=0.01, contraction_time=0.2, spindown_time=5.0, radius_ratio=5.0)
    momentum = law.omega(np.array([0, 0.2, 0.6])) * np.array([5, 3, 2]) ** 2
    assert momentum == pytest.approx(2 * np.pi / 0.01 * np.exp(-np.array([0, 0.2, 0.6]) / 5))


def test_an_array_that_a_users_law_has_met_in_float64_still_serves_in_float32():
    tau = np.linspace(0, 1, 7)

    def phase(time):
        with pytest.raises(jax.errors.TracerArrayConversionError):
            in_float64(lambda tau: jnp.log1p(tau / time), tau)
        return jnp.log1p(tau / time)

    traced = jax.jit(phase)(np.float32(2))
    assert traced.dtype == np.float32 and traced == pytest.approx(np.log1p(tau / 2), abs=1e-6)
