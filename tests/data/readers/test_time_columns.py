"""The choice of the time column, and times that are the sum of several."""

import awkward as ak
import numpy as np
import pytest
import uproot
from astropy.io import fits
from hypothesis import given
from hypothesis import strategies as st

import pnsjax as pj
from tests.data.readers.fixtures import refusal, saved, warned
from tests.data.readers.formats import every_format, written

NANOSECONDS = np.sort(np.random.default_rng(0).integers(10**8, 3 * 10**9, 300))
WHOLE, FRACTION = np.divmod(NANOSECONDS, 10**9)
UNIX, TIMES = 1_900_000_000 + WHOLE, NANOSECONDS / 1e9
ENERGIES = np.random.default_rng(1).gamma(5, 4, 300).round(2)


def assert_to_the_nanosecond(burst, times=TIMES):
    np.testing.assert_allclose(burst.times, times, rtol=0, atol=1e-11)


@every_format
@pytest.mark.parametrize("beside", [{}, {"energy": ENERGIES}], ids=["alone", "with energies"])
def test_seconds_and_nanoseconds_are_added(tmp_path, format, beside):
    burst = pj.read(written(tmp_path, format, {"unix_sec": UNIX, "nsec": FRACTION, **beside}))
    assert_to_the_nanosecond(burst)
    assert (burst.clock_at_zero, burst.provenance["unit"]) == (1.9e9, "s + ns")
    assert "unix_sec + " in str(burst) and "1900000000 s on the file's clock" in str(burst)


@pytest.mark.parametrize(
    ("whole", "fine", "per_second"),
    [
        ("time", "nsec", 10**9),
        ("time_s", "time_ns", 10**9),
        ("tv_sec", "tv_usec", 10**6),
        ("GPSsec", "GPSnsec", 10**9),
        ("fSec", "fNanoSec", 10**9),
        ("seconds", "ms", 10**3),
        ("timestamp", "nanos", 10**9),
        ("gps", "ticks (20 ns)", 5 * 10**7),
        ("trigger_sec", "ticks_50MHz", 5 * 10**7),
    ],
)
@pytest.mark.parametrize("shuffled", [False, True])
def test_the_parts_go_by_many_names_in_any_order(tmp_path, whole, fine, per_second, shuffled):
    steps, rows = FRACTION * per_second // 10**9, np.random.default_rng(0).permutation(300) if shuffled else ...
    columns = {fine: steps[rows], "energy": ENERGIES, whole: UNIX[rows]}
    assert_to_the_nanosecond(pj.read(written(tmp_path, "csv", columns)), WHOLE + steps / per_second)


@every_format
def test_a_day_its_seconds_and_their_nanoseconds_pass_midnight(tmp_path, format):
    day, second = np.divmod(86_399 + WHOLE, 86_400)
    burst = pj.read(written(tmp_path, format, {"mjd": 62_999 + day, "sec": second, "nsec": FRACTION}))
    np.testing.assert_allclose(burst.times, TIMES - TIMES[0], rtol=0, atol=1e-10)
    assert burst.reference == f"2031-05-13T23:59:59.{NANOSECONDS[0]}"


def test_other_wholes_and_fractions(tmp_path):
    dates = np.datetime_as_string(np.datetime64("2031-05-13T03:00:00") + WHOLE)
    assert_to_the_nanosecond(pj.read(written(tmp_path, "csv", {"utc": dates, "nsec": FRACTION})), TIMES - TIMES[0])
    assert_to_the_nanosecond(pj.read(written(tmp_path, "csv", {"sec": WHOLE, "frac": FRACTION / 1e9})))
    both = fits.Column("TIME", "2D", "s", array=np.c_[UNIX, FRACTION / 1e9])
    fits.BinTableHDU.from_columns([both], name="EVENTS").writeto(tmp_path / "cell")
    assert_to_the_nanosecond(pj.read(tmp_path / "cell"))


@every_format
def test_ticks_of_unknown_length_need_the_unit_option(tmp_path, format):
    path = written(tmp_path, format, {"time": UNIX, "ticks": FRACTION // 20})
    assert "ticks' is part of the time, but states no plain unit; set the unit option" in refusal(path)
    for unit in ("20 ns", "50MHz", "s+20ns", ("s", "20 ns")):
        assert_to_the_nanosecond(pj.read(path, unit=unit), WHOLE + FRACTION // 20 * 2e-8)


@pytest.mark.parametrize(
    ("header", "pair"), [("", "'1+2'"), ("time q", "'time+q'"), ("counter nsec", "'counter+nsec'")]
)
def test_a_half_that_only_its_values_betray_is_asked_about(tmp_path, header, pair):
    path = saved(tmp_path, "\n".join([header, *(f"{a} {b}" for a, b in zip(UNIX, FRACTION, strict=True))]))
    assert f"set the column option to {pair}" in refusal(path)
    for column in (pair.strip("'"), (1, 2), "1,2"):
        assert_to_the_nanosecond(pj.read(path, column=column, unit="ns"))


def test_no_part_is_skipped(tmp_path):
    seconds = {"tow": 5000 + WHOLE, "nsec": FRACTION}
    days = written(tmp_path, "csv", {"mjd": np.full(300, 62_999), **seconds})
    assert "unit option" in refusal(days)
    assert_to_the_nanosecond(pj.read(days, unit="d+s+ns"), 5000 + TIMES)
    assert_to_the_nanosecond(
        pj.read(written(tmp_path, "csv", {"gps_week": np.full(300, 2500), **seconds})), 5000 + TIMES
    )
    assert "column option" in refusal(
        written(tmp_path, "csv", {"mjd": np.full(300, 62_999), "q": WHOLE, "ns": FRACTION})
    )
    minute, second = np.divmod(59 + TIMES, 60)
    assert_to_the_nanosecond(pj.read(written(tmp_path, "csv", {"min": minute, "sec": second})), 59 + TIMES)
    assert warned(pj.read(saved(tmp_path, "date,time,nsec\n20310513,130059,5\n20310513,130100,2\n")), "HHMMSS")


def test_a_comma_that_may_part_seconds_from_their_fraction_is_asked_about(tmp_path):
    path = saved(tmp_path, "time,ms\n0,050\n0,750\n1,250\n")
    assert "decimal option" in refusal(path) and pj.read(path, decimal=".").times.tolist() == [0.05, 0.75, 1.25]
    assert pj.read(saved(tmp_path, "time,ms\n1900000000,750\n1900000001,250\n")).times.tolist() == [0.75, 1.25]
    assert pj.read(saved(tmp_path, "time, ms\n0,5\n1,25\n")).times.tolist() == [0.0005, 0.00125]


def test_a_fraction_that_passes_its_second_is_named(tmp_path):
    path = written(tmp_path, "csv", {"unix_sec": UNIX, "nsec": np.where(np.arange(300) == 7, 4 * 10**9, FRACTION)})
    assert refusal(path).startswith("line 9: 'nsec' is not within one step")
    assert pj.read(path, column="unix_sec+nsec").n_events == 300


@every_format
@pytest.mark.parametrize(
    ("other", "values"),
    [("unix_sec", UNIX + 0.5), ("gps", UNIX + TIMES % 1), ("true_time", TIMES + 1)],
)
def test_a_second_clock_is_never_passed_over_in_silence(tmp_path, format, other, values):
    burst = pj.read(written(tmp_path, format, {"time": TIMES, other: values}))
    assert burst.times.tolist() == TIMES.tolist() and warned(burst, f"{other}'")


def test_columns_that_only_look_like_parts_are_not_added(tmp_path):
    for columns in (
        {"time_ms": 1e3 * TIMES, "unix_sec": np.full(300, 1_900_000_000)},  # the run's start
        {"time_ms": 1e3 * TIMES, "day": np.full(300, 3)},
        {"time_ms": NANOSECONDS // 10**6, "rise_ns": FRACTION % 50},
        {"time_ms": NANOSECONDS // 10**6, "frac": FRACTION / 1e9},
    ):
        burst = pj.read(written(tmp_path, "csv", columns))
        assert burst.provenance["column"] == "time_ms" and burst.times == pytest.approx(TIMES, abs=1e-3)
    assert "column option" in refusal(written(tmp_path, "csv", {"time_s": WHOLE, "time_ms": 1e3 * TIMES}))
    twice = written(tmp_path, "csv", {"time_s": TIMES, "time_ms": 1e3 * TIMES})
    assert warned(pj.read(twice, column="time_s+time_ms"), "is not whole")


def test_split_times_serve_bins_live_intervals_and_light_curves(tmp_path):
    second, milli = np.divmod(np.arange(0, 3000, 10), 1000)
    columns = {"sec": 1_900_000_000 + second, "msec": milli, "counts": 100 + milli}
    path = written(tmp_path, "npz", columns, gti=1.9e9 + np.array([[0, 1], [2, 3]]))
    (found,) = pj.read(path).detectors
    assert found.edges == pytest.approx(np.linspace(0, 3, 301), abs=1e-12) and found.gaps.tolist() == [[1, 2]]
    assert pj.read_light_curve(path).times[-1] == 1.9e9 + 2.99


def test_the_seconds_taken_off_keep_clocks_in_step(tmp_path):
    early = pj.read(written(tmp_path, "csv", {"sec": UNIX, "nsec": FRACTION}))
    late = pj.read(written(tmp_path, "csv", {"sec": UNIX[::2] + 7, "nsec": FRACTION[::2]}))
    both = pj.Burst.combine([early, late, pj.Burst.from_times(1.9e9 + TIMES[1::3] + 4)])
    assert [d.times[0] for d in both.detectors] == pytest.approx([TIMES[0], TIMES[0] + 7, TIMES[1] + 4], abs=1e-6)
    dated = late.with_reference("1970-01-01T00:00:00Z")
    assert (np.datetime64(dated.reference), dated.clock_at_zero) == (np.datetime64(1_900_000_007, "s"), 0)


@pytest.mark.pipeline
def test_the_first_whole_second_is_not_taken_for_the_bounce(tmp_path):
    """The power law begins 0.1 s before the first event, which is 0.9 s into a second."""
    whole, fraction = np.divmod(pj.simulate(pj.Source(), n=50_000).times + 0.8, 1)
    burst = pj.read(written(tmp_path, "npz", {"sec": 1.9e9 + whole, "nsec": np.round(1e9 * fraction)}))
    assert 0.7 < pj.search(burst, spin="constant", fmax=100, trend="powerlaw").trend.origin < 0.9


@pytest.mark.parametrize("make", ["mktree", "mkrntuple"])
def test_two_records_with_a_time_each_do_not_collide(tmp_path, make):
    fields = {"mc.time": TIMES, "reco.time": TIMES + 1}
    records = {name: ak.zip({"time": TIMES + k, "x": ENERGIES}) for k, name in enumerate(("mc", "reco"))}
    with uproot.recreate(tmp_path / "data") as file:
        getattr(file, make)("events", fields if make == "mktree" else records)
    assert "'events/mc.time'" in refusal(tmp_path / "data") and "'events/reco.time'" in refusal(tmp_path / "data")
    assert pj.read(tmp_path / "data", column="events/reco.time").times == pytest.approx(TIMES + 1)


def test_each_of_two_fits_tables_with_one_name_can_be_chosen(tmp_path):
    tables = [fits.BinTableHDU.from_columns([fits.Column("TIME", "D", array=TIMES + k)], name="EVENTS") for k in (1, 2)]
    fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(tmp_path / "data")
    assert "['EVENTS.1', 'EVENTS.2']" in refusal(tmp_path / "data")
    assert [pj.read(tmp_path / "data", column=f"EVENTS.{k}").times[0] - TIMES[0] for k in (1, 2)] == pytest.approx(
        [1, 2]
    )


@given(
    first=st.integers(0, 4 * 10**18),
    gaps=st.lists(st.integers(0, 10**9), min_size=1, max_size=40),
    unit=st.sampled_from([("ms", 10**6), ("us", 10**3), ("ns", 1)]),
)
def test_named_parts_keep_every_step(tmp_path_factory, first, gaps, unit):
    steps = (first + np.cumsum([0, *gaps])) // unit[1]
    whole, fine = np.divmod(steps, 10**9 // unit[1])
    path = written(tmp_path_factory.getbasetemp(), "csv", {"a": whole, "b": fine, "energy": np.full(fine.size, 9.5)})
    burst = pj.read(path, column=("a", "b"), unit=unit[0])
    assert np.round(np.diff(burst.times) * 1e9 / unit[1]).tolist() == np.diff(steps).tolist()
    assert burst.clock_at_zero + burst.times[0] == pytest.approx(whole[0] + fine[0] * unit[1] / 1e9, rel=1e-15)
