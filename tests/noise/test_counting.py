import numpy as np
import pytest

import pnsjax as pj
from tests.tolerances import assert_recovered

BAND = {"spin": "constant", "fmax": 100}
FIT = {"chains": 2, "draws": 500}


@pytest.mark.fails_if("noise/counting.py", "bins.edges[rise] - 0.05", "bins.edges[rise] + 0.05")
@pytest.mark.fails_if(
    "bayes/nodes.py",
    "star = self.trend.rate(self.index, tau) / self.rate(tau)",
    "star = 2 * self.trend.rate(self.index, tau) / self.rate(tau)",
)
def test_a_background_is_measured_before_the_burst_and_m_is_the_stars():
    rng = np.random.default_rng(0)
    edges = np.linspace(-2, 3, 2501)
    mean = 3000 + 5e5 * pj.Source(M=0.06).shares(edges)
    found = pj.search(pj.Burst.from_counts(edges, rng.poisson(rng.gamma(mean / 1.4, 1.4))), **BAND)
    noise = found.trend.noise[0]
    assert noise.background == pytest.approx(1.5e6, rel=4 * np.sqrt(2.4 / 3e6))
    assert noise.dispersion == pytest.approx(2.4, rel=0.15)
    assert found.window[0] >= 0.09
    fit = pj.fit(found, **FIT)
    assert_recovered(fit.posterior["M"], 0.06)
    assert_recovered(fit.posterior["frequency_hz"], 10)


def test_a_background_above_the_data_is_refused(burst):
    with pytest.raises(pj.InputError, match="leaves nothing for the star"):
        pj.search(burst.with_noise(background=1e6))
