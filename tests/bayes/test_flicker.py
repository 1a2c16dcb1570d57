"""The fit knows the noise that the search measured."""

import numpy as np
import pytest

import pnsjax as pj
from inference.curves import flickering_curve
from tests.tolerances import assert_normal

BAND, SMALL = {"spin": "constant", "fmax": 100}, {"chains": 2, "draws": 200}


def burst_of(seed, M, hertz=20.0):
    source = pj.Source(spin=pj.ConstantSpin(np.pi * hertz), M=M, light_curve=flickering_curve(seed))
    return pj.simulate(source, n=1_000_000, bin_width=1e-3, seed=seed)


@pytest.mark.long
@pytest.mark.fails_if("bayes/nodes.py", "/ TURN, -1) if self.flicker", "/ TURN, 0) if self.flicker")
def test_intervals_widen_as_the_flicker_demands():
    fits = [pj.fit(pj.search(burst_of(seed, 0.15), **BAND), **SMALL) for seed in range(8)]
    for names in ({"M": 0.15, "frequency_hz": 20}, {"alpha": 0.56}):
        draws = [(fit.draws[name], truth) for fit in fits for name, truth in names.items()]
        assert_normal([(own.mean() - truth) / own.std() for own, truth in draws])
