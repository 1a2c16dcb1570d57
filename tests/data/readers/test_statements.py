"""What a file says about its own times or counts is applied or refused."""

import astropy.units as u
import h5py
import numpy as np
import pytest
import xarray
from astropy.io import fits
from astropy.table import MaskedColumn, QTable
from astropy.time import Time, TimeDelta

import pnsjax as pj
from tests.data.readers.fixtures import refusal, saved, warned

TIMES = np.sort(np.random.default_rng(0).uniform(0.1, 3, 200))
NIGHT = "2024-03-01T03:00:00"
STARTS, LIVE = np.arange(500) * 0.01, np.where(np.arange(500) % 10, 1, 0.8)
COUNTS = np.random.default_rng(0).poisson(200 * LIVE)


def table(folder, **columns):
    rows = (",".join(map(str, row)) for row in zip(*columns.values(), strict=True))
    return saved(folder, "\n".join([",".join(columns), *rows]))


def hdf5(folder, values, **attributes):
    with h5py.File(folder / "data", "w") as file:
        file["time"] = values
        file["time"].attrs.update(attributes)
    return folder / "data"


def events(folder, times=TIMES, columns=(), **header):
    hdu = fits.BinTableHDU.from_columns([fits.Column("TIME", "D", array=times), *columns], name="EVENTS")
    hdu.header.update(header)
    hdu.writeto(folder / "data.fits", overwrite=True)
    return folder / "data.fits"


def since_night(burst):
    return burst.times + (np.datetime64(burst.reference) - np.datetime64(NIGHT)) / np.timedelta64(1, "s")


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("FRACEXP", LIVE),
        ("exposure", LIVE),
        ("Exposure (s)", 0.01 * LIVE),
        ("livetime", 0.01 * LIVE),
        ("live_time_ms", 10 * LIVE),
        ("live", LIVE),
        ("Live (%)", 100 * LIVE),
        ("dead_time_s", 0.01 * (1 - LIVE)),
        ("dead_time", 1 - LIVE),
        ("deadtime_correction", LIVE),
        ("dead_time_factor", 1 / LIVE),
        ("trigger_efficiency", LIVE),
        ("integration_time", 0.01 * LIVE),
        ("busy_frac", 1 - LIVE),
        ("dead_fraction", 1 - LIVE),
        ("DEADC", LIVE),
        ("efficiency", LIVE),
        ("TIMEDEL", 0.01 * LIVE),
    ],
)
def test_each_bin_has_its_stated_exposure(tmp_path, name, values):
    burst = pj.read(table(tmp_path, TIME=STARTS, COUNTS=COUNTS, **{name: values}))
    middles, counts, exposure = burst.detectors[0].live_bins(0)
    assert exposure == pytest.approx(0.01 * LIVE) and counts.tolist() == COUNTS.tolist()
    assert warned(burst, "80.0% to 100.0%") and (burst.start, burst.stop) == pytest.approx((0, 5))


@pytest.mark.pipeline
def test_a_periodic_exposure_is_no_rotation(tmp_path):
    path = table(tmp_path, time=STARTS, counts=COUNTS, fracexp=LIVE)
    applied, ignored = (
        pj.search(pj.read(path, exposure=own), spin="constant", lost_time="keep") for own in (None, "none")
    )
    assert applied.best.power < applied.threshold(1e-4) < ignored.best.power


@pytest.mark.parametrize("name", ["livetime_err", "exposure_id", "n_dead_pmts", "delivered", "active_doms"])
def test_other_columns_are_no_exposure(tmp_path, name):
    assert pj.read(table(tmp_path, time=TIMES, **{name: LIVE[:200]})).warnings == ()
    bins = pj.read(table(tmp_path, time=STARTS, counts=COUNTS, **{name: LIVE}))
    assert bins.detectors[0].gaps.size == 0 and warned(bins, "exposure option") == (name != "livetime_err")


@pytest.mark.parametrize("kind", ["ecsv", "hdf5"])
def test_an_astropy_exposure_and_other_metadata(tmp_path, kind):
    columns = {"time": STARTS * u.s, "counts": COUNTS, "exposure": TimeDelta(10 * LIVE * u.ms)}
    burst = pj.read(written(tmp_path, kind, columns, background=5 * u.Hz, start="2031-05-13", live=True))
    assert burst.detectors[0].live_bins(0)[2] == pytest.approx(0.01 * LIVE) and burst.detectors[0].background == 5
    assert warned(pj.read(written(tmp_path, kind, columns, background="subtracted")), "not a number")


def test_cf_bounds_are_the_bins_edges(tmp_path):
    with h5py.File(hdf5(tmp_path, [0.5, 2, 3.5], bounds="time_bnds", units="s"), "a") as file:
        file["time_bnds"], file["counts"], file["live"] = [[0, 1], [1, 3], [3, 4]], [5, 9, 4], [1, 1, 0.5]
    (found,) = pj.read(tmp_path / "data").detectors
    assert found.edges.tolist() == [0, 1, 3, 4] and found.live_bins(0)[2].tolist() == [1, 2, 0.5]


def test_a_date_in_another_scale_or_zone_is_not_taken_as_utc(tmp_path):
    for columns in ({"MJD_TDB": 60370 + TIMES / 86400}, {"time (JST)": [NIGHT, NIGHT + ".5"]}):
        burst = pj.read(table(tmp_path, **columns))
        assert burst.reference is None and warned(burst, "not its date")


def test_exposure_beside_edges_and_gaps(tmp_path):
    np.savez(tmp_path / "a", edges=[0, 1, 2, 4], counts=[5, 0, 7], exposure=[0.5, 0, 1.5], gti=[[0, 3.5]])
    assert pj.read(tmp_path / "a.npz").detectors[0].live.tolist() == [[0, 0.5], [2.5, 3.5]]


def test_an_exposure_that_cannot_be_applied_is_refused(tmp_path):
    for path in (
        lambda: table(tmp_path, time=STARTS, counts=COUNTS, exposure=300 * LIVE),
        lambda: table(tmp_path, time=STARTS, counts=COUNTS, livetime=LIVE, fracexp=LIVE[::-1]),
        lambda: table(tmp_path, time=STARTS, counts=COUNTS, dead_time=0.01 * (1 - LIVE)),  # seconds, or a fraction?
        lambda: events(tmp_path, columns=[fits.Column("FRACEXP", "D", array=0.6 + 0.3 * np.sin(40 * TIMES))]),
    ):
        assert "exposure option" in refusal(path())
        assert pj.read(path(), exposure="none").detectors[0].gaps.size == 0
    assert "line 3" in refusal(table(tmp_path, time=[0, 1, 2], counts=[4, 4, 4], fracexp=[1, "nan", 1]))


@pytest.mark.parametrize(
    ("values", "attributes"),
    [
        (np.round(TIMES * 1e6).astype("i4"), {"scale_factor": 1e-6}),
        (np.round((TIMES - 2) * 1e6).astype("i4"), {"scale_factor": [1e-3], "add_offset": [2e3], "units": "ms"}),
        (np.round(TIMES * 1e9).astype("u4").view("i4"), {"_Unsigned": "true", "units": "nanoseconds"}),
        (np.r_[TIMES, -999], {"_FillValue": -999.0}),
        (np.r_[np.nan, TIMES], {"_FillValue": np.nan}),
        (np.r_[TIMES, 7, 8], {"missing_value": [7, 8]}),
        (np.r_[TIMES, 7, -1], {"valid_range": [0, 5]}),
        (np.r_[TIMES, 9.969209968386869e36], {"_Netcdf4Dimid": 0}),
        (TIMES / 60, {"units": "min"}),
        (TIMES - 5, {"TIMEZERO": 5}),
    ],
)
def test_cf_attributes_are_applied(tmp_path, values, attributes):
    burst = pj.read(hdf5(tmp_path, values, **attributes))
    assert burst.times == pytest.approx(TIMES, abs=1e-6)
    assert warned(burst, "marks as missing") == (len(values) > TIMES.size)


@pytest.mark.parametrize(
    ("units", "values"),
    [
        ("seconds since 2024-3-1 3:0:0", TIMES),
        ("milliseconds since 2024-03-01T04:00:00+01:00", 1e3 * TIMES),
        ("seconds since 2024/03/01 03:00:00.0 0:00", TIMES),
        ("hours since 2024-03-01", 3 + TIMES / 3600),
        ("days since 2024-02-29 03:00:00.0 UTC", 1 + TIMES / 86400),
    ],
)
def test_a_since_unit_gives_the_unit_and_the_date(tmp_path, units, values):
    assert since_night(pj.read(hdf5(tmp_path, values, units=units))) == pytest.approx(TIMES, abs=1e-9)
    assert since_night(pj.read(table(tmp_path, **{f"time ({units})": values}))) == pytest.approx(TIMES, abs=1e-9)
    assert pj.read(hdf5(tmp_path, values, units=units, calendar="360_day")).reference is None


def test_what_xarray_writes_reads_back(tmp_path):
    stamps = np.datetime64(NIGHT, "ns") + np.arange(500) * np.timedelta64(10, "ms")
    data = xarray.Dataset({"counts": ("time", np.where(LIVE < 1, np.nan, COUNTS))}, {"time": stamps})
    packed = {"counts": {"dtype": "i2", "scale_factor": 0.5, "add_offset": 100, "_FillValue": -9999}}
    data.to_netcdf(tmp_path / "a.nc", engine="h5netcdf", encoding=packed)
    burst = pj.read(tmp_path / "a.nc")
    middles, counts, _ = burst.detectors[0].live_bins(0)
    assert counts.tolist() == COUNTS[LIVE == 1].tolist() and middles == pytest.approx(STARTS[LIVE == 1] + 0.005)
    assert burst.reference.startswith(NIGHT)


def written(folder, kind, columns, **meta):
    path, options = folder / f"data.{kind}", {"path": "run/events", "serialize_meta": True} if kind == "hdf5" else {}
    QTable(columns, meta=meta).write(path, overwrite=True, **options)
    return path


@pytest.mark.parametrize("kind", ["ecsv", "hdf5", "fits"])
@pytest.mark.parametrize("unit", ["ms", "us", "min", "d"])
def test_astropys_units_are_applied(tmp_path, kind, unit):
    burst = pj.read(written(tmp_path, kind, {"time": (TIMES * u.s).to(unit), "energy": 1e4 * TIMES * u.keV}))
    assert burst.times == pytest.approx(TIMES) and burst.energies == pytest.approx(10 * TIMES)


@pytest.mark.parametrize("kind", ["ecsv", "hdf5", "fits"])
@pytest.mark.parametrize(
    ("format", "scale", "error"),
    [
        ("mjd", "utc", 2e-6),
        ("mjd", "tt", 2e-6),
        ("jd", "utc", 5e-5),
        ("unix", "utc", 1e-6),
        ("gps", "tai", 1e-6),
        ("isot", "utc", 1e-3),
    ],
)
def test_astropys_times_are_dated(tmp_path, kind, format, scale, error):
    times = getattr(Time(NIGHT) + TIMES * u.s, scale).replicate(format)
    assert since_night(pj.read(written(tmp_path, kind, {"t": times}))) == pytest.approx(TIMES, abs=error)


@pytest.mark.parametrize("kind", ["ecsv", "hdf5"])
def test_astropys_durations_masks_and_table_values_are_applied(tmp_path, kind):
    assert pj.read(written(tmp_path, kind, {"time": TimeDelta(TIMES * u.s)})).times == pytest.approx(TIMES)
    burst = pj.read(written(tmp_path, kind, {"time": 1e3 * TIMES * u.ms}, gti=np.array([[0.0, 2e3]]), TIMEZERO=2 * u.s))
    assert burst.times == pytest.approx(TIMES + 2) and burst.detectors[0].live.tolist() == [[2, 4]]
    path = written(tmp_path, kind, {"time": STARTS, "counts": MaskedColumn(COUNTS, mask=LIVE < 1)})
    if kind == "ecsv":
        assert "column 'counts' is empty" in refusal(path)
    else:
        assert pj.read(path).n_events == COUNTS[LIVE == 1].sum()


def test_fits_offsets_and_dates(tmp_path):
    for header in ({"TIMEOFFS": 7.0}, {"TIMEOFFS": 7.0, "TIMEZERO": 7.0}, {"TCRVL1": 7.0}):
        assert pj.read(events(tmp_path, **header)).times == pytest.approx(TIMES + 7)
    assert "different names" in refusal(events(tmp_path, TIMEOFFS=7.0, TIMEZERO=3.0))
    elapsed = (Time(NIGHT) - Time(50814, format="mjd", scale="tt")).sec
    burst = pj.read(events(tmp_path, TIMES + elapsed, MJDREFI=50814, MJDREFF=0.0, TIMESYS="TT"))
    assert since_night(burst) == pytest.approx(TIMES, abs=1e-6)


def test_a_fits_table_of_any_name_is_read_if_it_alone_has_times(tmp_path):
    def tables(**columns):
        hdus = [
            fits.BinTableHDU.from_columns([fits.Column(c, "D", array=TIMES + k)], name=name)
            for k, (name, c) in enumerate(columns.items())
        ]
        fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(tmp_path / "a", overwrite=True)
        return tmp_path / "a"

    assert pj.read(tables(CALIBRATION="GAIN", PHOTONS="TIME")).times == pytest.approx(TIMES + 1)
    assert "column option" in refusal(tables(A="TIME", B="TIME"))
    for column in ("b", "B/time"):
        assert pj.read(tmp_path / "a", column=column).times == pytest.approx(TIMES + 1)


@pytest.mark.parametrize(("unit", "zero", "error"), [("mjd", 60370.125, 1e-6), ("jd", 2460370.625, 5e-5)])
def test_days_are_questioned_and_can_be_named(tmp_path, unit, zero, error):
    days = zero + TIMES / 86400
    assert f"unit option to {unit}" in refusal(table(tmp_path, time=days))
    assert f"unit option to {unit}" in refusal(events(tmp_path, days))
    assert np.diff(pj.read(tmp_path / "data", unit="d").times) == pytest.approx(np.diff(TIMES), abs=2 * error)
    burst = pj.read(table(tmp_path, **{unit.upper(): days}))
    assert since_night(burst) == pytest.approx(TIMES, abs=error) and warned(burst, "resolves only") == (unit == "jd")


@pytest.mark.pipeline
def test_days_with_few_decimals_limit_the_band(tmp_path):
    days = np.round(60370.125 + pj.simulate(pj.Source(), n=2000).times / 86400, 8)
    found = pj.search(pj.read(table(tmp_path, mjd=days)), spin="constant")
    assert warned(found, "resolves only 0.86 ms") and warned(found, "Nyquist frequency, 578.7 Hz")


def test_a_window_without_a_cycle_of_the_band_is_refused(tmp_path):
    burst = pj.read(table(tmp_path, time=TIMES / 86400))
    assert warned(burst, "set the unit option")
    with pytest.raises(pj.InputError, match="holds no cycle"):
        pj.search(burst)
