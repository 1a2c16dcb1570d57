import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import pnsjax as pj
from pnsjax.data.clock import missing_stamps
from pnsjax.data.readers import text
from tests.data.readers.fixtures import refusal, saved, warned

TIMES = [-0.25, 0.107, 1.5]
CLEAN = "time_s,energy\n-0.25,20\n0.107,13.5\n1.5,7\n"


def bins_text(times, header="time,counts", counts=None):
    counts = 100 + np.arange(len(times)) % 7 if counts is None else counts
    return f"{header}\n" + "".join(f"{t},{n}\n" for t, n in zip(times, counts, strict=True))


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\n") + "\x1a",
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("\n", "\n\n,\n  \n"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", ",\t"),
        CLEAN.replace(",", "\t\t"),
        CLEAN.replace("-", "\N{MINUS SIGN}"),
        *(CLEAN.replace(",", mark).replace(".", ",") for mark in ";\t |"),
        "Run 5, 2024\n\nRows,3\n" + CLEAN,
        "sep=,\n" + CLEAN,
        "# " + CLEAN,
        "#,time\n1,-0.25\n2,0.107\n3,1.5",
        "-0.25\n0.107\n1.5",
        "Run 5\n-0.25 # first\n% skipped\n1.07D-1\n+1.5\n",
        "time\n-0,25\n0,107\n1,5\n",
        "time, s\n-0,25\n0,107\n1,5\n",
        '"time","E"\n"-0,25","20"\n"0,107","13,5"\n"1,5","7"\n',
        ",Time\n0,-0.25\n1,0.107\n2,1.5\n",
        'id,TIME_MS,note\n1,-250,a b\n#2,9,x\n3,107,\n4,1500,"c, d"\n',
        "E (MeV)  Time (ms)\n20 -250\n13 107\n7 1500\n",
        "# energy [MeV] time [ms]\n20 -250\n13 107\n7 1500\n",
        "# time in ms\n-250\n107\n1500\n",
        "timeMs\n-250\n107\n1500\n",
        "-250 ms\n107 ms\n1500 ms\n",
        "time,energy\nms,MeV\n-250,20\n107,13\n1500,7\n",
        "time energy\n[ms] [MeV]\n---- ----\n-250 20\n107 13\n1500 7\n",
        "| time_s | E |\n|---|---|\n| -0.25 | 20 |\n| 0.107 | 13 |\n| 1.5 | 7 |\n",
        "Time (µs)\n-250000\n107000\n1500000\n".encode("cp1252"),
        "time_err,time,dead_time\n1,-0.25,1\n1,0.107,1\n1,1.5,1\n",
        "-0.25 20\n0.107 13\n1.5 7\n",
        "-0.25,20,1,2\n0.107,nan,1,2\n1.5,7,1,2\n",
    ],
)
def test_tables_as_people_save_them(tmp_path, content):
    assert pj.read(saved(tmp_path, content)).times.tolist() == TIMES


@pytest.mark.parametrize("content", [CLEAN, "time_s\n-0.25\n0.107\n1.5\n", "-0.25\n0.107\n1.5\n"])
def test_ordinary_tables_give_no_warning(tmp_path, content):
    assert pj.read(saved(tmp_path, content)).warnings == ()


def test_provenance(tmp_path):
    burst = pj.read(saved(tmp_path, "Time (ms)\n1.5\n2\n", "run.txt"))
    chosen = {"file": "run.txt", "format": "table", "column": "Time (ms)", "unit": "ms"}
    assert burst.provenance == chosen | {"column_reason": "by its heading", "unit_reason": "by its heading"}
    assert "ms – by its heading" in str(burst) and "_reason" not in str(burst)
    both = pj.Burst.combine([burst, pj.read(saved(tmp_path, "1.5\n2\n", "bare.txt"))])
    assert "ms, s – run.txt: by its heading; bare.txt: assumed, as the file states none" in str(both)


@pytest.mark.parametrize(
    ("content", "cause", "options", "times"),
    [
        ("1,5\n2,25\n", "decimal option", {"decimal": ","}, [1.5, 2.25]),
        ("1,5\n4,25\n", "decimal option", {"decimal": "."}, [1, 4]),
        ("t;E\n1,500;3\n2,250;4\n", "decimal option", {"decimal": ","}, [1.5, 2.25]),
        ("a,b\n1,2.5\n3,4\n", "'a', 'b'", {"column": "B"}, [2.5, 4]),
        ("time,t\n1,2.5\n3,4\n", "column option", {"column": "t"}, [2.5, 4]),
        ("1 0.5\n2 0.7\n3 1.9\n", "column option", {"column": 2}, [0.5, 0.7, 1.9]),
        ("1 0.9\n2 0.7\n3 1.9\n", "row number", {"column": "2"}, [0.7, 0.9, 1.9]),
        ("Recorded times\n0.1 20\n0.4 7\n0.9 9\n", "column option", {"column": 1}, [0.1, 0.4, 0.9]),
        ("# all times in ms, run 4\n1.5\n3\n", "unit option", {"unit": "ms"}, [0.0015, 0.003]),
        ("time (10 ns)\n1\n3\n", "unit option", {"unit": "ns"}, [1e-9, 3e-9]),
        ("time_min\n1\n3\n", "unit option", {"unit": "s", "counts": "none"}, [1, 3]),
        ("time (yr)\n2031.5\n2031.75\n", "unit option", {"unit": "s"}, [2031.5, 2031.75]),
        ("t\n1700000000000\n1700000000500\n", "unit option", {"unit": "ms"}, [1.7e9, 1.7e9 + 0.5]),
        ("t,counts\n0.1,5\n0.35,6\n0.42,7\n", "counts option", {"counts": "none"}, [0.1, 0.35, 0.42]),
        ("dt\n0.5\n0.25\n", "column option", {"column": "dt"}, [0.25, 0.5]),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(tmp_path, content, cause, options, times):
    path = saved(tmp_path, content)
    assert cause in refusal(path)
    assert pj.read(path, **options).times.tolist() == times


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN + "# note\n\nabc,3\n2,3\n", "line 7: column 'time_s' is 'abc'"),
        (CLEAN + "nan,3\n", "line 5"),
        (CLEAN + "1e999,3\n", "line 5"),
        (CLEAN + "#N/A,3\n", "line 5"),
        (CLEAN + ",3\n", "line 5: column 'time_s' is empty"),
        (CLEAN + "1.7", "line 5 has 1 field"),
        (CLEAN + "1,7,3\n", "line 5 has 3 field"),
        (CLEAN + CLEAN, "line 5"),
        (CLEAN + '2,"a\n3,b"\n', "line 5 leaves a quote open"),
        (bins_text(np.round(0.0015 * np.arange(41), 3), ""), "counts option"),
        (bins_text(np.geomspace(0.01, 10, 40), ""), "counts option"),
        ("0.1x\n0.2\n0.35\n0.7\n", "line 1"),
        ("n/a,5\n0.2,5\n0.35,5\n0.7,5\n", "line 1"),
        ("0.1\n0.2 5\n0.35 5\n0.7 5\n0.9 5\n", "line 1"),
        ("time\n1,234.5\n1,300.25\n", "header on line 1"),
        ("name,time\na,0.1\nb,0.3\nTotal,0.4\n", "line 4"),
        ("0.1,0.2,0.35,0.7\n", "column option"),
        ("time_s\n", "no rows"),
        ("counts\n5\n7\n", "column option"),
        ("\n".join(str(1500 + n * 37 % 50) for n in range(20)), "counts without times"),
        ("time\n2024-03-04T12:00:00\n2024-03-04T12:00:01\n2024-03-04T12:00:61\n", "line 4"),
        (bins_text([0, 1, 2], counts=[0, 0, 0]), "all counts are zero"),
        (bins_text([0, 1, 2], counts=[1, -1, 0]), "line 3: counts must not be negative"),
        (bins_text([0, 1, 2, 2, 3]), "line 5: the time 2 s is there twice"),
        (bins_text([*range(20), 20.5]), "line 22"),
        (bins_text([*range(20), *range(20, 80, 5)]), "the step changes"),
        (bins_text([*np.arange(20) / 1000, 1e5]), "line 22"),
        (bins_text(np.arange(20) / 100, "time,y"), "counts option"),
        (bins_text(np.arange(20) / 100, "time,counts/s"), "is a rate"),
        ("t_start,t_stop,counts\n0,2,5\n1,5,5\n", "line 3: the bin overlaps"),
    ],
)
def test_bad_tables_name_the_cause(tmp_path, content, cause):
    assert cause in refusal(saved(tmp_path, content))


def test_an_unknown_column_lists_the_columns(tmp_path):
    assert "'time_s', 'energy'" in refusal(saved(tmp_path, CLEAN), column="tim")


def test_the_unit_option_overrides_the_header_and_says_so(tmp_path):
    burst = pj.read(saved(tmp_path, CLEAN), unit="ms")
    assert burst.times[-1] == 0.0015
    assert warned(burst, "read in ms")


def test_large_clocks_keep_their_precision(tmp_path):
    stamps = [1_700_000_000_000_000_129 + 1_000_003 * n**2 for n in range(50)]
    burst = pj.read(saved(tmp_path, "time_ns\n" + "\n".join(map(str, stamps))))
    assert burst.times.tolist() == [stamp / 10**9 for stamp in stamps]


@pytest.mark.parametrize("separator", [",", " "])
def test_dated_detectors_share_a_reference_but_not_a_clock(tmp_path, separator):
    rows = ["Detector,UTC", "A,2024-03-04 12:00:01.5Z", "B,2024-03-04 12:00:00.000000001Z", "A,2024-03-04 12:00:02Z"]
    path = saved(tmp_path, "\n".join(rows).replace(",", separator))
    burst = pj.read(path)
    assert {d.name: d.times.tolist() for d in burst.detectors} == {"A": [1.499999999, 1.999999999], "B": [0]}
    assert (burst.reference, burst.clocks) == ("2024-03-04T12:00:00.000000001", (0, 1))
    assert pj.read(path, detector="a").times.tolist() == [1.499999999, 1.999999999]
    assert "['A', 'B']" in refusal(path, detector="C")


def test_a_code_page_is_noted_or_named(tmp_path):
    path = saved(tmp_path, "detector,time\nБаксан,0.5\nБаксан,0.7\n".encode("cp1251"))
    assert warned(pj.read(path), "encoding option")
    assert pj.read(path, encoding="cp1251").detectors[0].name == "Баксан"
    assert "encoding option" in refusal(path, encoding="utf-8")


def test_weights_are_used_only_when_named_or_headed_so(tmp_path):
    path = saved(tmp_path, "time,p,Weight\n0.7,0.1,1\n0.2,0.9,2\n")
    assert pj.read(path).detectors[0].weights.tolist() == [2, 1]
    assert pj.read(path, weights="p").detectors[0].weights.tolist() == [0.9, 0.1]
    assert pj.read(path, weights="none").detectors[0].weights is None
    assert pj.read(saved(tmp_path, "time,w\n0.7,0.1\n0.2,0.9\n")).detectors[0].weights is None


@pytest.mark.parametrize(
    ("header", "shift", "options"),
    [
        ("", 0, {}),
        ("time_s,counts", 0, {}),
        ("t,N", 0, {}),
        ("bin_start,counts", 0, {}),
        ("Bin centre (s),Counts", 0.5, {}),
        ("t_end,counts", 1, {}),
        ("time,y", 0.5, {"counts": "y", "bin_time": "centre"}),
    ],
)
@pytest.mark.parametrize("origin", [-0.01, 5e8])
def test_every_way_to_label_bins_gives_the_same_edges(tmp_path, header, shift, options, origin):
    edges = origin + 0.002 * np.arange(31)
    burst = pj.read(saved(tmp_path, bins_text(edges[:-1] + 0.002 * shift, header)), **options)
    np.testing.assert_allclose(burst.detectors[0].edges, edges, rtol=3e-16, atol=1e-15)
    assert warned(burst, "bin_time") == (header in ("", "time_s,counts", "t,N"))


def test_rounded_bin_times_return_to_their_grid(tmp_path):
    burst = pj.read(saved(tmp_path, bins_text(np.round(0.0016384 * np.arange(500), 4))))
    assert np.ptp(np.diff(burst.detectors[0].edges)) < 1e-15
    assert warned(burst, "rounded")


def test_missing_rows_are_gaps(tmp_path):
    burst = pj.read(saved(tmp_path, bins_text(np.r_[900:1000, 0:100] / 100, "")))
    np.testing.assert_allclose(burst.detectors[0].live, [[0, 1], [9, 10]])
    assert warned(burst, "1 gap")


def test_bins_with_edges_of_their_own(tmp_path):
    (found,) = pj.read(saved(tmp_path, "t_min_ms,t_max_ms,counts\n0,1,5\n1,3,9\n5,6,4\n")).detectors
    assert found.edges.tolist() == [0, 0.001, 0.003, 0.005, 0.006]
    assert found.counts.tolist() == [5, 9, 0, 4]
    assert found.gaps.tolist() == [[0.003, 0.005]]


def test_events_on_a_coarse_clock_are_not_bins(tmp_path):
    times = np.sort(np.random.default_rng(0).integers(0, 5000, 500)) / 1000
    assert not pj.read(saved(tmp_path, bins_text(times, ""))).binned


def test_suspicious_events_get_a_warning(tmp_path):
    times = np.random.default_rng(0).random(20).tolist()
    assert warned(pj.read(saved(tmp_path, "\n".join(map(str, 2 * times)))), "repeat")
    assert warned(pj.read(saved(tmp_path, "\n".join(str(n / 8) for n in range(20)))), "evenly spaced")
    assert warned(pj.read(saved(tmp_path, "20.5\n9000.25\n")), "unit option")


def test_rows_and_line_numbers_carry_across_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK", 64)
    times = np.sort(np.random.default_rng(0).random(1500)).tolist()
    lines = ["# a long preamble"] * 20 + ["time", *map(repr, times[:1200]), "", "# more", *map(repr, times[1200:])]
    assert pj.read(saved(tmp_path, "\r\n".join(lines))).times.tolist() == times
    assert f"line {len(lines) + 1}" in refusal(saved(tmp_path, "\r\n".join([*lines, "0,5"])))


@given(
    times=st.lists(st.floats(-1e8, 1e8), min_size=1, max_size=30),
    style=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n", "\n# note\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "Données du run 7", "# comment"]),
    order=st.permutations(range(3)),
)
def test_events_round_trip(tmp_path_factory, times, style, ending, encoding, title, order):
    assume(not missing_stamps(np.array(times), fewest=10).any())  # a zero among ten large stamps is left out
    separator, mark = style
    rows = [["Time(s)", "energy", "channel"], *([repr(t), "12.5", "ibd"] for t in times)]
    lines = [title, *(separator.join(row[i].replace(".", mark) for i in order) for row in rows)]
    path = saved(tmp_path_factory.getbasetemp(), ending.join(lines).encode(encoding))
    assert pj.read(path).times.tolist() == sorted(times)


@given(
    counts=st.lists(st.integers(1, 10**7), min_size=3, max_size=40),
    start=st.floats(-100, 100),
    width=st.floats(1e-4, 0.5),
    header=st.sampled_from(["", "time,counts", "# t, counts"]),
)
def test_bins_round_trip(tmp_path_factory, counts, start, width, header):
    edges = start + width * np.arange(len(counts) + 1)
    path = saved(tmp_path_factory.getbasetemp(), bins_text(edges[:-1], header, counts))
    (found,) = pj.read(path, decimal=".").detectors
    assert found.counts.tolist() == counts
    np.testing.assert_allclose(found.edges, edges, atol=1e-12)
