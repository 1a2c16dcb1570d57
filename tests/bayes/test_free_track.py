import numpy as np
import pytest

import pnsjax as pj
from inference.tracks import Wandering
from tests.tolerances import assert_recovered

TIMES = np.linspace(0.1, 3, 30)


@pytest.mark.long
def test_a_star_that_leaves_the_papers_law_is_reported_as_a_free_track():
    source = pj.Source(spin=Wandering(40.0, drift=0.2, wobble=0.004, period=1.3), M=0.1)
    result = pj.analyze(pj.simulate(source, n=2e6, bin_width=5e-4), method="analytic", fmax=100, chains=2, draws=500)
    fit = result.fit
    assert result.detected and fit.spin == "free" and fit.divergences < 5
    assert fit.log_bayes_factors["free"].value > fit.log_bayes_factors["spindown"].value + 5
    assert {"omega1", "omega2", "f3", "frequency_hz", "M", "alpha"} <= fit.posterior.keys()
    assert_recovered(fit.posterior["M"], 0.1)
    low, middle, high = fit.omega_band(TIMES)
    assert np.abs((middle - source.omega(TIMES)) / (high - low) * 2 * 1.645).max() < 4
    assert np.isnan(fit.omega_band([3.5])).all()
    assert fit.upper_limits["free"].overall > 0.1


@pytest.mark.long
def test_a_spin_ups_band_is_the_free_tracks_and_each_limit_says_what_it_covers():
    source = pj.Source(spin=pj.ExponentialSpin(90.0, -70.0, 0.8), M=0.08)
    found = pj.search(pj.simulate(source, n=50_000), fmax=100)
    fit, alone = pj.fit(found, chains=2, draws=300), pj.fit(found, spin="spinup", chains=2, draws=300)
    assert fit.spin == alone.spin == "spinup"
    assert np.ptp(fit.omega_band([3.0])) > 1.3 * np.ptp(alone.omega_band([3.0]))
    limits = fit.to_dict()["upper_limit"]
    assert all(limits[name]["covers"] in limits["covers"] for name in fit.log_bayes_factors)
