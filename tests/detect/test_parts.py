import dataclasses
import math

import numpy as np
import numpyro.distributions as dist
import pytest

import pnsjax as pj
from pnsjax.detect import is_same_star, law_of, plan_of
from pnsjax.detect.joining import _is_alias
from pnsjax.detect.parts import parts_of
from pnsjax.detect.result import with_plan
from tests.tolerances import assert_recovered

pytestmark = pytest.mark.pipeline

ICE = {"bin_width": 2e-3, "background": 1.5e6, "dispersion": 2.4}
STEADY = {"spin": "constant", "fmax": 600}


def star(hertz, M):
    return pj.Source(spin=pj.ConstantSpin(math.pi * hertz), M=M)


def water_and_ice(source, water=25_000, ice=300_000, seed=0):
    both = {"hyper-k": pj.simulate(source, n=water, seed=seed), "icecube": pj.simulate(source, n=ice, seed=seed, **ICE)}
    return pj.Burst.combine(both, offsets=[0, 0])


def summary(burst, lowest=1, highest=2500):
    return [(round(own.above_hz), own.left_out, own.unaligned) for own in parts_of(burst, lowest, highest)]


def test_the_band_is_divided_where_a_detector_stops_helping():
    source = pj.Source()
    sizes = {"a": (900, None), "ice": (5000, 2e-3), "sea": (4000, 5e-4), "b": (800, None)}
    burst = pj.Burst.combine({name: pj.simulate(source, n=n, bin_width=w) for name, (n, w) in sizes.items()})
    assert summary(burst) == [(0, (), ()), (250, (1,), ()), (1000, (1, 2), ())]
    assert summary(burst, highest=100) == [(0, (), ())]
    assert summary(burst, 300, 900) == [(0, (1,), ())]
    unsure = burst.with_offsets([0] * 4, errors={"b": 2e-3, "ice": 1e-4})
    assert summary(unsure, highest=900) == [(0, (), ()), (80, (), (3,)), (250, (1,), (3,))]
    assert summary(water_and_ice(source, water=30)) == [(0, (), ())]  # so few events could show nothing


@pytest.fixture(scope="module")
def fast():
    return pj.analyze(water_and_ice(star(400, 0.08)), **STEADY, nulls=64, draws=200)


def test_a_fast_star_is_found_in_water_beside_coarse_bins(fast):
    assert fast.detected and fast.search.best.frequency_hz == pytest.approx(400, abs=0.1)
    assert_recovered(fast.fit.posterior["M"], 0.08)
    assert [d.name for d in fast.burst.detectors] == ["hyper-k", "icecube"]
    assert "above 250 Hz (leaving out 'icecube', whose time resolution is too coarse there); best peak" in fast.text()
    assert [own.best.frequency_hz < 250 for own in fast.search.parts] == [True, False]
    assert "Nyquist" not in fast.text()
    assert fast.to_dataframe().loc["rate", "label"] == "rate (hyper-k)"
    hertz, limit = fast.search.spectrum()[0], fast.fit.upper_limits["constant"]
    assert np.all(np.diff(hertz) > 0) and hertz[[0, -1]] == pytest.approx([1, 600], abs=0.1)
    assert np.all(np.diff(limit.edges_hz) > 0) and limit.edges_hz[[0, -1]] == pytest.approx([1, 600])


def test_a_run_in_parts_is_saved_whole(fast, tmp_path):
    fast.save(tmp_path)
    loaded = pj.load(tmp_path)
    assert loaded.to_dict() == fast.to_dict() and len(loaded.to_dict()["parts"]) == 2
    assert loaded.search.power(2 * math.pi * fast.search.best.frequency_hz) == pytest.approx(
        fast.search.best.power, rel=1e-3
    )


def test_a_prior_may_rule_out_the_candidates_part(fast):
    priors = pj.Priors(omega=dist.Uniform(10, 100))
    fit = pj.fit(fast.search, priors=priors, draws=50)
    assert fit.log_bayes_factor.value < 1 and fit.candidate_share == 0 and fit.search.options.part.above_hz == 0
    assert pj.quick_log_bayes(fast.search, priors=priors) == [0]


def test_an_alias_in_the_coarse_bins_does_not_pass_for_the_star():
    found = pj.search(water_and_ice(star(400, 0.2), water=3000, ice=1_500_000), **STEADY)
    (lower,) = found.others
    assert lower.best.frequency_hz == pytest.approx(100, abs=0.1) and lower.best.power > 2 * found.best.power
    assert found.best.frequency_hz == pytest.approx(400, abs=0.2)


def test_an_alias_is_tested_on_each_candidates_own_track():
    """A free track's `law` is only the nearest exponential, which is spoilt here."""
    found = pj.search(water_and_ice(star(400, 0.2), water=3000, ice=1_500_000), **STEADY)
    low, high = (
        with_plan(dataclasses.replace(part, candidates=(dataclasses.replace(part.best, omega1=1.0),)), plan_of(part))
        for part in found.parts
    )
    assert _is_alias(low, high)


def test_the_warnings_of_every_part_are_kept():
    burst = water_and_ice(star(30, 0.1))
    times = burst.detectors[0].times_or_edges
    rounded = pj.Burst.from_times(times.round(4), start=0.1, stop=3, name="hyper-k")
    found = pj.search(pj.Burst.combine([rounded, pj.Burst(burst.detectors[1:])], offsets=[0, 0]), spin="constant")
    assert found.options.part.above_hz == 0
    expected = "whose time resolution is too coarse there) warns: times rounded to 0.1 ms are coarse"
    assert any(note.startswith("the search above 250 Hz") and expected in note for note in found.warnings)


def test_a_slow_spindown_is_reported_once_from_the_part_with_every_detector():
    found = pj.search(water_and_ice(pj.Source.preset("magnetar-50ms", M=0.1), ice=30_000), spin="free", fmax=400)
    assert found.options.part.left_out == () and found.others[0].best.power > 40
    assert is_same_star(plan_of(found), law_of(found.best), law_of(found.others[0].best))
    assert [note.split(":")[0] for note in found.warnings] == ["icecube"]  # its measured dispersion, and no second peak


def test_a_slow_star_gains_from_the_coarse_detector():
    burst = water_and_ice(star(30, 0.1))
    alone = pj.search(pj.Burst(burst.detectors[:1]), **STEADY)
    assert pj.search(burst, **STEADY).best.power > 1.2 * alone.best.power


@pytest.mark.fails_if("detect/plan.py", "return len(self.scans) / self.share", "return len(self.scans)")
def test_the_far_pays_for_every_part():
    narrow = {"trend": "powerlaw", "spin": "constant", "fmax": 350}
    burst = water_and_ice(star(300, 0.2), 3000, 20_000)
    both, upper = pj.search(burst, fmin=150, **narrow), pj.search(pj.Burst(burst.detectors[:1]), fmin=250, **narrow)
    paid, alone = (pj.false_alarm(found, method="analytic").value for found in (both, upper))
    assert paid / alone == pytest.approx(2, rel=0.02)

    # 1000 nulls know a FAR of 0.25 to 5.5% of itself, and the formula is up to 8% high. One part alone would give 60%.
    nulls = (pj.search(water_and_ice(pj.Source(), 3000, seed=seed), fmin=150, **narrow) for seed in range(99))
    middling = next(found for found in nulls if found.threshold(0.5) < found.best.power < found.threshold(0.25))
    analytic = pj.false_alarm(middling, method="analytic").value
    assert pj.false_alarm(middling, nulls=1000).value == pytest.approx(analytic, rel=0.08 + 4 * 0.055)
