import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from pnsjax.detect.truncated import unit_cdf, unit_quantile


@given(st.floats(-6, 6))
def test_the_unit_quantile_inverts_the_cdf(x):
    assert unit_quantile(unit_cdf(x), unit_cdf(-x)) == pytest.approx(x, abs=1e-9)
    assert unit_cdf(x) == pytest.approx(special.ndtr(x), abs=0.002)
