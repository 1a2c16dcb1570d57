import numpy as np
import pytest

import pnsjax as pj
from inference import faults
from pnsjax.noise import measure_noise

STAR = pj.Source(M=0.0)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("binned", "background"), [(False, 100), (True, faults.BACKGROUND)])
def test_a_burst_is_found_within_half_an_hour(binned, background, seed):
    (noise,) = measure_noise(faults.long_record(STAR, seed, 1800, binned))
    # Past an abrupt end, noise carries the sum on for about 0.05 s, with an exponential tail.
    assert noise.onset == pytest.approx(0.1, abs=0.03) and 2.99 < noise.end < 3.5
    assert noise.background == pytest.approx(background, abs=4 * np.sqrt(faults.DISPERSION * background / 20))


def test_a_drifting_background_does_not_hide_the_burst():
    drift = faults.bins(STAR, 0, span=(-300, 300), background=lambda time: 1 + 2e-3 * np.sin(time / 15))
    (noise,) = measure_noise(drift)
    assert noise.onset == pytest.approx(0.1, abs=0.03) and noise.end < 3.5


def test_a_record_that_begins_with_the_burst_takes_its_background_from_afterwards():
    (noise,) = measure_noise(pj.Burst.from_times(faults.events(STAR, 0, (0.1, 600))))
    assert noise.onset is None and 2.99 < noise.end < 3.5
    assert noise.background == pytest.approx(100, abs=4)


@pytest.mark.parametrize("n", [300, 30_000])
def test_the_tail_of_a_long_burst_is_no_background(n):
    (noise,) = measure_noise(pj.simulate(pj.Source(stop=100), n=n))
    assert (noise.background, noise.end) == (0, None)


def test_a_cooling_star_keeps_nearly_all_of_its_information():
    time = np.linspace(0.1, 60, 6000)
    cooling = pj.Source(light_curve=pj.TabulatedCurve.from_table(time, np.exp(-time / 4)), stop=60)
    (noise,) = measure_noise(pj.Burst.from_times(faults.events(cooling, 0, (-100, 500))))
    star = faults.EVENTS / 4 * np.exp(-time / 4)
    information = star**2 / (star + 100)
    assert information[time > noise.end].sum() < 0.005 * information.sum() and noise.end < 40


def test_a_detector_that_is_too_faint_to_show_the_burst_borrows_its_onset():
    burst = pj.Burst.combine([faults.bins(STAR, 0), faults.bins(STAR, 1, n=1000)])
    bright, faint = measure_noise(burst)
    assert faint.onset == bright.onset and faint.background == pytest.approx(faults.BACKGROUND, rel=2e-3)


@pytest.mark.parametrize(("n", "rate"), [(30, 0.01), (100, 1), (1000, 100)])
def test_a_few_events_are_a_burst_in_a_quiet_detector(n, rate):
    steady = np.random.default_rng(0).uniform(-900, 900, round(1800 * rate))
    (noise,) = measure_noise(pj.Burst.from_times(np.r_[pj.simulate(STAR, n=n).times, steady]))
    assert noise.onset == pytest.approx(0.1, abs=0.3) and 1.5 < noise.end < 6


def test_a_long_record_may_end_while_the_burst_is_bright():
    (noise,) = measure_noise(faults.bins(STAR, 0, span=(-900, 0.6)))
    assert noise.onset == pytest.approx(0.1, abs=0.03)


@pytest.mark.parametrize(
    "exposure",
    [
        lambda time: 1 - 0.05 * (time < -2),
        lambda time: 1 + 0.05 * (time < -5),
        lambda time: 1 - 0.3 * (time < -5),
        lambda time: time > -2,
        lambda time: time < 6,
        lambda time: np.abs(time) < 10,
        lambda time: 1 + 0.05 * (time > 12),
    ],
    ids=["joins", "leaves", "many join", "starts", "stops", "short run", "joins later"],
)
def test_a_step_of_the_background_does_not_hide_the_burst(exposure):
    (noise,) = measure_noise(faults.bins(STAR, 0, span=(-30, 30), exposure=exposure))
    assert noise.onset == pytest.approx(0.1, abs=0.03) and 2.99 < noise.end < 3.5
    assert noise.background == pytest.approx(faults.BACKGROUND, abs=4 * np.sqrt(faults.DISPERSION * faults.BACKGROUND))


def test_a_lull_before_a_late_flare_is_no_background():
    flare = pj.TabulatedCurve.from_table([0, 0.5, 0.51, 3, 3.01, 3.2, 3.21, 6], [4, 4, 1, 1, 20, 20, 1, 1])
    (noise,) = measure_noise(pj.simulate(pj.Source(light_curve=flare, stop=6), n=100_000))
    assert (noise.onset, noise.background) == (None, 0)
