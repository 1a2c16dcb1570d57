"""Upper limits on M, from the loudest template in each band.

The limit is the M at which the true template would have been louder than that nine times in ten, at the least
favourable phase. It therefore covers the true M at least 90% of the time, whatever the prior.
With a signal, twice the power is a noncentral χ² with two degrees of freedom for each clock and the noncentrality M²·I.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from pnsjax.base.phasors import TURN
from pnsjax.bayes.weak_signal import WeakSignalEvidence, gain

LEVEL = 0.9
_BANDS = 24


@dataclass(frozen=True)
class UpperLimit:
    """Limits on |M| in bands of the modulation's frequency at t0, whose `edges_hz` are one more than `M`."""

    spin: str
    edges_hz: np.ndarray
    M: np.ndarray
    level: float = LEVEL

    @property
    def overall(self) -> float:
        return float(self.M.max())


def louder_ratio(power: np.ndarray, clocks: int) -> np.ndarray:
    """The signal-to-noise ratio at which a template exceeds each power with the probability LEVEL."""
    # Tabulated the other way round, as SciPy's direct inverse, chndtrinc, is wrong for some float32 powers.
    ratios = np.sinh(np.linspace(0, np.arcsinh(np.sqrt(2 * float(power.max())) + 5), 200))
    return np.interp(np.sqrt(2 * power), np.sqrt(stats.ncx2.ppf(1 - LEVEL, 2 * clocks, ratios**2)), ratios)


def upper_limit(weak: WeakSignalEvidence) -> UpperLimit:
    model, templates = weak.model, weak.everything
    clocks, (lowest, highest) = len(model.plan.noise.information), model.kind.initial_band(model.priors.ranges)
    edges = np.geomspace(max(lowest, 1e-3), highest, _BANDS + 1)

    def band_of(theta: np.ndarray) -> np.ndarray:
        return np.clip(np.searchsorted(edges, model.kind.initial_frequency(theta)) - 1, 0, _BANDS - 1)

    fundamental = templates.sums.at((..., 0))
    power, bands = fundamental.power.sum(1), band_of(templates.theta)
    amplitude = np.hypot(*model.pulse.fixed[:, 0]) * gain(model, templates.theta, 1)[..., 0]
    least_variance = fundamental.variance - np.abs(fundamental.pseudo_variance)  # at the least favourable phase
    information = (amplitude**2 * least_variance) @ model.plan.noise.information / 2
    if not model.on_grid:
        # Random templates miss the tops of peaks, which the search has found down to its faintest.
        tops = [peak.power for peak in model.searched_peaks]
        loudest = np.full(_BANDS, min(tops))
        np.maximum.at(loudest, band_of(np.array([peak.parameters for peak in model.searched_peaks])), tops)
        typical = [np.median(information[bands == k]) if k in bands else information.min() for k in range(_BANDS)]
        power, information, bands = np.r_[power, loudest], np.r_[information, typical], np.r_[bands, :_BANDS]
    power = 1.03 * power  # for peaks that fall between two samples
    limits = np.zeros(_BANDS)
    np.maximum.at(limits, bands, louder_ratio(power, clocks) / np.sqrt(information))
    filled = np.isin(np.arange(_BANDS), bands)
    limits = np.interp(np.arange(_BANDS), np.flatnonzero(filled), limits[filled])
    return UpperLimit(model.kind.name, edges / TURN, np.minimum(limits, np.ptp(model.pulse.m_range)))
