import numpy as np
import pytest

import pnsjax as pj
from inference.curves import COLLAPSE
from pnsjax.noise import measure_noise
from tests.tolerances import assert_recovered

BAND = {"spin": "constant", "fmax": 100}
FIT = {"chains": 2, "draws": 500}
FAST = {"spin": "constant", "method": "analytic", "fit": False}


@pytest.mark.pipeline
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


def test_a_background_above_the_data_is_refused(burst):
    with pytest.raises(pj.InputError, match="leaves nothing for the star"):
        pj.search(burst.with_noise(background=1e6))


@pytest.mark.parametrize("dispersion", [1.0, 2.4])
@pytest.mark.parametrize(("n", "background"), [(2e5, 0), (1e6, 1.5e6)])
def test_the_dispersion_is_measured_beside_an_abrupt_end(n, background, dispersion):
    source = pj.Source(light_curve=COLLAPSE, stop=2)
    burst = pj.simulate(source, n=n, background=background, bin_width=0.002, dispersion=dispersion)
    # Only the 450 bins before the end need have counts, and three quarters of their 225 frequencies are used.
    assert measure_noise(burst)[0].dispersion == pytest.approx(dispersion, rel=4 * 1.1 / np.sqrt(170))


@pytest.mark.pipeline
def test_a_wave_is_found_before_an_abrupt_end():
    source = pj.Source(spin=pj.ConstantSpin(80 * np.pi), M=0.03, light_curve=COLLAPSE, stop=2)
    result = pj.analyze(pj.simulate(source, n=2e5, bin_width=0.002), **FAST)
    assert result.detected
    assert result.search.best.frequency_hz == pytest.approx(80, abs=0.3)


@pytest.mark.pipeline
@pytest.mark.parametrize("name", ["cutoff", "cutoff_background"])
def test_the_shared_cut_off_files_show_their_wave(shared_data, name):
    result = pj.analyze(pj.read(shared_data / f"faults/{name}.csv"), **FAST)
    assert result.detected
    assert result.search.trend.noise[0].dispersion == 1
    assert result.search.best.frequency_hz == pytest.approx(80, abs=0.3)
    assert result.search.best.power > 18
