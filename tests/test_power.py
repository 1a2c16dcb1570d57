"""The fast kernels against slow, plain float64 sums."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats
from tolerances import CHANCE, assert_share_at_least

import pnsjax as pj
from pnsjax.base.arrays import merge_bins
from pnsjax.base.phasors import TURN, phasor
from pnsjax.bayes.mode import device_copy
from pnsjax.bayes.model import build_models
from pnsjax.bayes.pulse import Pulse
from pnsjax.bayes.target import Target, make_target
from pnsjax.detect.power import template_power
from pnsjax.detect.ranking import best_tagged, near_argmin, tagged
from pnsjax.noise.poisson import poisson_deviation, quantile_deviation


def plain_power(times, window, bins, theta, statistic="score", harmonics=1, detrend=None):
    """Bin, fit a power law, and sum; for `score`, by least squares on the trend's and the wave's columns."""
    counts, edges = np.histogram(times, bins, window)
    t = (edges[1:] + edges[:-1]) / 2
    tau = t - window[0]
    alpha = optimize.brentq(
        lambda a: special.softmax(-a * np.log(t)) @ np.log(t) - np.log(t) @ counts / counts.sum(), -3, 3
    )
    mean = counts.sum() * special.softmax(-alpha * np.log(t))
    phase = theta[0] * tau + theta[1] * tau * special.exprel(-theta[2] * tau)
    if statistic == "paper":
        trend = (
            0 if detrend is None else mean if detrend == "powerlaw" else np.polyval(np.polyfit(t, counts, detrend), t)
        )
        return abs(np.sum((counts - trend) * np.hanning(bins) * np.exp(-1j * phase))) ** 2 / (
            mean @ np.hanning(bins) ** 2
        )
    total = 0
    for h in range(1, harmonics + 1):
        design = np.sqrt(mean)[:, None] * np.c_[np.ones(bins), np.log(t), np.cos(h * phase), np.sin(h * phase)]
        total += np.sum((design @ np.linalg.lstsq(design, (counts - mean) / np.sqrt(mean))[0]) ** 2) / 2
    return total


@given(st.floats(-1000, 1000, width=32))
def test_phasor(turns):
    assert np.array(phasor(jax.numpy.float32(turns))) == pytest.approx(
        [np.cos(TURN * turns), np.sin(TURN * turns)], abs=1e-6
    )


@given(st.sampled_from([16, 512, 2**15]), st.sampled_from([0, 1e-6, 1, 1e6]), st.integers(0, 1000))
def test_tagged_extremes_are_the_plain_ones(size, scale, seed):
    values = (scale * np.random.default_rng(seed).exponential(size=size)).astype(np.float32)
    assert values[near_argmin(values)] <= values.min() * (1 + size / 4e6)
    rows = values.reshape(-1, min(size, 1024))
    row, column = best_tagged(tagged(rows, 1).max(1), 1)
    assert rows[row[0], column[0]] >= values.max() * (1 - 2e-4)


@pytest.mark.parametrize(
    ("options", "bins"),
    [
        ({"spin": "constant"}, 65536),
        ({"spin": "spindown"}, 2048),
        ({"spin": "constant", "fmax": 100, "harmonics": 4}, 4096),
        ({"spin": "constant", "statistic": "paper"}, 16000),
        ({"spin": "constant", "statistic": "paper", "detrend": 3}, 16000),
        ({"spin": "constant", "statistic": "paper", "detrend": "powerlaw"}, 16000),
        ({"spin": "spindown", "statistic": "paper"}, 800),
    ],
)
def test_candidates_have_the_power_of_a_direct_sum(burst, options, bins):
    found = pj.search(burst, trend="powerlaw", **options)
    how = {key: options[key] for key in ("statistic", "harmonics", "detrend") if key in options}
    for peak in found.candidates:
        assert peak.power == pytest.approx(plain_power(burst.times, found.window, bins, peak.theta, **how), rel=1e-3)


def test_power_and_likelihood_hold_in_float32_at_the_top_of_the_band_over_100_seconds():
    source = pj.Source(spin=pj.ConstantSpin(np.pi * 2499.9), M=0.1, stop=100.1)
    burst = pj.simulate(source, n=50_000)
    found = pj.search(burst, spin="constant", trend="powerlaw")
    assert found.best.frequency_hz == pytest.approx(2499.9, abs=3e-3)
    assert found.best.power == pytest.approx(
        plain_power(burst.times, found.window, found.cost.bins, found.best.theta), rel=1e-3
    )

    model = build_models(found, Pulse.of("sinusoid"), pj.Priors())[0]
    target, start, steps = make_target(model, model.starting_peaks[0])
    unpacked = target.unpack(start + 2 * steps)
    v, (change,) = unpacked.parameters, unpacked.parameters.trends
    peak = {"omega1": v.theta[0], "M": v.M, "phase": v.phase, "alpha": found.alpha + change.alpha}
    exact = pj.Likelihood(found)
    narrow = jax.jit(Target.log_likelihood)(device_copy(target), unpacked)
    assert narrow.dtype == np.float32
    assert narrow == pytest.approx(exact(**peak, rate=exact.rate * np.exp(change.log_rate)), abs=0.01)


@pytest.mark.parametrize("statistic", ["score", "paper"])
def test_dense_grid_and_spectrum_equal_direct_sums(burst, statistic):
    found = pj.search(burst, spin="spindown", statistic=statistic, trend="powerlaw")
    omega1, omega2, f3 = np.array([7.0, 18.2, 300]), np.array([44.6, 200]), np.array([-0.1, 0, 0.644])
    assert found.grid(omega1, omega2, f3) == pytest.approx(
        found.power(omega1, omega2[:, None], f3[:, None, None]), rel=1e-3, abs=2e-3
    )
    hertz, power = found.spectrum()
    assert power[::50] == pytest.approx(found.power(TURN * hertz[::50]), rel=1e-4, abs=1e-3)


def test_paper_peaks_lie_on_the_papers_grid():
    found = pj.search(pj.simulate(pj.Source(M=0.1), n=50_000), spin="constant", statistic="paper")
    grid = np.linspace(2 * np.pi, 5000 * np.pi, 40_000)
    near = grid[np.abs(grid - 62.83) < 3]
    assert found.best.omega1 == pytest.approx(near[found.power(near).argmax()], abs=1e-4)


def test_the_bank_reaches_the_dense_grid():
    axes = np.linspace(2 * np.pi, 100 * np.pi, 400)
    reached = []
    for seed in range(8):
        source = pj.Source.preset(("magnetar-50ms", "magnetar-200ms")[seed % 2], M=0.14)
        found = pj.search(pj.simulate(source, n=5000, seed=seed), spin="spindown", statistic="paper")
        reached.append(found.best.power / found.grid(axes, axes, np.linspace(-0.1, 2, 32)).max())
    assert_share_at_least(np.array(reached) > 0.99, 0.95)


def test_a_peak_is_not_hidden_by_a_lower_one_in_its_patch():
    burst = pj.simulate(pj.Source.preset("magnetar-200ms", M=0.115), n=5000, seed=17457343)
    found = pj.search(burst, spin="spindown", trend="powerlaw", bins=800)
    hidden, neighbour = found.power(20.2, 43.3, 0.727), found.power(34.13, 38.12, 1.91)
    assert found.best.power > 0.99 * hidden > neighbour > 18


@pytest.mark.parametrize("theta", [(np.pi, 2 * np.pi, 1.0), (7.0, 0, 0), (200, 100, 0.5)])
def test_one_template_is_exponential_under_the_null(theta):
    """Also for a template so slow that the refitted trend takes much of its variance."""
    plan = pj.search(pj.simulate(pj.Source(), n=5000), spin="spindown", trend="powerlaw")._plan
    scan, expected, rng = plan.scans[0], plan.noise.expected, np.random.default_rng(1)
    series = np.stack(
        [merge_bins(plan.noise.whiten(rng.poisson(expected) - expected), scan.factor) for _ in range(3000)]
    )
    power = template_power(series, scan.covariance, scan.turns(np.array([theta], float)), 1)[:, 0]
    assert stats.kstest(power, "expon").pvalue > CHANCE


@pytest.mark.parametrize("mean", [0.0, 0.01, 1.0, 5.9, 6.1, 40.0, 1e4])
def test_poisson_quantiles(mean):
    level = ((np.arange(20_000) + 0.5) / 20_000).astype(np.float32)
    counts = np.asarray(quantile_deviation(level, np.full_like(level, mean))) + mean
    exact = stats.poisson.ppf(level, mean) if mean else 0
    assert np.mean(np.abs(counts - exact) > 0.01) < 1e-3


def test_poisson_draws_keep_their_scatter_at_huge_means():
    deviation = np.asarray(poisson_deviation(jax.random.key(0), np.full(20_000, 1e12, np.float32)))
    assert stats.kstest(deviation / 1e6, "norm").pvalue > CHANCE
