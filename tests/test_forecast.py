import numpy as np
import pytest

import pnsjax as pj
from tests.tolerances import assert_share_at_least


@pytest.mark.fails_if(
    "model/source.py", "modulation(self.M, self._profile(time)", "modulation(0.8 * self.M, self._profile(time)"
)
@pytest.mark.fails_if(
    "noise/nulls.py", "self.jump_size * poisson_deviation", "0.9 * self.jump_size * poisson_deviation"
)
def test_sensitivity_beats_the_paper():
    forecast = pj.sensitivity(pj.Source(), n=50_000, spin="constant", nulls=500, trials=64, M=[0.02, 0.03, 0.036, 0.05])
    assert 0.029 < forecast.threshold < 0.036  # 64 trials know the threshold to 0.0007
    assert_share_at_least(np.arange(64) < 64 * forecast.probability[-1], 0.97)
    assert forecast.probability[0] < 0.3
    assert "half at M" in forecast.plot().axes[0].get_legend().get_texts()[0].get_text()
