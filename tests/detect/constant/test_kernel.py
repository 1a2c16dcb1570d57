import numpy as np
import pytest

import pnsjax as pj


@pytest.mark.pipeline
def test_paper_peaks_lie_on_the_papers_grid():
    found = pj.search(pj.simulate(pj.Source(M=0.1), n=50_000), spin="constant", statistic="paper")
    grid = np.linspace(2 * np.pi, 5000 * np.pi, 40_000)
    near = grid[np.abs(grid - 62.83) < 3]
    assert found.best.omega1 == pytest.approx(near[found.power(near).argmax()], abs=1e-4)
