import astropy.units as u
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pnsjax as pj
from tests.tolerances import CHANCE, assert_recovered, assert_uniform

WARM = pj.Source(M=0.15, spectrum=pj.Spectrum.pinched())
BAND = {"spin": "constant", "fmax": 100}


@given(st.lists(st.tuples(st.floats(0, 10), st.floats(1, 60)), min_size=1, max_size=40), st.floats(1, 60))
def test_a_cut_parts_the_events_and_keeps_each_with_its_energy(events, edge):
    times, energies = np.transpose([*events, (0.0, 0.5), (11.0, 70.0)])
    burst = pj.Burst.from_times(times, energies=energies, weights=2 * energies)
    low, high = burst.cut(emax=edge), burst.cut(emin=edge)
    assert low.energies.max() < edge <= high.energies.min()
    joined = [pair for part in (low, high) for pair in zip(part.times, part.energies, strict=True)]
    assert sorted(joined) == sorted(zip(times, energies, strict=True))
    assert np.array_equal(high.detectors[0].weights, 2 * high.energies)
    assert (high.start, high.stop) == (0, 11)


def test_a_quantity_is_converted():
    assert pj.Burst.from_times([2, 1], energies=[0.02, 0.01] * u.GeV).energies.tolist() == [10, 20]
    with pytest.raises(pj.InputError, match="energies cannot be in s"):
        pj.Burst.from_times([2, 1], energies=[1, 2] * u.s)


def test_the_dead_time_of_events_that_are_cut_stays_dead():
    burst = pj.Burst.from_times([1, 2, 3, 4], energies=[20, 5, 20, 5], dead_time=0.25, start=0, stop=5)
    (before,), (after,) = burst.detectors, burst.cut(emin=10).detectors
    tau = np.linspace(0, 5, 101)
    assert after.live_events()[0].tolist() == [1, 3]
    assert after.live_time(tau) == pytest.approx(before.live_time(tau))


def test_what_a_cut_cannot_do_is_said():
    events = pj.simulate(WARM, n=500, background=10)
    both = pj.Burst.combine({"water": events, "ice": pj.simulate(WARM, n=5000, bin_width=0.01)}).cut(emin=15)
    assert both.detectors[0].background is None and both.detectors[0].energies.min() >= 15
    assert [note.split(",")[0] for note in both.warnings] == ["'ice' has no energies", "the background of 'water'"]
    for call, cause in (
        (lambda: pj.simulate(pj.Source(), n=50).cut(emin=5), "needs the events' energies"),
        (lambda: events.cut(emin=500), "leaves no event"),
        (lambda: events.cut(emin=20, emax=10), "must be below emax"),
        (lambda: events.with_energy_weights().with_energy_weights(), "weight once"),
    ):
        with pytest.raises(pj.InputError, match=cause):
            call()


def test_the_simulator_draws_a_pinched_spectrum_and_the_same_times():
    burst = pj.simulate(pj.Source(spectrum=pj.Spectrum.pinched(15, 3)), n=50_000)
    assert_uniform(stats.gamma.cdf(burst.energies, 6, scale=15 / 4))
    assert np.array_equal(burst.times, pj.simulate(pj.Source(), n=50_000).times)


def test_a_warm_spot_modulates_each_energy_in_proportion():
    source = WARM.replace(M=0.1)
    burst = pj.simulate(source, n=2_000_000)
    wave = (source.modulation(burst.times) - 1) / source.M
    for low, high in ((0, 12), (18, 22), (35, 200)):
        rows = (burst.energies >= low) & (burst.energies < high)
        depth = wave[rows].mean() / np.mean(wave**2)
        assert depth == pytest.approx(source.M * burst.energies[rows].mean() / 20, abs=4 * (2 / rows.sum()) ** 0.5)


def test_the_weights_leave_the_light_curve_of_a_cooling_star_as_it_was():
    edges = np.linspace(0, 120, 241)
    rates = np.diff([stats.gamma.cdf(edges, 5, scale=scale) for scale in (5, 2.5)])
    burst = pj.simulate(pj.Source(spectrum=pj.Spectrum.from_table([0.1, 3], edges, rates)), n=100_000)
    assert burst.energies[:2000].mean() / burst.energies[-2000:].mean() > 1.8
    (weighted,) = burst.with_energy_weights().detectors
    errors = (weighted.weights.reshape(20, -1).mean(1) - 1) / np.sqrt(0.2 / 5000)
    assert stats.chi2.sf(errors @ errors, 16) > CHANCE
    assert weighted.contrast == pytest.approx(1.2, abs=4 * 0.0012)


@pytest.mark.pipeline
def test_weights_add_a_fifth_to_the_power_and_leave_m_as_it_is():
    burst = pj.simulate(WARM, n=400_000)
    plain, weighted = (pj.search(own, **BAND) for own in (burst, burst.with_energy_weights()))
    # The amplitudes, in units of their noise, differ by noise of variance 2·(1 - 1/√1.2) = 0.17.
    amplitudes = np.sqrt([2 * plain.best.power, 2 * weighted.best.power])
    assert amplitudes[1] == pytest.approx(np.sqrt(1.2) * amplitudes[0], abs=4 * 0.45)
    assert_recovered(pj.fit(weighted, draws=200).posterior["M"], WARM.M)
