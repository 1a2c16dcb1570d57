import numpy as np

import pnsjax as pj
from tests.tolerances import assert_share_at_most

BAND = {"spin": "constant", "fmax": 100}


def test_bayes_factors_of_nulls_are_rarely_large():
    nulls = pj.quick_log_bayes(pj.inject(pj.Source(), n=5000, trials=2000, **BAND), priors=None)
    for k in (1, 3, 10):
        assert_share_at_most(nulls > np.log(k), 1 / k)
    assert nulls.max() > nulls.min() + 2
