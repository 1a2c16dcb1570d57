"""Statistical checks. Each fails a correct result about once in 5000 seeds, or less."""

import numpy as np
from scipy import stats

CHANCE = 1e-4


def assert_uniform(values):
    assert stats.kstest(values, "uniform").pvalue > CHANCE


def assert_normal(values):
    """Standard normal in mean and in variance, where a KS test of a small sample sees neither."""
    values = np.asarray(values)
    assert 2 * stats.norm.sf(abs(values.mean()) * np.sqrt(values.size)) > CHANCE, values.mean()
    assert CHANCE / 2 < stats.chi2.cdf(values @ values, values.size) < 1 - CHANCE / 2, values.std()


def assert_share_at_most(flags, share):
    if share ** len(flags) > CHANCE:
        raise ValueError(f"{len(flags)} trials cannot show that a share is above {share}, so this check cannot fail")
    assert stats.binom.sf(np.sum(flags) - 1, len(flags), share) > CHANCE, np.mean(flags)


def assert_share_at_least(flags, share):
    assert_share_at_most(~np.asarray(flags), 1 - share)


def assert_recovered(summary, truth):
    """Within four standard deviations, taken from the 90% interval on the truth's side."""
    side = summary.high - summary.median if truth > summary.median else summary.median - summary.low
    assert abs(truth - summary.median) < 4 * side / 1.645, (summary, truth)


def track_error(candidate, source, window):
    time = np.linspace(*window, 50)
    return np.abs(candidate.law.omega(time - window[0]) / source.omega(time) - 1).mean()
