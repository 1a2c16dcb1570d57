import dataclasses

import numpy as np
import pytest

import pnsjax as pj
from inference.curves import flickering_curve, stepped_curve
from pnsjax.detect import Peak, comparison, plan_of
from pnsjax.detect.comparison import NullModel, fit_with_wave, known_power
from pnsjax.detect.overlap import overlap
from pnsjax.noise import Wave, stepwise
from pnsjax.noise.fit import Mean, fit_model
from tests.noise.fixtures import standardised
from tests.tolerances import assert_recovered


@pytest.fixture(scope="module")
def plan(burst):
    return plan_of(pj.search(burst, spin="spindown", trend="powerlaw"))


@pytest.fixture(scope="module")
def truth(magnetar):
    return np.array([2 * magnetar.spin.omega1, 2 * magnetar.spin.omega2, magnetar.spin.f3])


@pytest.mark.pipeline
def test_on_known_noise_a_wave_raises_the_evidence_by_its_power(burst, truth):
    data = standardised(burst)
    null, joint = stepwise.power_law(data), stepwise.power_law(data, Wave(data, pj.ExponentialSpin(*truth), 1))
    power = pj.search(burst, spin="spindown", trend="powerlaw").power(*truth)
    # The variance behind the evidence is a smoothed count, and is good to 5%.
    assert joint.log_evidence - null.log_evidence == pytest.approx(power, rel=0.05)
    assert known_power([joint]) == pytest.approx(power, rel=0.05)


@pytest.mark.pipeline
def test_a_slow_track_that_is_off_climbs_on_to_the_peak(burst, plan, truth):
    off, top = Peak(plan.scans[0], truth + [0.6, 0.3, 0.0], 0.0), plan.ranked_peaks[0]
    climbed, _ = fit_with_wave(off, [stepwise.best_fit(standardised(burst))])
    assert overlap(plan, off.law, top.law) < 0.8 < 0.99 < overlap(plan, climbed.law, top.law)


@pytest.mark.pipeline
@pytest.mark.parametrize("hertz", [5, 400, 1500])
def test_on_a_smooth_curve_the_resolved_and_unresolved_parts_add_up_to_the_scans_power(hertz):
    """The noise model's bins resolve all of the first wave, three quarters of the second, and none of the third."""
    burst = pj.simulate(pj.Source(spin=pj.ConstantSpin(np.pi * hertz), M=0.05), n=50_000)
    plan, data = plan_of(pj.search(burst, spin="constant", trend="powerlaw")), standardised(burst)
    peak, null = plan.ranked_peaks[0], NullModel([stepwise.power_law(data)], plan, [data])
    resolved = comparison.resolved_power(null.fits, [stepwise.power_law(data, Wave(data, peak.law, 1))])
    assert resolved + null.unresolved_power(peak) == pytest.approx(peak.power, rel=0.01)
    share = np.sinc(hertz * data.width) ** 2 * (hertz * data.width < 0.5)
    assert resolved == pytest.approx(share * peak.power, abs=0.5 + 4 * np.sqrt(2 * peak.power * share * (1 - share)))


@pytest.mark.pipeline
def test_a_scan_about_a_wrong_trend_cannot_lend_a_slow_peak_its_power(burst, plan):
    data, slow = standardised(burst), Peak(plan.scans[0], np.array([4.0, 7.0, 1.0]), 0.0)
    false_wave = 0.3 * plan.noise.expected * np.cos(slow.law.phase(plan.noise.grid.tau))
    broken = dataclasses.replace(plan, deviation=plan.deviation + false_wave)
    assert broken.measured(slow).power > 100
    assert abs(NullModel([], broken, [data]).unresolved_power(slow)) < 1


def slow_powers(rate, hertz, alpha=1.2):
    """The known and the equivalent power of a wave, in noiseless counts that a curved trend alone is fitted to."""
    edges = np.linspace(0.1, 3, 2**12 + 1)
    time = (edges[1:] + edges[:-1]) / 2
    trend = time**-alpha + 0.3
    data = standardised(pj.Burst.from_counts(edges, 5e4 * trend / trend.sum() * rate(time), dispersion=1))
    null = fit_model(data, Mean(np.r_[stepwise.power_law(data).mean.coefficients, np.zeros(4)], ()), None, None)
    joint = stepwise.refitted(null, Wave(data, pj.ConstantSpin(2 * np.pi * hertz), 1))
    return known_power([joint]), comparison.resolved_power([null], [joint])


def test_a_slow_peak_counts_less_if_it_lies_in_the_first_bright_cycle():
    def wave(time):
        return np.sin(2 * np.pi * 4 * time)

    known, equivalent = slow_powers(lambda time: 1 + 0.04 * wave(time), 4)
    early_known, early_equivalent = slow_powers(lambda time: 1 + 0.2 * wave(time) * (time < 0.375), 4)
    assert equivalent / known > 0.7 > 0.4 > early_equivalent / early_known


@pytest.mark.fails_if("detect/comparison.py", "known_power(joint) / 2", "0")
@pytest.mark.parametrize("cycles", [4, 10])
def test_however_deep_a_wave_on_a_curved_trend_is_it_counts_by_its_cycles(cycles):
    """That is 2n², and more from the first and the last half cycle, in which κ falls to a half."""
    hertz = cycles / 2.9
    known, equivalent = slow_powers(lambda time: 1 + 0.8 * np.sin(2 * np.pi * hertz * time), hertz, alpha=0)
    assert known > 4000 and 1.5 * cycles**2 < equivalent < 2 * cycles * (cycles + 3)


@pytest.mark.long
@pytest.mark.parametrize("curve", [pj.PowerLaw(0.56), stepped_curve(0)], ids=["power law", "steps"])
@pytest.mark.parametrize("spot", [{"M": 1.0}, {"M": 0.1, "profile": pj.SquareWave()}], ids=["total", "narrow"])
def test_what_a_strong_wave_leaves_is_not_taken_for_repeated_events(magnetar, curve, spot):
    burst = pj.simulate(magnetar.replace(light_curve=curve, **spot), n=500_000)
    result = pj.analyze(burst, spin="spindown", method="analytic", fit=False)
    assert result.far.sigma > 10 and not result.failed_checks


@pytest.mark.long
@pytest.mark.fails_if("detect/comparison.py", "np.maximum(1 + fit.modulation, 0)", "1")
def test_the_significance_grows_with_m_and_a_total_wave_is_not_flicker(magnetar):
    runs = [
        pj.analyze(pj.simulate(magnetar.replace(M=M), n=500_000), spin="spindown", method="analytic", fit=False)
        for M in (0.1, 0.5, 1.0)
    ]
    assert np.all(np.diff([run.far.sigma for run in runs]) > 0)
    assert not any(run.warnings or run.search.trend.flicker for run in runs)
    assert [run.search.best.power for run in runs] == pytest.approx([1250, 31_250, 125_000], rel=0.2)  # N·M²/4
    depth = pj.fit(runs[-1].search, chains=2, draws=100).posterior["M"]
    assert 0.999 < depth.low < depth.high <= 1


@pytest.mark.long
def test_float32_fits_a_total_wave_whose_log_likelihood_is_over_a_million(magnetar):
    found = pj.search(pj.simulate(magnetar.replace(M=1.0, phase=1.0), n=5_000_000), spin="spindown")
    posterior = pj.fit(found, chains=2, draws=300).posterior
    assert not found.transients and not found.possible_flicker
    assert posterior["M"].low > 0.9998 and posterior["M"].r_hat < 1.1
    assert_recovered(posterior["alpha"], 0.56)


@pytest.mark.pipeline
def test_both_powers_are_printed_where_flicker_could_mimic_the_wave():
    source = pj.Source(spin=pj.ConstantSpin(np.pi * 30), M=0.05, light_curve=flickering_curve(1))
    best = pj.search(pj.simulate(source, n=500_000), spin="constant", fmax=100).best
    assert best.equivalent_power < 0.9 * best.power
    assert f"power {best.power:.1f} (equivalent power {best.equivalent_power:.1f}, allowing for" in str(best)
