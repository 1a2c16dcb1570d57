import jax
import numpy as np
import pytest
from scipy import stats

from pnsjax.noise.poisson import poisson_deviation, quantile_deviation
from tests.tolerances import CHANCE


@pytest.mark.parametrize("mean", [0.0, 0.01, 1.0, 5.9, 6.1, 40.0, 1e4])
def test_poisson_quantiles(mean):
    level = ((np.arange(20_000) + 0.5) / 20_000).astype(np.float32)
    counts = np.asarray(quantile_deviation(level, np.full_like(level, mean))) + mean
    exact = stats.poisson.ppf(level, mean) if mean else 0
    assert np.mean(np.abs(counts - exact) > 0.01) < 1e-3


def test_poisson_draws_keep_their_scatter_at_huge_means():
    deviation = np.asarray(poisson_deviation(jax.random.key(0), np.full(20_000, 1e12, np.float32)))
    assert stats.kstest(deviation / 1e6, "norm").pvalue > CHANCE
