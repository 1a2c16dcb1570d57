"""Units, time scales and epochs, wherever a file states them."""

import astropy.units as u
import numpy as np
import pytest
import uproot
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time

import pnsjax as pj
from pnsjax.data.dates import utc_text
from tests.data.readers.fixtures import refusal, saved, warned
from tests.data.readers.formats import every_format, written
from tests.data.readers.test_root import histogram
from tests.data.readers.test_statements import TIMES, hdf5

LEAP = Time("2016-12-31T23:59:58.5", scale="utc", precision=9)
NIGHT = Time("2024-03-01T03:00:00", scale="utc", precision=9)


def assert_dated(burst, start, error=2e-6):
    """Against astropy's conversion: the events are TIMES after `start`."""
    assert np.diff(burst.times) == pytest.approx(np.diff(TIMES), abs=error)
    assert (Time(utc_text(burst.reference, burst.times[0])[:-1]) - start).sec == pytest.approx(TIMES[0], abs=error)


@every_format
@pytest.mark.parametrize("name", ["time_D1", "time_H1", "H1_time", "t_d2", "h_time", "time_S1"])
def test_a_label_is_no_unit(tmp_path, format, name):
    burst = pj.read(written(tmp_path, format, {name: TIMES}))
    assert burst.times.tolist() == TIMES.tolist() and burst.provenance["unit_reason"].startswith("assumed")
    assert pj.read(written(tmp_path, format, {f"{name}_ms": 1e3 * TIMES})).times == pytest.approx(TIMES)


def test_a_capital_that_may_be_a_label_or_a_unit_is_asked_about(tmp_path):
    assert "unit option" in refusal(written(tmp_path, "csv", {"time_H": TIMES}))
    for name in ("time_h", "TIME_H", "time (H)"):
        assert pj.read(written(tmp_path, "csv", {name: TIMES})).times == pytest.approx(3600 * TIMES)


@pytest.mark.parametrize(
    "header",
    [
        "# time counts\n# ms 1",
        "# time counts\n# [ms] [1]",
        "# ms 1\n# time counts",
        "# ms counts",
        "% ms -\ntime counts",
        "time counts\nms 1",
        "time counts\nms #",
        "# time counts\n# ----\n#\n# msec cts",
    ],
)
@pytest.mark.parametrize("separator", [" ", ",", "\t"])
def test_a_row_of_units_counts_wherever_it_stands(tmp_path, header, separator):
    lines = [line[:2] + line[2:].replace(" ", separator) for line in header.split("\n")]
    lines = [line if line[0] in "#%" else line.replace(" ", separator) for line in lines]
    path = saved(tmp_path, "\n".join([*lines, *(f"{k / 2}{separator}{3000 + k}" for k in range(200))]))
    assert pj.read(path).duration == pytest.approx(0.1)


@pytest.mark.parametrize("comment", ["NS merger", "MS model", "H burning", "contact us", "units: s", "NS"])
def test_a_short_comment_is_no_row_of_units(tmp_path, comment):
    burst = pj.read(saved(tmp_path, f"# {comment}\ntime,energy\n0.1,10\n0.25,12\n"))
    assert (burst.times.tolist(), burst.energies.tolist()) == ([0.1, 0.25], [10, 12])


@pytest.mark.parametrize(("unit", "per_second"), [("[ms]", 10**3), ("[us]", 10**6), ("", 10**9)])
def test_pandas_names_the_unit_in_a_dtype(tmp_path, unit, per_second):
    steps = np.round(TIMES * per_second).astype(np.int64)
    table = written(tmp_path, "records", {"index": np.arange(200), "time": steps}, time_dtype=f"timedelta64{unit}")
    assert pj.read(table).times == pytest.approx(steps / per_second)
    stamps = hdf5(tmp_path, int(NIGHT.unix) * per_second + steps, value_type=f"datetime64{unit}")
    assert_dated(pj.read(stamps), NIGHT, 2 / min(per_second, 1e6))
    as_xarray_writes = hdf5(tmp_path, steps, dtype="timedelta64[ns]", units="milliseconds")
    assert pj.read(as_xarray_writes).times == pytest.approx(steps / 1e3)


@pytest.mark.parametrize("format", ["fits", "hdf5"])
@pytest.mark.parametrize(
    ("events_unit", "option", "gti_unit", "per_second"),
    [
        ("ms", None, None, 1e3),
        (None, "ms", None, 1e3),
        (None, "ms", "s", 1),
        ("ms", None, "us", 1e6),
        ("ms", None, None, 1),
    ],
)
def test_good_times_keep_their_own_unit_or_take_the_events(tmp_path, format, events_unit, option, gti_unit, per_second):
    good = np.array([[0, 1], [1.5, 3.2]])
    tables = {
        "EVENTS": Table({"TIME": 1e3 * TIMES}, units=[events_unit]),
        "GTI": Table(per_second * good, names=["START", "STOP"], units=[gti_unit] * 2),
    }
    if format == "fits":
        fits.HDUList([fits.PrimaryHDU(), *(fits.BinTableHDU(t, name=n) for n, t in tables.items())]).writeto(
            tmp_path / "a"
        )
    else:
        for name, table in tables.items():
            table.write(tmp_path / "a", format="hdf5", path=name, serialize_meta=True, append=True)
    assert pj.read(tmp_path / "a", unit=option).detectors[0].live == pytest.approx(good)


def as_written(start, scale):
    """The events' dates in a scale. GPS time is 19 s behind TAI."""
    times = start + TIMES * u.s
    return (times.tai - 19 * u.s) if scale == "GPS" else getattr(times, scale.lower())


@pytest.mark.parametrize("format", ["csv", "ecsv", "npz", "records", "hdf5", "fits"])
@pytest.mark.parametrize("scale", ["TAI", "TT", "GPS"])
@pytest.mark.parametrize("as_days", [False, True])
@pytest.mark.parametrize("stated", ["heading", "keyword", "option"])
def test_other_scales_have_no_leap_second_and_are_dated_in_utc(tmp_path, format, scale, as_days, stated):
    # The first start is just before the midnight of that scale, where a reader of UTC would insert a second.
    for start in (LEAP - (as_written(LEAP, scale)[0].datetime - LEAP.datetime).seconds * u.s, LEAP):
        dates = as_written(start, scale)
        name = ("mjd" if as_days else "time") + f"_{scale}" * (stated == "heading")
        meta = {"TIMESYS": scale} if stated == "keyword" else {}
        path = written(tmp_path, format, {name: dates.mjd if as_days else dates.isot}, **meta)
        burst = pj.read(path, scale=scale.lower() if stated == "option" else None)
        assert_dated(burst, start)
        assert burst.provenance["scale"] == scale


@pytest.mark.parametrize(
    "attributes", [{"time_scale": "tai"}, {"scale": "TAI"}, {"time_TIME_SCALE": "tai"}, {"units": "MJD (TAI)"}]
)
def test_an_attribute_names_the_scale(tmp_path, attributes):
    assert_dated(pj.read(hdf5(tmp_path, as_written(NIGHT, "TAI").mjd, **attributes), unit="mjd"), NIGHT)


def test_a_scale_in_other_places(tmp_path):
    dates = as_written(NIGHT, "GPS").isot
    days, clocks = np.char.partition(dates, "T")[:, ::2].T
    for columns in (
        {"date": days, "gps_time": clocks},
        {"time (GPST)": dates},
        {"time": dates, "timesys": ["GPS"] * 200},
        {"mjd": np.full(200, 60_370), "gps_sec": 10_818 + TIMES},
    ):
        assert_dated(pj.read(written(tmp_path, "csv", columns)), NIGHT)


@every_format
def test_a_column_of_numbers_may_be_called_scale(tmp_path, format):
    assert pj.read(written(tmp_path, format, {"time": TIMES, "scale": TIMES % 1})).n_events == 200


def test_a_julian_date_in_utc_follows_astropy_through_a_leap_second(tmp_path):
    assert_dated(pj.read(written(tmp_path, "csv", {"mjd": as_written(LEAP, "UTC").mjd})), LEAP)


def test_astropys_text_in_another_scale_is_dated(tmp_path):
    Table({"time": (LEAP - 36 * u.s + TIMES * u.s).tai}).write(tmp_path / "a.ecsv")
    assert_dated(pj.read(tmp_path / "a.ecsv"), LEAP - 36 * u.s)


def test_a_scale_in_doubt_leaves_the_burst_undated(tmp_path):
    dates = as_written(NIGHT, "UTC").isot
    for columns, meta in (({"gps_time": np.char.add(dates, "Z")}, {}), ({"time": dates}, {"time zone": "Asia/Tokyo"})):
        path = written(tmp_path, "csv", columns, **meta)
        assert pj.read(path).reference is None and warned(pj.read(path), "not its date")
        assert_dated(pj.read(path, scale="utc"), NIGHT)
    assert "does not have" in refusal(saved(tmp_path, "time_tai\n2016-12-31T23:59:59\n2016-12-31T23:59:60\n"))
    assert "is for dates" in refusal(written(tmp_path, "csv", {"time": TIMES}), scale="tai")


def test_a_date_from_a_file_can_be_replaced(tmp_path):
    burst = pj.read(written(tmp_path, "csv", {"time_tai": as_written(NIGHT, "TAI").isot}))
    moved = burst.with_reference("2031-05-13T03:00:00")
    assert moved.reference.startswith("2031-05-13T03") and warned(moved, "replaced as asked")


@pytest.mark.parametrize("start", [NIGHT, LEAP + 600 * u.s], ids=["years later", "just after a leap second"])
@pytest.mark.parametrize("epoch", ["2000-01-01 00:00:00", "2016-12-31 12:00:00"])
@pytest.mark.parametrize(
    "attributes", [{}, {"calendar": "utc"}, {"calendar": "tai"}, {"units_metadata": "leap_seconds: utc"}], ids=str
)
def test_only_some_calendars_count_leap_seconds(tmp_path, start, epoch, attributes):
    zero = Time(epoch, scale="tai" if "tai" in attributes.values() else "utc")
    elapsed = (start - zero).sec if attributes else (start.datetime - zero.datetime).total_seconds()
    assert_dated(pj.read(hdf5(tmp_path, elapsed + TIMES, units=f"seconds since {epoch}", **attributes)), start)


@pytest.mark.parametrize(("offset", "reference"), [("%F2031-05-13 03:00:00s0.25 GMT", "03:00:00.25"), ("", None)])
def test_a_dated_axis_dates_a_histogram(tmp_path, offset, reference):
    rate = histogram(np.full(50, 7), [0, 5], "Date")
    rate.member("fXaxis")._members.update(
        fTimeDisplay=True, fTimeFormat=uproot.writing.identify.to_TString(f"%H:%M{offset}")
    )
    with uproot.recreate(tmp_path / "data") as file:
        file["rate"] = rate
    burst = pj.read(tmp_path / "data")
    assert (burst.stop, burst.reference and burst.reference[11:22]) == (5, reference)
