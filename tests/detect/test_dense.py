import numpy as np
import pytest

import pnsjax as pj
from pnsjax.base.phasors import TURN


@pytest.mark.pipeline
@pytest.mark.parametrize("statistic", ["score", "paper"])
def test_dense_grid_and_spectrum_equal_direct_sums(burst, statistic):
    found = pj.search(burst, spin="spindown", statistic=statistic, trend="powerlaw")
    omega1, omega2, f3 = np.array([7.0, 18.2, 300]), np.array([44.6, 200]), np.array([-0.1, 0, 0.644])
    assert found.grid(omega1, omega2, f3) == pytest.approx(
        found.power(omega1, omega2[:, None], f3[:, None, None]), rel=1e-3, abs=2e-3
    )
    hertz, power = found.spectrum()
    assert power[::50] == pytest.approx(found.power(TURN * hertz[::50]), rel=1e-4, abs=1e-3)
