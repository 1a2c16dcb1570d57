import astropy.units as u
import numpy as np
import pytest
from astropy.time import Time

import pnsjax as pj

# A leap second falls between this instant and the track.
REFERENCE = "2016-12-31T23:59:59Z"
UTC = ["2016-12-31T23:59:59.5Z", "2017-01-01T00:00:00.5Z"]
GPS = [1167264016.5, 1167264018.5]
BURST = pj.simulate(pj.Source(), n=2000)


@pytest.mark.parametrize(
    "time",
    [[0.5, 2.5], UTC, GPS, Time(GPS, format="gps"), [500, 2500] * u.ms],
    ids=["plain", "utc", "gps", "astropy", "ms"],
)
def test_times_of_every_kind_come_to_the_bursts_axis(time):
    track = pj.KnownTrack(time, [0.02, 0.01] * u.kHz, error_hz=0.1 * u.Hz).on_axis_of(BURST.with_reference(REFERENCE))
    assert track.time == pytest.approx([0.5, 2.5], abs=1e-6) and track.frequency_hz.tolist() == [20, 10]


@pytest.mark.parametrize(
    "time, hertz, options, cause",
    [
        ([0, 2, 1], [9, 9, 9], {}, "row 3 of the track is not later"),
        ([0, 1, 2], [9, -9, 9], {}, "row 2 of the track has a frequency that is negative"),
        ([0, 1], [9, np.nan], {}, "entry 2 of frequency_hz is nan"),
        ([0, 1], [9, 9, 9], {}, "2 times, but 3 values"),
        ([1], [9], {}, "at least two rows"),
        ([0, 1], [9, 9] * u.m, {}, "not a unit of frequency"),
        ([0, 1], [9, 9], {"error_hz": -1}, "negative error"),
        ([0, 1], [9, 9], {"error_hz": 5}, "over half its frequency"),
        (np.linspace(60310.5, 60310.50003, 30), [9] * 30, {}, "as days would; give seconds"),
        ([0, 1], [9, 9], {"multiples": (1, 1)}, "different numbers"),
        ([0, 1], [9, 9], {"multiples": 0}, "must be above 0"),
        ([5, 8], [9, 9], {}, "outside the data: it runs from 5 to 8 s"),
        (GPS, [9, 9], {}, "GPS times need the burst's reference"),
        (UTC, [9, 9], {}, "dates, and the burst has none"),
    ],
)
def test_a_bad_table_names_its_fault(time, hertz, options, cause):
    with pytest.raises(pj.InputError, match=cause):
        pj.search(BURST, spin=pj.KnownTrack(time, hertz, **options))


def test_a_track_in_the_record_but_not_in_the_burst_or_the_window_is_refused():
    quiet = np.random.default_rng(0).uniform(-60, 3, 6000)
    record = pj.Burst.from_times(np.sort(np.r_[quiet, BURST.times]))
    with pytest.raises(pj.InputError, match="the track lies outside the burst"):
        pj.search(record, spin=pj.KnownTrack([-20, -17], [9, 9]))
    with pytest.raises(pj.InputError, match="lies outside the window"):
        pj.search(record, spin=pj.KnownTrack([0, 1], [9, 9]), start=2)


@pytest.mark.parametrize(
    "text, error",
    [
        ("0.5 20 0.1\n2.5 10 0.1\n", None),
        ("time,frequency_hz,snr\n0.5,20,3\n2.5,10,4\n", 0.1),
        ("sigma_f [Hz],f [kHz],t [ms]\n0.1,0.02,500\n0.1,0.01,2500\n", None),
        (f"gps_time,freq,freq_err\n{GPS[0]},20,0.1\n{GPS[1]},10,0.1\n", None),
        (f"utc,frequency\n{UTC[0]},20\n{UTC[1]},10\n", 0.1),
    ],
)
def test_a_table_is_read_from_a_file(text, error, tmp_path):
    (tmp_path / "track.csv").write_text(text)
    track = pj.KnownTrack.read(tmp_path / "track.csv", error_hz=error).on_axis_of(BURST.with_reference(REFERENCE))
    assert np.r_[track.time, track.frequency_hz, track.error_hz] == pytest.approx([0.5, 2.5, 20, 10, 0.1, 0.1])


@pytest.mark.parametrize(
    "text, error, cause",
    [
        ("0.5 20\n2.5 10\n", None, "no column of errors"),
        ("0.5 20 1\n2.5 10 1\n", 0.1, "leave out the error_hz option"),
        ("time,omega\n0.5,20\n2.5,10\n", 0.1, "needs the columns"),
        ("time,f [rad/s]\n0.5,20\n2.5,10\n", 0.1, "give it in Hz or kHz"),
        ("time,f_khz,error\n0.5,2,1\n2.5,1,1\n", None, "unit of 'error' is not clear"),
        (f"time_tdb,frequency\n{UTC[0][:-1]},20\n{UTC[1][:-1]},10\n", 0.1, "not in UTC"),
    ],
)
def test_a_file_that_leaves_something_open_is_refused(text, error, cause, tmp_path):
    (tmp_path / "track.csv").write_text(text)
    with pytest.raises(pj.InputError, match=cause):
        pj.KnownTrack.read(tmp_path / "track.csv", error_hz=error)


def test_a_table_in_milliseconds_is_noted():
    assert "only 1 of the track's 30 rows" in pj.KnownTrack(np.linspace(0, 2900, 30), [9] * 30).notes_in(0, 3)[0]
    assert not pj.KnownTrack([-1, 5], [9, 9]).notes_in(0, 3)
