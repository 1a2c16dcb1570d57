"""Missing and misplaced values, numbers and dates as people save them, and the widths and steps of bins."""

import datetime
import json

import numpy as np
import pandas as pd
import pytest
import uproot

import pnsjax as pj
from tests.data.readers.fixtures import refusal, saved, warned
from tests.data.readers.formats import every_format, written
from tests.data.readers.test_side_values import datasets

TIMES = np.sort(np.random.default_rng(0).uniform(0.1, 3, 200)).round(6)
STARTS, COUNTS = np.arange(200) * 0.01, np.random.default_rng(0).poisson(3000, 200)
NAT = np.iinfo(np.int64).min
STAMPS = 1_900_000_000 * 10**6 + np.round(1e6 * TIMES).astype(np.int64)


def with_hole(values, code):
    return np.where(np.arange(len(values)) == 7, code, values)


@every_format
@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("time_us", with_hole(STAMPS - STAMPS[0], NAT)),
        ("time_us", with_hole(STAMPS, 0)),
        ("time", with_hole(1.9e9 + TIMES, -1)),
        ("time", with_hole(1.9e9 + TIMES, 2**32 - 1)),
        ("mjd", with_hole(62_999 + TIMES / 86400, 0)),
    ],
)
def test_a_missing_time_is_left_out_and_its_row_named(tmp_path, format, name, values):
    burst = pj.read(written(tmp_path, format, {name: values, "energy": 10 + TIMES}))
    assert np.diff(burst.times) == pytest.approx(np.diff(np.delete(TIMES, 7)), abs=2e-6)
    assert burst.energies.tolist() == np.delete(10 + TIMES, 7).tolist()
    assert warned(burst, {"csv": "line 9", "spaces": "line 9", "ecsv": "line 15"}.get(format, "row 8"))


def test_missing_dates_and_stamps_in_other_places(tmp_path):
    dates = np.datetime_as_string(with_hole(STAMPS, 0).astype("M8[us]"))
    assert pj.read(written(tmp_path, "csv", {"time": dates})).duration == pytest.approx(np.ptp(TIMES))
    assert pj.read(written(tmp_path, "npz", {"time": with_hole(STAMPS, NAT).astype("M8[us]")})).n_events == 199
    assert warned(pj.Burst.from_times(with_hole(STAMPS, 0), unit="us"), "entry 8 lies far from")
    with pytest.raises(pj.InputError, match="entry 8 .* NaT"):
        pj.Burst.from_times(with_hole(STAMPS, NAT), unit="us")


@pytest.mark.parametrize("times", [TIMES - TIMES[0], TIMES - 1, np.r_[0, 500 + TIMES]])
def test_an_ordinary_zero_is_kept(tmp_path, times):
    assert pj.read(written(tmp_path, "csv", {"time_s": times})).times.tolist() == times.tolist()


def test_among_a_few_stamps_a_zero_is_only_noted(tmp_path):
    burst = pj.read(saved(tmp_path, "time_s\n10001\n0\n10001.5\n"))
    assert burst.n_events == 3 and warned(burst, "entry 2 lies far from")


@every_format
def test_a_few_rows_out_of_order_are_noted(tmp_path, format):
    def noted(times):
        return [note for note in pj.read(written(tmp_path, format, {"time": times})).warnings if "of order" in note]

    (note,) = noted(with_hole(TIMES, 0.05))
    assert {"csv": "line 9", "spaces": "line 9", "ecsv": "line 14"}.get(format, "row 8") in note
    assert not noted(TIMES) + noted(TIMES[::-1]) + noted(np.random.default_rng(0).permutation(TIMES))


def test_order_is_judged_for_each_detector_and_in_a_message(tmp_path):
    both = {"time": np.r_[TIMES[::2], TIMES[1::2]], "detector": ["a"] * 100 + ["b"] * 100}
    assert pj.read(written(tmp_path, "csv", both)).warnings == ()
    message = json.dumps({"timing_series": with_hole(STAMPS - STAMPS[0], 5).tolist()})
    assert warned(pj.read(saved(tmp_path, message)), "the first at entry 8")


@pytest.mark.parametrize(("separator", "marks"), [(",", ",."), (";", ".,"), ("\t", ".,"), (";", " ,"), (";", "'.")])
def test_any_column_may_have_thousands_separators(tmp_path, separator, marks):
    def text(header, *columns):
        cells = [[f'"{value:,.3f}"'.translate(str.maketrans(",.", marks)) for value in column] for column in columns]
        return saved(tmp_path, "\n".join(map(separator.join, [header, *zip(*cells, strict=True)])))

    burst = pj.read(text(["time_ms", "energy_keV"], 1e3 * TIMES - 1500, 1e4 * TIMES))
    assert burst.times == pytest.approx(TIMES - 1.5) and burst.energies == pytest.approx(10 * TIMES)
    assert pj.read_light_curve(text(["time_s", "rate"], TIMES, COUNTS)).rates.tolist() == COUNTS.tolist()


@pytest.mark.parametrize("separator", ["\t", " ", ";", "|"])
def test_dots_that_may_mark_thousands_are_asked_about(tmp_path, separator):
    def text(header, rows):
        return saved(tmp_path, "\n".join(f"{a}{separator}{b}" for a, b in [header, *rows]).replace(",", "."))

    path = text(("time_ms", "counts"), ((2 * k, f"{n:,}") for k, n in enumerate(COUNTS)))
    assert "decimal option" in refusal(path) and "decimal option" in refusal(path, pj.read_light_curve)
    assert pj.read(path, decimal=",").n_events == COUNTS.sum()
    milliseconds = np.round(1e3 * TIMES).astype(int)
    path = text(("time_ms", "energy"), ((f"{time:,}", 12) for time in milliseconds))
    assert "decimal option" in refusal(path) and pj.read(path, decimal=",").times == pytest.approx(milliseconds / 1e3)


def test_a_stray_comma_among_fractions_is_no_thousand(tmp_path):
    assert "line 3" in refusal(saved(tmp_path, "time;energy\n0.5;9.5\n1,234;9.5\n1.25;9.5\n"))


@pytest.mark.parametrize(
    ("spell", "shift"),
    [
        (lambda seconds: str(pd.Timedelta(round(seconds * 1e6), "us")), -1),
        (lambda seconds: str(datetime.timedelta(seconds=seconds)), 86_399),
        (lambda seconds: str(datetime.timedelta(seconds=seconds)), 27_341),
        (lambda seconds: f"00:{seconds:09.6f}", 0),
        (lambda seconds: pd.Timedelta(round(seconds * 1e6), "us").isoformat(), 0),
    ],
    ids=["pandas", "Python", "time of day", "spreadsheet", "ISO"],
)
@pytest.mark.parametrize("separator", [";", " "])
def test_durations_as_text(tmp_path, spell, shift, separator):
    cells = [spell(time) for time in TIMES + shift]
    path = saved(tmp_path, "\n".join([f"time{separator}energy", *(f"{cell}{separator}9.5" for cell in cells)]))
    for burst in (pj.read(path), pj.Burst.from_times(cells)):
        assert burst.times == pytest.approx(TIMES + shift, abs=1e-9)


def test_durations_beside_pandas_index(tmp_path):
    pd.DataFrame({"time": pd.to_timedelta(TIMES, "s")}).to_csv(tmp_path / "a")
    assert pj.read(tmp_path / "a").times == pytest.approx(TIMES)


def test_times_of_day_that_pass_midnight_are_refused(tmp_path):
    assert refusal(saved(tmp_path, "time\n23:59:59.5\n00:00:00.5\n")).startswith("line 3")
    assert refusal(saved(tmp_path, "time\n59:59.9\n00:00.5\n")).startswith("line 3")
    assert "line 4" in refusal(saved(tmp_path, "time\n0:00:01.5\n0:00:02.5\n2.75\n0:00:03\n"))


@pytest.mark.parametrize("spelling", ["%a %b %e %H:%M:%S.%f %Y", "%a %b %d %H:%M:%S.%f UTC %Y"])
@pytest.mark.parametrize("separator", [",", " ", "\t"])
def test_ctime_dates(tmp_path, spelling, separator):
    start = datetime.datetime(1987, 2, 3, 7, 35, 41)
    cells = [(start + datetime.timedelta(seconds=time)).strftime(spelling) for time in TIMES - TIMES[0]]
    path = saved(tmp_path, "\n".join([f"time{separator}energy", *(f"{cell}{separator}9.5" for cell in cells)]))
    for burst in (pj.read(path), pj.Burst.from_times(cells)):
        assert burst.times == pytest.approx(TIMES - TIMES[0]) and burst.reference.startswith("1987-02-03T07:35:41.0")


@pytest.mark.parametrize("format", ["csv", "ecsv", "npz", "records", "hdf5"])
@pytest.mark.parametrize("place", ["start", "centre", "end"])
@pytest.mark.parametrize(
    ("columns", "meta"),
    [
        ({"time_bin_size": np.full(200, 0.004)}, {}),
        ({"width_ms": np.full(200, 4)}, {}),
        ({}, {"TIMEDEL": 0.004}),
        ({}, {"bin_width": 0.004}),
    ],
)
def test_bins_narrower_than_their_spacing(tmp_path, format, place, columns, meta):
    times = STARTS + {"start": 0, "centre": 0.002, "end": 0.004}[place]
    burst = pj.read(written(tmp_path, format, {"time": times, "counts": COUNTS, **columns}, **meta), bin_time=place)
    (found,) = burst.detectors
    assert found.live == pytest.approx(np.c_[STARTS, STARTS + 0.004]) and warned(burst, "0.004 s wide")
    assert found.live_bins(0)[0] == pytest.approx(STARTS + 0.002)


def test_a_live_fraction_is_of_the_narrow_bin_and_other_widths_change_nothing(tmp_path):
    columns, shares = {"t_start": STARTS, "counts": COUNTS}, np.where(np.arange(200) % 10, 1, 0.8)
    for exposure in ({"fracexp": shares}, {"livetime": 0.004 * shares}):
        burst = pj.read(written(tmp_path, "npz", columns | exposure, timedel=0.004))
        assert burst.detectors[0].live_bins(0)[2] == pytest.approx(0.004 * shares)
    for width in (0.01, 0.05, 1e-6):
        burst = pj.read(written(tmp_path, "npz", columns, timedel=width))
        assert burst.detectors[0].gaps.size == 0 and warned(burst, "does not fit") == (width != 0.01)


@pytest.mark.parametrize(
    "stored",
    [
        {"IC:hits": (COUNTS, {"x0": 50.0, "dx": 0.01, "xunit": "s", "unit": "ct"})},
        {"run__counts": (COUNTS, {"Xstart": 50_000, "Xspacing": 10, "xunit": "ms"})},
        {"counts": (COUNTS, {"start_time": 50, "delta_t": 0.01})},
        {"counts": COUNTS, "t0": 50, "sample_rate": 100},
        {"counts": (COUNTS, {"t0": 50_000, "sample_rate": 100, "time_unit": "ms"})},
        {"counts": (COUNTS, {"t0": 50, "sample_rate": 0.1, "sample_rate_unit": "kHz"})},
        {"counts": (COUNTS, {"t0": 50, "dt": 10, "dt_units": "ms"})},
        {"counts": (COUNTS, {"t0": 50, "dt_ms": 10})},
        {"counts": COUNTS, "start": (50, {"units": "s"}), "dt": (10, {"units": "ms"})},
    ],
)
def test_a_series_with_its_start_and_step_beside_it(tmp_path, stored):
    burst = pj.read(datasets(tmp_path, **stored))
    assert burst.detectors[0].edges == pytest.approx(np.linspace(50, 52, 201)) and burst.warnings == ()
    assert burst.detectors[0].counts.tolist() == COUNTS.tolist()
    assert pj.read_light_curve(tmp_path / "data").times == pytest.approx(50 + STARTS)


def test_a_series_may_be_dated_narrow_or_at_odds_with_itself(tmp_path):
    night = "2031-05-13T03:00:00.250000000"
    for start, step in ((np.datetime64(night), np.timedelta64(10, "ms")), (night, 0.01)):
        burst = pj.read(written(tmp_path, "npz", {"counts": COUNTS}, t0=start, dt=step))
        assert (burst.reference, burst.stop) == (night, pytest.approx(2))
    narrow = pj.read(datasets(tmp_path, counts=(COUNTS, {"bin_width": 0.004, "dt": 0.01})))
    assert narrow.detectors[0].live == pytest.approx(np.c_[STARTS, STARTS + 0.004]) and warned(narrow, "no start")
    assert "agree" in refusal(datasets(tmp_path, counts=(COUNTS, {"dt": 0.01, "sample_rate": 50})))


def test_a_refusal_names_what_a_root_file_holds(tmp_path):
    axis = uproot.writing.identify.to_TAxis("xaxis", "time", 3, 0, 3)
    ones = np.ones(5, ">f8")
    with uproot.recreate(tmp_path / "data") as file:
        file["rate"] = uproot.writing.identify.to_TProfile(None, "", ones, 5, 5, 5, 0, 0, 0, 0, ones, ones, ones, axis)
    assert "'rate' is a TProfile" in refusal(tmp_path / "data")


def test_a_track_is_not_advised_to_set_options_that_it_lacks(tmp_path):
    path = saved(tmp_path, "time (yr),frequency_hz,error_hz\n0.5,30,1\n1.5,29,1\n")
    assert "option" not in refusal(path, pj.KnownTrack.read) and "time_s" in refusal(path, pj.KnownTrack.read)


@pytest.mark.parametrize("dtype", ["f2", ">f8", ">m8[ms]", "u1"])
def test_no_type_of_number_passes_for_missing(tmp_path, dtype):
    assert pj.read(written(tmp_path, "npz", {"time": np.array([0, 3, 4, 9], dtype)})).n_events == 4


def test_an_empty_light_curve_is_refused(tmp_path):
    assert "no rows" in refusal(written(tmp_path, "npz", {"time": TIMES[:0], "rate": TIMES[:0]}), pj.read_light_curve)
