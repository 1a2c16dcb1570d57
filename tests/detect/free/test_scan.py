import numpy as np
import pytest

import pnsjax as pj
from inference.long_bursts import late_spot
from inference.tracks import Shrinking, Wandering, oscillating, track_error
from pnsjax.detect import plan_of, template_sums
from tests.tolerances import assert_share_at_least, assert_share_at_most

pytestmark = pytest.mark.pipeline

FREE = {"spin": "free", "trend": "powerlaw"}


@pytest.mark.parametrize("law", [Shrinking(200.0), Wandering(300.0)], ids=["contracting", "drifting"])
def test_a_faint_free_track_is_found(law):
    """The threshold is near 5%, so 5.8% is found four times in five."""
    run = pj.inject(pj.Source(spin=law, M=0.058), n=50_000, trials=128, **FREE)
    assert_share_at_least((run.analytic_far < 0.005) & (run.error < 0.2), 0.8)


@pytest.mark.fails_if("detect/free/tail.py", "= 0.3, 7.0, 3.5", "= 0.1, 7.0, 3.5")
def test_the_analytic_far_errs_on_the_safe_side():
    run = pj.inject(pj.Source(), n=50_000, trials=1024, fmax=30, **FREE)
    assert_share_at_most(run.analytic_far < 0.1, 0.1)
    assert_share_at_least(run.analytic_far < 0.1, 0.1 / 3)


@pytest.mark.fails_if("detect/scan.py", "np.max(stop), ", "0.99 * np.max(stop), ")
def test_direct_sums_over_a_stretch_are_those_over_every_bin():
    plan = plan_of(pj.search(pj.simulate(pj.Source(), n=20_000), spin="free", trend="powerlaw"))
    scan, values = plan.scans[0], plan.scans[0].merged(plan.values)
    tracks, _ = scan.prior_tracks(np.random.default_rng(0))
    tracks[0, :2] = scan.tau[100] + np.array([0.2, 0.8]) * scan.grid.width  # this one is seen in no bin
    for theta in tracks[:20, None]:
        envelope = scan.kind.laws(theta).envelope(scan.tau)
        every_bin = template_sums(values, scan.covariance, scan.turns(theta), 2, envelope)
        np.testing.assert_allclose(scan.direct_sums(values, theta, 2), every_bin, atol=1e-10)


def test_the_kernels_powers_are_those_of_direct_sums():
    star = pj.Source(spin=Shrinking(20.0), M=0.1, profile=pj.SquareWave())
    burst = pj.Burst.combine([pj.simulate(star, n=3000), pj.simulate(star, n=2000, bin_width=0.002)])
    plan = plan_of(pj.search(burst, fmax=30, harmonics=2, **FREE))
    scan, power, theta = plan.scans[0], plan.peaks.power[0][0], plan.peaks.theta[0][0]
    # The kernel holds the phase's offset fixed within each of its segments.
    exact = scan.direct_sums(scan.merged(plan.values), theta, 2).power.sum((1, 2))
    assert power[power > 0] == pytest.approx(exact[power > 0], rel=0.04) and power.max() > 20


def test_a_spot_that_shows_for_a_second_is_seen_then():
    result = pj.analyze(
        pj.simulate(pj.Source(light_curve=oscillating((1.5, 2.5, 60, 62, 0.16))), n=50_000),
        method="analytic",
        fit=False,
    )
    track = result.search.best.track
    assert result.detected and not result.transients
    assert track.time[[0, -1]] == pytest.approx([1.5, 2.5], abs=0.15)
    assert np.median(track.frequency_hz) == pytest.approx(61, abs=1)


@pytest.mark.long
def test_a_very_strong_spin_up_is_followed_from_its_first_cycle():
    source = pj.Source(spin=Shrinking(60.0), M=0.05)
    found = pj.search(pj.simulate(source, n=10**7, bin_width=5e-4))
    assert found.best.spin == "free" and found.best.track.duration == pytest.approx(2.9)
    assert found.trend.describe() == "power law" and not found.trend.flicker and not found.transients
    assert track_error(found.best, source) < 0.003


@pytest.mark.long
def test_a_contraction_in_the_first_seconds_of_a_long_burst_is_found():
    source = pj.Source(spin=pj.ContractingSpin(0.012, 0.2, 20.0), M=0.07, stop=15.0)
    found = pj.search(pj.simulate(source, n=100_000), fmax=200, **FREE)
    assert found.best.rarity > 20 and found.best.track.duration > 3
    assert track_error(found.best, source) < 0.01


def test_the_band_is_the_users():
    found = pj.search(pj.simulate(pj.Source(spin=pj.ConstantSpin(np.pi * 10), M=0.1), n=5000), fmin=15, fmax=30, **FREE)
    assert all(14 < np.mean(peak.track.frequency_hz) < 31 for peak in found.candidates)


def test_a_law_outside_the_band_leads_to_no_free_track(burst):
    found = pj.search(burst, fmin=200, trend="powerlaw")
    assert found.best.spin == "spindown"
    assert all(
        np.mean(peak.law.omega(np.linspace(*peak.theta[:2]))) > 2 * np.pi * 190
        for peak in plan_of(found).ranked_peaks
        if peak.scan.kind.name == "free" and peak.power
    )


def test_many_trials_are_ranked_in_blocks_as_each_is_alone(monkeypatch):
    found = pj.search(pj.simulate(pj.Source(), n=50_000), fmax=30, **FREE)
    plan, peaks = plan_of(found), pj.false_alarm(found, nulls=20).null_peaks
    whole = plan.rarities(peaks)
    monkeypatch.setattr("pnsjax.detect.scan.TRIALS_AT_ONCE", 7)
    assert plan.rarities(peaks) == pytest.approx(whole, abs=1e-5)  # float32 sums, of logs as large as 30


def test_a_few_events_that_line_up_in_a_faint_tail_are_no_track():
    early = pj.simulate(pj.Source(light_curve=pj.PowerLaw(2.0)), n=40).times
    found = pj.search(
        pj.Burst.from_times(np.sort(np.r_[early, 2.4 + 0.1 * np.arange(6)]), start=0.1, stop=3.0), fmax=30, **FREE
    )
    assert plan_of(found).peaks.power[0].max() > 20
    assert pj.false_alarm(found, method="analytic").value > 1e-3


@pytest.mark.long
def test_a_slowing_star_whose_spot_appears_after_25_s_of_60_is_found():
    assert late_spot(-1, {"spin": "free", "fmax": 30, "trend": "powerlaw"})
