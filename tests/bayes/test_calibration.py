import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import special

import pnsjax as pj

BAND = {"spin": "constant", "fmax": 100}


@pytest.mark.pipeline
@pytest.mark.fails_if("bayes/calibration.py", "- math.log(len(logs))", "- math.log(len(logs)) + 0.3")
def test_the_quick_bayes_factor_is_a_likelihood_ratio():
    """If B = p1/p0, then the mean of B/(1 + B) over nulls is that of 1/(1 + B) over signals from the prior.

    Both lie between 0 and 1, so that their errors are known, as that of the mean of B is not.
    """
    priors, rng = pj.Priors(M=dist.Uniform(0.0799, 0.0801)), np.random.default_rng(0)

    def log_bayes(source, trials, seed):
        return pj.quick_log_bayes(pj.inject(source, n=5000, trials=trials, seed=seed, **BAND), priors=priors)

    stars = [pj.Source(spin=pj.ConstantSpin(np.pi * rng.uniform(1, 100)), M=0.08) for _ in range(10)]
    signals = special.expit(-np.concatenate([log_bayes(star, 200, seed) for seed, star in enumerate(stars, 1)]))
    nulls = special.expit(log_bayes(pj.Source(), 2000, 0))
    assert nulls.mean() == pytest.approx(signals.mean(), abs=4 * np.hypot(nulls.std(), signals.std()) / np.sqrt(2000))


@pytest.mark.long
def test_many_nulls_on_the_device_get_the_quick_bayes_factors_of_a_few_on_the_host(burst):
    found = pj.search(burst, spin="both", fmax=100, trend="powerlaw")
    few, many = (pj.bayes_false_alarm(pj.false_alarm(found, nulls=nulls)).null_log_bayes for nulls in (100, 1000))
    assert many[:100] == pytest.approx(few, abs=1e-3)
