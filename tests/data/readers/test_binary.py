"""FITS, NumPy and HDF5 files."""

import gzip
import io
import sys

import h5py
import numpy as np
import pytest
from astropy.io import fits

import pnsjax as pj
from tests.data.readers.fixtures import refusal, saved, warned

TIMES = np.array([0.125, 0.5, 2.25, 9.75])
COUNTS = np.array([5, 0, 7, 9])


def table(name, columns, unit=None, **keywords):
    columns = [fits.Column(k, "E" if v.dtype == "f4" else "D", unit, array=v) for k, v in columns.items()]
    hdu = fits.BinTableHDU.from_columns(columns, name=name)
    hdu.header.update(keywords)
    return hdu


def gti(pairs, name="GTI", **keywords):
    return table(name, dict(zip(("Start", "Stop"), np.array(pairs, float).T, strict=True)), **keywords)


def fits_file(*tables):
    fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(stream := io.BytesIO())
    return stream.getvalue()


def npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


def npz(**arrays):
    np.savez_compressed(stream := io.BytesIO(), **arrays)
    return stream.getvalue()


def hdf5(attributes=(), **datasets):
    with h5py.File(stream := io.BytesIO(), "w") as root:
        root.update(datasets)
        for node, key, value in attributes:
            root[node].attrs[key] = value
    return stream.getvalue()


RECORDS = np.rec.fromarrays([COUNTS, 1e3 * TIMES], names="energy,time_ms")
EVENTS = {
    "fits": lambda t: fits_file(table("EVENTS", {"TIME": t}), gti([[0, 10]])),
    "npy": npy,
    "npz": lambda t: npz(times=t),
    "hdf5": lambda t: hdf5(times=t),
}


@pytest.mark.parametrize("format", EVENTS)
def test_each_format_is_known_by_content_and_keeps_its_resolution(tmp_path, format):
    for pack in (bytes, gzip.compress):
        burst = pj.read(saved(tmp_path, pack(EVENTS[format](TIMES[::-1].astype("f4")))))
        assert (burst.times.tolist(), burst.provenance["format"]) == (TIMES.tolist(), format)
        assert burst.detectors[0].resolution == np.spacing(np.float32(9.75))


@pytest.mark.parametrize("format", EVENTS)
@pytest.mark.parametrize("share", [0.1, 0.55, 0.7, 0.95])
def test_truncation_is_named(tmp_path, format, share):
    content = EVENTS[format](TIMES)
    assert "truncated" in refusal(saved(tmp_path, content[: int(share * len(content))]))


@pytest.mark.parametrize("own", [{"TIMEZERO": 100.0}, {"TIMEZERI": 99, "TIMEZERF": 1.0}, {}])
def test_timezero_shifts_events_and_intervals_alike(tmp_path, own):
    events = table("XTE_SE", {"Time": 5e8 + TIMES}, TIMEZERO=100.0, TIMEPIXR=0.0, TIMEDEL=0.125)
    burst = pj.read(saved(tmp_path, fits_file(events, gti(5e8 + np.array([[9, 10], [0, 3]]), "stdgti", **own))))
    assert (burst.times - 5e8).tolist() == (TIMES + 100.0625).tolist()
    assert (burst.detectors[0].live - 5e8).tolist() == [[100, 103], [109, 110]]
    assert burst.warnings == ()


def test_several_interval_tables_overlap_unless_one_is_chosen(tmp_path):
    content = fits_file(table("EVENTS", {"TIME": TIMES}), gti([[0, 2], [1, 3], [9, 12]]), gti([[0.25, 10]]))
    path = saved(tmp_path, content)
    live = {choice: pj.read(path, gti=choice).detectors[0].live.tolist() for choice in (None, 0, 1, 2)}
    assert live == {None: [[0.25, 3], [9, 10]], 0: [[0.125, 9.75]], 1: [[0, 3], [9, 12]], 2: [[0.25, 10]]}
    assert warned(pj.read(path), "gti option")
    assert "has 2" in refusal(path, gti=3)


def test_fits_in_days_without_intervals(tmp_path):
    burst = pj.read(saved(tmp_path, fits_file(table("EVENTS", {"TIME": TIMES}, TIMEUNIT="d", TIMEZERO=1.0))))
    assert burst.times.tolist() == (86400 * (TIMES + 1)).tolist()
    assert warned(burst, "no good-time intervals")


def test_fits_without_astropy_names_the_extra(tmp_path, monkeypatch):
    path = saved(tmp_path, EVENTS["fits"](TIMES))
    monkeypatch.setitem(sys.modules, "astropy.io.fits", None)
    assert "pnsjax[fits]" in refusal(path)


@pytest.mark.parametrize(
    "content",
    [
        npy(TIMES.astype(">f8")),
        npy(TIMES[:, None]),
        npy(np.c_[TIMES, COUNTS]),
        npy(np.array([TIMES, COUNTS])),
        npy(RECORDS),
        npy((1e9 * TIMES).astype("m8[ns]")),
        npz(arr_0=TIMES),
        npz(t=1e3 * TIMES, unit="ms", energy=COUNTS, notes=np.array([{}])),
        hdf5(events=RECORDS),
        hdf5([("run/time", "units", "ms")], **{"run/time": 1e3 * TIMES, "other/counts": COUNTS}),
        hdf5([("/", "time_unit", np.bytes_("us"))], time=1e6 * TIMES),
    ],
    ids=lambda content: repr(content[1:4]),
)
def test_arrays_of_events(tmp_path, content):
    assert pj.read(saved(tmp_path, content)).times.tolist() == TIMES.tolist()


@pytest.mark.parametrize("write", [npz, hdf5])
def test_arrays_of_bins_with_what_is_stored_beside_them(tmp_path, write):
    content = write(edges_ms=np.arange(5) * 2, counts=COUNTS, background=1500.0, gti=[[0, 2], [4, 8]])
    (found,) = pj.read(saved(tmp_path, content)).detectors
    assert (found.edges.tolist(), found.counts.tolist()) == ([0, 0.002, 0.004, 0.006, 0.008], COUNTS.tolist())
    assert (found.background, found.gaps.tolist()) == (1500, [[0.002, 0.004]])


def test_arrays_with_detectors_and_a_span(tmp_path):
    burst = pj.read(saved(tmp_path, npz(time=TIMES, detector=np.array(list("abab"), "S"), start=0, stop=10)))
    assert {d.name: d.times.tolist() for d in burst.detectors} == {"a": [0.125, 2.25], "b": [0.5, 9.75]}
    assert (burst.start, burst.stop, burst.warnings) == (0, 10, ())


def test_one_of_several_groups_is_chosen_by_its_path(tmp_path):
    path = saved(tmp_path, hdf5(**{"a/time": TIMES, "b/time": TIMES + 1}))
    assert "'a/time', 'b/time'" in refusal(path)
    assert pj.read(path, column="/b/time").times[0] == 1.125


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (npy(np.array([1.0, {}])), "pickled"),
        (npz(times=np.array([1.0, {}])), "pickled"),
        (npy(np.array([1, np.nan])), "entry 2"),
        (npy(np.ones((2, 2, 2))), "(2, 2, 2)"),
        (npy(np.zeros(0)), "no rows"),
        (npy(TIMES) * 2, "one array"),
        (npz(time=TIMES, weights=TIMES[:2]), "differ in length"),
        (hdf5([("time", "unit", "fortnight")], time=TIMES), "unit option"),
        (hdf5(time=h5py.ExternalLink("elsewhere.h5", "time")), "no array"),
        (fits_file(), "one table of events"),
        (fits_file(table("RATE", {"TIME": TIMES, "COUNTS": COUNTS})), "light curve"),
        (fits_file(table("EVENTS", {"TIME": TIMES}), gti([[5, 1]])), "stops before it starts"),
        (fits_file(table("EVENTS", {"TIME": TIMES}), gti([[20, 30]])), "no event lies"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_files_name_the_cause(tmp_path, content, cause):
    assert cause in refusal(saved(tmp_path, content))


def test_a_snewpy_table_gives_the_event_rate(tmp_path):
    spectrum = {"L_NU_E_BAR": [1e52, 2e52], "E_NU_E_BAR": [10, 15], "ALPHA_NU_E_BAR": [1, 3], "TIME": [0, 50]}
    content = fits_file(table("", {key: np.array(v, float) for key, v in spectrum.items()}, unit="ms"))
    curve = pj.read_light_curve(saved(tmp_path, content))
    assert curve.times.tolist() == [0, 0.05]
    np.testing.assert_allclose(curve.rates, [15 / 37.5, 1])


def assert_frames_are_no_rotation(burst, frame):
    result = pj.analyze(burst, spin="constant", fmin=0.01, fmax=5, nulls=200, fit=False)
    assert result.far.value > 0.005
    assert not result.failed_checks
    assert any(f"Nyquist frequency, {0.5 / frame:.5g} Hz" in warning for warning in result.warnings)


@pytest.mark.pipeline
def test_events_stamped_in_frames_show_no_line_at_the_frame_rate(tmp_path):
    """They are too sparse for their gaps to show the frames."""
    times = 3e8 + 0.25637 * np.sort(np.random.default_rng(0).integers(0, 4000, 40))
    content = fits_file(table("EVENTS", {"TIME": times}, TIMEDEL=0.25637))
    assert_frames_are_no_rotation(pj.read(saved(tmp_path, content)), 0.25637)


@pytest.mark.pipeline
def test_the_shared_frames_show_no_line(shared_data):
    assert_frames_are_no_rotation(pj.read(shared_data / "faults/sparse_frames.fits"), 0.25637)
