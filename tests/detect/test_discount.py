import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pnsjax.detect.discount import Discount


@given(st.floats(0.1, 500), st.floats(1, 1e4))
def test_a_discounted_power_is_as_rare_as_the_f_statistic(power, dof):
    assert -Discount(dof)(power) == pytest.approx(stats.f.logsf(power, 2, 2 * dof), rel=1e-6)


@given(st.floats(1, 1e5), st.floats(0.01, 0.999))
def test_a_discount_reproduces_the_power_that_it_was_made_from(power, share):
    discount = Discount.between(power, share * power)
    assert discount(power) == pytest.approx(share * power)
    assert discount.inverse(share * power) == pytest.approx(power)


def test_no_power_is_ever_raised():
    assert Discount.between(10, 12)(10) == 10
