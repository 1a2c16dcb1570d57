"""Upper limits on M, from the loudest template in each band.

The limit is the M at which the true template would have been louder than that nine times in ten, at the least
favourable phase. It therefore covers the true M at least 90% of the time, whatever the prior.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from pnsjax.base.phasors import TURN
from pnsjax.bayes.weak_signal import WeakSignalEvidence, smearing
from pnsjax.detect import all_peaks, whitened_power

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


def upper_limit(floor: WeakSignalEvidence) -> UpperLimit:
    problem, templates = floor.problem, floor.everything
    box, clocks = problem.priors.box, templates.sums.shape[1]
    edges = np.geomspace(max(box.omega1[0] + box.omega2[0], 1e-3), box.omega1[1] + box.omega2[1], _BANDS + 1)

    def band_of(theta: np.ndarray) -> np.ndarray:
        return np.clip(np.searchsorted(edges, theta[..., 0] + theta[..., 1]) - 1, 0, _BANDS - 1)

    first = (part[..., 0] for part in (templates.sums, templates.size, templates.square))
    sums, size, square = first
    power = whitened_power(sums, size, square).sum(1)
    amplitude = np.hypot(*problem.pulse.fixed[:, 0]) * smearing(problem, templates.theta, 1)[:, 0]
    information = amplitude**2 * ((size - np.abs(square)) @ problem.plan.series.information) / 2
    bands = band_of(templates.theta)
    if problem.spin == "spindown":
        # Random templates miss the tops of peaks, which the search has found down to its faintest.
        peaks = [peak for peak in all_peaks(problem.plan) if peak.spin == "spindown"]
        loudest = np.full(_BANDS, min(peak.power for peak in peaks))
        np.maximum.at(loudest, band_of(np.array([peak.theta for peak in peaks])), [peak.power for peak in peaks])
        typical = np.array(
            [np.median(information[bands == k]) if k in bands else information.min() for k in range(_BANDS)]
        )
        power, information, bands = (
            np.r_[power, loudest],
            np.r_[information, typical],
            np.r_[bands, np.arange(_BANDS)],
        )
    power = 1.03 * power  # for peaks that fall between two samples
    limits = np.zeros(_BANDS)
    np.maximum.at(limits, bands, louder_ratio(power, clocks) / np.sqrt(information))
    filled = np.isin(np.arange(_BANDS), bands)
    limits = np.interp(np.arange(_BANDS), np.flatnonzero(filled), limits[filled])
    return UpperLimit(problem.spin, edges / TURN, np.minimum(limits, np.ptp(problem.pulse.m_range)))
