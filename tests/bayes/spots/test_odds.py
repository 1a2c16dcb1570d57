import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy import special

import pnsjax as pj
from pnsjax.bayes import pulses_in_words
from pnsjax.bayes.spots.geometry import Geometry, depth_prior
from pnsjax.bayes.spots.odds import Lines, Odds
from pnsjax.detect import TemplateSums
from pnsjax.model.lensing import SOLAR_MASS_KM

LEVELS = st.lists(st.floats(0.01, 0.99), min_size=4, max_size=4).map(lambda levels: np.array([levels]))
SCALE = 300.0  # the root of the number of events


def lines_of(amplitudes, phase, rng):
    """Sums at the multiples of f/2, of waves with these amplitudes in white noise."""
    sums = SCALE / 2 * amplitudes * np.exp(1j * phase * np.arange(1, 9)) + rng.normal(0, 0.5**0.5, (8, 2)) @ [1, 1j]
    return Lines(TemplateSums(sums[None], np.ones((1, 8)), np.zeros((1, 8))), np.full((1, 8), SCALE), None)


@given(LEVELS)
def test_the_fitted_pulse_is_that_of_the_exact_light_bending(levels):
    geometry, phase = Geometry.at(levels), np.linspace(0, 2 * np.pi, 50)
    second, *cosines, compactness = (float(field[0]) for field in geometry)
    exact = pj.LensedSpot(1.5, 1.5 * SOLAR_MASS_KM / round(compactness, 3), *np.arccos(cosines), second)
    assert geometry.brightness(phase) == pytest.approx(exact(phase), abs=0.005)


def test_the_cells_and_the_model_have_one_prior():
    geometry = Geometry.at(np.array([[0.2, 0.3, 0.9, 0.5], [0.7, 0.3, 0.9, 0.5]]))
    for row in range(2):
        values = {name: field[row] for name, field in geometry._asdict().items()}
        density = log_density(handlers.seed(Geometry.sampled, 0), (), {}, values)[0]
        assert density == pytest.approx(geometry.log_prior[row], abs=1e-5)


@pytest.mark.fails_if("bayes/spots/odds.py", "return np.log(self.size).sum(1)", "return 0 * np.log(self.size).sum(1)")
def test_the_split_cells_give_the_plain_mean_over_the_prior():
    rng, harmonics = np.random.default_rng(0), Geometry(1.0, 0.1, 0.3, 0.1).series()[0]
    odds = Odds.of(lines_of(0.1 * harmonics / harmonics[1], 1.0, rng), depth_prior(), rng)
    stars = Geometry.at(rng.random((40_000, 4))).series()[:, 0]
    for explored in odds:
        blocks = (explored.reading.log_likelihood(block, odds.one.reading.lines.trust) for block in np.split(stars, 8))
        plain, cells = np.concatenate(list(blocks)), explored.log_likelihood + explored.cells.log_volume
        error = np.hypot(*(np.linalg.norm(special.softmax(logs)) for logs in (plain, cells)))
        assert explored.log_evidence == pytest.approx(special.logsumexp(plain) - np.log(plain.size), abs=4 * error)
    assert odds.p_value > 1e-3


def test_a_pulse_that_no_spots_give_is_noted():
    odds = Odds.of(
        lines_of(np.array([0, 0.1, 0, -0.05, 0, 0, 0, 0]), 1.0, rng := np.random.default_rng(0)), depth_prior(), rng
    )
    assert odds.p_value < 1e-6
    assert pulses_in_words({1: 0.5, 2: 0.5}, odds.p_value).endswith("no such spots fit the shape of its pulse.")


@pytest.mark.parametrize(
    "two, words",
    [
        (0.4, "frequency (60%) or at half of it (40%), if"),
        (0.96, "at half the modulation's frequency, with odds of 24 to 1, if"),
        (0.0, "not half of it, with odds of over 1000 to 1, if"),
    ],
)
def test_the_odds_in_words(two, words):
    assert words in pulses_in_words({1: 1 - two, 2: two}, 0.5)
