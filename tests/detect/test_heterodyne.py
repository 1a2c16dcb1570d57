import numpy as np
import pytest

import pnsjax as pj
from pnsjax.detect import plan_of, template_sums
from pnsjax.detect.heterodyne import heterodyne, power_slopes, segment_variance

SEGMENTS = 32


@pytest.fixture(scope="module")
def slow():
    """Two clocks, two harmonics and three cycles, so that the trend and the mirror image matter."""
    star = pj.Source(spin=pj.ConstantSpin(3.3), M=0.2)
    burst = pj.Burst.combine([pj.simulate(star, n=3000), pj.simulate(star, n=2000)])
    plan = plan_of(pj.search(burst, spin="constant", fmax=30, trend="powerlaw"))
    scan = plan.scans[0]
    values, turns = scan.merged(plan.values), scan.turns(np.array([[6.3]]))
    return scan, values, turns, heterodyne(values, scan.covariance, turns, 2, SEGMENTS)


@pytest.mark.pipeline
def test_the_power_of_an_offset_track_over_a_stretch_is_that_of_direct_sums(slow):
    scan, values, turns, heard = slow
    offset, seen = np.sin(np.arange(SEGMENTS) / 5)[None], 1.0 * (np.arange(SEGMENTS) > 4)[None]
    by_bin = [np.repeat(own, scan.grid.size // SEGMENTS, 1) for own in (offset, seen)]
    exact = template_sums(values, scan.covariance, turns + by_bin[0] / (2 * np.pi), 2, by_bin[1]).power.sum()
    assert heard.power(offset, segment_variance(scan.covariance, SEGMENTS), seen) == pytest.approx(exact, rel=1e-9)


@pytest.mark.pipeline
def test_with_the_trend_restored_the_slopes_are_those_of_the_exact_power(slow):
    scan, _, _, heard = slow
    variance, seen, steps = segment_variance(scan.covariance, SEGMENTS), np.ones((1, SEGMENTS)), 1e-5 * np.eye(SEGMENTS)
    exact = (heard.power(steps, variance, seen) - heard.power(-steps, variance, seen)) / 2e-5
    restored = power_slopes(heard.with_trend_restored(0 * seen, variance), variance)[0][0]
    plain = power_slopes(heard.sums, variance)[0][0]
    assert restored == pytest.approx(exact, abs=1e-5)
    assert np.abs(plain - exact).max() > 0.1
