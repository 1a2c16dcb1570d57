import dataclasses
import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pnsjax as pj
from pnsjax.base.rounding import interval, rounded
from pnsjax.plots import report


def saved(name):
    return pj.load(Path(__file__).parent / "saved_runs" / name)


def at(run, sigma, **fields):
    far = float(stats.norm.sf(sigma))
    fields = {"value": far, "low": far / 2, "high": min(2 * far, 1), "sigma": sigma, "method": "analytic"} | fields
    return dataclasses.replace(run, far=dataclasses.replace(run.far, **fields))


@pytest.mark.parametrize(
    ("sigma", "words", "printed"),
    [
        (2.1, "A hint of", "2.1σ"),
        (2.97, "A hint of", "2.9σ"),
        (3.0, "Evidence for", "3.0σ"),
        (4.99, "Evidence for", "4.9σ"),
        (5.0, "Detection of", "5.0σ"),
        (1.9, "No rotation", "1.9σ"),
    ],
)
def test_the_word_follows_the_significance(sigma, words, printed):
    run = at(saved("format-1-binned"), sigma)
    assert run.title().startswith(words) and printed in run.title() and run.detected == (sigma > 2.06)


def test_a_far_above_a_half_has_no_sigma_and_one_at_its_limit_is_a_bound():
    run = saved("format-1-no-fit")
    assert "σ" not in at(run, -1.2).title() + at(run, -1.2).far.summary()
    limit = at(run, 3.09, low=0.0, method="simulate", trials=999)
    assert "rate < 0.001 (> 3.1σ)" in limit.title() and "none of which" in limit.far.summary()
    assert limit.to_dataframe()["bound"].tolist()[:2] == ["<", ">"]


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("format-1-binned", "a steady"),
        ("format-1-two-detectors", "a spindown"),
        ("format-3-free-track", "a spin-up"),
        ("format-3-family", "a spin-up"),
    ],
)
def test_the_verdict_says_which_way_the_spin_changes(name, kind):
    assert kind in saved(name).title() and kind in dataclasses.replace(saved(name), fit=None).title()


def test_parameters_carry_their_detectors_names():
    run = saved("format-1-two-detectors")
    assert all(f"{name} ({own})" in run.text() for name in ("rate", "phase") for own in ("near", "far"))
    assert "rate[1]" in run.to_dict()["posterior"] and run.to_dict()["labels"]["rate[1]"] == "rate (far)"
    far = run.fit.idata["posterior"]["rate"].sel(detector=1)
    assert far["detector_name"] == "far" and far.median() == run.fit.posterior["rate[1]"].median


def test_numbers_are_rounded_to_their_error():
    assert [rounded(10.224, 0.4), rounded(10.224, 0.14), rounded(29711, 320), rounded(-0.01, 0.5)] == [
        "10.2",
        "10.22",
        "29700",
        "0.0",
    ]


@given(st.floats(-1e6, 1e6), st.floats(1e-6, 1e3), st.floats(1e-6, 1e3))
def test_rounding_moves_no_end_of_an_interval_by_much_of_its_error(median, below, above):
    printed = [float(own) for own in re.findall(r"-?[\d.]+", interval(median - below, median, median + above))]
    assert printed == pytest.approx([median, median - below, median + above], abs=0.26 * min(below, above))


def test_an_old_runs_report_claims_no_search_that_was_not_made(monkeypatch):
    monkeypatch.setattr(report, "_pictures", lambda _: "")
    assert "they were not sought" in report.html_report(saved("format-2-flicker"))
    assert "none has a FAR of 2% or less" in report.html_report(saved("format-3-family"))


@pytest.mark.parametrize("picture", ["null_maxima", "detection_curve"])
def test_a_picture_of_the_wrong_result_says_what_it_needs(picture):
    with pytest.raises(pj.InputError, match="not a Search"):
        getattr(pj.plots, picture)(saved("format-1").search)
