import sys

import awkward as ak
import numpy as np
import pytest
import uproot

import pnsjax as pj
from tests.data.readers.fixtures import refusal, saved, warned

RNG = np.random.default_rng(0)
TIMES, ENERGIES = RNG.uniform(0.1, 3, 200), RNG.gamma(5, 4, 200)
HITS = ak.Array([[1.0] * (k % 3) for k in range(200)])


def written(folder, kind="tree", **objects):
    with uproot.recreate(folder / "data") as file:
        for name, content in objects.items():
            if not isinstance(content, dict):
                file[name] = content
            elif kind == "tree":
                file.mktree(name, content)
            else:
                file.mkrntuple(name, content)
    return folder / "data"


def histogram(counts, edges, title, flow=(0, 0)):
    axis = uproot.writing.identify.to_TAxis("xaxis", title, len(counts), edges[0], edges[-1])
    data = np.r_[flow[0], counts, flow[1]].astype(">f8")
    return uproot.writing.identify.to_TH1x(None, "", data, data.sum(), 0, 0, 0, 0, data, axis)


@pytest.mark.parametrize("kind", ["tree", "rntuple"])
def test_a_tree_reads_as_its_table(tmp_path, kind):
    labels = ak.Array(["near", "far"] * 100)
    branches = {"t_ms": 1e3 * TIMES, "E_GeV": ENERGIES / 1e3, "weight": ENERGIES / 99, "charges": HITS, "det": labels}
    path = written(tmp_path, kind, **{"run/events": branches})
    burst, order = pj.read(path, detector="near"), np.argsort(TIMES[::2])
    assert burst.times == pytest.approx(TIMES[::2][order]) and burst.energies == pytest.approx(ENERGIES[::2][order])
    assert burst.detectors[0].weights == pytest.approx(burst.energies / 99)
    assert (burst.provenance["format"], burst.provenance["column"], burst.warnings) == ("root", "run/events/t_ms", ())
    assert "'run/events/charges' cannot be read" in refusal(path, column="charges")


@pytest.mark.parametrize("kind", ["tree", "rntuple"])
def test_the_options_of_a_table_apply(tmp_path, kind):
    stamps = 1_900_000_000 * 10**9 + np.round(1e9 * TIMES).astype(np.int64)
    path = written(tmp_path, kind, a={"gps": stamps, "q": ENERGIES}, b={"time": np.arange(40.0), "nh": np.arange(40)})
    events = pj.read(path, column="gps", unit="ns", energy="q")
    assert events.times - 1.9e9 == pytest.approx(np.sort(TIMES), abs=3e-7) and events.energies.size == 200
    bins = pj.read(path, column="b", counts="nh", bin_time="centre", unit="ms")
    assert (bins.n_events, bins.start) == (780, pytest.approx(-5e-4))


def test_a_field_of_a_record_is_a_column(tmp_path):
    path = written(tmp_path, "rntuple", events={"vertex": ak.zip({"t": TIMES, "x": ENERGIES})})
    assert np.array_equal(pj.read(path).times, np.sort(TIMES))


def test_a_tree_of_live_intervals_is_applied(tmp_path):
    path = written(tmp_path, events={"time": TIMES}, gti={"start": np.array([0.0, 2]), "stop": np.array([1.0, 3])})
    assert pj.read(path).detectors[0].gaps.tolist() == [[1, 2]]


def test_a_histogram_is_counts_in_bins_with_the_unit_of_its_axis(tmp_path):
    counts, edges = np.histogram(1e3 * TIMES, 50, (0, 3000))
    path = written(
        tmp_path, rate=histogram(counts, edges, "time [ms]", (2, 5)), spectrum=histogram(counts, edges, "Energy [MeV]")
    )
    burst = pj.read(path)
    assert burst.detectors[0].edges == pytest.approx(edges / 1e3) and np.array_equal(burst.detectors[0].counts, counts)
    assert burst.warnings == ("7 counts in the underflow and overflow of 'rate' are not analysed",)
    assert pj.read(written(tmp_path, h=histogram(counts, edges, "t [#mus]"))).stop == pytest.approx(3e-3)
    assert "unit" in refusal(written(tmp_path, h=histogram(counts, edges, "time [ticks]")))


def test_one_of_several_histograms_has_to_be_named(tmp_path):
    uneven = np.histogram(TIMES, np.geomspace(0.1, 3, 30))
    path = written(tmp_path, a=np.histogram(TIMES, 20), b=uneven)
    assert "set the column option" in refusal(path)
    burst = pj.read(path, column="b")
    assert np.array_equal(burst.detectors[0].edges, uneven[1]) and warned(burst, "has no title")


def test_what_cannot_be_read_is_named(tmp_path, monkeypatch):
    assert "no flat branch" in refusal(written(tmp_path, map=np.histogram2d(TIMES, ENERGIES)))
    path = written(tmp_path, events={"time": TIMES})
    assert "truncated" in refusal(saved(tmp_path, path.read_bytes()[:-300], "cut"))
    monkeypatch.setitem(sys.modules, "uproot", None)
    assert refusal(path) == "reading ROOT needs uproot: pip install 'pnsjax[root]'"
