import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats
from tolerances import assert_recovered, assert_share_at_least, assert_uniform

import pnsjax as pj
from inference import brute_force
from inference.calibration import ranks
from pnsjax.bayes.limits import louder_ratio

BAND = {"spin": "constant", "fmax": 100}
FIT = {"chains": 2, "draws": 500}


def assert_converged(fit):
    assert all(own.ess >= 400 and own.r_hat <= 1.01 for own in fit.posterior.values()), fit
    assert fit.converged


def test_the_whole_chain_recovers_a_magnetar(result, magnetar):
    assert result.detected
    assert result.far.method == "importance"
    assert result.far.value < 1e-10
    assert result.bayes_far.value == 1 / 1001
    fit = result.fit
    assert_converged(fit)
    time = np.linspace(0.1, 3, 30)
    assert np.abs(fit.omega_band(time)[1] / magnetar.omega(time) - 1).mean() < 0.03
    for name, truth in {"omega1": 18.25, "omega2": 44.59, "f3": 0.644, "M": 0.07, "alpha": 0.56, "rate": 5e4}.items():
        assert_recovered(fit.posterior[name], truth)
    assert fit.log_bayes_factor_spindown.value > 10
    assert result.bayes_far.log_bayes == pytest.approx(fit.log_bayes_factor.value, abs=1)
    assert fit.idata["posterior"]["M"].shape == (4, 1000)
    quoted = {name: own["median"] for name, own in fit.rotation(spots=2).items()}
    assert quoted == pytest.approx({"period_start": 0.2, "period_end": 0.5, "spindown_time": 2.19}, rel=0.15)


def test_a_second_fit_compiles_nothing(result):
    found = pj.search(pj.simulate(pj.Source.preset("magnetar-50ms", M=0.07), n=40_000, seed=1), trend="powerlaw")
    pj.fit(result.search)
    compiled = []

    def listen(event, seconds, **_):
        compiled.extend([event] * ("compile" in event))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        assert_converged(pj.fit(found))
        assert not compiled
        jax.jit(lambda x: x + 1)(1)
        assert compiled
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def test_a_steady_star_fills_both_arms_of_the_cross():
    burst = pj.simulate(pj.Source(M=0.1), n=50_000)
    fit = pj.fit(pj.search(burst, spin="spindown", trend="powerlaw"))
    assert_converged(fit)
    assert fit.posterior["omega2"].high - fit.posterior["omega2"].low > 25
    assert_recovered(fit.posterior["f3"], 0)
    assert_recovered(fit.posterior["frequency_hz"], 10)


def test_a_peak_at_the_edge_of_the_box_is_sampled_and_announced(burst):
    fit = pj.fit(pj.search(burst, spin="spindown", f3=(-0.1, 0.45)))
    assert_converged(fit)
    assert fit.draws["f3"].max() <= 0.45
    assert any("f3 is cut by the edge" in warning for warning in fit.warnings)


def test_rival_peaks_share_the_posterior_by_their_evidence():
    t = np.linspace(0.1, 3, 30_000)
    curve = pj.TabulatedCurve.from_table(
        t, t**-0.56 * (1 + 0.1 * np.cos(40 * np.pi * t) + 0.1 * np.cos(120 * np.pi * t))
    )
    edges = np.linspace(0.1, 3, 5801)
    counts = 8000 * pj.Source(light_curve=curve).shares(edges)  # without noise, so that neither runs away
    burst = pj.Burst.from_counts(edges, counts, dispersion=1)
    whole, low, high = (
        pj.fit(pj.search(burst, spin="constant", fmin=a, fmax=b), **FIT) for a, b in ((10, 70), (10, 40), (40, 70))
    )
    share = 1 / (1 + np.exp(high.log_bayes_factor.value - low.log_bayes_factor.value))
    assert 0.2 < share < 0.8
    assert np.mean(whole.draws["frequency_hz"] < 40) == pytest.approx(share, abs=4 * np.sqrt(0.25 / 1000))


@pytest.mark.parametrize("M", [0.0, 0.12, 0.25])
def test_the_bayes_factor_equals_brute_force(M):
    burst = pj.simulate(pj.Source(M=M), n=3000)
    fit = pj.fit(pj.search(burst, spin="constant", fmin=5, fmax=25, trend="powerlaw"), **FIT)
    exact = brute_force.log_bayes_factor(burst.times, (0.1, 3.0), [(10 * np.pi, 50 * np.pi)], 2048)
    assert fit.log_bayes_factor.value == pytest.approx(exact, abs=0.3)
    assert fit.log_bayes_factor.error < 0.15


def test_the_spindown_bayes_factor_equals_brute_force(magnetar):
    burst, box = (
        pj.simulate(magnetar.replace(M=0.12), n=3000),
        {"omega1": (10, 26), "omega2": (36, 52), "f3": (0.4, 0.9)},
    )
    fit = pj.fit(pj.search(burst, spin="spindown", trend="powerlaw", **box))
    exact = brute_force.log_bayes_factor(burst.times, (0.1, 3.0), list(box.values()), 8192)
    assert fit.log_bayes_factor.value == pytest.approx(exact, abs=0.3)


def test_posterior_ranks_are_uniform():
    runs = [ranks("constant", seed, {"fmax": 100}, FIT) for seed in range(24)]
    for name in runs[0]["ranks"]:
        assert_uniform([run["ranks"][name] for run in runs])
    assert_share_at_least([run["converged"] for run in runs], 0.95)
    assert_share_at_least([run["limit_covers"] for run in runs], 0.9)


def test_a_replaced_prior_moves_the_evidence_by_its_density():
    found = pj.search(pj.simulate(pj.Source(M=0.07), n=50_000), **BAND)
    usual = pj.fit(found, **FIT).log_bayes_factor.value
    narrow = pj.fit(found, priors=pj.Priors(M=dist.Uniform(0, 0.2), omega=dist.Uniform(50, 70)), **FIT)
    assert narrow.log_bayes_factor.value - usual == pytest.approx(np.log(5 * 198 * np.pi / 20), abs=0.1)
    assert narrow.priors["M"] == "Uniform(low=0, high=0.2)"
    elsewhere = pj.fit(found, priors=pj.Priors(omega=dist.Normal(300, 5), alpha=dist.Normal(0.6, 0.001)), **FIT)
    assert elsewhere.log_bayes_factor.value < 2
    assert elsewhere.posterior["alpha"].median == pytest.approx(0.598, abs=0.003)
    with pytest.raises(pj.InputError, match="almost no weight"):
        pj.fit(found, priors=pj.Priors(M=dist.Uniform(2, 3)))


def test_without_a_detection_limits_replace_the_period():
    edges = np.linspace(0.1, 3, 2901)
    quiet = pj.Burst.from_counts(edges, 50_000 * pj.Source(M=0.01).shares(edges))
    result = pj.analyze(quiet, method="analytic", **BAND, **FIT)
    assert not result.detected
    assert "|M| <" in repr(result)
    assert "period" not in repr(result)
    assert len(result.plot().axes) == 6


def test_a_signal_at_the_upper_limit_would_have_been_louder():
    found = pj.search(pj.simulate(pj.Source(), n=50_000), **BAND)
    limit = pj.fit(found, **FIT).upper_limits["constant"]
    assert limit.edges_hz[[0, -1]] == pytest.approx([1, 100])
    louder = pj.inject(pj.Source(M=limit.overall), n=50_000, trials=400, **BAND).power > found.best.power
    assert_share_at_least(louder, 0.9)
    assert not louder.all()


@pytest.mark.parametrize(("profile", "M"), [("hotspot", 0.08), ("coldspot", -0.08)])
def test_a_lensed_spot_is_fitted_and_preferred(profile, M):
    found = pj.search(pj.simulate(pj.Source(profile=pj.LensedSpot(), M=M, phase=1.0), n=100_000), **BAND)
    fit, plain = pj.fit(found, profile=profile, **FIT), pj.fit(found, **FIT)
    for name, truth in {"M": M, "frequency_hz": 5, "phase": 1.0}.items():
        assert_recovered(fit.posterior[name], truth)
    assert fit.log_bayes_factor.value > plain.log_bayes_factor.value + 5
    assert plain.checks["profile"].p_value < 1e-3 < fit.checks["profile"].p_value


def test_a_known_profile_tells_the_fundamental_from_a_stronger_harmonic():
    class Lopsided(pj.Profile):
        def __call__(self, phase):
            return 1 + 0.3 * np.cos(phase) + 0.7 * np.cos(2 * phase)

    found = pj.search(pj.simulate(pj.Source(profile=Lopsided(), M=0.15), n=50_000), **BAND)
    assert found.best.frequency_hz == pytest.approx(10, abs=0.1)
    assert_recovered(pj.fit(found, profile=Lopsided(), **FIT).posterior["frequency_hz"], 5)


def test_free_harmonics_recover_the_pulsed_fraction():
    found = pj.search(pj.simulate(pj.Source(profile=pj.LensedSpot(), M=0.1), n=100_000), **BAND)
    fit = pj.fit(found, profile="harmonics", **FIT)
    assert_recovered(fit.posterior["M"], 0.1)
    assert np.median(fit.draws["shape"][..., 0]) == pytest.approx(0.3, abs=4 * 0.031)


def test_poor_convergence_is_reported_in_words():
    fit = pj.fit(pj.search(pj.simulate(pj.Source(M=0.07), n=50_000), **BAND), chains=2, draws=20)
    assert not fit.converged
    assert any("independent draws" in warning for warning in fit.warnings)


@pytest.mark.parametrize("clocks", [1, 3])
def test_a_limit_is_exceeded_nine_times_in_ten_at_every_power(clocks):
    power = np.geomspace(4, 1e6, 2000, dtype=np.float32)
    ratio = louder_ratio(power, clocks)
    assert stats.ncx2.sf(2 * power.astype(float), 2 * clocks, ratio**2) == pytest.approx(0.9, abs=1e-3)
