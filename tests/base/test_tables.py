import dataclasses
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import pnsjax as pj
from pnsjax.base.tables import as_latex

SAVED = Path(__file__).parents[1] / "saved_runs"
NASTY = r"A_1 & \input{x} 5% #$^~<|>"


@pytest.fixture(scope="module")
def run():
    run = pj.load(SAVED / "format-1-two-detectors")
    first, second = run.burst.detectors
    burst = dataclasses.replace(run.burst, detectors=(dataclasses.replace(first, name=NASTY), second))
    search = dataclasses.replace(run.search, burst=burst)
    return dataclasses.replace(run, search=search, fit=dataclasses.replace(run.fit, search=search))


def test_a_frame_has_each_parameter_with_its_unit_and_errors(run):
    frame, own = run.to_dataframe(), run.fit.posterior["f3"]
    assert frame.loc["f3", ["median", "minus", "plus", "unit"]].tolist() == [
        own.median,
        own.median - own.low,
        own.high - own.median,
        "1/s",
    ]
    assert frame.loc["far", "median"] == run.far.value and frame.loc["rate[0]", "label"] == f"rate ({NASTY})"
    assert frame.loc["period_start", "median"] == run.fit.rotation()["period_start"]["median"]
    assert set(run.fit.to_dataframe().index) == set(frame.index) - {"far", "sigma"}


def test_without_a_detection_the_table_gives_limits_and_no_period():
    run = pj.load(SAVED / "format-1-paper")
    frame = run.to_dataframe()
    assert "M" not in frame.index and "period_start" not in frame.index
    assert frame.loc["upper_limit_constant", ["median", "bound"]].tolist() == [
        run.fit.upper_limits["constant"].overall,
        "<",
    ]


def test_latex_has_asymmetric_errors_and_keeps_names_as_text(run):
    table, own = run.to_latex(), run.fit.posterior["M"]
    median, plus, minus = map(float, re.search(r"\$M\$ & \$(.*)\^\{\+(.*)\}_\{-(.*)\}\$", table).groups())
    assert (median, median + plus, median - minus) == pytest.approx((own.median, own.high, own.low), abs=0.01)
    assert r"A\_1 \& \textbackslash{}input\{x\} 5\% \#\$\textasciicircum{}" in table
    assert {len(re.findall(r"(?<!\\)&", line)) for line in table.splitlines() if line.endswith("\\\\")} == {2}


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is absent")
def test_the_tables_compile(run, tmp_path):
    tables = [run.to_latex(), *(pj.load(folder).to_latex() for folder in SAVED.glob("format-*"))]
    (tmp_path / "a.tex").write_text(
        "\\documentclass{article}\\begin{document}\n" + "\n".join(tables) + "\\end{document}"
    )
    done = subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-1000:]


@pytest.mark.parametrize(("sigma", "printed"), [(2.97, "2.9"), (4.96, "4.9"), (9.96, "10.0")])
def test_a_table_rounds_the_significance_as_the_verdict_does(run, sigma, printed):
    rounded = dataclasses.replace(run, far=dataclasses.replace(run.far, sigma=sigma))
    assert f"Significance & ${printed}$" in rounded.to_latex() and f"({printed}σ)" in rounded.title()


def test_a_table_shows_that_a_check_failed(run):
    failed = dataclasses.replace(run, search=dataclasses.replace(run.search, failed_checks=("it is the clock",)))
    assert "Failed checks, so no detection is claimed & $1$" in failed.to_latex() and "Failed" not in run.to_latex()


def test_a_posterior_that_lies_elsewhere_does_not_pass_for_the_peaks():
    run = pj.load(SAVED / "format-2-dead-time")
    hint = dataclasses.replace(run, far=dataclasses.replace(run.far, value=0.015))
    assert hint.to_dataframe().loc["peak_frequency_hz", "median"] == run.search.best.frequency_hz
    assert set(hint.warnings) - set(run.warnings) == {
        "only 17% of the posterior lies on the peak at 33.61 Hz, so the fit's parameters are not that peak's",
        "the fit has not converged, so its intervals are rough",
    }


def test_a_contraction_has_its_units_and_greek_needs_no_package():
    frame = pj.load(SAVED / "format-3-family").to_dataframe()
    assert frame.loc[["final_period", "contraction_time"], "unit"].tolist() == ["s", "s"]
    assert as_latex("τ_ω Δν") == r"$\tau$\_$\omega$ $\Delta$$\nu$"
