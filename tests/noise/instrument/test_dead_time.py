import numpy as np
import pytest

import pnsjax as pj
from inference.scorecard.bursts import behind_dead_time
from pnsjax.noise.instrument.dead_time import measure_dead_time
from tests.tolerances import assert_recovered, assert_share_at_most

FAST = {"spin": "constant", "fmax": 500, "method": "analytic", "fit": False}


def steady(seed, n=800, stop=2):
    return np.sort(np.random.default_rng(seed).uniform(0, stop, n))


@pytest.mark.pipeline
@pytest.mark.fails_if("data/detector.py", "tau, t0) if self.dead_time else 0)", "tau, t0) if False else 0)")
def test_behind_a_dead_time_the_spectrum_is_flat_again():
    """Half of the events are lost, which leaves a quarter of the noise at low frequencies, and 1.5 times at 320 Hz."""
    runs = [
        pj.analyze(pj.Burst.from_times(behind_dead_time(steady(k), 2.5e-3), dead_time=2.5e-3), **FAST)
        for k in range(30)
    ]
    assert_share_at_most([run.far.value < 0.05 for run in runs], 0.05)
    assert_share_at_most([bool(run.failed_checks) for run in runs], 0.05)
    for low, high in ((20, 100), (280, 360)):
        spectra = (run.search.spectrum() for run in runs)
        level = np.mean([power[(hertz > low) & (hertz < high)].mean() for hertz, power in spectra])
        assert level == pytest.approx(1, abs=4 * (30 * 160) ** -0.5 + 0.03)  # the bins are 0.24 ms wide


def test_the_gaps_show_a_dead_time_and_only_a_real_one():
    (detector,) = pj.Burst.from_times(behind_dead_time(steady(0), 2.5e-3)).detectors
    assert measure_dead_time(detector) == pytest.approx(2.5e-3, rel=0.03)
    plain = [pj.Burst.from_times(steady(seed, n)).detectors[0] for seed in range(100) for n in (40, 400)]
    assert_share_at_most([measure_dead_time(own) > 0 for own in plain], 1e-3)


@pytest.mark.pipeline
def test_a_heavy_dead_time_that_was_not_given_fails_a_check_unless_the_peak_is_strong():
    bursts = [pj.simulate(pj.Source(M=0.2), n=4000, seed=seed) for seed in range(8)]
    runs = [pj.analyze(pj.Burst.from_times(behind_dead_time(burst.times, 5e-4)), **FAST) for burst in bursts]
    marginal = [run for run in runs if 1e-6 < run.far.value < 0.02]
    assert marginal
    assert all(["give dead_time" in check for check in run.failed_checks] == [True] for run in marginal)
    assert all(pj.analyze(run.burst.with_noise(dead_time=5e-4), **FAST).detected for run in marginal)
    times = pj.simulate(pj.Source(M=0.5), n=4000).times
    assert pj.analyze(pj.Burst.from_times(behind_dead_time(times, 5e-4)), **FAST).detected


@pytest.mark.pipeline
def test_a_dead_time_that_varies_fails_a_check():
    rng = np.random.default_rng(0)
    times = np.cumsum(rng.exponential(2e-3, 2000) + rng.gamma(2, 1e-3, 2000))
    assert any("dead time" in check for check in pj.analyze(pj.Burst.from_times(times), **FAST).failed_checks)


@pytest.mark.pipeline
def test_the_fit_gives_the_stars_own_slope_and_modulation():
    times = behind_dead_time(pj.simulate(pj.Source(M=0.3), n=20_000).times, 1e-4)
    assert times.size < 12_000
    burst = pj.Burst.from_times(times, start=0.1, stop=3, dead_time=1e-4)
    fit = pj.fit(pj.search(burst, spin="constant", fmax=100), chains=2, draws=300)
    assert fit.log_bayes_factor.value > 20
    for name, value in {"M": 0.3, "rate": times.size, "alpha": 0.56}.items():
        assert_recovered(fit.posterior[name], value)


def test_a_dead_time_that_the_data_rule_out_is_refused():
    with pytest.raises(pj.InputError, match="two events of 'detector' are"):
        pj.Burst.from_times(steady(0), dead_time=0.01)
    with pytest.raises(pj.InputError, match="has bins"):
        pj.Burst.from_counts(np.arange(5), np.ones(4)).with_noise(dead_time=0.01)


@pytest.mark.pipeline
def test_the_shared_dead_time_file_is_no_detection(shared_data):
    result = pj.analyze(pj.read(shared_data / "faults/dead_time.csv"), **FAST)
    assert not result.detected
    assert result.to_dict()["noise"]["dead_time"] == [pytest.approx(2.5e-3, rel=0.01)]
