import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import pnsjax as pj
from tests.tolerances import CHANCE


@pytest.mark.parametrize(
    ("profile", "M"), [("sin2", 0.5), ("sin2", -0.5), ("square", 0.3), ("mixed", 0.4), ("hotspot", -0.4)]
)
def test_events_follow_the_papers_density(profile, M):
    curve = pj.PowerLaw(0.56, steepening=0.1)
    source = pj.Source.preset("magnetar-400ms", profile=profile, M=M, phase=1.0, light_curve=curve)
    t = np.linspace(0.1, 3, 400_001)
    fading = (0.1 / t) ** (0.56 + 0.1 * np.maximum(t - 0.5, 0))
    spots = fading * source.profile(1.0 + source.spin.phase(t - 0.1))
    cdf = np.cumsum((1 - M) * fading / fading.sum() + M * spots / spots.sum())
    times = pj.simulate(source, n=100_000).times
    assert times.size == 100_000
    assert stats.kstest(times, lambda x: np.interp(x, t, cdf)).pvalue > CHANCE
    assert np.cumsum(source.shares(t[::1000])) == pytest.approx(cdf[1000::1000], abs=1e-4)


def test_a_millisecond_spin_keeps_its_full_amplitude():
    times = pj.simulate(pj.Source(spin=pj.ConstantSpin.from_period(1e-3), M=0.5), n=2_000_000).times
    assert -2 * np.cos(4000 * np.pi * (times - 0.1)).mean() == pytest.approx(0.5, abs=4 * np.sqrt(2 / times.size))


def test_the_seed_decides_the_burst(magnetar):
    one, same, other = (pj.simulate(magnetar, n=100, seed=seed).times for seed in (3, 3, 4))
    assert np.array_equal(one, same)
    assert not np.array_equal(one, other)


def test_one_seed_gives_detectors_of_different_sizes_their_own_noise():
    edges = np.linspace(0.1, 3, 1001)
    shares = pj.Source().shares(edges)
    a, b = (
        (np.histogram(pj.simulate(pj.Source(), n=n).times, edges)[0] - n * shares) / np.sqrt(shares)
        for n in (5000, 6000)
    )
    assert stats.pearsonr(a, b).pvalue > CHANCE


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
def test_a_table_with_a_repeated_time_is_a_step(order):
    curve = pj.TabulatedCurve.from_table(np.array([0, 1, 1, 2])[order], np.array([3, 3, 1, 1])[order])
    times = pj.simulate(pj.Source(light_curve=curve, start=0, stop=2), n=40_000).times
    assert stats.kstest(times, lambda x: np.interp(x, [0, 1, 2], [0, 0.75, 1])).pvalue > CHANCE


def test_a_users_spin_law_needs_only_its_phase():
    class Braking(pj.SpinLaw):
        def phase(self, tau):
            return 3000 * jnp.log1p(tau)

    source = pj.Source(spin=Braking(), M=0.5)
    tau = pj.simulate(source, n=20_000).times - 0.1
    assert -2 * np.cos(6000 * np.log1p(tau)).mean() == pytest.approx(0.5, abs=4 * np.sqrt(2 / tau.size))
    assert source.omega(1.1) == pytest.approx(3000, rel=1e-6)


def test_binned_counts_have_the_dispersion_asked_for():
    flat = pj.Source(light_curve=pj.PowerLaw(0.0))
    counts = pj.simulate(flat, n=1e5, background=1e6, bin_width=5e-4, dispersion=2.4).detectors[0].counts
    assert counts.var() / counts.mean() == pytest.approx(2.4, rel=4 * np.sqrt(2 / counts.size))
