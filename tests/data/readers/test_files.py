"""What holds for every format: opening, options, limits; and light curves."""

import bz2
import gzip
import lzma
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pnsjax as pj
from pnsjax.base import limits
from tests.data.readers.fixtures import refusal, saved

TABLE = b"time_s\n0.125\n0.5\n2.25\n"


@pytest.mark.parametrize("codec", [gzip, bz2, lzma])
def test_compressed_files(tmp_path, codec):
    content = codec.compress(TABLE)
    assert pj.read(saved(tmp_path, content)).times.tolist() == [0.125, 0.5, 2.25]
    assert "truncated" in refusal(saved(tmp_path, content[:-6]))


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="pipes have no paths here")
def test_a_pipe():
    source, sink = os.pipe()
    os.write(sink, TABLE)
    os.close(sink)
    with open(source):
        assert pj.read(f"/dev/fd/{source}").n_events == 3


def test_paths_that_are_not_files(tmp_path):
    assert "no such file" in refusal(tmp_path / "absent\n.csv")
    assert "directory" in refusal(tmp_path)
    assert "from_times" in refusal([0.1, 0.2])


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (b"", {}, "empty"),
        (b"\xef\xbb\xbf \n", {}, "empty"),
        (gzip.compress(b"", mtime=0), {}, "empty"),
        (pickle.dumps([0.1, 0.2]), {}, "pickle"),
        (bytes(range(256)), {}, "neither text"),
        (TABLE.decode().encode("utf-16")[:-1], {}, "truncated"),
        (TABLE, {"format": "csv"}, "format must be one of"),
        (TABLE, {"format": "fits"}, "format option"),
        (TABLE, {"format": "nuance"}, "line 1"),
        (TABLE, {"unit": "weeks"}, "unit must be one of"),
        (TABLE, {"encoding": "hex"}, "encoding must"),
        (TABLE, {"gti": 1}, "gti option does not apply"),
        (TABLE, {"bin_time": "end"}, "binned counts"),
        (TABLE, {"detector": "IMB"}, "no detector column"),
        (TABLE, {"weights": "time_s"}, "both"),
    ],
)
def test_unusable_content_or_options(tmp_path, content, options, cause):
    assert cause in refusal(saved(tmp_path, content), **options)


def test_the_size_limit_holds_after_decompression(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 1000)
    for pack in (bytes, gzip.compress):
        assert "limit of 1,000 bytes" in refusal(saved(tmp_path, pack(TABLE + b"0.1\n" * 1000)))


def test_too_many_rows_are_refused_before_they_are_read(tmp_path, monkeypatch):
    with open(tmp_path / "header", "wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**9,)})
    assert "past the limit" in refusal(tmp_path / "header")
    monkeypatch.setattr(limits, "MAX_EVENTS", 100)
    monkeypatch.setattr(limits, "MAX_INPUT_BINS", 100)
    assert "past the limit" in refusal(saved(tmp_path, TABLE + b"bad\n" + b"0.1\n" * 1000))


def test_too_many_detectors(tmp_path):
    path = saved(tmp_path, "detector,time\n" + "".join(f"d{n},0.{n}\n" for n in range(40)))
    assert "40 detectors" in refusal(path)
    assert pj.read(path, detector="d7").times.tolist() == [0.7]


def test_reading_a_table_loads_no_heavy_library(tmp_path):
    heavy = "{'jax', 'pandas', 'astropy', 'h5py'} & set(sys.modules)"
    code = f"import sys, pnsjax; pnsjax.read(sys.argv[1]); print({heavy})"
    done = subprocess.run([sys.executable, "-c", code, saved(tmp_path, TABLE)], capture_output=True, text=True)
    assert done.stdout.strip() == "set()"


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("time_s,rate\n0,1\n0.5,4\n0.5,2\n1,0\n", {}),
        ("1 0\n0.5 2\n0.5 4\n0 1\n", {}),
        ("Flux;Time (ms);error\n1;0;9\n4;500;9\n2;500;9\n0;1000;9\n", {}),
        ("t a b\n0 9 1\n0.5 9 4\n0.5 9 2\n1 9 0\n", {"rate": "b"}),
    ],
)
def test_light_curves_with_repeated_or_descending_rows(tmp_path, content, options):
    curve = pj.read_light_curve(saved(tmp_path, content), **options)
    assert curve(np.array([0.25, 0.75])).tolist() == [2.5, 1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [("t a b\n0 1 2\n1 1 2\n", "rate option"), ("t,rate\n0,1\n\n1,-1\n", "line 4"), (TABLE, "rate option")],
)
def test_bad_light_curves(tmp_path, content, cause):
    assert cause in refusal(saved(tmp_path, content), pj.read_light_curve)


@given(rows=st.dictionaries(st.floats(-10, 100), st.floats(1e-3, 1e53), min_size=2, max_size=20))
def test_light_curves_round_trip(tmp_path_factory, rows):
    path = saved(tmp_path_factory.getbasetemp(), "".join(f"{t!r} {rate!r}\n" for t, rate in rows.items()))
    curve = pj.read_light_curve(path)
    assert list(zip(curve.times, curve.rates, strict=True)) == sorted(rows.items())
