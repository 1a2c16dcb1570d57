import numpy as np
import pytest
from scipy import special

from inference.calibration import ranks
from tests.tolerances import assert_normal, assert_share_at_least, assert_uniform

FIT = {"chains": 2, "draws": 1000}  # with half as many, chance takes one R-hat above 1.01 in a fit of seven


@pytest.mark.long
def test_posterior_ranks_are_uniform():
    runs = [ranks("constant", seed, {"fmax": 100}, FIT) for seed in range(60)]
    for name in runs[0]["ranks"]:
        values = np.array([run["ranks"][name] for run in runs])
        assert_uniform(values)
        assert_normal(special.ndtri((2000 * values + 0.5) / 2001))  # which sees a width that is wrong by half
    assert_share_at_least([run["converged"] for run in runs], 0.95)
    assert_share_at_least([run["limit_covers"] for run in runs], 0.9)
