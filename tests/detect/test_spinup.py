import numpy as np
import pytest

import pnsjax as pj
from tests.tolerances import assert_recovered

LAW = pj.ExponentialSpin(90.0, -70.0, 0.8)


@pytest.fixture(scope="module")
def rising():
    return pj.simulate(pj.Source(spin=LAW, M=0.07), n=50_000)


@pytest.mark.long
def test_a_spin_up_is_found_and_fitted_as_the_papers_law(rising):
    result = pj.analyze(rising, spin="spinup", nulls=256, chains=2, draws=600)
    assert result.detected and result.fit.converged
    for name, truth in {"omega1": 180, "omega2": -140, "f3": 0.8, "M": 0.07}.items():
        assert_recovered(result.fit.posterior[name], truth)
    assert result.far.method == "importance"
    assert 1 / 3 < result.far.value / pj.false_alarm(result.search, method="analytic").value < 1.5


@pytest.mark.pipeline
def test_its_power_is_that_of_the_exponential_law(rising):
    found = pj.search(rising, spin="spinup", omega1=(150, 200), omega2=(-160, -120), f3=(0.5, 1), trend="powerlaw")
    assert -160 <= found.best.omega2 <= -120 and found.best.power >= found.power(180, -140, 0.8)
    assert found.best.power == pytest.approx(found.power(*found.best.theta), rel=1e-3)
    assert all(np.all(peak.track.frequency_hz > 0) for peak in found.candidates)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spin": "spinup", "omega2": (5, 50)}, "at most 0 for a spin-up"),
        ({"spin": "spinup", "omega1": (5, 10), "omega2": (-50, -20)}, "none above 0"),
        ({"omega2": (-50, -5)}, "at least 0 for a spindown"),
        ({"spin": "any", "statistic": "paper"}, "needs 'score'"),
        ({"spin": LAW}, "give spin=pnsjax.SpinFamily"),
    ],
)
def test_ranges_that_do_not_fit_the_kind_are_refused(rising, options, message):
    with pytest.raises(pj.InputError, match=message):
        pj.search(rising, **options)


@pytest.mark.pipeline
def test_the_default_keeps_the_columns_of_both(rising):
    both, default = (pj.search(rising, spin=spin, fmax=100, trend="powerlaw") for spin in ("both", None))
    old, new = (pj.false_alarm(own, nulls=4).null_power for own in (both, default))
    assert default.options.spin == "any" and new.shape == (4, 4)
    assert new[:, :2] == pytest.approx(old, rel=1e-4)
