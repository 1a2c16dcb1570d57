import numpy as np
import pytest

import pnsjax as pj
from inference.curves import flickering_curve
from pnsjax.detect import plan_of
from pnsjax.detect.candidates import overlap
from pnsjax.detect.waves import polished, wave_powers, wave_rows
from pnsjax.noise import ClockNoise, measure_noise
from tests.noise.fixtures import standardised


@pytest.fixture(scope="module")
def plan(burst):
    return plan_of(pj.search(burst, spin="spindown", trend="powerlaw"))


@pytest.fixture(scope="module")
def truth(magnetar):
    return np.array([2 * magnetar.spin.omega1, 2 * magnetar.spin.omega2, magnetar.spin.f3])


@pytest.mark.pipeline
def test_on_known_noise_a_wave_raises_the_evidence_by_its_power(burst, truth):
    data = standardised(burst)
    alone, joint = (
        ClockNoise.power_law(data),
        ClockNoise.power_law(data, wave_rows(data, pj.ExponentialSpin(*truth), 1)),
    )
    power = pj.search(burst, spin="spindown", trend="powerlaw").power(*truth)
    # The variance behind the evidence is a smoothed count, and is good to 5%.
    assert joint.log_evidence - alone.log_evidence == pytest.approx(power, rel=0.05)
    assert joint.best_power(1) == pytest.approx(power, rel=0.05)


@pytest.mark.pipeline
def test_a_track_that_is_off_is_polished_on_to_the_peak(burst, plan, truth):
    data, scan, off = standardised(burst), plan.scans[0], truth + [0.6, 0.3, 0.0]
    start = ClockNoise.power_law(data, wave_rows(data, pj.ExponentialSpin(*off), 1))
    theta, _ = polished(scan, off, [start])
    peak = pj.ExponentialSpin(*plan.peaks.theta[0][0, 0])
    assert overlap(plan, pj.ExponentialSpin(*off), peak) < 0.8 < 0.99 < overlap(plan, pj.ExponentialSpin(*theta), peak)


def slow_powers(rate, hertz):
    """The best and the equivalent power of a wave, in noiseless counts that a curved trend alone is fitted to."""
    edges = np.linspace(0.1, 3, 2**12 + 1)
    time = (edges[1:] + edges[:-1]) / 2
    trend = time**-1.2 + 0.3
    data = standardised(pj.Burst.from_counts(edges, 5e4 * trend / trend.sum() * rate(time), dispersion=1))
    law = pj.ConstantSpin(2 * np.pi * hertz)
    alone = ClockNoise.power_law(data).truncated(0)
    return wave_powers([alone], [alone.with_wave(wave_rows(data, law, 1))], law, 1)


def test_a_slow_peak_counts_less_if_it_lies_in_the_first_bright_cycle():
    def wave(time):
        return np.sin(2 * np.pi * 4 * time)

    best, equivalent = slow_powers(lambda time: 1 + 0.04 * wave(time), 4)
    early_best, early_equivalent = slow_powers(lambda time: 1 + 0.2 * wave(time) * (time < 0.375), 4)
    assert equivalent / best > 0.7 > 0.4 > early_equivalent / early_best


def test_a_wave_of_one_cycle_gets_no_credit_for_what_its_harmonics_explain():
    edges = np.linspace(0.1, 3, 2**12 + 1)
    tau = (edges[1:] + edges[:-1]) / 2 - 0.1
    law = pj.ConstantSpin(2 * np.pi * 0.25)
    counts = 1e3 * (tau + 0.1) ** -0.56 * (1 + 0.03 * np.cos(2 * law.phase(tau)))
    data = standardised(pj.Burst.from_counts(edges, counts, dispersion=1))
    joint = ClockNoise.power_law(data, wave_rows(data, law, 3))
    assert joint.best_power(1) > 20
    assert joint.guarded_power(1, 1.0) < 1


@pytest.mark.fails_if("detect/waves.py", "if len(models) == 1:", "if True:")
def test_flicker_that_three_clocks_share_counts_once():
    """Three clocks at S times the Poisson level have 3·S/(1 + 3(S - 1)) times one's power, which tends to one's own."""
    burst = pj.simulate(pj.Source(light_curve=flickering_curve(0), stop=0.8), n=3e6, bin_width=2e-3)
    alone, law = ClockNoise.estimate(standardised(burst)), pj.ConstantSpin(2 * np.pi * 40)
    joint = alone.with_wave(wave_rows(alone.data, law, 1))
    level = joint.flicker.level(alone.data.tau, 40) * measure_noise(burst)[0][0].dispersion
    one, three = (np.array(wave_powers([alone] * k, [joint] * k, law, 1)) for k in (1, 3))
    assert level.min() > 3 and one.min() > 0
    most, least = (3 * own / (1 + 3 * (own - 1)) for own in (level.min(), level.max()))
    assert np.all(least <= three / one) and np.all(three / one <= most)
