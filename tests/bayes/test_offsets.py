import math

import numpy as np
import pytest
from scipy import special

import pnsjax as pj
from tests.tolerances import assert_recovered

pytestmark = pytest.mark.pipeline

SOURCE = pj.Source(spin=pj.ConstantSpin(math.pi * 100), M=0.12)
BAND = {"spin": "constant", "fmin": 90, "fmax": 110, "trend": "powerlaw"}
FEW = {"chains": 2, "draws": 20}  # the evidence does not come from the chains
LATE = 1.5e-3  # s, which is 0.94 rad


def fitted(stated, error, **sampling):
    far = pj.Burst((pj.simulate(SOURCE, n=19_000, seed=1).detectors[0].shifted(0.02 + LATE),))
    burst = pj.Burst.combine({"near": pj.simulate(SOURCE, n=20_000), "far": far})
    return pj.fit(pj.search(burst.with_offsets([0, 0.02 + stated], errors=[0, error]), **BAND), **sampling)


def test_an_uncertain_offset_is_measured_and_does_not_lower_m():
    fit = fitted(0, 1e-3, draws=300)
    offset = fit.posterior["clock_offset[1]"]
    assert "clock_offset[0]" not in fit.posterior and offset.high - offset.low < 1e-3
    assert_recovered(offset, 0.02 + LATE)
    assert_recovered(fit.posterior["M"], SOURCE.M)
    assert fit.idata["posterior"]["clock_offset"].dims == ("chain", "draw", "detector")


@pytest.mark.long
def test_the_evidence_is_the_mean_over_the_offsets_prior():
    stated = np.linspace(0.5e-3, 2.5e-3, 9)
    exact = np.array([fitted(own, 0, **FEW).log_bayes_factor.value for own in stated])
    log_prior = -0.5 * (stated / 1e-3) ** 2 + math.log((stated[1] - stated[0]) / 1e-3 / math.sqrt(2 * math.pi))
    uncertain = fitted(0, 1e-3, **FEW).log_bayes_factor.value
    assert uncertain == pytest.approx(special.logsumexp(exact + log_prior), abs=0.25)


def test_a_hopeless_offset_cannot_cancel_a_fast_star():
    source = SOURCE.replace(spin=pj.ConstantSpin(math.pi * 400))
    opposed = pj.Burst((pj.simulate(source, n=10_000, seed=1).detectors[0].shifted(1.25e-3),))  # by half a cycle
    burst = pj.Burst.combine([pj.simulate(source, n=10_000), opposed])
    sure, unsure = (pj.search(burst.with_offsets([0, 0], errors=[0, e]), **BAND | {"fmax": 500}) for e in (0, 1e-3))
    assert sure.best.power < 15 < 40 < unsure.best.power and unsure.best.frequency_hz == pytest.approx(400, abs=0.2)
