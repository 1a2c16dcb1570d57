import jax
import numpy as np
import pytest

from pnsjax.bayes.nodes import Nodes
from pnsjax.bayes.rate_terms import RateTerms, log_ratio, summed_log_ratio


def detector(times, rng):
    expected = rng.uniform(5, 10, (times, 8))
    nodes = Nodes(
        tau=np.linspace(0, 1, times),
        turns=rng.random(times),
        residual=rng.poisson(expected) - expected,
        expected=expected,
        star=rng.uniform(0.5, 1, times),
        basis=np.zeros((times, 1)),
        smear=np.ones((times, 1)),
    )
    depth, sinusoid = rng.uniform(0.1, 0.3, 1), np.array([[1.0], [0.0]])
    return nodes, RateTerms(rng.normal(size=times), depth, sinusoid, rng.normal(0, 0.1), rng.normal(0, 0.1, times))


@pytest.mark.parametrize("sizes", [(6,), (6, 6, 6), (6, 9, 6, 9, 4)])
def test_detectors_that_are_taken_together_give_the_sum_of_their_own_likelihoods(sizes):
    rng = np.random.default_rng(0)
    nodes, terms = zip(*(detector(times, rng) for times in sizes), strict=True)
    assert jax.jit(summed_log_ratio)(nodes, terms) == pytest.approx(sum(map(log_ratio, nodes, terms)), abs=1e-3)
