"""Searches of files that the project did not write."""

import json

import numpy as np
import pytest

import pnsjax as pj

FAST = {"method": "analytic", "fit": False}


@pytest.mark.fails_if("noise/counting.py", "return 1.0, 1.0", "return 0.5, 1.0")
def test_outside_events_as_a_plain_table_give_no_detection(shared_data, tmp_path):
    times = np.array(json.loads((shared_data / "snews/timing_unbinned_superk.json").read_text())["timing_series"]) / 1e9
    np.savetxt(tmp_path / "times.txt", times)
    assert pj.analyze(pj.read(tmp_path / "times.txt"), start=1, stop=4, nulls=200, fit=False).far.value > 0.02


@pytest.mark.long
@pytest.mark.parametrize(
    "name", ["sn1987a/sn1987a_events.csv", "sntools/nakazato2001_superk_ibd_10kpc.kin", "binned/icecube_like_1ms.txt"]
)
@pytest.mark.fails_if("detect/tails.py", "count *= 1.15 if volume else 1.08", "count *= 1e-3")
def test_bursts_without_rotation_give_no_detection(shared_data, name):
    assert pj.analyze(pj.read(shared_data / name), **FAST).far.value > 0.02


@pytest.mark.fails_if("detect/power.py", "variance = total - squared", "variance = 1.1 * total - squared")
def test_the_pulsar_is_found(shared_data):
    result = pj.analyze(pj.read(shared_data / "pulsar/B1509_RXTE_short.fits"), spin="constant", fmin=1, fmax=20, **FAST)
    assert result.detected
    assert result.search.best.frequency_hz == pytest.approx(6.5961, abs=1e-4)
    assert result.search.best.power == pytest.approx(292, rel=0.03)
