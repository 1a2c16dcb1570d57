import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pnsjax as pj
from inference import faults
from inference.curves import COLLAPSE, flickering_curve
from pnsjax.noise.instrument.dropouts import find_dropouts
from tests.tolerances import assert_share_at_most

STAR = pj.Source(M=0.05)


def dropouts(burst, dispersion=1.0):
    return find_dropouts(burst.detectors[0], dispersion)


@given(st.floats(0.5, 2), st.floats(0.006, 0.3), st.booleans())
def test_a_dropout_is_found_where_it_is(start, length, binned):
    if binned:
        burst = faults.bins(STAR, 0, exposure=lambda time: (time < start) | (time > start + length), span=(0, 3))
    else:
        times = faults.events(STAR, 0)
        burst = pj.Burst.from_times(times[(times < start) | (times > start + length)])
    ((first, last),) = dropouts(burst, 2.4)
    overreach = np.array([start - first, last - start - length])
    # Bins go whole, and the next one too if it happens to be 2σ low. 1 ms is ten mean gaps where the burst is faintest.
    least, most = (-0.2 * faults.BIN_WIDTH, 2 * faults.BIN_WIDTH) if binned else (-1e-3, 1e-3)
    assert least < overreach.min() and overreach.max() <= most + 1e-9


def test_bins_with_half_of_their_exposure_are_lost():
    bins = faults.bins(STAR, 0, span=(0.1, 3)).detectors[0]
    counts = np.where(np.arange(bins.counts.size) % 50 == 25, bins.counts // 2, bins.counts)
    found = dropouts(pj.Burst.from_counts(bins.edges, counts), 2.4)
    kept = bins.without(found)
    # An edge bin goes too if it is 2σ low, as one in 44 is.
    assert not kept.is_live(bins.edges[25:-1:50] + 1e-3).any() and kept.live_seconds > 0.97 * bins.live_seconds


def test_a_gap_that_is_declared_is_no_dropout():
    times = faults.events(STAR, 0)
    burst = pj.Burst.from_times(times[np.abs(times - 1) > 0.1], live=[(0.1, 0.9), (1.1, 3)])
    assert dropouts(burst).size == 0


@pytest.mark.parametrize("bin_width", [None, 5e-4])
@pytest.mark.parametrize("hertz", [3, 10, 60])
@pytest.mark.parametrize(
    "profile", [pj.SineSquared(), pj.SquareWave(), pj.LensedSpot()], ids=lambda x: type(x).__name__
)
def test_a_star_that_goes_dark_in_each_turn_loses_nothing(profile, hertz, bin_width):
    star = pj.Source(spin=pj.ConstantSpin(np.pi * hertz), M=1.0, profile=profile)
    assert dropouts(pj.simulate(star, n=50_000, bin_width=bin_width)).size == 0


@pytest.mark.parametrize("bin_width", [None, 2e-3])
@pytest.mark.parametrize("background", [0, 100])
def test_a_black_holes_cut_off_is_no_dropout(background, bin_width):
    burst = pj.simulate(pj.Source(light_curve=COLLAPSE), n=200_000, background=background, bin_width=bin_width)
    assert dropouts(burst).size == 0


@pytest.mark.parametrize("record", ["events", "pairs", "rounded", "flickering bins"])
@pytest.mark.fails_if("noise/instrument/dropouts.py", "_SHARP_EDGE = 6.0", "_SHARP_EDGE = 1.0")
def test_noise_has_no_dropouts(record):
    def burst(seed):
        if record == "flickering bins":
            return pj.simulate(pj.Source(light_curve=flickering_curve(seed)), n=1e6, seed=seed, bin_width=5e-4)
        times = pj.simulate(STAR, n=20_000, seed=seed).times
        return pj.Burst.from_times(
            {"events": times, "pairs": np.r_[times, times + 1e-7], "rounded": times.round(3)}[record]
        )

    assert_share_at_most([dropouts(burst(seed)).size > 0 for seed in range(40)], 0.003)


@given(st.lists(st.tuples(st.floats(-1, 11), st.floats(0, 3)), max_size=6))
def test_taking_intervals_out_of_the_live_time_leaves_the_rest(spans):
    detector = pj.Burst.from_times([1.0, 7.0], live=[(0, 4), (5, 10)]).detectors[0]
    intervals = np.reshape([(start, start + length) for start, length in spans], (-1, 2))
    time = np.random.default_rng(0).uniform(-1, 11, 500)
    is_cut = ((time[:, None] > intervals[:, 0]) & (time[:, None] < intervals[:, 1])).any(1)
    live = detector.without(intervals).live
    is_kept = ((time[:, None] > live[:, 0]) & (time[:, None] < live[:, 1])).any(1)
    assert np.array_equal(is_kept, detector.is_live(time) & ~is_cut)
