"""Light curves that are not power laws."""

import numpy as np
import pytest

import pnsjax as pj
from inference.curves import made_up_curves
from tests.tolerances import assert_share_at_least, assert_share_at_most, track_error

CURVES = made_up_curves()
FAST = {"fmax": 100, "method": "analytic", "fit": False}


@pytest.mark.fails_if(
    "detect/window/misfit.py",
    "KEEPING = Strictness(3.9, 0.4, 0.004)",
    "KEEPING = CHOOSING = Strictness(3.9, 0.4, 0.15)",
)
@pytest.mark.fails_if("noise/model.py", "lever = -log_time /", "lever = -1.01 * log_time /")
def test_a_true_power_law_keeps_its_trend_and_events():
    runs = [pj.search(pj.simulate(pj.Source(), n=50_000, seed=seed), spin="constant", fmax=100) for seed in range(60)]
    assert_share_at_least([found.trend.degree == 1 and found.n_events == 50_000 for found in runs], 0.96)
    assert np.mean([found.alpha for found in runs]) == pytest.approx(0.56, abs=4 * 0.0048 / np.sqrt(60))


@pytest.mark.fails_if("detect/window/selection.py", "len(span.degrees) == 1 or self._power_law_fits(None)", "True")
def test_hard_curves_raise_no_false_alarms():
    fars = [
        pj.analyze(pj.simulate(pj.Source(light_curve=curve), n=n, seed=n + k), **FAST).far.value
        for k, curve in enumerate(CURVES.values())
        for n in (5_000, 20_000, 50_000, 300_000)
    ]
    assert_share_at_most(np.array(fars) < 0.05, 0.1)
    assert_share_at_most(np.array(fars) < 0.001, 0.005)


@pytest.mark.parametrize("name", ["steps", "black hole", "plateau"])
@pytest.mark.parametrize("M", [0.08, 0.4])
@pytest.mark.fails_if("detect/window/selection.py", "for hearing in self._hearings(plain):", "for hearing in ():")
def test_rotation_is_found_on_hard_curves(magnetar, name, M):
    source = magnetar.replace(light_curve=CURVES[name], M=M)
    result = pj.analyze(pj.simulate(source, n=50_000), **FAST)
    assert result.detected
    assert track_error(result.search.best, source, result.search.window) < 0.05
    assert result.search.trend.degree > 1 or result.search.n_events < 50_000


def test_a_wave_that_a_curved_trend_partly_absorbs_does_not_raise_the_floor(magnetar):
    t = np.linspace(0.1, 3, 3000)
    curve = pj.TabulatedCurve.from_table(t, t**-0.8 + 60 * np.exp(-(t - 0.1) / 0.05))
    for seed in range(4):
        found = pj.search(pj.simulate(magnetar.replace(light_curve=curve, M=0.1), n=50_000, seed=seed), fmax=100)
        assert found.trend.degree > 1
        assert not any("floor" in warning for warning in found.warnings)


@pytest.mark.parametrize("forced", [{"trend": "powerlaw"}, {"start": 0.1, "stop": 3.0}])
def test_a_forced_misfit_is_never_a_detection(forced):
    result = pj.analyze(pj.simulate(pj.Source(light_curve=CURVES["black hole"]), n=50_000), **FAST, **forced)
    assert result.far.value < 0.02
    assert not result.detected
    assert any("does not fit" in warning for warning in result.warnings)


def test_a_transient_is_found_only_by_forcing_its_window():
    t = np.linspace(0.1, 3, 30_000)
    rate = t**-0.56 * (1 + 0.4 * np.sin(2 * np.pi * 80 * t) * (abs(t - 0.3) < 0.05))
    burst = pj.simulate(pj.Source(light_curve=pj.TabulatedCurve.from_table(t, rate)), n=100_000)
    auto, whole = pj.analyze(burst, **FAST), pj.analyze(burst, trend="powerlaw", **FAST)
    assert auto.search.window[0] > 0.34
    assert auto.far.value > 1e-4
    assert whole.far.value < 1e-4
    assert not whole.detected
    forced = pj.analyze(burst, start=0.25, stop=0.35, spin="constant", **FAST)
    assert forced.detected
    assert "need not be a rotation" in forced.title()
    assert forced.search.best.frequency_hz == pytest.approx(80, abs=2)
    assert any("too short to show a lasting rotation" in warning for warning in forced.warnings)


def test_alpha_counts_from_the_origin_given():
    times = pj.simulate(pj.Source(light_curve=pj.PowerLaw(1.0)), n=50_000).times
    found = pj.search(pj.Burst.from_times(times + 2), origin=2, spin="constant", fmax=100)
    assert found.alpha == pytest.approx(1.0, abs=0.02)
