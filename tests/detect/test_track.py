import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pnsjax as pj
from inference.tracks import Wandering
from pnsjax.detect.track import Track, nearest_exponential


@given(st.floats(100, 300), st.one_of(st.floats(-90, -5), st.floats(5, 90)), st.floats(0.05, 2))
def test_the_nearest_exponential_law_to_one_is_itself(omega1, omega2, f3):
    laws = pj.ExponentialSpin(*np.array([omega1, omega2, f3]).reshape(3, 1, 1))
    found, tau = pj.ExponentialSpin(*nearest_exponential(laws, 2.9)[0]), np.linspace(0, 2.9, 20)
    assert found.omega(tau) == pytest.approx(laws.omega(tau)[0], abs=2e-3 * abs(omega2))


@pytest.mark.filterwarnings("error")
def test_a_track_that_no_exponential_follows_gives_no_warning():
    """Its best decay is the last of the grid, where the parabola has no top."""
    laws = pj.ExponentialSpin(*np.array([100.0, 1e6, 60.0]).reshape(3, 1, 1))
    assert np.isfinite(nearest_exponential(laws, 2.9)).all()


def test_a_table_is_as_fine_as_its_law_needs():
    tau, rough = np.linspace(0, 2.9, 999), Wandering(300.0, wobble=0.05, period=0.1)
    smooth, fine = Track.of(pj.ConstantSpin(900.0), 5.0, 2.9), Track.of(rough, 5.0, 2.9)
    assert smooth.time.size < 50 < fine.time.size
    assert fine.law.phase(tau) == pytest.approx(rough.phase(tau), abs=0.01)
    assert smooth.time[[0, -1]] == pytest.approx([5, 7.9])


@pytest.mark.pipeline
def test_every_candidate_has_its_track_on_the_inputs_clock(burst):
    found = pj.search(pj.Burst.from_times(burst.times + 5e8), trend="powerlaw")
    for peak, listed in zip(found.candidates, found.to_dict()["candidates"], strict=True):
        time, hertz = np.array(listed["track"]["time"]), np.array(listed["track"]["frequency_hz"])
        assert found.window[0] <= time[0] < time[-1] <= found.window[1] + 1e-6
        assert hertz[0] == peak.frequency_hz
        if peak.spin != "free":
            assert 2 * np.pi * hertz == pytest.approx(peak.law.omega(time - found.t0), rel=1e-4)
