import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pnsjax.detect.ranking import best_tagged, near_argmin, tagged


@given(st.sampled_from([16, 512, 2**15]), st.sampled_from([0, 1e-6, 1, 1e6]), st.integers(0, 1000))
def test_tagged_extremes_are_the_plain_ones(size, scale, seed):
    values = (scale * np.random.default_rng(seed).exponential(size=size)).astype(np.float32)
    assert values[near_argmin(values)] <= values.min() * (1 + size / 4e6)
    rows = values.reshape(-1, min(size, 1024))
    row, column = best_tagged(tagged(rows).max(1), 1)
    assert rows[row[0], column[0]] >= values.max() * (1 - 2e-4)
