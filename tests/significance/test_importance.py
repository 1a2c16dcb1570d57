import numpy as np
import pytest

import pnsjax as pj
from pnsjax.base.arrays import on_device, single
from pnsjax.significance.importance import Tilt, importance_far
from pnsjax.significance.tilting import Aim, TiltedNull, draw_tilted

BAND = {"spin": "constant", "fmax": 100}


@pytest.mark.pipeline
@pytest.mark.parametrize(
    ("options", "slack"),
    [
        (BAND, 1.25),
        pytest.param({"spin": "both", "fmax": 100}, 2, marks=pytest.mark.long),
        pytest.param({"spin": "spinup"}, 2, marks=pytest.mark.long),
    ],
)
@pytest.mark.fails_if("significance/importance.py", "top + np.log(totals[", "top + np.log(2 * totals[")
@pytest.mark.fails_if("detect/tails.py", "count * (1.15 if volume else 1.08)", "count * 0.6")
def test_three_methods_agree(options, slack):
    plan = (found := pj.search(pj.simulate(pj.Source(), n=50_000), trend="powerlaw", **options))._plan
    nulls = plan.rarities(pj.false_alarm(found, nulls=2048).null_peaks).max(1)
    plain = np.mean(nulls > plan.rarity_at(0.05))
    log_far, error, *_ = importance_far(found, plan.rarity_at(0.05), 640, 0, None, None)
    assert abs(log_far - np.log(plain)) < 4 * np.hypot(error, (2048 * plain) ** -0.5)
    log_far, error, *_ = importance_far(found, plan.rarity_at(3e-7), 2000, 0, None, None)
    assert error < 0.2
    assert -np.log(slack) - 4 * error < log_far - np.log(3e-7) < 4 * error


@pytest.mark.pipeline
@pytest.mark.fails_if("significance/tilting.py", "shift=law.mean_deviation(exponent)", "shift=law.null.shift")
def test_a_draw_on_the_device_has_the_weight_that_float64_gives_it():
    """The weights p/q undo the tilt, so their mean is 1. A weak tilt keeps their variance at exp(λ²) - 1."""
    plan = pj.search(pj.simulate(pj.Source(), n=50_000), trend="powerlaw", **BAND)._plan
    assert Tilt(plan, 0, 200.0, False, False).device_error() < 1e-2
    law, strength, draws = on_device(TiltedNull.of(plan.scans[0], 1.0)), np.float32(1), 1000
    aim = Aim(single(plan.scans[0].turns(np.array([[300.0]])) % 1), np.ones((1, 1), np.complex64))
    weights = [np.exp(draw_tilted(law, aim, strength, trial).log_ratio) for trial in np.arange(draws, dtype=np.uint32)]
    assert np.mean(weights) == pytest.approx(1, abs=4 * np.sqrt(np.expm1(1) / draws))
