"""What a file keeps apart from its column of times: stops, live time in other groups, and values with units."""

import h5py
import numpy as np
import pytest
import uproot
from astropy.io import fits
from astropy.table import Table

import pnsjax as pj
from tests.data.readers.fixtures import refusal, warned
from tests.data.readers.test_statements import COUNTS, LIVE, STARTS, TIMES, table


def datasets(folder, **named):
    """Each is its values, or those and its attributes. Two underscores stand for a slash."""
    with h5py.File(folder / "data", "w") as file:
        for name, own in named.items():
            values, attributes = own if isinstance(own, tuple) else (own, {})
            file.create_dataset(name.replace("__", "/"), data=values).attrs.update(attributes)
    return folder / "data"


def exposure_of(burst):
    return burst.detectors[0].live_bins(0)[2]


def test_each_bin_ends_at_its_own_stop(tmp_path):
    pairs = np.c_[STARTS, STARTS + 0.01 * LIVE]
    bounded = datasets(
        tmp_path, time=(1e3 * pairs.mean(1), {"bounds": "b", "units": "ms"}), b=1e3 * pairs, counts=COUNTS
    )
    assert exposure_of(pj.read(bounded)) == pytest.approx(0.01 * LIVE)
    plain = pj.read(table(tmp_path, time=STARTS, t_stop=pairs[:, 1], counts=COUNTS), column="time")
    assert exposure_of(plain) == pytest.approx(0.01 * LIVE) and warned(plain, "starts and stops")
    assert "in s and ms" in refusal(table(tmp_path, t_start_s=STARTS, t_stop_ms=1e3 * pairs[:, 1], counts=COUNTS))


def test_a_running_total_is_not_each_bins_live_time(tmp_path):
    columns = {"time": STARTS[:90], "counts": COUNTS[:90]}
    assert "running total" in refusal(table(tmp_path, **columns, livetime=np.cumsum(0.01 * LIVE[:90])))
    recovering = np.linspace(0.3, 1, 90)
    assert exposure_of(pj.read(table(tmp_path, **columns, fracexp=recovering))) == pytest.approx(0.01 * recovering)


@pytest.mark.parametrize("name", ["cumulative_livetime", "rate_correction", "energy_acceptance"])
def test_no_column_that_varies_beside_bins_goes_unremarked(tmp_path, name):
    burst = pj.read(table(tmp_path, row=range(500), t_start=STARTS, counts=COUNTS, **{name: np.cumsum(LIVE)}))
    assert burst.warnings == (f"the column(s) {name!r} were not used; the exposure option can name one",)


def test_counts_whose_unit_is_a_rate_are_refused(tmp_path):
    assert "is a rate" in refusal(datasets(tmp_path, time=STARTS, counts=(100 * COUNTS, {"units": "Hz"})))


def test_a_fits_list_names_the_columns_that_it_does_not_use(tmp_path):
    columns = {"TIME": TIMES, "COUNTS": COUNTS[:200], "DETECTOR": COUNTS[:200] % 2, "QUALITY": COUNTS[:200] % 3}
    fits.BinTableHDU(Table(columns), name="EVENTS").writeto(tmp_path / "data")
    burst = pj.read(tmp_path / "data")
    assert warned(burst, "'DETECTOR', 'QUALITY' were not used") and warned(burst, "'COUNTS' was not used")


GOOD = [[0.2, 1], [2, 2.5]]
BEGINS, ENDS = np.transpose(GOOD)


@pytest.mark.parametrize(
    "live",
    [
        {"gti__start": BEGINS, "gti__stop": ENDS, "gti__run": [7, 7]},
        {"gti__start_ms": 1e3 * BEGINS, "gti__stop_ms": 1e3 * ENDS},
        {"gti": (1e3 * np.array(GOOD), {"units": "ms"})},
        {"gti": np.rec.fromarrays([ENDS, BEGINS], names="stop,start")},
        {"gti__start": (BEGINS, {"units": "s"}), "gti__stop": (1e3 * ENDS, {"units": "ms"})},
        {"gti__start_ms": 1e3 * BEGINS, "gti__stop_us": (1e6 * ENDS).astype(int)},
        {"gti__start": (BEGINS, {"units": "s"}), "gti__stop": (ENDS, {"units": "seconds"})},
        {"gti__start": (np.int64(1e9 * BEGINS), {"dtype": "timedelta64[ns]"}), "gti__stop_ms": 1e3 * ENDS},
        {"gti__start": 1e3 * BEGINS, "gti__stop": 1e3 * ENDS, "gti_unit": "ms"},
        {"gti": GOOD, "other__gti__start": BEGINS},
    ],
    ids=["group", "group in ms", "own unit", "records", "s, ms", "ms, us", "spelling", "timedelta", "key", "unused"],
)
def test_live_intervals_apart_from_the_events(tmp_path, live):
    assert pj.read(datasets(tmp_path, events__time=TIMES, **live)).detectors[0].live == pytest.approx(np.array(GOOD))


@pytest.mark.parametrize("stop", [{"units": "ms"}, {"dtype": "timedelta64[ms]"}])
def test_a_unit_for_only_the_stops_is_refused(tmp_path, stop):
    path = datasets(tmp_path, time=TIMES, gti__start=BEGINS, gti__stop=(np.int64(1e3 * ENDS), stop))
    assert refusal(path) == "gti/start and gti/stop state a unit for only one of the two"


def test_a_duration_is_no_stop(tmp_path):
    path = datasets(tmp_path, time=TIMES, gti__start=BEGINS, gti__duration=ENDS - BEGINS)
    assert "needs a start and a stop" in refusal(path)


def test_an_exposure_in_another_group_is_asked_about(tmp_path):
    edges = np.r_[STARTS, 5]
    with uproot.recreate(tmp_path / "data.root") as file:
        file["hits"], file["livetime"] = (1.0 * COUNTS, edges), (0.01 * LIVE, edges)
    nested = datasets(tmp_path, time=STARTS, counts=COUNTS, aux__livetime=0.01 * LIVE)
    for path, column, name in ((nested, None, "aux/livetime"), (tmp_path / "data.root", "hits", "livetime/counts")):
        assert f"{name!r} may be the bins' exposure" in refusal(path, column=column)
        assert exposure_of(pj.read(path, column=column, exposure=name)) == pytest.approx(0.01 * LIVE)


def test_single_values_have_their_own_units(tmp_path):
    stated = {"time_offset": (22.0, {"units": "ms"}), "background": (0.02, {"units": "kHz"})}
    burst = pj.read(datasets(tmp_path, time=TIMES, **stated))
    assert burst.times == pytest.approx(TIMES + 0.022) and burst.detectors[0].background == pytest.approx(20)
    assert "'per bin'" in refusal(datasets(tmp_path, time=TIMES, background=(3.0, {"units": "per bin"})))


def test_a_fits_table_inherits_keywords_and_good_times(tmp_path):
    primary, events = fits.PrimaryHDU(), fits.BinTableHDU(Table({"TIME": 1e3 * TIMES}), name="EVENTS")
    good = fits.BinTableHDU(Table({"START": 1e3 * BEGINS, "STOP": 1e3 * ENDS}), name="GOODTIME")
    primary.header.update(TIMEUNIT="ms", TIMEOFFS=100.0)
    events.header["INHERIT"] = good.header["INHERIT"] = True
    fits.HDUList([primary, events, good]).writeto(tmp_path / "data")
    assert pj.read(tmp_path / "data").detectors[0].live == pytest.approx(np.array(GOOD) + 0.1)
    fits.BinTableHDU(Table({"TIME": (1e9 * TIMES).astype(int)}), name="EVENTS").writeto(tmp_path / "ns")
    assert "unit option" in refusal(tmp_path / "ns")


@pytest.mark.parametrize("kind", ["ecsv", "hdf5"])
def test_fits_keywords_hold_in_astropys_other_formats(tmp_path, kind):
    def read(kind, columns, **meta):
        options = {"path": "data", "serialize_meta": True} if kind == "hdf5" else {}
        Table(columns, meta=meta).write(tmp_path / f"data.{kind}", overwrite=True, **options)
        return pj.read(tmp_path / f"data.{kind}")

    keywords = {"TIMEDEL": 0.0123, "TIMEPIXR": 0.0, "MJDREF": 60000.0, "TIMESYS": "TT"}
    own, twin = (read(name, {"TIME": TIMES}, **keywords) for name in (kind, "fits"))
    assert own.times == pytest.approx(twin.times) and own.reference == twin.reference is not None
    assert own.detectors[0].resolution == 0.0123
    assert read(kind, {"TIME": STARTS, "COUNTS": COUNTS}, TIMEPIXR=0.5).start == pytest.approx(-0.005)
    assert read(kind, {"mjd": 60000 + TIMES / 86400}, TIMESYS="TT").reference.startswith("2023-02-24T23:58:50.92")


@pytest.mark.parametrize("zone", ["UTC+9", "GMT-05", "MSK", "BST"])
def test_a_zone_in_the_heading_leaves_the_burst_undated(tmp_path, zone):
    burst = pj.read(table(tmp_path, **{f"time ({zone})": ["2031-05-13 12:00:00.5", "2031-05-13 12:00:01.5"]}))
    assert burst.reference is None and warned(burst, zone)


@pytest.mark.parametrize("line", ["TIMEUNIT = ms", "time_unit: ms", "time / ms", "time in min", "unit: h"])
def test_a_unit_in_a_comment_is_asked_about(tmp_path, line):
    path = table(tmp_path, time=50 * TIMES, energy=TIMES)
    path.write_text(f"# {line}\n{path.read_text()}")
    assert "unit option" in refusal(path)


def test_units_in_a_column_a_list_or_a_key(tmp_path):
    assert pj.read(table(tmp_path, time=50 * TIMES, unit=["ms"] * 200)).times == pytest.approx(TIMES / 20)
    records = np.rec.fromarrays([50 * TIMES, TIMES], names="time,energy")
    listed = pj.read(datasets(tmp_path, events=(records, {"units": np.array([b"ms", b"GeV"])})))
    keyed = pj.read(datasets(tmp_path, time=50 * TIMES, energy=TIMES, time_units="ms", energy_unit="GeV"))
    for burst in (listed, keyed):
        assert burst.times == pytest.approx(TIMES / 20) and burst.detectors[0].energies == pytest.approx(1e3 * TIMES)
    holed = pj.read(datasets(tmp_path, events=(records, {"_FillValue": records["time"][3]})))
    assert holed.times == pytest.approx(np.delete(50 * TIMES, 3)) and warned(holed, "marks as missing")


@pytest.mark.parametrize(
    ("header", "mev"),
    [
        ("time,EnergyGeV", 1e3),
        ("time,energy_keVee", 1e-3),
        ("# energies in keV\ntime,energy", 1e-3),
        ("# energy threshold 500 keV\ntime,energy", 1),
        ("time,energy\n-,eV", 1e-6),
        ("time,energy (10 keV)", None),
    ],
)
def test_the_unit_of_the_energies(tmp_path, header, mev):
    (tmp_path / "data").write_text("\n".join([header, *(f"{time},{time}" for time in TIMES)]))
    energies = pj.read(tmp_path / "data").detectors[0].energies
    assert energies is None if mev is None else energies == pytest.approx(mev * TIMES)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"t_start": TIMES[:-1], "counts": np.diff(TIMES)}, "several widths"),
        ({"time": STARTS, "counts": COUNTS, "fracexp": LIVE}, "several exposures"),
        ({"time": STARTS, "rate": COUNTS, "detector": COUNTS % 2}, "several detectors"),
        ({"time": STARTS, "log10_rate": LIVE}, "logarithm"),
        *(({"time": STARTS, name: LIVE}, "luminosity") for name in ("L_e_bar", "L_bar_nu_e", "Lbar", "L52")),
    ],
)
def test_a_light_curve_that_is_no_rate_is_refused(tmp_path, columns, cause):
    with pytest.raises(pj.InputError, match=cause):
        pj.read_light_curve(table(tmp_path, **columns))


def test_a_light_curve_keeps_its_own_rate_and_its_zero(tmp_path):
    mean = 10 + STARTS
    columns = {"time": STARTS, "rate": 1.0 * COUNTS, "mean": mean, "square": 1.3 * mean**2}
    Table(columns, meta={"timezero": 0.5, "tbounce": 0.2}).write(tmp_path / "curve.ecsv")
    assert pj.read_light_curve(tmp_path / "curve.ecsv")(STARTS[1:-1] + 0.3) == pytest.approx(COUNTS[1:-1])
