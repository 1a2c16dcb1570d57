import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pnsjax as pj
from pnsjax.significance.stopping import MOST_NULLS, draws_needed, nulls_needed

BAND = {"spin": "constant", "fmax": 100}


def far(reached, count):
    return (reached[:count].sum() + 1) / ((count or MOST_NULLS) + 1)


@pytest.mark.parametrize("beyond", [0.0, 0.01])
@pytest.mark.fails_if(
    "significance/stopping.py", "int(beaten[ENOUGH_BEATEN - 1]) + 1", "int(beaten[ENOUGH_BEATEN - 1])"
)
def test_the_far_stays_valid_and_close(beyond):
    """Also for a second statistic that shares the nulls, and if the analytic FAR is a hundred times too small."""
    trials, rng = 20_000, np.random.default_rng(0)
    fars = np.zeros((trials, 2))
    for row in fars:
        first, other = rng.standard_normal((2, 1 + MOST_NULLS))
        reached = [own[1:] >= own[0] for own in (first, first + 0.5 * other)]
        count = nulls_needed(reached[0], first[0] > 2.326 and beyond > 0)
        row[:] = [far(own, count) for own in reached]
        assert count is None or reached[0][:count].sum() in (0, 20)
    for level in (0.02, 0.05, 0.2, 0.5):
        error = 4 * np.sqrt(level * (1 - level) / trials)
        assert np.all(np.abs(np.mean(fars <= level, 0) / level - 0.975) < 0.025 + error / level)


@given(st.floats(0.001, 0.1), st.integers(0, 2**31), st.integers(1, 300))
def test_stopping_changes_no_verdict_and_ignores_the_blocks(chance, seed, block):
    reached = np.random.default_rng(seed).random(MOST_NULLS) < chance
    early = next(filter(None, (nulls_needed(reached[:end]) for end in range(block, MOST_NULLS + block, block))), None)
    assert early == nulls_needed(reached)
    assert (far(reached, early) <= 0.02) == (far(reached, None) <= 0.02)


def test_draws_stop_when_enough_of_them_count():
    few = np.where(np.arange(512) % 16 == 0, 0.0, -np.inf)
    assert [draws_needed(np.zeros(512), 1), draws_needed(few, 1), draws_needed(few[:200], 1)] == [128, 256, None]


@pytest.mark.pipeline
def test_a_plain_burst_gets_few_nulls_unless_the_user_names_a_number(tmp_path):
    found = pj.search(pj.simulate(pj.Source(M=0.0), n=5000), **BAND)
    stopped, named = pj.false_alarm(found), pj.false_alarm(found, nulls=1000, checkpoint=tmp_path / "nulls.npz")
    assert (named.trials, len(named.null_power)) == (1000, 1000)
    assert len(stopped.null_power) == stopped.trials < 500
    assert stopped.value == 21 / (stopped.trials + 1) == pj.false_alarm(found, nulls=stopped.trials).value
    assert pj.false_alarm(found, checkpoint=tmp_path / "nulls.npz").value == stopped.value


@pytest.mark.pipeline
def test_a_clear_peak_gets_few_plain_nulls_if_importance_sampling_follows(result):
    assert (result.far.method, len(result.far.null_power), result.settings["nulls"]) == ("importance", 64, 64)
    found = pj.search(pj.simulate(pj.Source(M=0.2), n=5000), **BAND)
    assert pj.false_alarm(found).trials == 1000
    assert len(pj.analyze(found.burst, nulls=300, fit=False, **BAND).far.null_power) == 300
