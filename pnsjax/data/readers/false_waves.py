"""Whether an exposure that is ignored could pass for a signal. Only then is a file refused for one that is unclear."""

import numpy as np

_MOST_CELLS = 2**20  # in time; that resolves the whole band of a 100 s record
_HARMLESS_POWER = 1.0  # as much as counting noise gives every frequency
_CHANCE = 30.0  # times the median power; scatter from row to row reaches that at one frequency in 1e9


def could_fake_a_wave(times: np.ndarray, counts: np.ndarray, share: np.ndarray) -> bool:
    """For the rows' times and counts, and their live shares in any unit.

    With δ = share / mean share - 1, the counts gain the power |Σ counts·δ·exp(iωt)|² / Σ counts at each ω. Scatter
    alone only raises the level of the noise, which the search measures.
    """
    expected = counts @ share
    if not expected > 0 or not np.ptp(times) > 0:
        return False
    excess = counts * (share * counts.sum() / expected - 1)
    cells = np.histogram(times, min(2 * times.size, _MOST_CELLS), weights=excess)[0]
    power = np.abs(np.fft.rfft(cells)) ** 2 / counts.sum()
    return bool(power.max() > _HARMLESS_POWER + _CHANCE * np.median(power))
