from inference.calibration import ranks
from tests.tolerances import assert_share_at_least, assert_uniform

FIT = {"chains": 2, "draws": 500}


def test_posterior_ranks_are_uniform():
    runs = [ranks("constant", seed, {"fmax": 100}, FIT) for seed in range(24)]
    for name in runs[0]["ranks"]:
        assert_uniform([run["ranks"][name] for run in runs])
    assert_share_at_least([run["converged"] for run in runs], 0.95)
    assert_share_at_least([run["limit_covers"] for run in runs], 0.9)
