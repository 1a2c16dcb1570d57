import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pnsjax as pj
from pnsjax.noise.bins import gather

TIMES = np.sort(np.random.default_rng(0).uniform(0, 3, 500))


def test_weights_follow_their_events_through_the_sort():
    detector = pj.Burst.from_times([3, 1, 2], weights=[30, 10, 20]).detectors[0]
    assert detector.weights.tolist() == [10, 20, 30]


def test_events_outside_the_live_time_are_kept_and_announced():
    burst = pj.Burst.from_times([0.5, 1.5, 2.5], live=[(0, 1), (2, 3)])
    assert burst.n_events == 3
    assert "1 events lie outside" in burst.warnings[0]
    assert gather(burst, 0.0, np.array([0.0, 3.0])).counts.item() == 2


@given(st.lists(st.floats(0.001, 2.999), min_size=1, max_size=30, unique=True), st.sampled_from([0.0, 5e8]))
def test_cells_conserve_events_and_live_time(inner, epoch):
    burst = pj.Burst.from_times(epoch + TIMES, live=epoch + np.array([(0, 1), (2, 3)]))
    cells = gather(burst, epoch, np.r_[0, sorted(inner), 3])
    assert cells.counts.sum() == np.sum((TIMES < 1) | (TIMES > 2))
    assert cells.exposure.sum() == pytest.approx(2)


@pytest.mark.parametrize("tick", [1e-3, 1e-5, 2.0**-12])
def test_the_clock_tick_is_found(tick):
    times = pj.simulate(pj.Source(), n=20_000).times
    assert pj.Burst.from_times(np.round(times / tick) * tick).detectors[0].tick == pytest.approx(tick, rel=1e-6)
    assert pj.Burst.from_times(times).detectors[0].tick == 0


def test_only_detectors_with_offsets_share_a_clock():
    parts = {name: pj.Burst.from_times(TIMES[k::3]) for k, name in enumerate("abc")}
    assert pj.Burst.combine(parts).clocks == (0, 1, 2)
    partly = pj.Burst.combine(parts, offsets={"a": 0, "c": 0.02})
    assert partly.clocks == (0, 1, 0)
    assert partly.with_offsets({"c": 0.01}).detectors[2].times == pytest.approx(TIMES[2::3] - 0.01)


def test_a_name_stays_text():
    burst = pj.Burst.from_times(TIMES, name="<script>\x1b[2J\n")
    assert "<script>" not in burst._repr_html_()
    assert "\x1b" not in repr(burst)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: pj.Burst.from_times([]), "no events"),
        (lambda: pj.Burst.from_times([1, np.nan]), "NaN|finite"),
        (lambda: pj.Burst.from_times(TIMES, start=5, stop=6), "no event lies"),
        (lambda: pj.Burst.from_times(TIMES, weights=[1]), "1 weights for 500"),
        (lambda: pj.Burst.from_counts([0, 1, 2], [0, 0]), "all counts are zero"),
        (lambda: pj.Burst.from_counts([0, 1, 1], [1, 1]), "edge 3"),
        (lambda: pj.Burst.from_counts([0, 1, 2], [1, -1]), "entry 2"),
        (lambda: pj.Burst.combine([pj.Burst.from_times(TIMES)] * 2), "same data"),
        (lambda: pj.Burst.from_times(TIMES).with_offsets({"x": 0}), "names 'x'"),
    ],
)
def test_bad_bursts_name_the_cause(make, cause):
    with pytest.raises(pj.InputError, match=cause):
        make()
