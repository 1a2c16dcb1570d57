import numpy as np
import pytest

import pnsjax as pj
from inference import faults
from pnsjax.noise import as_measured, measure_noise, with_periodic_faults
from tests.tolerances import assert_recovered

NO_SPOTS = pj.Source(M=0.0)
FAST = {"spin": "constant", "method": "analytic", "fit": False}


def measured(burst):
    (noise,) = with_periodic_faults(burst, measure_noise(burst), (0.1, 3.0))
    return noise


@pytest.mark.parametrize(("length", "period"), [(1e-3, 0.02), (2e-4, 0.013), (5e-5, 1e-3), (2e-3, 0.013)])
def test_a_periodic_loss_is_covered_at_little_cost(length, period):
    burst = faults.lost_events(NO_SPOTS, 0, length, period)
    noise = measured(burst)
    assert noise.losses[-1].period == pytest.approx(period, rel=1e-4)
    time = np.random.default_rng(0).uniform(0.1, 3, 200_000)
    is_live = as_measured(burst, (noise,)).detectors[0].is_live(time)
    assert is_live[faults.is_lost(time, 0, length, period)].mean() < 0.02
    assert 1 - is_live.mean() < (1.1 * length + 1e-4) / period


@pytest.mark.parametrize(("hertz", "jitter"), [(200, 0), (37, 2e-4)])
def test_a_pulser_is_gated_and_is_no_part_of_the_background(hertz, jitter):
    noise = measured(faults.pulser(NO_SPOTS, 0, hertz, jitter))
    assert (noise.losses[0].cause, noise.losses[0].period) == ("pulser", pytest.approx(1 / hertz, rel=1e-4))
    assert noise.background == pytest.approx(100, abs=4 * np.sqrt(100 / 16)) and not noise.lines


@pytest.mark.parametrize("bin_width", [None, 2e-3])
@pytest.mark.parametrize(
    ("profile", "M", "hertz"),
    [
        (pj.SineSquared(), 1.0, 400),
        (pj.SquareWave(), 1.0, 10),
        (pj.SquareWave(), 1.0, 210.3),
        (pj.SquareWave(), 0.03, 10),
        (pj.SquareWave(), -0.05, 10),
        (pj.LensedSpot(), 1.0, 11),
        (pj.LensedSpot(), -0.4, 60),
    ],
)
def test_no_spot_is_taken_for_a_notch(profile, M, hertz, bin_width):
    star = pj.Source(spin=pj.ConstantSpin(np.pi * hertz), M=M, profile=profile)
    assert [loss for loss in measured(pj.simulate(star, n=50_000, bin_width=bin_width)).losses if loss.period] == []


def test_a_bright_tail_of_narrow_pulses_is_no_pulser():
    time = np.linspace(0.1, 60, 6000)
    curve = pj.TabulatedCurve.from_table(time, np.exp(-time) + 3e-5)
    star = pj.Source(profile=pj.SquareWave(), M=1.0, light_curve=curve, stop=60)
    burst = pj.Burst.from_times(np.r_[pj.simulate(star, n=10**6).times, np.linspace(-20, 0, 30)])
    noise = measure_noise(burst)
    assert noise[0].end < 30
    (after,) = with_periodic_faults(burst, noise, (0.1, noise[0].end))
    assert not after.lines and not any(loss.period for loss in after.losses)


@pytest.mark.pipeline
@pytest.mark.parametrize(
    "make",
    [
        lambda source: faults.lost_events(source, 0, 1e-3, 0.02),
        lambda source: faults.lost_counts(source, 0, 2e-4, 0.037),
        lambda source: faults.pulser(source, 0, 400),
    ],
    ids=["events", "bins", "pulser"],
)
def test_a_periodic_fault_is_no_rotation_and_hides_no_star(make):
    faulty = pj.analyze(make(NO_SPOTS), **FAST)
    assert faulty.far.value > 1e-3 and any("taken out of the exposure" in note for note in faulty.warnings)
    behind = pj.analyze(make(pj.Source(spin=pj.ConstantSpin(33 * np.pi), M=0.09)), **FAST)
    assert behind.detected and behind.search.best.frequency_hz == pytest.approx(33, abs=0.2)


@pytest.mark.pipeline
def test_a_loss_that_is_kept_is_never_an_unqualified_detection():
    burst = faults.lost_events(NO_SPOTS, 0, 5e-3, 0.1)
    result = pj.analyze(burst, lost_time="keep", spin="constant", fmax=100, method="analytic", chains=2, draws=100)
    assert not result.search.trend.noise[0].losses and result.far.value < 1e-4
    assert "fault of the readout" in result.title() or not result.detected


@pytest.mark.pipeline
def test_the_fit_leaves_out_the_lost_time_too():
    burst = faults.lost_events(pj.Source(spin=pj.ConstantSpin(50 * np.pi), M=0.08), 0, 1e-3, 0.02)
    fit = pj.fit(pj.search(burst, spin="constant", fmax=100), chains=2, draws=300)
    assert_recovered(fit.posterior["M"], 0.08)
    assert fit.checks["profile"].p_value > 1e-4


@pytest.mark.parametrize("sign", [1, -1])
def test_the_mains_with_harmonics_is_lines_and_not_a_pulser(sign):
    def mains(time):
        return 1 + sign * sum(0.02 / harmonic * np.cos(2 * np.pi * 60 * harmonic * time) for harmonic in (1, 2, 3))

    noise = measured(faults.bins(NO_SPOTS, 0, background=mains))
    assert not noise.losses and [round(line.frequency_hz) for line in noise.lines] == [60, 120, 180]


def test_the_dispersion_is_measured_without_a_periodic_loss():
    noise = measured(faults.lost_counts(NO_SPOTS, 0, 1e-3, 0.0203))
    assert noise.dispersion == pytest.approx(faults.DISPERSION, rel=4 * 1.1 / np.sqrt(1900))
