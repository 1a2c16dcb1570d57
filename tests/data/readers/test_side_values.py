"""What a file keeps apart from its column of times: stops, live time in other groups, and values with units."""

import h5py
import numpy as np
import pytest

import pnsjax as pj
from tests.data.readers.fixtures import refusal, warned
from tests.data.readers.test_statements import COUNTS, LIVE, STARTS, table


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
