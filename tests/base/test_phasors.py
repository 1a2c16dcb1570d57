import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pnsjax.base.phasors import TURN, phasor


@given(st.floats(-1000, 1000, width=32))
def test_phasor(turns):
    assert np.array(phasor(jax.numpy.float32(turns))) == pytest.approx(
        [np.cos(TURN * turns), np.sin(TURN * turns)], abs=1e-6
    )
