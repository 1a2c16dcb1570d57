import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pnsjax as pj
from pnsjax.noise.bins import gather, survey

TIMES = np.sort(np.random.default_rng(0).uniform(0, 3, 500))


@given(st.lists(st.floats(0.001, 2.999), min_size=1, max_size=30, unique=True), st.sampled_from([0.0, 5e8]))
def test_bins_conserve_events_and_live_time(inner, epoch):
    burst = pj.Burst.from_times(epoch + TIMES, live=epoch + np.array([(0, 1), (2, 3)]))
    cells = gather(burst, epoch, np.r_[0, sorted(inner), 3])
    assert cells.counts.sum() == np.sum((TIMES < 1) | (TIMES > 2))
    assert cells.exposure.sum() == pytest.approx(2)


def test_the_survey_resolves_what_is_left_after_the_busiest_detector_stops():
    counts = pj.Burst.from_counts(np.linspace(0, 1, 101), np.full(100, 1000))
    burst = pj.Burst.combine({"bins": counts, "events": pj.Burst.from_times(TIMES)}, offsets=[0, 0])
    assert np.diff(survey(burst, 0, 3).edges).max() < 2 * 3 / 240
