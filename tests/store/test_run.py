import dataclasses
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import pnsjax as pj
from inference.curves import flickering_curve
from pnsjax.bayes.arviz_bridge import arviz
from pnsjax.detect import plan_of
from pnsjax.detect.power import template_power
from pnsjax.plots import report
from pnsjax.store import schema
from pnsjax.store.schema import FORMAT

SAVED = Path(__file__).parents[1] / "saved_runs"
RELEASED = sorted(SAVED.glob("format-*"))
every_run = pytest.mark.parametrize("folder", RELEASED, ids=lambda path: path.name)


@pytest.fixture(scope="module")
def run():
    return pj.load(SAVED / "format-1")


@pytest.fixture
def bare_report(monkeypatch):
    monkeypatch.setattr(report, "_figures", lambda *_: "")


def values_of(part):
    """Every value that a result holds, with its type, as something that == can compare."""
    if dataclasses.is_dataclass(part):
        return {field.name: values_of(getattr(part, field.name)) for field in dataclasses.fields(part)}
    if isinstance(part, dict):
        return {key: values_of(item) for key, item in part.items()}
    if isinstance(part, tuple):
        return [values_of(item) for item in part]
    if isinstance(part, np.ndarray):
        return part.dtype, part.shape, part.tobytes()
    return repr(part.item() if isinstance(part, np.generic) else part)


def restricted(now, written):
    """Without the keys that later releases added, or the last digits in which two processors' logarithms differ."""
    if isinstance(written, float) and now == pytest.approx(written, rel=1e-13, abs=0):
        return written
    if isinstance(written, dict):
        return {key: restricted(now[key], item) for key, item in written.items()}
    return [restricted(*pair) for pair in zip(now, written, strict=True)] if isinstance(written, list) else now


def test_a_run_of_every_format_is_kept():
    assert {json.loads((folder / "run.json").read_text())["format"] for folder in RELEASED} >= set(range(1, FORMAT + 1))


@pytest.mark.pipeline
@every_run
def test_a_released_run_keeps_its_values(folder):
    run, written = pj.load(folder), json.loads((folder / "run.json").read_text())["summary"]
    if isinstance(run, pj.Fit):
        assert restricted(run.to_dict(), written) == written and run.idata["posterior"]["M"].shape == (2, 60)
        return
    now = run.to_dict() | {"verdict": written["verdict"]}  # a sentence, which each release words afresh
    assert restricted(now, written) == written
    assert len(run.far.null_power) == (run.settings["nulls"] if run.settings["method"] == "simulate" else 0)
    best = run.search.best
    scan = plan_of(run.search).scan_of(best.spin, best.harmonics)
    turns = best.track.law.phase(scan.tau)[None] / (2 * np.pi)
    power = template_power(scan.merged(plan_of(run.search).values), scan.covariance, turns, best.harmonics)
    assert power == pytest.approx(best.power, rel=3e-3)
    if best.spin in ("constant", "spindown"):
        assert run.search.power(*best.theta, harmonics=best.harmonics) == pytest.approx(best.power, rel=1e-3)
    if run.fit:
        assert run.fit.idata["posterior"]["M"].shape == (run.settings["chains"], run.settings["draws"])
        assert np.median(run.fit.draws["M"]) == pytest.approx(written["posterior"]["M"]["median"])


@pytest.mark.long
@every_run
def test_a_released_run_draws_its_pictures_and_ranks_its_nulls_again(folder):
    run = pj.load(folder)
    if isinstance(run, pj.Fit):
        assert report.fit_report(run).count("<img") == 5
        return
    assert sum(ax.has_data() for ax in run.plot().axes) >= (6 if run.fit else 4)
    assert report.html_report(run).count("<img") >= (8 if run.fit else 6)
    if run.bayes_far and not isinstance(run.search.options.spin, pj.SpinFamily):
        # Worked out again from the saved nulls' peaks. Since 0.6.0 a peak's mass allows for the range of ω1, which
        # moves it by up to 3e-5. A replaced prior or a law is not saved.
        again = pj.bayes_false_alarm(run.far)
        assert run.fit.priors or again.null_log_bayes == pytest.approx(run.bayes_far.null_log_bayes, abs=1e-4)


@every_run
def test_a_run_comes_back_as_it_was_saved(folder, tmp_path, bare_report):
    run = pj.load(folder)
    run.save(tmp_path / "a" / "run")
    assert json.loads((tmp_path / "a" / "run" / "run.json").read_text())["format"] == FORMAT
    assert values_of(pj.load(tmp_path / "a" / "run")) == values_of(run)


@pytest.mark.pipeline
def test_a_new_result_comes_back_whole(result, tmp_path, bare_report):
    """A field that was added to a class, and not to the schema, would come back as its default."""
    broken = dataclasses.replace(result.fit.posterior["M"], r_hat=np.inf, ess=np.nan)
    result = dataclasses.replace(
        result, fit=dataclasses.replace(result.fit, posterior=result.fit.posterior | {"M": broken})
    )
    result.save(tmp_path)
    assert values_of(pj.load(tmp_path)) == values_of(result)
    alone = arviz().from_netcdf(str(tmp_path / "posterior.nc"))
    assert np.array_equal(alone["posterior"]["M"], result.fit.draws["M"])


@pytest.mark.pipeline
def test_a_run_with_flicker_steps_and_dead_time_comes_back_whole(tmp_path):
    t = np.linspace(0.1, 3, 6000)
    curve = pj.TabulatedCurve.from_table(t, flickering_curve(0)(t) * np.where(t < 2, 1, 0.2))
    burst = pj.simulate(pj.Source(M=0.2, light_curve=curve), n=200_000).with_noise(dead_time=1e-12)
    result = pj.analyze(burst, spin="constant", fmax=100, nulls=20, chains=2, draws=50)
    assert all(map(any, (result.search.trend.flicker, result.search.trend.features)))
    assert np.isfinite(result.search.noise_dof)
    result.save(tmp_path)
    loaded = pj.load(tmp_path)
    assert values_of(loaded) == values_of(result)
    assert loaded.search.power(*result.search.best.theta) == pytest.approx(result.search.best.power, rel=1e-3)


def test_the_manual_gives_the_schema_key_for_key():
    """So a key cannot change unnoticed, without a new format."""
    page = (SAVED.parents[1] / "docs" / "saved-runs.md").read_text()
    tables = re.findall(r"^### (\w[\w ]*)\n(.*?)(?=^#|\Z)", page, re.MULTILINE | re.DOTALL)
    documented = {
        title.upper().replace(" ", "_"): set(re.findall(r"`(\w+)`", "".join(re.findall(r"(?m)^\| `[^|]*", body))))
        for title, body in tables
    }
    records = {name: set(part.keys) for name, part in vars(schema).items() if isinstance(part, schema.Record)}
    assert documented == records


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


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda document: document.update(format=99), "format 99, from a newer release.*upgrade pnsjax"),
        (lambda document: document.update(format=0), "format 0, older than any that was released; this [^;]*\\d$"),
        (lambda document: document.update(format="2"), "damaged.*whole number"),
        (lambda document: document.update(format=1), "damaged"),
        (lambda document: document.update(input_sha256="0"), "do not match their hash"),
        (lambda document: document["run"]["far"].update(value=1e-9), "run.json does not match its checksum"),
        (lambda document: document.pop("sha256"), "damaged.*sha256"),
        (lambda document: document["run"]["far"].pop("sigma"), "damaged.*run.far has a missing .*: sigma"),
        (lambda document: document["run"]["far"].update(value="small"), "damaged.*run.far.value should be float"),
    ],
)
def test_a_run_that_cannot_be_read_names_the_cause(run, tmp_path, bare_report, spoil, cause):
    run.save(tmp_path)
    document = json.loads((tmp_path / "run.json").read_text())
    spoil(document)
    (tmp_path / "run.json").write_text(json.dumps(document))
    with pytest.raises(pj.InputError, match=cause):
        pj.load(tmp_path)


def test_missing_and_truncated_files_are_named(tmp_path):
    with pytest.raises(pj.InputError, match="not a saved run"):
        pj.load(tmp_path)
    shutil.copytree(SAVED / "format-1", tmp_path, dirs_exist_ok=True)
    (tmp_path / "arrays.npz").write_bytes(b"PK\x03\x04")
    with pytest.raises(pj.InputError, match="damaged"):
        pj.load(tmp_path)


@pytest.mark.parametrize("name", ["posterior.nc", "arrays.npz"])
def test_overwritten_bytes_are_noticed(run, tmp_path, bare_report, name):
    run.save(tmp_path)
    content = bytearray((tmp_path / name).read_bytes())
    content[len(content) // 2] ^= 1
    (tmp_path / name).write_bytes(content)
    with pytest.raises(pj.InputError, match=f"{name} is missing or does not match its checksum"):
        pj.load(tmp_path)


def test_a_run_survives_new_line_endings(run, tmp_path, bare_report):
    run.save(tmp_path)
    (tmp_path / "run.json").write_bytes((tmp_path / "run.json").read_bytes().replace(b"\n", b"\r\n"))
    assert values_of(pj.load(tmp_path)) == values_of(run)


@pytest.mark.pipeline
def test_the_next_save_removes_what_a_killed_one_left(run, tmp_path, bare_report):
    killed = """
import os, sys, pnsjax as pj
from pathlib import Path
from pnsjax.store import write_run
write_run(Path(sys.argv[2]), pj.load(sys.argv[1]), lambda: os._exit(9), False)
"""
    assert subprocess.run([sys.executable, "-c", killed, SAVED / "format-1", tmp_path / "run"]).returncode == 9
    assert len(list(tmp_path.glob(".partial-*"))) == 1
    running, abandoned, users = (tmp_path / f".partial-{name}" for name in ("0000aaaa-other", "0000bbbb-old", "notes"))
    for folder in (running, abandoned, users):
        folder.mkdir()
    for folder in (abandoned, users):
        os.utime(folder, (0, 0))
    run.save(tmp_path / "run")
    assert set(tmp_path.iterdir()) == {running, users, tmp_path / "run"}
