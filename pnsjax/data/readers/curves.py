"""A light curve's times and rates from columns."""

import numpy as np

from pnsjax.base.errors import InputError
from pnsjax.data.clock import as_floats
from pnsjax.data.readers.columns import Columns
from pnsjax.data.readers.fits import FitsTable
from pnsjax.data.readers.options import Options

# Luminosity, mean energy and pinching of the electron antineutrinos, as snewpy names them.
_SPECTRUM = ("L_NU_E_BAR", "E_NU_E_BAR", "ALPHA_NU_E_BAR")


def curve_of(table: Columns, options: Options, rate: str | int | None) -> tuple[np.ndarray, np.ndarray]:
    """Times [s] and rates, in the file's order."""
    plain_pair = not table.headed and len(table.names) == 2 and options.column is None
    time = 0 if plain_pair else table.time_column(options.column)
    upper = [name.upper() for name in table.names]
    spectral = rate is None and set(_SPECTRUM) <= set(upper)
    used = [upper.index(name) for name in _SPECTRUM] if spectral else [_rate_column(table, time, rate)]
    loaded = table.load({**dict.fromkeys(used, "number"), time: "time"})
    values = [as_floats(loaded[index], f"column {table.names[index]!r}") for index in used]
    rates = values[0]
    if spectral:
        # Number flux L/<E> times a cross section that goes as <E²> = <E>² (α + 2)/(α + 1).
        luminosity, energy, alpha = values
        if np.any(bad := (alpha <= -1) & (luminosity > 0)):
            raise InputError(f"{table.where(int(bad.argmax()))}: {_SPECTRUM[2]} must be above -1")
        rates = luminosity * energy * (alpha + 2) / np.where(luminosity > 0, alpha + 1, 1)
        rates /= np.abs(rates).max(initial=0) or 1  # luminosities of 1e52 erg/s would overflow float32
    if np.any(rates < 0):
        raise InputError(f"{table.where(int(np.argmax(rates < 0)))}: the rate is negative")
    if isinstance(table, FitsTable):
        return table.seconds(time, options.unit).seconds + (table.zero() or 0.0), rates
    return table.times(time, loaded[time], options.unit).readings.seconds, rates


def _rate_column(table: Columns, time: int, wanted: str | int | None) -> int:
    found = table.companion(time, "rate", wanted)
    if found is not None:
        return found
    others = table.beside(time)
    counts = [index for index in others if table.headings[index].role == "counts"]
    likely = counts or others
    if len(likely) != 1 or table.headings[likely[0]].role == "energy":
        raise InputError(f"it is not clear which of {table.listing()} holds the rate; set the rate option")
    return likely[0]
