import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pnsjax.detect.climb import climb


@given(st.integers(1, 12), st.integers(0, 2**16))
def test_the_climb_reaches_the_top_of_a_tilted_peak(size, seed):
    rng = np.random.default_rng(seed)
    axes = np.linalg.qr(rng.normal(size=(size, size))).Q * rng.uniform(0.7, 1.5, size)
    top = rng.uniform(-1, 1, size)

    def heights(points):
        return 50 - np.sum(((points - top) @ axes) ** 2, -1) / 2

    assert heights(climb(heights, size)) == pytest.approx(50, abs=0.05)


@pytest.mark.parametrize(
    "heights", [lambda x: 0 * x[:, 0], lambda x: np.where(x[:, 0] > 0, np.nan, 0)], ids=["flat", "nan"]
)
def test_it_stays_put_where_there_is_no_way_up(heights):
    assert not climb(heights, 2).any()


def test_a_slope_without_end_takes_it_only_so_far():
    assert 1 < climb(lambda x: 1e6 * x[:, 0], 1)[0] <= 60
