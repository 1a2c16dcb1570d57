import dataclasses
import json
import math

import pytest

from inference.scorecard.__main__ import chosen_rows, main
from inference.scorecard.bursts import Trial, published_curves
from inference.scorecard.rows import all_rows
from inference.scorecard.table import Card, Scores, table
from inference.scorecard.worker import measured

COLUMNS = {"found": "share", "σ": "mean", "failed check": "count"}


def card(found, sigma, case="M = 0.04", purpose="tuning"):
    bursts = [{"found": a, "σ": b, "failed check": 0} for a, b in zip(found, sigma, strict=True)]
    return Card(purpose, "abc", [], {"star": Scores("Near the threshold", case, COLUMNS, bursts)})


def cells(text):
    return [cell.strip() for cell in text.splitlines()[2].strip("|").split("|")]


def test_a_difference_is_taken_burst_by_burst():
    before, now = card([0, 0, 1, 1], [1, 2, 30, 40]), card([0, 1, 1, 1], [1.1, 2.3, 30.1, 40.3])
    # The changes of σ are 0.2 ± 0.1, whose mean has the error 0.1/√3; unpaired, it would be 14.
    assert cells(table(now, before))[2:] == ["4", "75% (+25.0% ± 25.0%)", "18.45 (+0.200 ± 0.058)", "0 (same)"]


def test_only_the_same_bursts_are_paired():
    now = card([1, 1, 0], [3, 3, 0])
    assert cells(table(now, card([1, 1], [3, 3])))[2:4] == ["3", "67% (same)"]
    assert cells(table(now, card([0, 0, 0], [0, 0, 0], case="M = 0.05")))[1:4] == [
        "M = 0.04 (nothing to pair with)",
        "3",
        "67%",
    ]
    with pytest.raises(ValueError, match="cannot be paired"):
        now.check_comparable(card([1], [3], purpose="reporting"))


def test_a_burst_that_crashes_is_shown_and_fails_the_run(tmp_path, capsys):
    row = dataclasses.replace(all_rows("flicker")["null-powerlaw-few"], events=(2,))
    crashed = card([1], [3])
    crashed.rows["star"].bursts.append(measured(row, Trial("null", 0, "tuning")))
    crashed.save(tmp_path / "a.json")
    assert main(["--show", str(tmp_path / "a.json")]) == 1
    printed = capsys.readouterr()
    assert "2 (1 CRASHED)" in printed.out and "too few events" in printed.err


def test_tuning_and_reporting_share_no_seed_and_no_published_curve(tmp_path):
    trials = [
        Trial(name, index, purpose)
        for name, row in all_rows("flicker").items()
        for index in range(row.bursts)
        for purpose in ("tuning", "reporting")
    ]
    assert len({trial.seed for trial in trials}) == len(trials)
    for name in ("fornax_13M.csv", "fornax_14M.csv"):
        (tmp_path / name).write_text("time_s,rate\n0,5\n4,1\n")
    (tmp_path / "notes.txt").write_text("not a curve")
    assert published_curves([tmp_path], "tuning") == (str(tmp_path / "fornax_13M.csv"),)
    assert published_curves([tmp_path], "reporting") == (str(tmp_path / "fornax_14M.csv"),)


def test_rows_are_chosen_by_name(capsys):
    assert list(chosen_rows(["steady-8-*h", "strong-1"], published=False)) == ["found-steady-8-smooth", "strong-1"]
    assert list(chosen_rows(["steady-8"], published=True)) == ["found-steady-8-published"]
    with pytest.raises(SystemExit):
        main(["steady-9"])
    assert "no row has 'steady-9'" in capsys.readouterr().err


@pytest.mark.long
def test_a_row_gives_the_same_scores_alone_and_in_any_process(tmp_path, capsys):
    names = ["null-powerlaw-few", "strong-0.25", "intervals-steady-powerlaw"]
    assert main([*names, "--scale", "0.05", "--workers", "1", "--out", str(tmp_path / "a.json")]) == 0
    saved = json.loads((tmp_path / "a.json").read_text())["rows"]
    assert [len(saved[name]["bursts"]) for name in names] == [2, 1, 2]
    assert saved["strong-0.25"]["bursts"][0]["found"] == 1 and "strong-0.25" in capsys.readouterr().out
    again = measured(all_rows("flicker")[names[0]], Trial(names[0], 1, "tuning"))
    assert again == pytest.approx(saved[names[0]]["bursts"][1], abs=1e-3) and math.isfinite(again["-ln FAR"])
