import numpy as np
import pytest
from scipy import fft

import pnsjax as pj
from inference.curves import flickering_curve
from pnsjax.detect import plan_of


@pytest.mark.fails_if("noise/model.py", "variance, -0.5)", "variance, -0.25)")
def test_whitening_brings_flicker_down_to_the_counting_noise():
    """It divides by the level's posterior mean, which a tile's own energy raises. So it errs low, by up to a third."""
    power, raw = [], []
    for seed in range(6):
        burst = pj.simulate(pj.Source(light_curve=flickering_curve(seed)), n=2_000_000, bin_width=1e-3, seed=seed)
        plan = plan_of(pj.search(burst, spin="constant", fmax=240))
        hertz = fft.rfftfreq(plan.noise.grid.size, plan.noise.grid.width)
        for rows, series in ((power, plan.values), (raw, plan.noise.whiten(plan.deviation))):
            rows.append(np.abs(fft.rfft(series[0])) ** 2)
    for low, high in ((5, 20), (20, 80), (80, 240)):
        band = (hertz > low) & (hertz < high)
        independent = 6 * (high - low) * 2.9 / 1.5  # the early, bright part counts most
        assert 2 / 3 < np.mean(power, 0)[band].mean() < 1 + 4 * independent**-0.5
        assert np.mean(raw, 0)[band].mean() > 2
