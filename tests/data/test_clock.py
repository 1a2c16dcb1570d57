import datetime
from fractions import Fraction

import astropy.units as u
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from astropy.table import Column, MaskedColumn
from astropy.time import Time, TimeDelta
from astropy.utils.masked import Masked

from pnsjax import Burst, InputError
from pnsjax.data.clock import as_floats, as_seconds

WHOLE = [3, 1, 2]
ISO = ["2024-03-04T12:00:01.000000003", "2024-03-04T12:00:00.000000001", "2024-03-04T12:00:00.500000001"]


@pytest.mark.parametrize(
    "values",
    [
        WHOLE,
        tuple(WHOLE),
        ["3", "1.0", " 2e0"],
        [Fraction(3), 1, 2.0],
        *(np.array(WHOLE, dtype) for dtype in ("u1", "i1", ">i4", ">u8", "f2", ">f4", ">f8", "g", "O", "S")),
        np.array(WHOLE)[:, None],
        np.ma.array(WHOLE, mask=False),
        *(pd.Series(WHOLE, dtype=dtype) for dtype in ("int64", "Int64", "Float32", "category")),
        pd.DataFrame({"unit": WHOLE}),
        np.array(WHOLE, "m8[s]"),
        np.array([3000, 1000, 2000], ">m8[ms]"),
        pd.to_timedelta(WHOLE, "s"),
        [datetime.timedelta(seconds=n) for n in WHOLE],
        [3000, 1000, 2000] * u.ms,
        [3 * u.s, 1000 * u.ms, 2 * u.s],
        np.array(WHOLE) / 4 * u.Unit("4 s"),
        Column([3e6, 1e6, 2e6], unit="us"),
        TimeDelta(WHOLE, format="sec"),
    ],
    ids=lambda values: type(values).__name__,
)
def test_every_container_gives_the_same_seconds(values):
    readings = as_seconds(values)
    assert readings.seconds.dtype == np.float64
    np.testing.assert_allclose(readings.seconds, WHOLE, rtol=1e-15)
    assert readings.reference is None


@pytest.mark.parametrize(
    ("dtype", "step"), [("float32", 2**-22), ("float16", 2**-9), ("bfloat16", 2**-6), ("int32", 0)]
)
def test_jax_arrays_state_their_rounding(dtype, step):
    readings = as_seconds(jnp.array(WHOLE, dtype))
    assert (readings.seconds.tolist(), readings.resolution) == (WHOLE, step)


def test_resolution_is_in_seconds_and_reaches_the_burst():
    times = np.array([1000, 5000], ">f4")
    step = float(np.spacing(np.float32(5000)))
    assert Burst.from_times(times, unit="ms").detectors[0].resolution == step / 1000
    assert as_seconds(times * u.ms).resolution == step / 1000
    assert as_seconds(pd.Series([1000, 5000], dtype="Float32")).resolution == step
    assert as_seconds(times.astype(float)).resolution == 0


@pytest.mark.parametrize("wrap", [list, np.array, lambda v: pd.Series(v, dtype="Int64"), lambda v: map(str, v)])
@pytest.mark.parametrize("origin", [0, 1_700_000_000 * 10**9, -(10**18)])
def test_integer_nanoseconds_are_rounded_once(wrap, origin):
    stamps = [origin + int(n) for n in np.random.default_rng(0).integers(0, 10**10, 200)]
    assert as_seconds(wrap(stamps), "ns").seconds.tolist() == [float(Fraction(n, 10**9)) for n in stamps]


@pytest.mark.parametrize(
    "values",
    [
        ISO,
        [text.replace("T", " ") + "Z" for text in ISO],
        [text.replace("T12:00", "T08:30") + "-03:30" for text in ISO],
        np.array(ISO, "S"),
        np.array(ISO, "M8[ns]"),
        np.array(ISO, ">M8[ns]"),
        pd.Series(ISO),
        pd.Series(pd.to_datetime(ISO, utc=True)).dt.tz_convert("Asia/Tokyo"),
        list(pd.to_datetime(ISO, utc=True).tz_convert("Asia/Tokyo")),
    ],
    ids=lambda values: type(values).__name__,
)
def test_dates_count_from_the_earliest(values):
    readings = as_seconds(values)
    assert (readings.seconds.tolist(), readings.reference) == ([1.000000002, 0, 0.5], ISO[1])


def test_astropy_times_count_leap_seconds():
    readings = as_seconds(Time(["2017-01-01T00:00:00.25", "2016-12-31T23:59:59"]))
    np.testing.assert_allclose(readings.seconds, [2.25, 0], atol=1e-9)
    assert readings.reference == "2016-12-31T23:59:59.000000000"


@pytest.mark.parametrize(
    ("values", "unit", "cause"),
    [
        ([1, np.nan], None, "entry 2 of times is nan"),
        ([1, 2, -np.inf], None, "entry 3 of times is -inf"),
        ([1, None], None, "entry 2"),
        (["1", "1_0"], None, "entry 2"),
        (pd.Series([1, None], dtype="Int64"), None, "entry 2"),
        (np.ma.array([1, 2], mask=[0, 1]), None, "entry 2 of times is masked"),
        (MaskedColumn([1, 2], mask=[0, 1], unit="s"), None, "masked"),
        (Masked([1, 2] * u.s, mask=[0, 1]), None, "masked"),
        (np.array([ISO[0], "NaT"], "M8[ns]"), None, "entry 2 of times is NaT"),
        (np.array(["1500-01-01"], "M8[s]"), None, "292 years"),
        ([ISO[0], "2024-02-30T00:00:00"], None, "entry 2"),
        ([ISO[0], ISO[1] + "+02:00"], None, "entry 1 of times has no time zone"),
        (ISO, "ms", "no unit"),
        ([1, 2] * u.ms, "s", "in ms"),
        ([1, 2] * u.MeV, None, "MeV"),
        ([1 * u.s, 2.0], None, "mix"),
        ([1.7e12, 1.7e12 + 5], None, "unit option"),
        ([20_000_000, 900_000_001], None, "unit option"),
        ([1, 2], "hours", "unit must be"),
        ([True, False], None, "True and False"),
        ([1j], None, "complex"),
        (np.ones((3, 2)), None, "one column"),
        ([[1, 2], [3]], None, "one column"),
        (1.5, None, "one column"),
        ("events.csv", None, "pnsjax.read"),
    ],
)
def test_bad_times_are_refused_with_the_cause(values, unit, cause):
    with pytest.raises(InputError, match=cause):
        as_seconds(values, unit)


def test_unix_seconds_need_no_unit():
    assert as_seconds([1.7e9, 1.7e9 + 0.5]).seconds[1] == 1.7e9 + 0.5


def test_the_input_is_neither_changed_nor_shared():
    values = np.array([1000.0, 2000.0])
    assert not np.shares_memory(as_floats(values, "counts"), values)
    assert as_seconds(values, "ms").seconds.tolist() == [1, 2]
    assert values.tolist() == [1000, 2000]
