"""The whole chain, and its verdict."""

import dataclasses
import json
import re

import numpy as np
import numpyro.distributions as dist
import pytest

import pnsjax as pj
from inference.curves import made_up_curves
from tests.tolerances import CHANCE

pytestmark = pytest.mark.pipeline

FAST = {"method": "analytic", "fit": False}


def test_outside_events_as_a_plain_table_give_no_detection(shared_data, tmp_path):
    times = np.array(json.loads((shared_data / "snews/timing_unbinned_superk.json").read_text())["timing_series"]) / 1e9
    np.savetxt(tmp_path / "times.txt", times)
    assert (
        pj.analyze(pj.read(tmp_path / "times.txt"), spin="both", start=1, stop=4, nulls=200, fit=False).far.value > 0.02
    )


@pytest.mark.long
@pytest.mark.parametrize(
    "name", ["sn1987a/sn1987a_events.csv", "sntools/nakazato2001_superk_ibd_10kpc.kin", "binned/icecube_like_1ms.txt"]
)
def test_bursts_without_rotation_give_no_detection(shared_data, name):
    assert pj.analyze(pj.read(shared_data / name), fmax=100, **FAST).far.value > 0.02


@pytest.mark.long
def test_the_pulsar_is_found(shared_data):
    result = pj.analyze(pj.read(shared_data / "pulsar/B1509_RXTE_short.fits"), spin="constant", fmin=1, fmax=20, **FAST)
    assert result.detected
    assert result.search.best.frequency_hz == pytest.approx(6.5961, abs=1e-4)
    assert result.search.best.power == pytest.approx(292, rel=0.03)


def assert_nothing_is_found(burst):
    result = pj.analyze(burst, spin="constant", fmax=200, method="analytic", chains=2, draws=50)
    assert result.far.value > CHANCE
    assert result.fit.log_bayes_factor.value < 3
    # One detector may rightly exclude another's noise peak. No check may find fault with the records themselves.
    assert [check for check in result.failed_checks if " excludes " not in check] == []
    star = result.search._plan.noise.expected.sum(1)
    assert star == pytest.approx([pj.Burst((own,)).n_events for own in burst.detectors], rel=0.2)


def test_detectors_that_stop_at_different_times_show_nothing():
    source = pj.Source(light_curve=made_up_curves()["steps"], start=0.02, stop=10)
    counts = pj.simulate(source.replace(stop=4), n=400_000, background=1e5, bin_width=0.002)
    assert_nothing_is_found(pj.Burst.combine({"bins": counts, "events": pj.simulate(source, n=3000)}, offsets=[0, 0]))


@pytest.mark.long
def test_the_two_snews_messages_show_nothing(shared_data):
    assert_nothing_is_found(pj.Burst.combine([pj.read(path) for path in sorted(shared_data.glob("snews/timing_*"))]))


def test_the_headline_has_the_frequency_of_the_peak_that_has_the_far(result):
    assert result.fit.candidate_share > 0.99
    hertz, error = map(float, re.search(r"starts at (\S+) ± (\S+) Hz", result.title()).groups())
    own = result.fit.posterior["frequency_hz"]
    assert (hertz, error) == pytest.approx((own.median, (own.high - own.low) / 2), abs=0.3 * error)
    split = dataclasses.replace(result, fit=dataclasses.replace(result.fit, candidate_share=0.3))
    assert split.detected
    assert f"about {result.search.best.frequency_hz:.1f} Hz" in split.title()


def test_a_fit_that_prefers_another_peak_fails_a_check(result):
    elsewhere = dataclasses.replace(result, fit=dataclasses.replace(result.fit, candidate_share=0.01))
    assert not elsewhere.detected
    assert ["disagree" in check and "prefers" in check for check in elsewhere.failed_checks] == [True]


def test_a_fit_that_does_not_see_the_peak_fails_a_check():
    """The prior rules out the search's peak, at 10 Hz."""
    burst, priors = pj.simulate(pj.Source(M=0.15), n=50_000), pj.Priors(omega=dist.Uniform(200, 300))
    result = pj.analyze(burst, spin="constant", fmax=100, method="analytic", priors=priors, chains=2, draws=50)
    assert result.far.value < 1e-10
    assert not result.detected
    assert ["finds nothing there" in check for check in result.to_dict()["failed_checks"]] == [True]
    assert result.title().startswith("No detection is claimed")
