import numpy as np
import pytest

import pnsjax as pj
from pnsjax.detect import plan_of


@pytest.mark.pipeline
@pytest.mark.parametrize("count", [1, 16, 531])
@pytest.mark.fails_if("detect/spindown/scan.py", "pseudo_variance * turn**2", "pseudo_variance * turn")
def test_the_sums_of_any_number_of_tracks_on_the_device_are_those_in_float64(burst, count):
    plan = plan_of(pj.search(burst, spin="spindown", trend="powerlaw"))
    scan, values = plan.scans[0], plan.scans[0].merged(plan.values)
    # Slow tracks, whose pseudo-variance is not negligible.
    theta = scan.slowest_corner + np.random.default_rng(0).random((count, 3)) * [10, 10, -0.1]
    sums, frequency = scan.bulk_sums(values, theta, 1)
    np.testing.assert_allclose(sums, scan.direct_sums(values, theta, 1), atol=1e-3)
    np.testing.assert_allclose(frequency, scan.mean_frequency(theta), rtol=1e-3)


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
