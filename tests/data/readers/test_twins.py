"""Ordinary tables read as their clean twins."""

import inspect
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pnsjax as pj
from tests.data.readers.fixtures import refusal, saved, warned

TIMES = np.sort(np.random.default_rng(0).uniform(0.1, 3, 1000)).round(6)
COUNTS = [3144, 987, 1_203_005, 12_000] * 5


@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize(
    "times", [TIMES, TIMES + 500, TIMES - 1, TIMES[::-1]], ids=["near", "far", "negative", "reversed"]
)
@pytest.mark.parametrize("width", [1, 2])
def test_pandas_numbered_headings_are_no_event(tmp_path, index, separator, times, width):
    frame = pd.DataFrame(np.c_[times, 10 + np.sin(np.arange(1000))][:, :width])
    frame.to_csv(tmp_path / "a", index=index, sep=separator)
    burst = pj.read(tmp_path / "a")
    assert burst.times.tolist() == sorted(times) and warned(burst, "numbered headings")


def test_a_first_event_or_bin_at_zero_is_kept(tmp_path):
    assert pj.read(saved(tmp_path, "0\n" + "\n".join(map(str, TIMES[1:] - TIMES[0])))).n_events == 1000
    assert pj.read(saved(tmp_path, "0,1\n" + "".join(f"{k / 100},2\n" for k in range(1, 30)))).n_events == 59
    assert pj.read(saved(tmp_path, "0,1\n" + "".join(f"{k / 100},2\n" for k in range(30)))).n_events == 60


def test_small_surprises(tmp_path):
    assert pj.read(saved(tmp_path, ",0\n5,0.5\n6,0.75\n7,1.5\n")).times.tolist() == [0.5, 0.75, 1.5]
    assert pj.read(saved(tmp_path, "0,1\n" + "".join(f"{k / 100},102\n" for k in range(1, 31)))).n_events == 3060
    assert pj.read(saved(tmp_path, "t_min,t_max,counts\n0,1,5\n1,3,9\n")).stop == 3
    zoned = pj.read(saved(tmp_path, "time,energy\n2031-05-13 09:00:01 +0900,12\n2031-05-13 09:00:02.5 +0900,12\n"))
    assert zoned.reference.startswith("2031-05-13T00:00:01") and zoned.duration == 1.5
    dotted = saved(tmp_path, "time_ms;counts\n0;980\n1;1.020\n2;995\n3;1.003\n")
    assert "decimal option" in refusal(dotted) and pj.read(dotted, decimal=",").n_events == 3998


def test_names_that_differ_in_case_or_spacing_are_one_detector(tmp_path):
    names = ["SUPER K", "Super-K", "Super-K", "super_k", "SuperK", "1-1", "11"]
    path = saved(tmp_path, "detector,time\n" + "".join(f"{name},{t}\n" for name, t in zip(names, TIMES, strict=False)))
    burst = pj.read(path)
    assert {d.name: d.n_events for d in burst.detectors} == {"Super-K": 5, "1-1": 1, "11": 1}
    assert warned(burst, "one detector") and pj.read(path, detector="super k").n_events == 5


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize(
    "units", [("-", "-"), ("--", "--"), ("—", "—"), ("", ""), ("s", ""), ("s", "-"), ("[s]", "[-]"), ("-", "")]
)
def test_a_row_of_units_may_hold_dashes_or_blanks(tmp_path, separator, units):
    rows = [("t_start", "counts"), units, *((f"{k / 500:.3f}", str(n)) for k, n in enumerate(COUNTS))]
    assert pj.read(saved(tmp_path, "\n".join(map(separator.join, rows)))).detectors[0].counts.tolist() == COUNTS


@pytest.mark.parametrize(
    ("separator", "decimal", "thousands"),
    [",.,", ";.,", ";,.", ";, ", "\t.,", "\t, ", ";.'", " .,", ";,\u202f", ",.\xa0"],
)
def test_counts_may_have_thousands_separators(tmp_path, separator, decimal, thousands):
    cells = (f"{n:,}".replace(",", thousands) for n in COUNTS)
    rows = [
        (f"{k / 500:.3f}".replace(".", decimal), f'"{cell}"' if separator == "," else cell)
        for k, cell in enumerate(cells)
    ]
    path = saved(tmp_path, "\n".join(map(separator.join, [("t_start", "counts"), *rows])))
    assert pj.read(path).detectors[0].counts.tolist() == COUNTS


SPELLINGS = [
    *(
        f"{date} %H:%M:%S.%f"
        for date in ("%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m/%d/%y", "%Y/%m/%d", "%Y.%m.%d")
    ),
    *(f"{date} %H:%M:%S.%f" for date in ("%d-%b-%Y", "%d %B %Y", "%b %d, %Y", "%a, %d %b %Y", "%Y-%b-%d")),
    "%m/%d/%Y %I:%M:%S.%f %p",
    "%Y%m%dT%H%M%S.%fZ",
    "%Y:%j:%H:%M:%S.%f",
    "%Y-%m-%d %H:%M:%S.%f UTC",
]


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("separator", [",", " "])
def test_dates_in_any_spelling(tmp_path, spelling, separator):
    stamps = (pd.Timestamp("2031-05-12 23:59:59") + pd.to_timedelta(TIMES[::50], "s")).round("us")
    cells = stamps.strftime(spelling).tolist()
    rows = (f'"{cell}",5' if separator == "," else f"{cell} 5" for cell in cells)
    for burst in (pj.read(saved(tmp_path, "\n".join([f"time{separator}energy", *rows]))), pj.Burst.from_times(cells)):
        assert burst.times == pytest.approx(TIMES[::50] - TIMES[0], abs=1e-9)
        assert np.datetime64(burst.reference) == stamps[0]


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
def test_a_date_and_its_time_of_day_may_be_two_columns(tmp_path, separator):
    rows = ["Date|Time|energy", "12.05.2031|23:59:59.5|20", "13.05.2031|00:00:01|7"]
    burst = pj.read(saved(tmp_path, "\n".join(rows).replace("|", separator)))
    assert burst.times.tolist() == [0, 1.5] and burst.energies.tolist() == [20, 7]


def test_a_date_is_refused_only_if_day_and_month_are_open(tmp_path):
    path = saved(tmp_path, "time\n05/06/2031 03:00:00.5\n05/06/2031 03:00:01\n")
    assert re.match("line 2.*date_order option", refusal(path))
    assert [pj.read(path, date_order=own).reference[:10] for own in ("dmy", "mdy")] == ["2031-06-05", "2031-05-06"]
    assert pj.read(saved(tmp_path, "time\n05.05.2031 03:00:00.5\n05.05.2031 03:00:01\n")).duration == 0.5
    assert "line 3" in refusal(saved(tmp_path, "time\n13/05/2031 03:00:00\n05/13/2031 03:00:01\n"))


@pytest.mark.parametrize(
    ("stamps", "times"),
    [
        (["2016-12-31T23:59:59.5", "2016-12-31T23:59:60.5", "2017-01-01T00:00:00.5"], [0, 1, 2]),
        (["2015-06-30T23:59:59.5", "2015-07-01T00:00:00.5"], [0, 2]),
        (["2017-01-01T08:59:60.25+09:00", "2017-01-01T09:00:00.5+09:00"], [1, 2.25]),
        (["2017-12-31T23:59:59.5", "2018-01-01T00:00:00.5"], [0, 1]),
    ],
)
def test_a_leap_second_is_counted(tmp_path, stamps, times):
    assert pj.read(saved(tmp_path, "\n".join(["utc", *stamps]))).times.tolist() == times
    apart = pj.Burst.combine([pj.Burst.from_times([own]) for own in stamps])
    assert [d.times[0] for d in apart.detectors] == times
    with pytest.raises(pj.InputError, match="no leap second"):
        pj.Burst.from_times(["2017-12-31T23:59:60.5"])


@given(st.integers(0, 99), st.sampled_from([-0.5, -0.3, 0.3, 0.5]), st.sampled_from([0, 3, 4, 10]))
def test_the_first_time_off_the_grid_is_the_one_blamed(tmp_path_factory, first, slip, every):
    times, first = np.arange(100.0), max(first, 12 * bool(every))
    times[first :: every or 100] += slip
    path = saved(tmp_path_factory.getbasetemp(), "time,counts\n" + "".join(f"{t / 500:.4f},50\n" for t in times))
    try:
        assert warned(pj.read(path), "gap")  # half steps can be finer bins, with rows missing
    except pj.InputError as error:
        assert f"line {first + 2}:" in str(error)


def test_errors_advise_only_options_that_exist():
    sources = "".join(path.read_text() for path in (Path(pj.__file__).parent / "data" / "readers").glob("*.py"))
    known = inspect.signature(pj.read).parameters.keys() | inspect.signature(pj.read_light_curve).parameters.keys()
    assert {"unit", "rate", "exposure"} <= set(re.findall(r"set the (\w+) option", sources)) <= known


def test_a_snews_message_may_have_any_meta_and_is_noted_if_early(tmp_path):
    message = {"timing_series": [0, 5, 70], "is_pre_sn": True, "meta": {"Run": 1, "run": {"a": 1, "A": 2}}}
    burst = pj.read(saved(tmp_path, json.dumps(message)))
    assert burst.n_events == 3 and warned(burst, "pre-supernova")
    assert "twice" in refusal(saved(tmp_path, json.dumps(message | {"Timing_Series": [1]})))


def test_rows_that_pass_for_comments_are_counted(tmp_path):
    burst = pj.read(saved(tmp_path, "detector,time\nA,0.1\n#1,0.2\n# a remark, in words\nA,0.3\n!,0.4\n"))
    assert burst.times.tolist() == [0.1, 0.3]
    assert burst.warnings == ("2 row(s) that begin with a comment mark were skipped, the first on line 3",)


def test_a_number_sign_may_be_part_of_a_name(tmp_path):
    burst = pj.read(saved(tmp_path, "time,detector\n0.1,SK4 #1\n0.2,SK4 #2\n0.3,Tank # 1\n0.4,SK4 #1\n"))
    assert [detector.name for detector in burst.detectors] == ["SK4 #1", "SK4 #2", "Tank # 1"]


def test_counts_on_both_sides_of_a_dotted_thousand_are_asked_about(tmp_path):
    rows = (f"{0.01 * k:.2f},{('980', '1.020')[k % 2]}" for k in range(20))
    assert "'1.020' may or may not" in refusal(saved(tmp_path, "\n".join(["t_start,counts", *rows])))
