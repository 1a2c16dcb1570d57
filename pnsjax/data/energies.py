"""What the events' energies are used for: a cut, and weights that favour a warm spot.

A spot that is warmer by δT/T raises a thermal spectrum at the energy E by the fraction (E/T)·δT/T. So if the number of
events is modulated by M, those at E are modulated by M·h, with h = E/<E>. The most powerful weight for a weak signal is
that same h. The weighted rate then has the depth M·c and the variance/mean c, where c = <h²>/<h> is the contrast, so
the power grows by c²/c = c. For events that are distributed as E^(k-1)·exp(-E/T), c = 1 + 1/k: 1.2 in water.
"""

import dataclasses
import math
import sys
from typing import Any

import numpy as np

from pnsjax.base.errors import InputError
from pnsjax.data.clock import as_floats
from pnsjax.data.detector import Detector

MEV_IN = {"eV": 1e-6, "keV": 1e-3, "MeV": 1.0, "GeV": 1e3}
_GROUPS = 64  # of equally many events, to whose mean energies the cooling is fitted
_FEWEST_IN_GROUP = 50  # events; their mean is then good to 6%
_COOLING_DEGREE = 3  # low, or <E> would follow a slow wave and take it out of the weights


def as_mev(values: Any) -> np.ndarray:
    """Numbers are taken as MeV; an astropy quantity is converted."""
    units = sys.modules.get("astropy.units")
    if units and getattr(values, "unit", None):
        try:
            values = units.Quantity(values).to_value("MeV")
        except units.UnitsError:
            raise InputError(f"energies cannot be in {values.unit}") from None
    return as_floats(values, "energies")


def within(detector: Detector, low: float, high: float) -> Detector:
    """With the events of low <= E < high [MeV] alone. The stated dead time of the others becomes gaps."""
    assert detector.times is not None and detector.energies is not None
    kept = (detector.energies >= low) & (detector.energies < high)
    if not (kept & detector.is_live(detector.times)).any():
        held = f"{detector.energies.min():.3g} to {detector.energies.max():.3g} MeV"
        raise InputError(f"the energy cut leaves no event in {detector.name!r}, whose energies run from {held}")
    if kept.all():
        return detector
    live = detector.live
    if detector.dead_time:
        blind = detector.dead_intervals[~kept[detector.is_live(detector.times)]]
        live = np.sort(np.r_[live.ravel(), blind.ravel()]).reshape(-1, 2)
        live = live[live[:, 1] > live[:, 0]]
    return dataclasses.replace(
        detector,
        live=live,
        times=detector.times[kept],
        energies=detector.energies[kept],
        weights=None if detector.weights is None else detector.weights[kept],
        background=None if detector.background else detector.background,
    )


def energy_weighted(detector: Detector) -> Detector:
    """With each event's weight multiplied by h = E/<E>(t), which leaves the light curve as it was."""
    assert detector.energies is not None
    own = np.ones(detector.energies.size) if detector.weights is None else detector.weights
    if not own @ detector.energies > 0:
        raise InputError(f"all the energies of {detector.name!r} are zero, so they give no weights")
    relative = detector.energies / _mean_energy(detector.energies, own)
    weights = own * relative
    contrast = float(weights @ relative / weights.sum())
    return dataclasses.replace(
        detector, weights=weights, contrast=contrast, background=None if detector.background else detector.background
    )


def _mean_energy(energies: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """<E> at each event, as the star cools: its log is a polynomial in the event's rank."""
    firsts = np.linspace(0, energies.size, min(_GROUPS, energies.size // _FEWEST_IN_GROUP), endpoint=False).astype(int)
    rank = np.linspace(-1, 1, energies.size)
    shape = np.ones(energies.size)
    if firsts.size > 2 * _COOLING_DEGREE:
        total, energy, middle = (np.add.reduceat(weights * column, firsts) for column in (1, energies, rank))
        if np.count_nonzero(seen := energy > 0) > 2 * _COOLING_DEGREE:
            cooling = np.polyfit(middle[seen] / total[seen], np.log(energy[seen] / total[seen]), _COOLING_DEGREE)
            shape = np.exp(np.polyval(cooling, rank))
    return shape * np.average(energies / shape, weights=weights)


def range_text(low: float, high: float) -> str:
    if math.isinf(high):
        return f"{low:g} MeV and above"
    return f"{low:g} to {high:g} MeV" if low else f"below {high:g} MeV"
