import numpy as np
import pytest

import pnsjax as pj
from pnsjax.significance.importance import importance_far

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
