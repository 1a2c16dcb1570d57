import dataclasses
import json

import numpy as np
import pytest

import pnsjax as pj
from inference import faults
from pnsjax.detect.agreement import agreement, exclusion
from pnsjax.detect.detector_waves import DetectorWave, detector_waves
from pnsjax.noise import DetectorNoise, fit_trend, survey
from tests.tolerances import assert_normal, assert_share_at_least, assert_share_at_most

FAST = {"spin": "constant", "fmax": 100, "method": "analytic", "fit": False}


def star(hertz=30, M=0.1, **more):
    return pj.Source(spin=pj.ConstantSpin(np.pi * hertz), M=M, **more)


def wave(value, aligned, error=1.0):
    return DetectorWave("a", abs(value), error, np.angle(value), error, 0.0, aligned, 1.0, None)


def noisy_pairs(amplitudes, aligned, count=1500):
    values = amplitudes + np.random.default_rng(0).normal(size=(count, len(amplitudes), 2)) @ [1, 1j]
    return [sorted((wave(value, aligned) for value in row), key=lambda one: -one.power) for row in values]


@pytest.mark.fails_if("detect/detector_waves.py", "contrast * smear * seen", "contrast * seen")
def test_amplitudes_and_phases_scatter_by_their_errors():
    source, pulls = star(100, 0.2), []
    true_phase = np.angle(
        np.mean(source.modulation(0.1 + np.arange(64) / 6400) * np.exp(-2j * np.pi * np.arange(64) / 64))
    )
    for seed in range(60):
        ice = pj.simulate(source, n=1e5, seed=seed, background=1e5, bin_width=0.002, dispersion=2)
        burst = pj.Burst.combine([pj.simulate(source, n=5000, seed=seed), ice], offsets=0)
        trend = fit_trend(survey(burst, 0.1, 3), (DetectorNoise(), DetectorNoise(1e5, 2.0)), 0.0, 1).trend
        for one in detector_waves(burst, trend, pj.ConstantSpin(200 * np.pi), 1, [None, None])[1]:
            lag = np.angle(np.exp(1j * (one.phase - true_phase)))
            pulls.append([(one.amplitude - 0.2) / one.amplitude_error, lag / one.phase_error])
    for column in np.transpose(pulls):
        assert_normal(column)


@pytest.mark.parametrize("aligned", [True, False])
@pytest.mark.fails_if("detect/agreement.py", "FLAVOUR_FACTOR = 2.0", "FLAVOUR_FACTOR = 1.7")
def test_a_factor_of_two_is_allowed_and_an_absent_wave_is_not(aligned):
    edge = noisy_pairs(np.array([10, 5]), aligned)
    assert_share_at_most([exclusion(other, lead, 1) < 0.01 for lead, other in edge], 0.01)
    assert_share_at_most([agreement(pair) < 0.05 for pair in edge], 0.05)
    assert_share_at_least([agreement(pair) < 0.05 for pair in edge], 0.025)
    absent = noisy_pairs(np.array([12, 0]), aligned, 300)
    assert_share_at_least([exclusion(other, lead, 1) < 0.01 for lead, other in absent], 0.98)


def test_only_aligned_detectors_must_share_a_phase():
    assert agreement([wave(8, False), wave(8j, False)]) == 1 > 1e-6 > agreement([wave(8, True), wave(8j, True)])
    late = dataclasses.replace(wave(8j, True), timing_error=1.5)
    assert agreement([wave(8, True), late]) > 0.01 and exclusion(late, wave(8, True), 1) > 0.5


@pytest.mark.pipeline
@pytest.mark.parametrize("aligned", [True, False])
def test_a_wave_that_one_detector_excludes_is_not_detected(aligned):
    result = pj.analyze(faults.pair(star(), 0, 0.0, aligned), **FAST)
    assert result.far.sigma > 5 and not result.detected
    assert "'first' sees" in result.title() and "'second' excludes" in result.title()
    listed = json.loads(json.dumps(result.to_dict(), allow_nan=False))["by_detector"]
    assert listed["p_value"] < 1e-3 and [one["name"] for one in listed["detectors"]] == ["first", "second"]


@pytest.mark.pipeline
@pytest.mark.parametrize("second", ["weaker", "small", "unstated background"])
def test_a_detector_that_sees_less_for_a_good_reason_vetoes_nothing(second):
    other = {
        "weaker": lambda: pj.simulate(star(M=0.06), n=50_000, seed=1),
        "small": lambda: pj.simulate(star(), n=200, seed=1),
        "unstated background": lambda: faults.bins(star(), 0, span=(0.1, 3)),
    }[second]()
    result = pj.analyze(pj.Burst.combine([pj.simulate(star(), n=50_000), other], offsets=0), **FAST)
    assert result.detected


@pytest.mark.pipeline
def test_a_line_that_is_too_weak_to_be_listed_still_fails_the_test_off_the_burst(monkeypatch):
    monkeypatch.setattr("pnsjax.noise.instrument.measuring.find_lines", lambda _: ())
    result = pj.analyze(faults.line(pj.Source(M=0.0), 0, 23.7, 0.012), **FAST)
    assert result.far.value < 1e-3 and not result.detected and "outside the burst too" in result.title()
    test = result.by_detector().waves[0].off_burst
    # The window's amplitude is good to 10%, and the segments overlap unevenly.
    assert test.power == pytest.approx(test.if_added, rel=0.6)


@pytest.mark.pipeline
@pytest.mark.parametrize(
    ("hertz", "lead", "is_doubted"), [(60, 0, True), (100, 0, True), (60, 10, False), (57, 0, False)]
)
def test_the_mains_is_suspected_only_if_the_data_off_the_burst_cannot_tell(hertz, lead, is_doubted):
    burst = faults.bins(star(hertz), 0, span=(0.1 - lead, 3)).with_noise(background=faults.BACKGROUND)
    result = pj.analyze(burst, **FAST | {"fmax": 120})
    assert result.detected and ("50 or 60 Hz" in result.title()) == is_doubted
    assert any("50 or 60 Hz" in note for note in result.warnings) == is_doubted
    assert ("could not be made" in result.text()) == (lead == 0)
