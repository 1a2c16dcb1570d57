"""A column that might be an exposure never stops an ordinary file, and never lets a false wave through."""

import numpy as np
import pytest
from astropy.io import fits

import pnsjax as pj
from pnsjax.data.readers.false_waves import could_fake_a_wave
from tests.data.readers.fixtures import refusal, warned
from tests.data.readers.test_side_values import datasets, exposure_of
from tests.data.readers.test_statements import COUNTS, LIVE, STARTS, TIMES, events, table

RNG = np.random.default_rng(1)
DEAD_TIMES, GAPS = RNG.uniform(1.5e-5, 3e-5, TIMES.size), np.diff(TIMES, prepend=TIMES[0])
JITTER = RNG.uniform(0.97, 1, STARTS.size)  # a live share with no period


def test_a_nicer_event_list_is_read_whole(tmp_path):
    burst = pj.read(events(tmp_path, columns=[fits.Column("DEADTIME", "E", unit="s", array=DEAD_TIMES)]))
    assert burst.times == pytest.approx(TIMES)
    assert warned(burst, f"own time, {100 * DEAD_TIMES.sum() / np.ptp(TIMES):.2g}% of the record")


def test_the_shared_nicer_file_is_read_whole(shared_data):
    burst = pj.read(shared_data / "misread" / "event_dead_time.fits")
    assert (burst.n_events, np.ptp(burst.times)) == (400, pytest.approx(2.97008, abs=1e-5))


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("deadtime", DEAD_TIMES),
        ("dead_time_us", 1e6 * DEAD_TIMES),
        ("livetime", 0.9 * GAPS),  # since the last event, as IXPE gives it
        ("LIVETIME", (9e5 * GAPS).astype(int)),
        ("livetime", 1000 + 0.9 * TIMES),  # since the run began, as Fermi's LAT does
        ("DEADC", RNG.normal(0.98, 0.001, TIMES.size)),
        ("busy", RNG.integers(2, size=TIMES.size)),
        ("live", RNG.choice(["yes", "no"], TIMES.size)),
    ],
)
def test_a_harmless_column_beside_events_gets_a_note(tmp_path, name, values):
    burst = pj.read(table(tmp_path, time=TIMES, **{name: values}))
    assert burst.times == pytest.approx(TIMES) and warned(burst, repr(name))


@pytest.mark.parametrize(("name", "scale"), [("live_frac", 1), ("exposure", 1), ("live_pct", 100), ("dead_frac", 1)])
def test_events_whose_live_share_oscillates_are_refused(tmp_path, name, scale):
    path = table(tmp_path, time=TIMES, **{name: scale * (0.6 + 0.3 * np.sin(40 * TIMES))})
    assert "events need live intervals" in refusal(path)
    assert pj.read(path, exposure="none").n_events == TIMES.size


UNCLEAR = {
    "area times time": lambda live: {"exposure": 3000 * live},
    "percent": lambda live: {"efficiency": 100 * live},
    "a time or a share": lambda live: {"deadtime": 0.01 * (1 - live)},
    "running total": lambda live: {"livetime": np.cumsum(0.01 * live)},
    "two of them": lambda live: {"livetime": 0.01 * live, "efficiency": JITTER[::-1]},
}


@pytest.mark.parametrize("columns", UNCLEAR.values(), ids=UNCLEAR)
def test_an_unclear_exposure_of_bins_is_refused_only_if_it_could_fake_a_wave(tmp_path, columns):
    assert "exposure option" in refusal(table(tmp_path, time=STARTS, counts=COUNTS, **columns(LIVE)))
    burst = pj.read(table(tmp_path, time=STARTS, counts=COUNTS, **columns(JITTER)))
    assert exposure_of(burst) == pytest.approx(0.01) and warned(burst, "read without it")


def test_an_unclear_exposure_that_is_asked_for_is_refused(tmp_path):
    assert "not plainly" in refusal(table(tmp_path, time=STARTS, counts=COUNTS, area=3000 * JITTER), exposure="area")


def test_columns_that_repeat_the_live_time_do_not_hide_it(tmp_path):
    columns = {"livetime": 0.01 * LIVE, "fracexp": LIVE, "deadtime": 0.01 * (1 - LIVE), "dt": 0.01 * JITTER}
    assert exposure_of(pj.read(table(tmp_path, time=STARTS, counts=COUNTS, **columns))) == pytest.approx(0.01 * LIVE)


def test_what_only_sounds_like_an_exposure_leaves_the_bins_whole(tmp_path):
    bins = {"time": STARTS, "counts": COUNTS}
    for column in ({"dt": ["", *np.diff(STARTS)]}, {"exposure": 0 * STARTS}, {"uptime": 1e4 + STARTS}):
        assert exposure_of(pj.read(table(tmp_path, **bins, **column))) == pytest.approx(0.01)
    for array in ({"housekeeping__livetime": LIVE[:30]}, {"exposure": np.arange(5.0)}):
        assert exposure_of(pj.read(datasets(tmp_path, **bins, **array))) == pytest.approx(0.01)


def test_a_wave_in_the_share_counts_from_a_power_of_one():
    """A modulation of depth M gives n events the power n·M²/4."""
    counts, wave = np.full(STARTS.size, 80.0), np.cos(2 * np.pi * 7 * STARTS)
    depth = 2 / np.sqrt(counts.sum())
    assert [could_fake_a_wave(STARTS, counts, 1 + size * depth * wave) for size in (0.9, 1.1)] == [False, True]


def test_words_and_holes_in_what_is_not_needed_do_not_stop_the_events(tmp_path):
    worded = pj.read(datasets(tmp_path, time=TIMES, time_offset="none", timedel="n/a"))
    assert worded.times == pytest.approx(TIMES) and warned(worded, "time_offset is not a number")
    records = np.rec.fromarrays([TIMES, np.r_[-999, np.full(TIMES.size - 1, 10.0)]], names="time,energy")
    holed = pj.read(datasets(tmp_path, events=(records, {"missing_value": -999})))
    assert holed.times == pytest.approx(TIMES) and warned(holed, "energies were not kept")
