import numpy as np
import pytest

import pnsjax as pj
from inference import faults
from pnsjax.data.dates import utc_text

FAST = {"spin": "constant", "fmax": 100, "method": "analytic", "fit": False}
STAR = pj.Source(spin=pj.ConstantSpin(30 * np.pi), M=0.08)


@pytest.fixture(scope="module")
def night():
    return pj.Burst.from_times(317 + faults.events(STAR, 0, (-317, 1483)))


@pytest.mark.pipeline
@pytest.mark.parametrize("window", [{}, {"start": 310, "stop": 330}, {"start": 316.9, "stop": 320}, {"stop": 1000}])
def test_a_star_is_found_in_a_long_record(night, window):
    result = pj.analyze(night, **FAST, **window)
    assert result.detected and result.far.sigma > 6
    assert result.search.best.frequency_hz == pytest.approx(30, abs=0.1)
    assert 316.89 < result.search.window[0] < 317.11 and 319.9 < result.search.window[1] < 320.5
    is_narrowed = window.get("stop", 0) > 320
    assert any("narrowed to the burst" in note for note in result.warnings) == is_narrowed


def test_the_size_of_a_search_is_that_of_the_burst(night):
    assert pj.estimate_cost(night).bins <= 2 * pj.estimate_cost(pj.simulate(STAR, n=50_000)).bins


@pytest.mark.pipeline
@pytest.mark.parametrize("start", [-9, -7.902, 3.002, 20])
def test_a_window_without_a_burst_is_a_control(start):
    water = pj.Burst.from_times(faults.events(STAR, 0, (-10, 30), rate=2))
    ice, quiet = faults.bins(STAR, 0, span=(-10, 30)), pj.simulate(STAR, n=500)
    burst = pj.Burst.combine({"quiet": quiet, "water": water, "ice": ice}, offsets=0)
    result = pj.analyze(burst, start=start, stop=start + 8, **FAST)
    assert result.search.is_control and result.far.value > 1e-3 and "control" in result.title()
    assert result.search.window == pytest.approx((start, start + 8))
    assert "'quiet' has no events in this window, and is left out" in result.warnings


@pytest.mark.pipeline
def test_a_detector_that_does_not_see_the_burst_does_no_harm():
    water = pj.Burst.from_times(faults.events(STAR, 0, (-10, 3)))
    alone = pj.analyze(water, **FAST)
    for seed in range(3):
        both = pj.analyze(pj.Burst.combine([water, faults.bins(STAR, seed, n=0)], offsets=0), **FAST)
        assert both.detected and both.search.best.power == pytest.approx(alone.search.best.power, rel=0.05)


@pytest.mark.pipeline
def test_a_dated_burst_gives_its_window_in_utc():
    result = pj.analyze(pj.simulate(STAR, n=2000).with_reference("2031-05-01T23:59:59Z"), **FAST)
    assert result.to_dict()["window_utc"] == ["2031-05-01T23:59:59.100000Z", "2031-05-02T00:00:02.000000Z"]
    assert "2031-05-02T00:00:02" in result.text()


@pytest.mark.parametrize(
    ("reference", "elapsed", "utc"),
    [
        ("2016-12-31T23:59:59", 0.5, "2016-12-31T23:59:59.500000Z"),
        ("2016-12-31T23:59:59", 1.5, "2016-12-31T23:59:60.500000Z"),
        ("2016-12-31T23:59:59", 2.5, "2017-01-01T00:00:00.500000Z"),
        ("2017-01-01T00:00:00", -2.0, "2016-12-31T23:59:59.000000Z"),
        ("1970-01-01T00:00:00Z", 1.7e9, "2023-11-14T22:13:20.000000Z"),
    ],
)
def test_utc_counts_a_leap_second_of_the_night(reference, elapsed, utc):
    assert utc_text(reference, elapsed) == utc
