import numpy as np
import pytest

import pnsjax as pj
from inference.curves import flickering_curve
from pnsjax.noise import KnownNoise, Wave, harmonic_rows, stepwise
from tests.noise.fixtures import standardised

LAW = pj.ConstantSpin(2 * np.pi * 20)


def shaped(modulation):
    time = np.linspace(0.1, 3, 30_000)
    curve = pj.TabulatedCurve.from_table(time, time**-0.56 * (1 + modulation(time, LAW.phase(time - 0.1))))
    data = standardised(pj.simulate(pj.Source(light_curve=curve), n=200_000))
    return stepwise.with_wave_shaped(stepwise.best_fit(data, Wave(data, LAW, 1)))


@pytest.mark.parametrize(
    ("modulation", "has_harmonics", "fades"),
    [
        (lambda time, phase: 0.2 * np.cos(phase), False, False),
        (lambda time, phase: 0.2 * np.cos(phase) + 0.1 * np.cos(2 * phase + 1), True, False),
        (lambda time, phase: 0.4 * np.exp(-time) * np.cos(phase), False, True),
    ],
    ids=["plain", "pulse", "fading"],
)
def test_a_wave_gets_the_shape_that_it_has_and_leaves_no_flicker(modulation, has_harmonics, fades):
    fit = shaped(modulation)
    assert (bool(fit.wave.pulse_harmonics), bool(fit.wave.fading_degree)) == (has_harmonics, fades)
    assert fit.is_ideal


def test_the_power_of_many_tracks_is_that_of_plain_least_squares():
    fit = stepwise.best_fit(standardised(pj.simulate(pj.Source(light_curve=flickering_curve(0)), n=200_000)))
    data, omega = fit.data, 2 * np.pi * np.array([[2.0], [11.0], [90.0]])
    noise = data.tiling.by_coefficient(data.tile_variance)
    terms, precisions = fit.integrated_terms

    def chi_squared(rows):
        coefficients = data.tiling.forward(np.vstack([data.values - fit.trend, terms, rows])) / np.sqrt(noise)
        weighted = coefficients * np.sqrt(data.tiling.by_coefficient(fit.posterior.precision))
        priors = np.eye(len(coefficients), len(terms), -1) * np.sqrt(precisions)
        counts, *design = np.hstack([weighted, priors])
        return np.linalg.lstsq(np.transpose(design), counts)[1][0]

    rows = harmonic_rows(data, pj.ConstantSpin(omega), 2)
    plain = [(chi_squared(rows[0, :0]) - chi_squared(fit.trend * track)) / 2 for track in rows]
    assert KnownNoise(fit).power(rows) == pytest.approx(plain, rel=1e-4)
