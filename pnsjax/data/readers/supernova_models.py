"""The output of supernova simulations, as event rates against the time since bounce.

In water or scintillator most events are inverse beta decays of electron antineutrinos. Their number flux is L/<E>, and
the cross section grows as E², so without flavour transformation

    rate ∝ L·<E²>/<E>.

The luminosity alone would be off by up to a factor of 1.7. The layouts are those that snewpy's loaders read.
"""

import re
from typing import IO, Any

import numpy as np

from pnsjax.base.errors import InputError
from pnsjax.data.clock import as_floats
from pnsjax.data.readers.columns import Columns
from pnsjax.data.readers.hdf5 import fetch, hdf5_root
from pnsjax.data.readers.headings import words_of
from pnsjax.data.readers.opening import damage_reported
from pnsjax.data.readers.text import NUMBER, parse_number
from pnsjax.data.readers.time_axis import duration_of

USE_SNEWPY = "load a supernova model with snewpy, and give it to pnsjax.Source.from_snewpy"

_PINCHED = ("L_NU_E_BAR", "E_NU_E_BAR", "ALPHA_NU_E_BAR")  # L, <E> and α, as snewpy names them
_BOUNCE = re.compile(rf"(?i)\b(?:t_?bounce|bounce[ _]time)\s*[=:]?\s*({NUMBER.pattern})\s*([a-z]*)")
_MEAN_ENERGY = (1.0, 100.0)  # MeV; every model lies well within this
_WIDTH = (1.0, 3.0)  # <E²>/<E>², which is 1.33 for a thermal spectrum
_SHOCK_FORMED = 1e-5  # the shock's radius, in any unit, from which Warren's models have bounced


def bounce_time(table: Columns) -> float | None:
    """From a line such as #tbounce=0.258 above a text table, or from a value under that name [s]."""
    if (stored := table.extra(0, "tbounce", "t_bounce", "bounce_time")) is not None:
        return duration_of(stored, "s")
    for number, line in table.comments:
        if match := _BOUNCE.search(line):
            if match[2] not in ("", "s"):
                raise InputError(f"line {number} gives the time of bounce in {match[2]!r}; give it in seconds")
            return parse_number(match[1], f"line {number}: the time of bounce")
    return None


def rates_in_table(table: Columns) -> tuple[int | None, np.ndarray] | None:
    """The time column if the layout fixes it, and the rates; or None if the table is in no model's layout."""
    upper = [name.upper() for name in table.names]
    if set(_PINCHED) <= set(upper):
        luminosity, energy, alpha = _columns(table, [upper.index(name) for name in _PINCHED])
        if np.any(bad := (alpha <= -1) & (luminosity > 0)):
            raise InputError(f"{table.where(int(bad.argmax()))}: {_PINCHED[2]} must be above -1")
        return None, _rate(luminosity, energy, energy**2 * (alpha + 2) / np.where(luminosity > 0, alpha + 1, 1))
    if any(own.role == "counts" or "rate" in words_of(table.title(k)) for k, own in enumerate(table.headings)):
        return None
    if len(upper) == 4 and all(table.peek(index) is not None for index in range(4)):  # Garching: t, L, <E>, <E²>
        moments = _columns(table, [1, 2, 3])
    elif len(upper) == 10 and bounce_time(table) is not None:  # Zha, O'Connor 2015: t, then L, <E> and rms E, in threes
        moments = _columns(table, [2, 5, 8])
        moments[2] **= 2
    else:
        return None
    return (0, _rate(*moments)) if _is_spectrum(*moments) else None


def curve_in_hdf5(file: IO[bytes]) -> tuple[np.ndarray, np.ndarray] | None:
    """Times and rates of a Fornax 2021 or a Warren file; None for a file that is no model's."""
    with hdf5_root(file) as root, damage_reported("HDF5"):
        if "nu1/egroup" in root and "time" in root["nu1"].attrs:
            return _fornax(root["nu1"])
        if "nuae_data/lum" in root:
            return _warren(root)
        if "nu1" in root:
            raise InputError(f"this model's layout is not read here; {USE_SNEWPY}")
    return None


def _fornax(antineutrinos: Any) -> tuple[np.ndarray, np.ndarray]:
    """rate ∝ Σ (dL/dE)·E·ΔE over the energy groups."""
    energy, width = fetch(antineutrinos["egroup"]), fetch(antineutrinos["degroup"])
    spectrum = np.stack([fetch(antineutrinos[f"g{group}"]) for group in range(energy.shape[1])], 1).astype(float)
    return np.asarray(antineutrinos.attrs["time"], float), _to_peak(np.maximum((spectrum * energy * width).sum(1), 0))


def _warren(root: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each dataset has two columns, of which the first is the time since the collapse began."""
    (time, luminosity), (_, mean), (_, rms), (shock_time, radius) = (
        fetch(root[name]).astype(float).T
        for name in ("nuae_data/lum", "nuae_data/avg_energy", "nuae_data/rms_energy", "sim_data/shock_radius")
    )
    if not np.any(shocked := radius > _SHOCK_FORMED):
        raise InputError("the model has no shock, so there is no bounce from which to count the time")
    return time - shock_time[shocked.argmax()], _rate(luminosity, mean, rms**2)


def _columns(table: Columns, indices: list[int]) -> list[np.ndarray]:
    loaded = table.load(dict.fromkeys(indices, "number"))
    return [as_floats(loaded[index], f"column {table.names[index]!r}") for index in indices]


def _is_spectrum(luminosity: np.ndarray, mean: np.ndarray, square: np.ndarray) -> bool:
    """Whether the columns can be <E> and <E²> for nearly all of the luminosity."""
    possible = (_MEAN_ENERGY[0] < mean) & (mean < _MEAN_ENERGY[1])
    possible &= (_WIDTH[0] * mean**2 < square) & (square < _WIDTH[1] * mean**2)
    return bool(np.abs(luminosity) @ possible > 0.9 * np.abs(luminosity).sum())


def _rate(luminosity: np.ndarray, mean: np.ndarray, square: np.ndarray) -> np.ndarray:
    """Before bounce a code's luminosity can be numerical noise below zero, which is no emission."""
    shining = ~((luminosity <= 0) | (mean <= 0))
    return _to_peak(np.divide(luminosity * square, mean, out=np.zeros(luminosity.size), where=shining))


def _to_peak(rates: np.ndarray) -> np.ndarray:
    """Luminosities of 1e52 erg/s would overflow float32."""
    return rates / (np.nanmax(np.abs(rates), initial=0) or 1)
