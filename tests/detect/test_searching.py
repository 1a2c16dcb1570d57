import numpy as np
import pytest

import pnsjax as pj
from tests.tolerances import track_error

pytestmark = pytest.mark.pipeline

BAND = {"spin": "constant", "fmax": 100}


def analytic(found):
    return pj.false_alarm(found, method="analytic").value


@pytest.mark.parametrize(
    "theta",
    [
        (18.25, 44.6, 0.644),
        (94, 157, 0.346),
        (300, 300, -0.08),
        (300, 10, 1.9),
        (20, 300, 1.9),
        (40, 30, 0.0),
        (4, 300, 0.2),
    ],
)
def test_spindowns_across_the_box_are_found(theta):
    source = pj.Source(spin=pj.ExponentialSpin(theta[0] / 2, theta[1] / 2, theta[2]), M=0.07)
    found = pj.search(pj.simulate(source, n=50_000), spin="spindown")
    assert analytic(found) < 1e-6
    assert not found.failed_checks
    assert track_error(found.best, source, found.window) < 0.03


@pytest.mark.parametrize(("profile", "far"), [("sin2", 1e-4), ("hotspot", 1.35e-3)])
def test_the_slowest_stars_are_found_on_a_power_law(profile, far):
    """One spot makes only three cycles, which flicker can mimic. Its median FAR is about 1e-4, so 3σ is asked of it."""
    found = pj.search(pj.simulate(pj.Source.preset("magnetar-400ms", M=0.07, profile=profile), n=50_000))
    assert analytic(found) < far
    assert not found.failed_checks


def test_the_users_box_and_band_are_kept(burst):
    box = {"omega1": (100, 150), "omega2": (10, 30), "f3": (0.2, 0.4)}
    for peak in pj.search(burst, spin="both", fmin=200, fmax=300, **box).candidates:
        if peak.spin == "constant":
            assert 200 - 1e-9 <= peak.frequency_hz <= 300 + 1e-9
        else:
            assert all(low <= getattr(peak, name) <= high for name, (low, high) in box.items())


def test_harmonics_add_power_and_are_labelled():
    burst = pj.simulate(pj.Source(profile=pj.SquareWave(), M=0.06), n=50_000)
    single, summed = pj.search(burst, **BAND), pj.search(burst, harmonics="auto", **BAND)
    assert summed.best.harmonics == 6
    assert summed.best.frequency_hz == pytest.approx(10, abs=0.02)
    assert summed.best.power > 2.5 * single.best.power
    assert all("harmonic" in peak.relation for peak in single.candidates[1:4])
    assert len({round(peak.frequency_hz) for peak in single.candidates[:4]}) == 4


def test_a_strong_signal_leaves_no_unexplained_second_one(magnetar):
    found = pj.search(pj.simulate(magnetar.replace(M=0.25), n=4000), spin="spindown")
    assert found.best.relation is None
    assert any("leakage of candidate 1" in (peak.relation or "") for peak in found.candidates)
    assert all(peak.relation or peak.power < found.threshold(1e-3) for peak in found.candidates[1:])


@pytest.mark.parametrize(("shift", "unit"), [(5e8, None), (1_700_000_000 * 10**9, "ns")])
def test_far_clocks_give_the_same_answer(burst, shift, unit):
    near = pj.search(pj.Burst.from_times(burst.times), spin="spindown")
    times, zero = (
        (shift + np.round(burst.times * 1e9).astype(np.int64), shift / 1e9) if unit else (shift + burst.times, shift)
    )
    exact, guessed = (
        pj.search(pj.Burst.from_times(times, unit=unit), spin="spindown", origin=origin) for origin in (zero, None)
    )
    assert exact.t0 - zero == pytest.approx(near.t0, abs=1e-6)
    assert (exact.best.power, exact.best.frequency_hz, exact.alpha) == pytest.approx(
        (near.best.power, near.best.frequency_hz, near.alpha), rel=1e-3
    )
    # A fitted origin is one more parameter of the trend, and has an error of about 0.01 s.
    assert guessed.trend.origin == pytest.approx(zero, abs=0.04)
    assert guessed.best.power == pytest.approx(near.best.power, rel=0.05)


def test_coarse_float32_times_are_announced(burst):
    found = pj.search(pj.Burst.from_times((burst.times + 3e4).astype(np.float32)), spin="constant")
    assert any("float32" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"spin": "up"}, "spin must be one of"),
        ({"fmin": 30, "fmax": 20}, "fmin .* must be below"),
        ({"fmax": float("nan")}, "finite"),
        ({"start": 2, "stop": 1}, "must come before"),
        ({"start": 5, "stop": 6}, "window is empty"),
        ({"start": 1, "stop": 1.0001}, "holds no cycle"),
        ({"harmonics": 0}, "at least 1"),
        ({"omega1": (5, 1)}, "low to high"),
        ({"detrend": 3}, "for statistic 'paper'"),
        ({"origin": 1, "trend": "powerlaw"}, "origin"),
        ({"fmax": 1e8}, "past the limit"),
        ({"f3": (-20, 2)}, "past the limit"),
        ({"spin": "spindown", "fmax": 10}, "constant band"),
    ],
)
def test_impossible_options_name_the_cause(burst, options, cause):
    with pytest.raises(pj.InputError, match=cause):
        pj.search(burst, **options)


@pytest.mark.long
def test_two_detectors_find_together_what_neither_finds_alone():
    source, gains = pj.Source(M=0.06), []
    for seed in range(24):
        a, b = (pj.simulate(source, n=10_000, seed=2 * seed + k) for k in (0, 1))
        late = pj.Burst.from_times(b.times + 0.05, start=0.15, stop=3.05)  # half a cycle
        bursts = (a, b, pj.Burst.combine([a, late]), pj.Burst.combine([a, late], offsets=[0, 0.05]))
        gains.append(
            [pj.false_alarm(pj.search(one, trend="powerlaw", **BAND), method="analytic").value for one in bursts]
        )
    a, b, free, coherent = np.median(gains, 0)
    assert min(a, b) > 0.005
    assert coherent < free < 0.005
