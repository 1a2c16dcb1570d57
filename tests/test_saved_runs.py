import dataclasses
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import pnsjax as pj
from pnsjax.bayes.arviz_bridge import arviz
from pnsjax.plots import report

RELEASED = sorted((Path(__file__).parent / "saved_runs").iterdir())


@pytest.fixture(scope="module")
def run():
    return pj.load(RELEASED[0])


@pytest.fixture
def bare_report(monkeypatch):
    monkeypatch.setattr(report, "_pictures", lambda result: "")


@pytest.mark.parametrize("folder", RELEASED, ids=lambda path: path.name)
def test_every_released_format_opens_whole(folder):
    run, written = pj.load(folder), json.loads((folder / "run.json").read_text())["summary"]
    now = run.to_dict()
    assert {key: now[key] for key in written} == written
    assert run.detected
    assert run.burst.n_events == 1500
    assert run.far.null_power.shape == (50, 2)
    assert run.fit.idata["posterior"]["M"].shape == (2, 100)
    assert run.search.power(*run.search.best.theta) == pytest.approx(run.search.best.power, rel=1e-3)
    assert len(run.plot().axes) >= 6


def test_a_run_comes_back_as_it_was_saved(run, tmp_path, bare_report):
    run.save(tmp_path / "a" / "run")
    again = pj.load(tmp_path / "a" / "run")
    assert again.to_dict() == run.to_dict()
    assert np.array_equal(again.burst.times, run.burst.times)
    assert again.versions.keys() >= {"pnsjax", "jax", "numpyro"}
    alone = arviz().from_netcdf(str(tmp_path / "a" / "run" / "posterior.nc"))
    assert np.array_equal(alone["posterior"]["M"], run.fit.draws["M"])


def test_nothing_is_overwritten_unasked(run, tmp_path, bare_report):
    (tmp_path / "notes.txt").write_text("mine")
    run.save(tmp_path)
    with pytest.raises(pj.InputError, match="already holds a run"):
        run.save(tmp_path)
    dataclasses.replace(run, fit=None).save(tmp_path, overwrite=True)
    assert pj.load(tmp_path).fit is None
    assert sorted(path.name for path in tmp_path.iterdir()) == ["arrays.npz", "notes.txt", "report.html", "run.json"]


@pytest.mark.parametrize("survived", range(4))
def test_a_failed_write_leaves_the_earlier_run_whole(run, tmp_path, bare_report, monkeypatch, survived):
    run.save(tmp_path)
    replace, calls = os.replace, []

    def failing(source, target):
        calls.append(target)
        if len(calls) > survived:
            raise OSError("disk full")
        replace(source, target)

    other = dataclasses.replace(run, far=dataclasses.replace(run.far, null_peaks=None), command="other")
    with monkeypatch.context() as patch, pytest.raises(OSError, match="disk full"):
        patch.setattr(os, "replace", failing)
        other.save(tmp_path, overwrite=True)
    assert pj.load(tmp_path).command == run.command
    assert pj.load(tmp_path).far.null_power.shape == (50, 2)
    other.save(tmp_path, overwrite=True)
    assert pj.load(tmp_path).command == "other"


def test_damaged_and_future_runs_name_the_cause(tmp_path):
    with pytest.raises(pj.InputError, match="not a saved run"):
        pj.load(tmp_path)
    shutil.copytree(RELEASED[0], tmp_path, dirs_exist_ok=True)
    document = json.loads((tmp_path / "run.json").read_text())
    for change, cause in (({"format": 99}, "upgrade pnsjax"), ({"input_sha256": "0"}, "do not match their hash")):
        (tmp_path / "run.json").write_text(json.dumps(document | change))
        with pytest.raises(pj.InputError, match=cause):
            pj.load(tmp_path)
    (tmp_path / "arrays.npz").write_bytes(b"PK\x03\x04")
    with pytest.raises(pj.InputError, match="damaged"):
        pj.load(tmp_path)
