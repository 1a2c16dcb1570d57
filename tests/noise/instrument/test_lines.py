import numpy as np
import pytest
from scipy import stats

import pnsjax as pj
from inference import faults
from pnsjax.noise import OffBurstSpectrum, line_rate, measure_noise, with_periodic_faults
from tests.tolerances import CHANCE, assert_recovered, assert_share_at_most

NO_SPOTS = pj.Source(M=0.0)
FAST = {"spin": "constant", "method": "analytic", "fit": False}


def lines_of(burst):
    return with_periodic_faults(burst, measure_noise(burst), (0.1, 3.0))[0].lines


def humming_events(source, hertz, depth, rate=20_000):
    rng = np.random.default_rng(0)
    steady = rng.uniform(-10, 3, round(13 * rate * (1 + depth)))
    steady = steady[rng.uniform(0, 1 + depth, steady.size) < faults.hum(0, hertz, (depth,))(steady)]
    return pj.Burst.from_times(np.r_[faults.events(source, 0), steady])


def test_lines_are_found_with_their_frequencies_and_amplitudes():
    depths = (0.05, 0.01, 0.02)
    lines = lines_of(faults.line(NO_SPOTS, 0, 60, *depths))
    hertz = np.array([60, 120, 180])
    assert [line.frequency_hz for line in lines] == pytest.approx(hertz, rel=2 * faults.WANDER)
    recorded = faults.BACKGROUND * np.array(depths) * np.sinc(hertz * faults.BIN_WIDTH)
    error = np.sqrt(2 * faults.DISPERSION * faults.BACKGROUND / 10)
    assert [line.amplitude_hz for line in lines] == pytest.approx(recorded, abs=4 * 1.2 * error)  # 1.2 for the taper


@pytest.mark.fails_if("noise/instrument/lines.py", "_CHANCE = 1e-3", "_CHANCE = 0.5")
def test_a_steady_background_has_no_lines():
    assert_share_at_most([bool(lines_of(faults.bins(NO_SPOTS, seed))) for seed in range(60)], 0.006)


def test_the_spectrum_off_the_burst_has_the_tail_that_its_threshold_assumes():
    times = np.random.default_rng(0).uniform(0, 20, 20_000)
    spectrum = OffBurstSpectrum.of(pj.Burst.from_times(times).detectors[0], 1.0)
    independent = spectrum.power[1000::8]
    above = np.sum(independent > spectrum.threshold(0.01))
    # The level is kept at 1 or more, and overlapping segments are only nearly a gamma variable.
    assert stats.binom.ppf(CHANCE, independent.size, 0.007) < above < stats.binom.isf(CHANCE, independent.size, 0.013)


@pytest.mark.pipeline
def test_the_fitted_line_follows_the_true_one():
    hum = faults.hum(0, 50, (0.1,))
    (line,) = pj.search(faults.bins(NO_SPOTS, 0, background=hum), spin="constant").trend.noise[0].lines
    time = np.linspace(0.1, 3, 5000)
    true = faults.BACKGROUND * (hum(time) - 1) * np.sinc(50 * faults.BIN_WIDTH)
    # Each of its six or so real parameters takes the noise of one number.
    error = np.sqrt(6 * faults.DISPERSION * 1.1 * faults.BACKGROUND / 2.9)
    assert np.std(line_rate((line,), 0.0, time) - true) < 2.5 * error


@pytest.mark.pipeline
@pytest.mark.parametrize(
    "make",
    [lambda source: faults.line(source, 0, 60, 0.02, 0.01), lambda source: humming_events(source, 50, 0.2)],
    ids=["bins", "events"],
)
@pytest.mark.fails_if("bayes/nodes.py", "if self.trend.noise[self.index].lines else observed", "if False else observed")
def test_a_line_is_no_rotation_in_the_search_or_in_the_fit(make):
    found = pj.search(make(NO_SPOTS), spin="constant")
    assert pj.false_alarm(found, method="analytic").value > 1e-3 and any("line" in note for note in found.warnings)
    omega = 2 * np.pi * found.trend.noise[0].lines[0].frequency_hz
    likelihood = pj.Likelihood(found)
    assert max(likelihood(omega1=omega, M=0.05, phase=phase) for phase in np.arange(8) * np.pi / 4) < 0

    result = pj.analyze(
        make(pj.Source(spin=pj.ConstantSpin(57 * np.pi), M=0.1)), **FAST | {"fit": True}, chains=2, draws=300
    )
    assert result.detected
    assert_recovered(result.fit.posterior["frequency_hz"], 57)
    assert_recovered(result.fit.posterior["M"], 0.1)


@pytest.mark.pipeline
def test_a_star_that_crosses_a_line_loses_only_the_crossing():
    star = pj.Source(spin=pj.ExponentialSpin(20 * np.pi, 45 * np.pi, 0.8), M=0.5)
    clean, crossed = (pj.search(faults.line(star, 0, 50, depth), spin="spindown") for depth in (0, 0.02))
    # A twentieth of the track's information is within a hertz of the line, and a power of 1700 is good to 4%.
    assert 0.8 < crossed.best.power / clean.best.power < 1.1 and not crossed.failed_checks


@pytest.mark.pipeline
def test_the_abrupt_end_of_a_bright_burst_does_not_leak_into_a_line():
    collapse = pj.Source(light_curve=pj.TabulatedCurve.from_table([0, 2.0, 2.0001, 3], [1, 1.5, 0, 0]), M=0.0)
    burst = faults.bins(collapse, 0, background=faults.hum(0, 12.3, (0.03,)), n=1e8)
    result = pj.analyze(burst, **FAST)
    assert result.search.trend.noise[0].lines and result.far.value > 1e-3


@pytest.mark.parametrize("share", [0.0, 0.7, 0.95])
def test_a_step_of_the_background_makes_no_line_and_hides_none(share):
    def exposure(time):
        return np.where(time < -5, share, 1)

    burst = faults.bins(NO_SPOTS, 0, span=(-30, 3), exposure=exposure, background=faults.hum(0, 37, (0.01,)))
    assert [round(line.frequency_hz) for line in lines_of(burst)] == [37]


@pytest.mark.parametrize("hertz", [2, 50])
def test_a_deep_line_is_not_taken_for_steps(hertz):
    lines = lines_of(faults.bins(NO_SPOTS, 0, background=faults.hum(0, hertz, (0.4,)), n=2e7))
    assert max(lines, key=lambda line: line.power).frequency_hz == pytest.approx(hertz, abs=0.1)
