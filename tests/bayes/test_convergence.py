import numpy as np
import pytest
import xarray
from scipy import signal

from pnsjax.bayes.arviz_bridge import arviz
from pnsjax.bayes.convergence import diagnostics


@pytest.mark.parametrize(("memory", "offset"), [(0.0, 0.0), (-0.3, 0.0), (-0.9, 0.0), (0.8, 0.0), (0.5, 1.0)])
def test_the_diagnostics_are_arvizs(memory, offset):
    values = np.exp(signal.lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(4, 1000))))
    values[0] += offset
    data, (ess, r_hat) = xarray.Dataset({"x": (("chain", "draw"), values)}), diagnostics(values)
    assert ess == pytest.approx(float(arviz().ess(data)["x"]), rel=0.03)
    assert r_hat == pytest.approx(float(arviz().rhat(data)["x"]), abs=1e-9)
