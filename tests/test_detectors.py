"""Backgrounds, binned counts and several detectors."""

import numpy as np
import pytest
from tolerances import assert_recovered

import pnsjax as pj

BAND = {"spin": "constant", "fmax": 100}
FIT = {"chains": 2, "draws": 500}


def test_a_background_is_measured_before_the_burst_and_m_is_the_stars():
    rng = np.random.default_rng(0)
    edges = np.linspace(-2, 3, 2501)
    mean = 3000 + 5e5 * pj.Source(M=0.06).shares(edges)
    found = pj.search(pj.Burst.from_counts(edges, rng.poisson(rng.gamma(mean / 1.4, 1.4))), **BAND)
    noise = found.trend.noise[0]
    assert noise.background == pytest.approx(1.5e6, rel=4 * np.sqrt(2.4 / 3e6))
    assert noise.dispersion == pytest.approx(2.4, rel=0.15)
    assert found.window[0] >= 0.09
    fit = pj.fit(found, **FIT)
    assert_recovered(fit.posterior["M"], 0.06)
    assert_recovered(fit.posterior["frequency_hz"], 10)


def test_events_and_bins_give_one_phase_and_one_amplitude():
    events = pj.simulate(pj.Source(spin=pj.ConstantSpin(100 * np.pi), M=0.3, phase=np.pi / 2), n=100_000)
    edges = np.linspace(0.1, 3, 1451)
    bins = pj.Burst.from_counts(edges, np.histogram(events.times, edges)[0])
    for burst in (events, bins):
        posterior = pj.fit(pj.search(burst, spin="constant", fmax=110), **FIT).posterior
        # The phase is 0: its draws straddle 0 and 2π. Half a bin would be 0.63 rad, and smearing 7% of M.
        assert posterior["phase"].high - posterior["phase"].low < 0.15
        assert_recovered(posterior["phase"], 0)
        assert_recovered(posterior["M"], 0.3)


def test_bins_cap_the_band_at_nyquist():
    found = pj.search(pj.simulate(pj.Source(), n=50_000, bin_width=0.002), spin="constant")
    assert max(peak.frequency_hz for peak in found.candidates) <= 250 + 1e-6
    assert any("Nyquist frequency, 250 Hz" in warning for warning in found.warnings)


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


def test_unaligned_detectors_get_a_phase_each():
    a = pj.simulate(pj.Source(M=0.2, phase=np.pi / 2), n=10_000, name="a")
    b = pj.simulate(pj.Source(M=0.2, phase=np.pi / 4), n=20_000, background=3000, seed=1, name="b")
    found = pj.search(pj.Burst.combine([a, b]), **BAND)
    assert any("not aligned" in warning for warning in found.warnings)
    posterior = pj.fit(found, **FIT).posterior
    for name, truth in {"phase[0]": 0, "phase[1]": -np.pi / 2, "rate[0]": 1e4, "rate[1]": 2e4, "M": 0.2}.items():
        assert_recovered(posterior[name], truth)


def test_a_background_above_the_data_is_refused(burst):
    with pytest.raises(pj.InputError, match="leaves nothing for the star"):
        pj.search(burst.with_noise(background=1e6))
