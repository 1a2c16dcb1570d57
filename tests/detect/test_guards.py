"""Faults of a record that make peaks which no null has. None may end as a detection."""

import dataclasses

import numpy as np
import pytest

import pnsjax as pj
from pnsjax.detect import plan_of
from pnsjax.detect.guards import _level_checks
from tests.tolerances import CHANCE

pytestmark = pytest.mark.pipeline

FAST = {"spin": "constant", "method": "analytic", "fit": False}


def null(n, seed):
    return pj.simulate(pj.Source(), n=n, seed=seed).times


@pytest.mark.parametrize(("tick", "n"), [(1e-3, 5e4), (4e-5, 2e6)])
def test_rounded_times_are_spread_over_their_tick(tick, n):
    result = pj.analyze(pj.Burst.from_times(np.round(null(n, 1) / tick) * tick), **FAST)
    assert result.far.value > 1e-4
    assert not result.search.failed_checks


@pytest.mark.parametrize(
    "spoil",
    [
        lambda t: np.r_[np.round(t, 3), 1.23456],
        lambda t: np.round(np.round(t * 1024) / 1024, 4),
        lambda t: np.r_[np.round(t[::2], 3), np.round(t[1::2], 3) + 0.0223],
        lambda t: np.r_[t, np.round(null(500, 2), 3)],
    ],
    ids=["one stray event", "binary clock in decimals", "two merged clocks", "a few coarse events"],
)
def test_hidden_clock_ticks_are_not_a_rotation(spoil):
    result = pj.analyze(pj.Burst.from_times(spoil(null(10_000, 1))), **FAST)
    assert result.search.failed_checks or result.far.value > 1e-4


@pytest.mark.parametrize("fmax", [20, 2500])
def test_repeated_events_are_not_a_rotation(fmax):
    for seed in range(2):
        times = null(10_000, 10 + seed)
        result = pj.analyze(pj.Burst.from_times(np.r_[times, times]), fmax=fmax, **FAST)
        assert not result.detected
        assert any("noise level" in warning for warning in result.warnings)


def test_repeated_events_fail_a_check_if_the_noise_is_not_measured():
    times = null(10_000, 10)
    found = pj.search(pj.Burst.from_times(np.r_[times, times]), spin="constant", trend="powerlaw")
    assert any("noise level" in check for check in found.failed_checks)


def test_paired_events_are_measured_as_noise():
    """A second event a millisecond after each doubles the noise below 100 Hz."""
    for seed in range(2):
        times = null(10_000, 10 + seed)
        paired = np.r_[times, times + np.random.default_rng(seed).exponential(1e-3, times.size)]
        result = pj.analyze(pj.Burst.from_times(paired), **FAST)
        assert result.far.value > CHANCE
        assert any(1.5 < max(own["level"]) < 2.7 for own in result.to_dict()["noise"]["flicker"][2:3])


def test_a_trend_that_misses_one_detectors_counts_fails_a_check():
    """Detectors share their steps, and here the fainter one alone loses most of its events for a while."""
    faint = null(20_000, 2)
    faint = faint[(abs(faint - 1) > 0.25) | (np.arange(faint.size) % 10 == 0)]
    bursts = {"bright": pj.simulate(pj.Source(), n=1_000_000), "faint": pj.Burst.from_times(faint)}
    result = pj.analyze(pj.Burst.combine(bursts, offsets=[0, 0]), fmax=100, **FAST)
    assert [check[: check.index(":")] for check in result.failed_checks] == [
        "the trend of 'faint' does not fit its own counts"
    ]


def test_a_real_signal_survives_a_few_repeats():
    times = pj.simulate(pj.Source(M=0.2), n=10_000).times
    result = pj.analyze(pj.Burst.from_times(np.r_[times, times[::100]]), fmax=100, **FAST)
    assert result.detected
    assert any("100 events" in warning for warning in result.warnings)


def test_scaled_counts_are_announced():
    bins = pj.simulate(pj.Source(), n=50_000, bin_width=0.002).detectors[0]
    result = pj.analyze(pj.Burst.from_counts(bins.edges, bins.counts / 10), **FAST)
    assert any("give the dispersion" in warning for warning in result.warnings)


def test_a_band_narrower_than_a_peak_can_be_drawn():
    result = pj.analyze(pj.Burst.from_times(null(5000, 1)), fmin=10, fmax=10.02, **FAST)
    assert result.plot().axes[1].has_data()
    with pytest.raises(pj.InputError, match="resolve only up to"):
        result.search.power(1e4)
    top = np.pi / plan_of(result.search).scans[0].grid.width
    for track in ({"harmonics": 4}, {"omega2": 0.3 * top, "f3": -1}):
        with pytest.raises(pj.InputError, match="harmonics included"):
            result.search.power(0.3 * top, **track)


def test_a_high_floor_is_judged_by_the_power_that_the_far_rests_on():
    source = pj.Source(spin=pj.ConstantSpin(100), M=0.2)
    times = pj.simulate(source, n=10_000).times
    found = pj.search(pj.Burst.from_times(np.r_[times, times]), spin="constant", trend="powerlaw")
    plan = plan_of(found)
    assert _level_checks(found.burst, plan, found.best)[1] == []
    discounted = dataclasses.replace(found.best, rarity=plan.rarity_at(1e-3))
    assert "noise level" in _level_checks(found.burst, plan, discounted)[1][0]
