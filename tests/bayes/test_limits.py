import numpy as np
import pytest
from scipy import stats

import pnsjax as pj
from pnsjax.bayes.limits import louder_ratio
from tests.tolerances import assert_share_at_least

BAND = {"spin": "constant", "fmax": 100}
FIT = {"chains": 2, "draws": 500}


@pytest.mark.pipeline
def test_without_a_detection_limits_replace_the_period():
    edges = np.linspace(0.1, 3, 2901)
    quiet = pj.Burst.from_counts(edges, 50_000 * pj.Source(M=0.01).shares(edges))
    result = pj.analyze(quiet, method="analytic", **BAND, **FIT)
    assert not result.detected
    assert "|M| <" in repr(result)
    assert "period" not in repr(result)
    assert len(result.plot().axes) == 6


@pytest.mark.pipeline
@pytest.mark.fails_if("bayes/limits.py", "np.minimum(limits,", "np.minimum(0.85 * limits,")
def test_a_signal_at_the_upper_limit_would_have_been_louder():
    found = pj.search(pj.simulate(pj.Source(), n=50_000), **BAND)
    limit = pj.fit(found, **FIT).upper_limits["constant"]
    assert limit.edges_hz[[0, -1]] == pytest.approx([1, 100])
    louder = pj.inject(pj.Source(M=limit.overall), n=50_000, trials=400, **BAND).power > found.best.power
    assert_share_at_least(louder, 0.9)
    assert not louder.all()


@pytest.mark.parametrize("clocks", [1, 3])
def test_a_limit_is_exceeded_nine_times_in_ten_at_every_power(clocks):
    power = np.geomspace(4, 1e6, 2000, dtype=np.float32)
    ratio = louder_ratio(power, clocks)
    assert stats.ncx2.sf(2 * power.astype(float), 2 * clocks, ratio**2) == pytest.approx(0.9, abs=1e-3)
