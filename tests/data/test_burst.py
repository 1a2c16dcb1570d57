import numpy as np
import pytest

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


def null(n, seed):
    return pj.simulate(pj.Source(), n=n, seed=seed).times


def test_a_record_beside_a_part_of_itself_is_refused():
    times = null(2000, 1)
    with pytest.raises(pj.InputError, match="same data"):
        pj.Burst.combine([pj.Burst.from_times(times), pj.Burst.from_times(times[500:])])
    assert pj.Burst.combine([pj.Burst.from_times(np.round(null(20_000, k), 3)) for k in (1, 2)]).n_events == 40_000


def test_one_offset_cannot_align_two_detectors():
    parts = [pj.Burst.from_times(null(100, seed)) for seed in range(3)]
    with pytest.raises(pj.InputError, match="one for each"):
        pj.Burst.combine(parts, offsets=0.02)
    again = pj.Burst.combine([pj.Burst.combine(parts[:2], offsets=[0, 0.02]), parts[2]], offsets=[0, 0.02, 0])
    assert again.detectors[1].times == pytest.approx(parts[1].times - 0.02)


def test_a_combined_burst_says_which_file_was_read_in_which_unit(tmp_path):
    bursts = []
    for seed, unit in enumerate(["s", "ms", "s"]):
        times = np.sort(np.random.default_rng(seed).uniform(1, 900, 50))
        np.savetxt(path := tmp_path / f"{seed}.csv", times, header=f"time_{unit}", comments="")
        bursts.append(pj.read(path))
    said = pj.Burst.combine(bursts).to_dict()
    assert (said["file"], said["unit"], said["format"]) == ("0.csv, 1.csv, 2.csv", "s, ms, s", "table")
