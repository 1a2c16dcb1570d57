"""Light curves that are not power laws, with and without rotation."""

import numpy as np
import pytest
from scipy import integrate

import pnsjax as pj
from inference.curves import flickering_curve, made_up_curves
from tests.tolerances import CHANCE, assert_share_at_least, assert_share_at_most, track_error

CURVES = made_up_curves()
FAST = {"fmax": 100, "method": "analytic", "fit": False}
STEADY = {"spin": "constant", **FAST}


@pytest.mark.fails_if("noise/estimate.py", "return math.log(4 * data.tiling.duration / feature.width)", "return -30.0")
@pytest.mark.fails_if("noise/model.py", "lever = -log_time /", "lever = -1.01 * log_time /")
def test_a_true_power_law_keeps_its_trend_and_its_statistic():
    bursts = [pj.simulate(pj.Source(), n=50_000, seed=seed) for seed in range(60)]
    runs = [pj.search(burst, spin="constant", fmax=100) for burst in bursts]
    assert_share_at_least([found.trend.describe() == "power law" for found in runs], 0.99)
    assert all(found.n_events == 50_000 for found in runs)
    assert np.mean([found.alpha for found in runs]) == pytest.approx(0.56, abs=4 * 0.0048 / np.sqrt(60))
    quiet = [found for found in runs if found.trend.describe() == "power law" and not found.trend.flicker]
    assert len(quiet) > 30
    for found in quiet[:5]:
        plain = pj.search(found.burst, spin="constant", fmax=100, trend="powerlaw")
        assert found.spectrum()[1] == pytest.approx(plain.spectrum()[1], abs=1e-6)


@pytest.mark.long
@pytest.mark.fails_if("detect/searching.py", "if span.options.power_law_only:", "if True:")
def test_steps_and_spikes_raise_no_false_alarms_and_lose_no_events():
    runs = [
        pj.analyze(pj.simulate(pj.Source(light_curve=curve), n=n, seed=n + k), **FAST)
        for k, curve in enumerate(CURVES.values())
        for n in (5_000, 50_000, 300_000)
    ]
    assert_share_at_most([run.far.value < 0.05 for run in runs], 0.05)
    assert_share_at_most([run.far.value < 0.001 for run in runs], 0.001)
    assert_share_at_most([bool(run.failed_checks) for run in runs], 0.05)
    assert all(run.search.n_events == run.burst.n_events for run in runs)


def assert_no_false_alarms(curves):
    bursts = [
        pj.simulate(pj.Source(light_curve=curve), n=500_000, seed=k, bin_width=1e-3) for k, curve in enumerate(curves)
    ]
    fars = np.array([pj.analyze(burst, **STEADY).far.value for burst in bursts])
    assert_share_at_most(fars < 0.05, 0.05)
    assert_share_at_most(fars < 0.001, 0.001)


@pytest.mark.long
@pytest.mark.fails_if("noise/spectrum.py", "_LEVELS = np.arange(-8, 17, _STEP)", "_LEVELS = np.arange(-8, 0, _STEP)")
def test_flicker_raises_no_false_alarms():
    assert_no_false_alarms([flickering_curve(seed) for seed in range(16)])


@pytest.mark.fails_if("noise/spectrum.py", "_LEVELS = np.arange(-8, 17, _STEP)", "_LEVELS = np.arange(-8, 0, _STEP)")
@pytest.mark.long
def test_simulated_stars_that_do_not_rotate_raise_no_false_alarms(shared_data):
    assert_no_false_alarms([pj.read_light_curve(path) for path in sorted(shared_data.glob("lightcurves/fornax_*"))])


@pytest.mark.parametrize("method", ["simulate", "importance", "analytic"])
def test_every_method_finds_a_wave_in_flicker(method):
    source = pj.Source(spin=pj.ConstantSpin(np.pi * 60), M=0.06, light_curve=flickering_curve(1))
    result = pj.analyze(pj.simulate(source, n=200_000), **STEADY | {"method": method}, nulls=100)
    assert result.search.trend.flicker
    assert result.detected
    assert result.search.best.frequency_hz == pytest.approx(60, abs=0.1)


def test_under_flicker_the_threshold_of_a_peaks_own_far_is_its_power():
    source = pj.Source(spin=pj.ConstantSpin(np.pi * 30), M=0.05, light_curve=flickering_curve(1))
    result = pj.analyze(pj.simulate(source, n=500_000), **STEADY)
    assert result.search.trend.flicker
    assert result.search.threshold(result.far.value) == pytest.approx(result.search.best.power, rel=1e-4)


@pytest.mark.parametrize(("name", "M"), [("steps", 0.08), ("plateau", 0.08), ("black hole", 0.08), ("black hole", 0.4)])
@pytest.mark.fails_if("detect/joint.py", "[] if ideal else _plainer_models(alone)", "[]")
def test_rotation_is_found_on_hard_curves(magnetar, name, M):
    source = magnetar.replace(light_curve=CURVES[name], M=M)
    result = pj.analyze(pj.simulate(source, n=50_000), **FAST)
    assert result.detected
    assert track_error(result.search.best, source, (0.1, 1.9 if name == "black hole" else 3)) < 0.05


@pytest.mark.long
@pytest.mark.parametrize(("name", "M"), [("plateau", 0.3), ("spikes", 0.9)])
@pytest.mark.fails_if("detect/waves.py", "min(gain, best, guarded)", "min(gain / 3, best, guarded)")
def test_a_strong_slow_wave_is_not_taken_for_a_row_of_bumps(name, M):
    source = pj.Source.preset("magnetar-400ms", light_curve=CURVES[name], M=M)
    result = pj.analyze(pj.simulate(source, n=50_000), **FAST)
    assert result.detected
    assert result.far.value < 1e-6
    assert track_error(result.search.best, source, result.search.window) < 0.1


def test_a_wave_that_a_curved_trend_partly_absorbs_does_not_raise_the_floor(magnetar):
    t = np.linspace(0.1, 3, 3000)
    curve = pj.TabulatedCurve.from_table(t, t**-0.8 + 60 * np.exp(-(t - 0.1) / 0.05))
    for seed in range(2):
        found = pj.search(pj.simulate(magnetar.replace(light_curve=curve, M=0.1), n=50_000, seed=seed), fmax=100)
        assert found.trend.describe() != "power law"
        assert not any("floor" in warning for warning in found.warnings)


@pytest.mark.parametrize("forced", [{"trend": "powerlaw"}, {"statistic": "paper"}])
@pytest.mark.parametrize("curve", [CURVES["black hole"], flickering_curve(1, rms=0.15)], ids=["cut off", "flicker"])
def test_a_power_law_that_does_not_fit_is_never_a_detection(forced, curve):
    result = pj.analyze(pj.simulate(pj.Source(light_curve=curve), n=200_000), **STEADY, **forced)
    assert result.far.value < 0.02
    assert not result.detected
    assert any("does not fit" in check for check in result.failed_checks)


@pytest.mark.fails_if("noise/spectrum.py", "_TILE_SCALES = (0.25, 0.6, 1.3)", "_TILE_SCALES = (0.04,)")
def test_a_loud_stretch_costs_only_its_own_time_and_frequencies():
    t = np.linspace(0.1, 3, 30_000)
    rate = t**-0.56 * (1 + 0.4 * np.sin(2 * np.pi * 80 * t) * (abs(t - 0.3) < 0.05))
    source = pj.Source(light_curve=pj.TabulatedCurve.from_table(t, rate))
    burst = pj.simulate(source, n=100_000)
    auto, whole = pj.analyze(burst, **STEADY), pj.analyze(burst, trend="powerlaw", **STEADY)
    assert auto.far.value > CHANCE > whole.far.value
    assert auto.search.n_events == 100_000
    assert not whole.detected
    flicker = auto.search.trend.flicker[0]
    assert (
        flicker.level(0.2, 80) > 10 > 1.5 > max(flicker.level(0.2, 20), flicker.level(np.linspace(1, 2.9), 80).mean())
    )

    forced = pj.analyze(burst, start=0.25, stop=0.35, **STEADY)
    assert forced.detected
    assert forced.search.window == (0.25, 0.35)
    assert "need not be a rotation" in forced.title()
    assert forced.search.best.frequency_hz == pytest.approx(80, abs=2)
    assert any("too short to show a lasting rotation" in warning for warning in forced.warnings)


def ringing_star(hertz, **spot):
    """It rings for 40 ms, as after a second collapse."""
    t = np.linspace(0.1, 1.1, 40_000)
    rate = t**-0.56 * (1 + 0.7 * np.sin(2 * np.pi * hertz * t) * (abs(t - 0.3) < 0.02))
    return pj.Source(light_curve=pj.TabulatedCurve.from_table(t, rate), stop=1.1, **spot)


@pytest.mark.parametrize("hertz", [1200, 2300])
@pytest.mark.fails_if("detect/joint.py", "if best.is_significant else span", "if False else span")
def test_a_brief_fast_ringing_is_noise_and_hides_no_rotation(hertz):
    options = {"spin": "constant", "method": "analytic", "fit": False}
    alone = pj.analyze(pj.simulate(ringing_star(hertz), n=200_000), **options)
    assert alone.far.value > CHANCE
    assert not alone.failed_checks
    rotating = ringing_star(hertz, spin=pj.ConstantSpin(np.pi * 1600), M=0.03)
    beside = pj.analyze(pj.simulate(rotating, n=200_000), **options)
    assert beside.detected
    assert beside.search.best.frequency_hz == pytest.approx(1600, abs=0.5)


@pytest.mark.fails_if("detect/expected.py", "span = span.resolving(ConstantSpin(fastest), 1)", "pass")
def test_a_forecast_takes_a_brief_fast_ringing_for_noise_too():
    nulls = pj.inject(ringing_star(1200), n=200_000, trials=32, spin="constant")
    assert_share_at_most(nulls.analytic_far < 0.01, 0.01)


@pytest.mark.long
@pytest.mark.parametrize("offsets", [[0, 0], None], ids=["aligned", "two clocks"])
@pytest.mark.fails_if("noise/spectrum.py", "_LEVELS = np.arange(-8, 17, _STEP)", "_LEVELS = np.arange(-8, 0, _STEP)")
def test_detectors_share_the_stars_flicker(offsets):
    fars = []
    for seed in range(8):
        source = pj.Source(light_curve=flickering_curve(seed))
        bursts = {name: pj.simulate(source, n=n, seed=seed) for name, n in (("a", 300_000), ("b", 200_000))}
        fars.append(pj.analyze(pj.Burst.combine(bursts, offsets=offsets), **STEADY).far.value)
    assert_share_at_most(np.array(fars) < 0.01, 0.01)


@pytest.mark.fails_if("noise/scatter.py", "_LEAST_COMPANY = 0.25", "_LEAST_COMPANY = 0.0")
def test_a_handful_of_events_on_several_clocks_is_no_detection():
    """As for SN 1987A, each list starts with an event, at its own zero."""
    rng = np.random.default_rng(0)
    for _ in range(3):
        lists = {f"d{n}": np.r_[0, np.sort(24 * rng.random(n - 1) ** 4)] for n in (16, 8, 5)}
        bursts = {name: pj.Burst.from_times(times) for name, times in lists.items()}
        found = pj.search(pj.Burst.combine(bursts), spin="constant", fmax=500)
        plain = pj.search(found.burst, spin="constant", fmax=500, trend="powerlaw")
        assert found.best.rarity < plain.best.rarity + 1


def test_alpha_counts_from_the_origin_given():
    times = pj.simulate(pj.Source(light_curve=pj.PowerLaw(1.0)), n=50_000).times
    found = pj.search(pj.Burst.from_times(times + 2), origin=2, spin="constant", fmax=100)
    assert found.alpha == pytest.approx(1.0, abs=0.02)


@pytest.mark.parametrize("origin", [None, 0.0], ids=["the clock's zero", "given"])
@pytest.mark.fails_if("detect/span.py", "if lead >= reach or", "if True or")
def test_a_curved_trend_does_not_soar_when_the_record_starts_at_its_origin(origin):
    times = pj.simulate(pj.Source(light_curve=CURVES["steps"], start=0, stop=1), n=50_000).times
    found = pj.search(pj.Burst.from_times(np.r_[1e-7, times]), origin=origin, spin="constant", fmax=100)
    early = np.geomspace(1e-10, 0.01, 4000)
    predicted, seen = integrate.trapezoid(found.trend.rate(0, early), early), np.sum(times < 0.01)
    assert found.trend.degree > 1
    assert predicted == pytest.approx(seen, abs=4 * np.sqrt(seen))
