import dataclasses
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pnsjax as pj
from pnsjax.base.rounding import interval, rounded
from pnsjax.bayes import DrawnTracks
from pnsjax.model.stretches import SmoothSpin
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
    assert "rate < 0.001 (> 3.1σ)" in limit.title() and "as none of" in limit.far.summary()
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


def with_fit(run, **fields):
    return dataclasses.replace(run, fit=dataclasses.replace(run.fit, **fields))


def test_the_verdict_says_when_the_bayes_factor_and_the_far_disagree():
    run = saved("format-1-binned")
    against = with_fit(run, log_bayes_factor=dataclasses.replace(run.fit.log_bayes_factor, value=-2.5))
    assert "favours no modulation (ln B = -2.5)" in at(against, 3.2).title()
    assert "favours a modulation" in at(run, 1.5).title()
    assert "Bayes" not in at(run, 3.2).title() + at(against, 1.5).title()


def test_a_failed_prediction_qualifies_a_detection():
    run = at(saved("format-1-binned"), 6)
    failed = run.fit.checks | {"profile": dataclasses.replace(run.fit.checks["profile"], p_value=1e-177)}
    assert "does not reproduce the observed profile (p = 1e-177)" in with_fit(run, checks=failed).title()
    assert "reproduce" not in run.title()


def test_a_direction_is_named_only_if_the_posterior_has_one():
    run = saved("format-1-two-detectors")
    # Most draws fall a little, and a few start far higher, as when a faint steady star is fitted as a spindown.
    omega2 = np.where(np.arange(run.fit.draws["M"].size) % 5, 0.5, 300.0).reshape(run.fit.draws["M"].shape)
    vague = with_fit(run, draws=run.fit.draws | {"omega2": omega2})
    assert "no clear net change" in vague.title()
    factor = run.fit.log_bayes_factor
    assert "no clear net change" in with_fit(run, log_bayes_factors={"constant": factor, "spindown": factor}).title()


@pytest.mark.parametrize("name", ["format-1-two-detectors", "format-3-free-track", "format-3-family"])
def test_the_plotted_band_starts_and_ends_at_the_verdicts_frequencies(name):
    run = saved(name)
    first, first_error, last, last_error = map(
        float, re.findall(r"([\d.]+) ± ([\d.]+) Hz.*?([\d.]+) ± ([\d.]+) Hz", run.title())[0]
    )
    drawn = pj.plots.spin_band(run, spots=1).lines[0].get_ydata() / (2 * np.pi)
    assert abs(drawn[0] - first) < first_error / 2 and abs(drawn[-1] - last) < last_error / 2


def test_a_track_with_a_vague_start_is_quoted_where_it_is_well_seen():
    run = saved("format-3-free-track")
    tracks = run.fit.tracks
    flare = np.linspace(-1, 1, len(tracks.omega))[:, None] * 2 * tracks.omega.max() * (tracks.tau < tracks.tau[2])
    title = with_fit(run, tracks=DrawnTracks(tracks.tau, tracks.omega + flare)).title()
    early, late = map(float, re.findall(r"([\d.]+) ± [\d.]+ Hz at", title))
    assert "a spin-up: the modulation runs at" in title and early < late


def test_a_free_track_that_ends_early_leaves_no_step_in_the_band():
    law = DrawnTracks.of(pj.ConstantSpin(np.full((3, 1), 100.0)), 3.0)
    blended = law.replaced(SmoothSpin(0.0, 1.6, np.full((1, 3, 1), 110.0)))
    omega = blended.at(np.linspace(0, 3, 301))
    assert omega[:, 0] == pytest.approx(110) and omega[:, -1] == pytest.approx(100)
    assert np.abs(np.diff(omega)).max() < 0.5
