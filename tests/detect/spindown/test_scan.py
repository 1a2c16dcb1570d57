import pytest

import pnsjax as pj


@pytest.mark.long
def test_a_long_burst_is_searched_in_stages(magnetar):
    source = magnetar.replace(stop=20.0, M=0.045)
    burst = pj.simulate(source, n=100_000)
    found = pj.search(burst, spin="spindown")
    assert len(found.cost.stages) > 1
    assert found.cost.stages[-1] == pytest.approx(19.9)
    assert len(pj.estimate_cost(burst, spin="spindown").stages) == len(found.cost.stages)
    truth = found.power(2 * source.spin.omega1, 2 * source.spin.omega2, source.spin.f3)
    assert found.best.power > 0.99 * truth
    assert found.best.power == pytest.approx(found.power(*found.best.theta), rel=2e-3)
