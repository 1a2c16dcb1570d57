"""Files that the field's own programs wrote."""

import numpy as np
import pytest

import pnsjax as pj


@pytest.fixture(scope="module")
def nuance(shared_data):
    return pj.read(shared_data / "sntools/nakazato2001_superk_ibd_10kpc.kin")


def test_sn1987a_has_three_clocks(shared_data):
    burst = pj.read(shared_data / "sn1987a/sn1987a_events.csv")
    assert {d.name: d.n_events for d in burst.detectors} == {"Kamiokande-II": 16, "IMB": 8, "Baksan": 5}
    assert burst.clocks == (0, 1, 2)


def test_sntools_nuance(nuance):
    assert nuance.n_events == 2926
    np.testing.assert_allclose(nuance.times[[0, -1]], [0.02016624302, 19.97289165199], rtol=1e-15)


@pytest.mark.parametrize(
    ("name", "error"),
    [("sntools/nakazato2001_superk_ibd_10kpc.ratpac", 2e-6), ("snews/timing_unbinned_superk.json", 1e-9)],
)
def test_the_same_events_in_other_layouts(shared_data, nuance, name, error):
    np.testing.assert_allclose(pj.read(shared_data / name).times, nuance.times, rtol=0, atol=error)


def test_icecube_bins(shared_data):
    (fine,) = pj.read(shared_data / "binned/icecube_like_1ms.txt").detectors
    (coarse,) = pj.read(shared_data / "snews/timing_binned_icecube.json").detectors
    np.testing.assert_allclose(fine.edges, np.linspace(-2, 8, 10_001), atol=1e-12)
    np.testing.assert_allclose(coarse.edges, np.linspace(0, 10, 5001), atol=1e-12)
    np.testing.assert_array_equal(fine.counts.reshape(-1, 2).sum(axis=1), coarse.counts)
    assert (coarse.n_events, coarse.background) == (16_144_010, 1.548e6)


def test_older_snews_message(shared_data):
    burst = pj.read(shared_data / "snews/upstream_example_timing_tier_message.json")
    assert burst.times.tolist() == [0, 0.303, 0.659236]


def test_pulsar(shared_data):
    path = shared_data / "pulsar/B1509_RXTE_short.fits"
    burst = pj.read(path)
    assert burst.n_events == 25_828
    assert np.count_nonzero(~burst.detectors[0].is_live(burst.times)) == 63
    assert pj.read(path, gti=2).warnings == ()
    phases = 2 * np.pi * 6.59609 * (burst.times - burst.times[0])
    assert 2 * abs(np.exp(1j * phases).sum()) ** 2 / phases.size == pytest.approx(585, rel=0.01)


@pytest.mark.parametrize(
    ("name", "rows", "span"), [("nakazato_s20.fits", 391, 20.05), ("accretion_steps.csv", 10_001, 10)]
)
def test_light_curves_are_not_events(shared_data, name, rows, span):
    path = shared_data / "lightcurves" / name
    curve = pj.read_light_curve(path)
    assert (curve.times.size, np.ptp(curve.times)) == (rows, pytest.approx(span))
    with pytest.raises(pj.InputError, match="light curve"):
        pj.read(path)


@pytest.mark.parametrize(
    ("name", "events", "duration"),
    [
        ("days.ecsv", 1000, 2.8941),
        ("packed.nc", 1000, 2.8941),
        ("ms.h5", 1000, 2.8941),
        ("unnamed.csv", 1000, 2.8941),
        ("two_tables.fits", 1000, 2.8941),
        ("detector_case.csv", 40, 2.883967),
        ("dotted_dates.csv", 40, 2.883967),
        ("units_row.csv", 124794, 0.08),
        ("thousands.csv", 124794, 0.08),
        ("leap.csv", 3, 2),
    ],
)
def test_files_that_were_once_misread(shared_data, name, events, duration):
    burst = pj.read(shared_data / "faults" / name)
    assert (burst.n_events, burst.duration) == (events, pytest.approx(duration, abs=1e-4))


@pytest.mark.parametrize(
    ("name", "options", "events", "live"),
    [
        ("event_dead_time.fits", {}, 400, 2.97008),
        ("split_unix_nsec.csv", {}, 400, 2.97008),
        ("split_two_columns.csv", {}, 400, 2.97008),
        ("heading_D1.csv", {}, 400, 2.97008),
        ("units_ms_1_comment.txt", {}, 600_911, 0.1),
        ("units_ms_1.csv", {}, 600_911, 0.1),
        ("dot_thousands.tsv", {"decimal": ","}, 600_911, 0.4),
        ("leap_tai.csv", {}, 400, 2.97008),
        ("leap_tai.fits", {}, 400, 2.97008),
        ("mjd_tai.h5", {"unit": "mjd"}, 400, 2.97008),
        ("nat.nc", {}, 399, 2.97008),
        ("zero_time.csv", {}, 399, 2.97008),
        ("bin_size.ecsv", {}, 600_911, 0.8),
        ("gti_ms.fits", {}, 400, 2.7),
        ("pandas_timedelta_ms.h5", {}, 400, 2.97),
        ("pandas_timedelta.csv", {}, 400, 2.97008),
        ("ctime.csv", {}, 400, 2.97),
        ("gwpy_series.h5", {}, 600_911, 0.4),
    ],
)
def test_files_whose_times_were_once_guessed_wrongly(shared_data, name, options, events, live):
    burst = pj.read(shared_data / "misread" / name, **options)
    assert (burst.n_events, burst.detectors[0].live_seconds) == (events, pytest.approx(live, abs=1e-6))
