"""NUANCE, RAT-PAC and SNEWS files."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pnsjax as pj
from tests.data.readers.fixtures import refusal, saved, warned

START = "2024-03-04T12:00:00.123456789"
NANOSECONDS = st.lists(st.integers(-(10**9), 2 * 10**10), min_size=1, max_size=20)


def sntools(times):
    event = "$ begin\n$ nuance 1\n$ vertex 1 2 3 {:.8f}\n$ track -12 15 0 0 1 -1\n$ info 0 0 0\n$ end\n"
    return "# made for a test\n" + "".join(event.format(1e3 * t) for t in times) + "$ stop\n"


def sksnsim(times):
    event = "begin\nnuance 1\nvertex 1 2 3 {:.11f}\ntrack -12 15 0 0 1 -1\nend\n"
    return "".join(map(event.format, times)) + "stop\n"


def ratpac(times):
    event = "2\n1 -11 0 0 0.1 0.1 0.1 0.0005 {:.12e} 1 2 3\n1 2112 0 0 0.1 0.1 0.1 0.9 0.0 1 2 3\n"
    return "".join(event.format(1e9 * delay) for delay in np.diff(times, prepend=0))


def message(series, **fields):
    return json.dumps({"detector_name": "JUNO", "start_time_utc": START + "Z", "timing_series": series, **fields})


@pytest.mark.parametrize("layout", [sntools, sksnsim, ratpac])
@given(
    stamps=NANOSECONDS, ending=st.sampled_from(["\n", "\r\n", "\n\n"]), encoding=st.sampled_from(["utf-8", "utf-16"])
)
def test_event_lists_round_trip(tmp_path_factory, layout, stamps, ending, encoding):
    times = np.array(stamps) / 1e9
    path = saved(tmp_path_factory.getbasetemp(), layout(times).replace("\n", ending).encode(encoding))
    np.testing.assert_allclose(pj.read(path).times, np.sort(times), rtol=0, atol=1e-10)


def test_nuance_states_its_unit_and_takes_another(tmp_path):
    path = saved(tmp_path, sksnsim([5, 7]))
    assert warned(pj.read(path), "in s, as SKSNSim")
    burst = pj.read(path, unit="ns")
    assert (burst.times.tolist(), burst.provenance["unit"], burst.warnings) == ([5e-9, 7e-9], "ns", ())


@given(stamps=NANOSECONDS, zone=st.sampled_from(["", "Z"]))
def test_snews_events_round_trip(tmp_path_factory, stamps, zone):
    folder, seconds = tmp_path_factory.getbasetemp(), np.sort(stamps)
    current = pj.read(saved(folder, message(stamps)))
    assert (current.times.tolist(), current.reference) == ((seconds / 1e9).tolist(), START)
    instants = np.datetime64(START) + np.array(stamps, "m8[ns]")
    older = pj.read(saved(folder, json.dumps({"timing_series": [f"{t}{zone}" for t in instants]})))
    assert older.times.tolist() == ((seconds - seconds[0]) / 1e9).tolist()
    assert older.reference == str(instants.min())


@given(counts=st.lists(st.integers(1, 10**7), min_size=1, max_size=20), width=st.integers(1, 10**9))
def test_snews_bins_round_trip(tmp_path_factory, counts, width):
    content = message(counts, time_bin_width_ns=width, background_rate_Hz=1.5e6)
    burst = pj.read(saved(tmp_path_factory.getbasetemp(), content))
    (found,) = burst.detectors
    assert (found.name, found.counts.tolist(), found.background, burst.reference) == ("JUNO", counts, 1.5e6, START)
    assert found.edges.tolist() == [n * width / 1e9 for n in range(len(counts) + 1)]


@pytest.mark.parametrize(("flag", "marked"), [(True, True), ("True", True), ("False", False)])
def test_a_test_message_says_so(tmp_path, flag, marked):
    assert warned(pj.read(saved(tmp_path, message([1, 2], is_test=flag))), "test") == marked


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (sntools([1, 2])[:-7], "truncated"),
        (sntools([1, 2]) * 2, "line 16 does not belong after 'stop'"),
        (sntools([1, 2]).replace("2000.0", "2x"), "line 10"),
        (sntools([1, 2]).replace("3 2000", "2000"), "line 10"),
        (sntools([1])[:-7] + sksnsim([2]), "units differ"),
        (sksnsim([1]).replace("vertex", "track"), "line 5"),
        (sksnsim([]), "no events"),
        (ratpac([1, 2])[:-10], "line 6 is truncated"),
        (ratpac([1, 2]).rsplit("1 2112", 1)[0], "truncated"),
        (ratpac([1, 2]) + "x\n", "line 7"),
        (message([1, 2])[:-3], "truncated"),
        (message([1, 2]) * 2, "several messages"),
        (message([]), "at least one"),
        (message([1, None]), "entry 2"),
        (message([1, True]), "entry 2"),
        (message([0.1, 0.25]), "unit option"),
        (message([START, 5]), "entry 2"),
        (message([0, 0], time_bin_width_ns=5), "all counts are zero"),
        (message([1, 2], time_bin_width_ns=0), "time_bin_width_ns"),
        (message([1, 2], start_time_utc="noon"), "start_time_utc"),
        ('{"timing_series": [1], "timing_series": [2]}', "twice"),
        ('{"tier": "Heartbeat"}', "no timing_series"),
        pytest.param("[" * 100_000, "nested", id="nested"),
    ],
    ids=lambda value: value[-20:],
)
def test_damage_is_named(tmp_path, content, cause):
    assert cause in refusal(saved(tmp_path, content))
