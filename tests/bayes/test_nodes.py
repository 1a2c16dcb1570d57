import jax
import numpy as np
import pytest

import pnsjax as pj
from pnsjax.bayes.mode import device_copy
from pnsjax.bayes.model import build_models
from pnsjax.bayes.pulse import Pulse
from pnsjax.bayes.target import Target, make_target


@pytest.mark.parametrize(
    ("n", "M", "simulation", "profile"),
    [
        (5e4, 0.5, {}, "sinusoid"),
        (2e6, 0.02, {"background": 1e5}, "sinusoid"),
        (5e4, 0.1, {}, "hotspot"),
        (1.5e10, 2e-4, {"bin_width": 0.002}, "sinusoid"),  # 1e7 counts a bin
    ],
)
def test_folded_nodes_give_the_direct_sum_in_float32(magnetar, n, M, simulation, profile):
    source = magnetar.replace(M=M, profile=pj.LensedSpot()) if profile == "hotspot" else magnetar.replace(M=M)
    found = pj.search(pj.simulate(source, n=n, **simulation), spin="spindown", trend="powerlaw")
    model, exact = build_models(found, Pulse.of(profile), pj.Priors())[0], pj.Likelihood(found, profile=profile)
    target, start, steps = make_target(model, model.starting_peaks[0])
    assert target.nodes[0].expected.shape[1] > 1
    for point in start + 1.5 * steps * np.random.default_rng(0).normal(size=(3, start.size)):
        unpacked = target.unpack(point)
        v, (change,) = unpacked.parameters, unpacked.parameters.trends
        trend = {"alpha": found.alpha + change.alpha, "rate": exact.rate * np.exp(change.log_rate)}
        direct = exact(spin=pj.ExponentialSpin(*v.theta), M=v.M, phase=v.phase, **trend)
        assert target.log_likelihood(unpacked) == pytest.approx(direct, abs=1e-3)
        assert jax.jit(Target.log_likelihood)(device_copy(target), unpacked) == pytest.approx(direct, abs=0.01)
