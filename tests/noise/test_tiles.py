import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pnsjax.noise.tiles import Tiling


@given(st.floats(0.05, 100), st.integers(8, 600))
def test_the_transform_is_orthonormal_and_its_tiles_cover_it(duration, size):
    tiling = Tiling(duration, size)
    matrix = tiling.forward(np.eye(size))
    assert np.abs(matrix @ matrix.T - np.eye(size)).max() < 1e-5
    assert np.abs(tiling.inverse(matrix, size) - np.eye(size)).max() < 1e-5
    assert tiling.tile_sizes.min() > 0
    assert tiling.tile_sizes.sum() == size


def test_the_transform_is_the_product_of_its_three_plain_matrices():
    tiling, n = Tiling(3.0, 200), np.arange(200)
    frequencies = np.cos(np.pi * np.outer(n, n + 0.5) / 200) * np.sqrt(np.where(n, 2, 1) / 200)[:, None]
    overlaps, back_to_time = np.eye(200), np.zeros((200, 200))
    edges = tiling.band_edges
    for low, high in zip(edges[:-1], edges[1:], strict=True):
        k = np.arange(high - low) + 0.5
        back_to_time[low:high, low:high] = np.sqrt(2 / k.size) * np.cos(np.pi * np.outer(k, k) / k.size)
    for below, edge, above in zip(edges[:-2], edges[1:-1], edges[2:], strict=True):
        reach = min(edge - below, above - edge) // 2
        for step in range(reach):
            angle, pair = np.pi / 4 * (1 - np.sin(np.pi / 2 * (step + 0.5) / reach)), [edge + step, edge - 1 - step]
            overlaps[np.ix_(pair, pair)] = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
    series = np.random.default_rng(0).normal(size=200)
    assert tiling.forward(series) == pytest.approx(back_to_time @ overlaps @ frequencies @ series, abs=1e-5)


@given(st.floats(0.3, 2.7), st.floats(40, 400))
def test_a_short_wave_lands_at_its_own_time_and_frequency(time, hertz):
    tiling, tau = Tiling(3.0, 4096), 3 * (np.arange(4096) + 0.5) / 4096
    energy = tiling.by_tile(tiling.forward(np.exp(-(((tau - time) / 0.1) ** 2)) * np.cos(2 * np.pi * hertz * tau)) ** 2)
    near = (abs(3 * tiling.tile_spans.mean(0) - time) < 0.5) & (
        abs(np.log(tiling.hertz[tiling.tile_band] / hertz)) < 0.4
    )
    assert energy[near].sum() > 0.98 * energy.sum()
