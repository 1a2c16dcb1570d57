"""A peak is reported as the simplest kind of track that explains it."""

import numpy as np
import pytest

import pnsjax as pj
from inference.tracks import Wandering
from pnsjax.detect import plan_of

pytestmark = pytest.mark.pipeline


@pytest.mark.fails_if("detect/kind.py", "_DECISIVE_ODDS = 20", "_DECISIVE_ODDS = 1")
def test_a_law_that_ties_with_a_free_track_is_reported_and_keeps_its_far(magnetar, monkeypatch):
    """On these two bursts the free track is the rarer, by about 1."""
    bursts = [pj.simulate(magnetar.replace(M=0.25), n=5000, seed=seed) for seed in (1, 5)]
    searches = [pj.search(burst, fmax=100) for burst in bursts]
    for found in searches:
        assert found.best.spin == "spindown"
        assert found.best.power == pytest.approx(found.power(*found.best.theta), rel=1e-3)
        assert all(peak.power < found.best.power / 2 for peak in found.candidates[1:])
    known = pj.search(bursts[1], fmax=100, trend="powerlaw")
    assert known.best.spin == "spindown"
    assert known.threshold(pj.false_alarm(known, method="analytic").value) == pytest.approx(known.best.power)
    monkeypatch.setattr("pnsjax.detect.kind._DECISIVE_ODDS", 1)
    rarest = pj.search(bursts[0], fmax=100).best
    assert (rarest.spin, rarest.rarity) == ("free", pytest.approx(searches[0].best.rarity))


def test_a_spindown_that_hardly_shows_is_reported_as_steady():
    """The counts have no noise, and the drift is just enough for the spindown to be the rarer."""
    edges, source = np.linspace(0.1, 3, 2901), pj.Source(spin=pj.ExponentialSpin(10.0, 15.0, 0.045), M=0.07)
    burst = pj.Burst.from_counts(edges, 50_000 * source.shares(edges), dispersion=1)
    found = pj.search(burst, spin="both", fmax=100, trend="powerlaw")
    rarest = plan_of(found).ranked_peaks[0]
    assert (rarest.scan.kind.name, found.best.spin) == ("spindown", "constant")
    assert found.best.rarity == pytest.approx(rarest.rarity)


def test_a_star_that_wobbles_about_a_law_stays_a_free_track():
    source = pj.Source(spin=Wandering(40.0, drift=0.05, wobble=0.02, period=2.0), M=0.1)
    assert pj.search(pj.simulate(source, n=50_000), fmax=100, trend="powerlaw").best.spin == "free"
