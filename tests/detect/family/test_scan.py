import numpy as np
import numpyro.distributions as dist
import pytest

import pnsjax as pj
from pnsjax.detect import plan_of
from tests.tolerances import assert_recovered, assert_share_at_least, assert_share_at_most

SMALL = {"chains": 2, "draws": 400}
STEADY = pj.SpinFamily(pj.ConstantSpin, omega1=(2 * np.pi, 60 * np.pi))
SHRINKING = pj.SpinFamily(
    pj.ContractingSpin, final_period=dist.LogUniform(0.01, 0.1), contraction_time=(0.1, 0.5), spindown_time=(3, 30)
)
TRUTH = {"final_period": 0.015, "contraction_time": 0.25, "spindown_time": 8.0, "M": 0.1}


@pytest.fixture(scope="module")
def contracting():
    return pj.simulate(pj.Source(spin=pj.ContractingSpin(0.03, 0.25, 8.0), M=0.1), n=30_000)


@pytest.mark.pipeline
def test_a_steady_family_gives_what_the_constant_search_does():
    burst = pj.simulate(pj.Source(M=0.2), n=5000)
    own, built_in = pj.search(burst, spin=STEADY), pj.search(burst, spin="constant", fmax=30)
    assert [own.best.omega1, own.best.power] == pytest.approx([built_in.best.omega1, built_in.best.power], rel=5e-3)
    assert own.threshold(0.02) == pytest.approx(built_in.threshold(0.02), rel=5e-3)
    own, built_in = pj.fit(own, **SMALL), pj.fit(built_in, **SMALL)
    error = np.hypot(own.log_bayes_factor.error, built_in.log_bayes_factor.error)
    assert own.log_bayes_factor.value == pytest.approx(built_in.log_bayes_factor.value, abs=4 * error + 0.1)
    # The 5% points of 400 independent draws scatter by a tenth of the interval's half, and so do their differences.
    ours, theirs = own.posterior["omega1"], built_in.posterior["omega1"]
    assert [ours.low, ours.high] == pytest.approx([theirs.low, theirs.high], abs=4 * 0.045 * (theirs.high - theirs.low))


@pytest.mark.pipeline
@pytest.mark.fails_if("detect/family/scan.py", "per_level = 1 / norm.pdf(x)", "per_level = 1 + 0 * x")
def test_a_familys_analytic_far_is_true():
    run = pj.inject(pj.Source(), n=5000, trials=512, spin=STEADY, trend="powerlaw")
    assert_share_at_most(run.analytic_far < 0.2, 0.2)
    assert_share_at_least(run.analytic_far < 0.2, 0.15)


@pytest.mark.long
def test_the_contracting_law_is_found_fitted_and_saved_without_its_code(contracting, tmp_path):
    result = pj.analyze(contracting, spin=SHRINKING, nulls=16, memory_mb=8, **SMALL)
    assert result.far.value < 1e-6 and result.fit.spin == "ContractingSpin" and result.fit.log_bayes_factor.value > 20
    for name, truth in TRUTH.items():
        assert_recovered(result.fit.posterior[name], truth)
    assert SHRINKING.text in result.to_dict()["upper_limit"]["covers"]

    result.save(tmp_path / "run")
    loaded = pj.load(tmp_path / "run")
    assert loaded.to_dict() == result.to_dict()
    assert (loaded.fit.omega_band([1.0]) == result.fit.omega_band([1.0])).all()
    with pytest.raises(pj.InputError, match="does not hold the code of ContractingSpin"):
        pj.fit(loaded.search)


@pytest.mark.long
def test_a_family_is_fitted_to_the_track_of_another_scan(contracting):
    found = pj.search(contracting, spin="free", fmax=100, trend="powerlaw")
    scan = plan_of(pj.search(contracting, spin=SHRINKING, trend="powerlaw")).scans[0]
    miss = scan.kind.laws(scan.nearest(found.best.track.law)).phase(scan.metric.tau) - found.best.track.law.phase(
        scan.metric.tau
    )
    assert np.median(scan.metric.mean(miss**2) - scan.metric.mean(miss) ** 2) < 0.2
    fit = pj.fit(found, spin=SHRINKING, **SMALL)
    for name, truth in TRUTH.items():
        assert_recovered(fit.posterior[name], truth)
    assert fit.candidate_share > 0.9 and fit.to_dict()["upper_limit"]["M"] is None


def test_a_family_that_the_bins_cannot_resolve_or_that_is_given_a_band_is_refused():
    with pytest.raises(pj.InputError, match="reaches 30 Hz"):
        pj.search(pj.simulate(pj.Source(), n=5000, bin_width=0.05), spin=STEADY)
    with pytest.raises(pj.InputError, match="has its own ranges"):
        pj.search(pj.simulate(pj.Source(), n=5000), spin=STEADY, fmax=10)
