import numpy as np
import pytest

import pnsjax as pj
from tests.tolerances import assert_recovered

pytestmark = pytest.mark.pipeline

BAND = {"spin": "constant", "fmax": 100}
FIT = {"chains": 2, "draws": 500}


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
