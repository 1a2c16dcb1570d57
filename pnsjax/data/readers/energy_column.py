"""The events' energies from a column.

A search needs none. So a column that was only guessed, and cannot be used, is left out with a note; one that the energy
option names is an error.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pnsjax.base.errors import InputError
from pnsjax.data.clock import as_floats
from pnsjax.data.energies import MEV_IN
from pnsjax.data.readers.columns import Columns
from pnsjax.data.readers.headings import words_of
from pnsjax.data.readers.options import NONE, Options

# An uncertainty, a channel number, or something else that is not the energy itself.
_NOT_THE_ENERGY = re.compile(r"err(ors?)?|sigma|unc(ertainty)?|res(olution)?|delta|de|log|ln|pha|pi|channel")
_OTHER_UNITS = frozenset({"tev", "pev", "erg", "j", "pe", "npe", "adc"})
# With any multiple, as in "10 keV"; and with the endings of electron-equivalent and nuclear-recoil energies.
_ELECTRONVOLTS = re.compile(r"(?i)((?<![\w.])[\d.]+ ?)?(?:(?<![a-z])|(?<=energy))([kmg]?ev)(?:ee|nr)?(?![a-z])")
_UNIT_REMARK = re.compile(r"(?i)energ(?:y|ies)[ _]*(?:(?:are |is )?in|units?\W*|[(\[]) ?([a-z]?ev)\b")


class Energies(NamedTuple):
    mev: np.ndarray | None
    provenance: dict[str, str]


def energy_column(table: Columns, time: int, options: Options) -> int | None:
    if options.energy is not None:
        return table.companion(time, "energy", options.energy)
    found = [
        index
        for index in table.beside(time)
        if table.headings[index].role == "energy"
        and not any(map(_NOT_THE_ENERGY.fullmatch, words_of(table.title(index).lower())))
    ]
    if len(found) > 1:
        table.notes.append(f"{table.listing(found)} could each be the energies; to keep one, set the energy option")
    return found[0] if len(found) == 1 else None


def load_with_energies(table: Columns, kinds: Mapping[int, str], energy: int | None) -> dict[int, np.ndarray]:
    """In one pass over the file if all is well. Otherwise without the energies, whose fault `energies_of` finds."""
    if energy is not None:
        try:
            return table.load({energy: "number", **kinds})
        except InputError:
            pass
    return table.load(kinds)


def energies_of(
    table: Columns, index: int | None, loaded: Mapping[int, np.ndarray], rows: int, options: Options
) -> Energies:
    if index is None:
        if options.energy_unit:
            raise InputError("the energy_unit option needs a column of energies; set the energy option")
        return Energies(None, {})
    name = f"column {table.names[index]!r}"
    try:
        values = as_floats(loaded[index] if index in loaded else table.load({index: "number"})[index], name)
        if values.size != rows:
            raise InputError(f"{name} has {values.size:,} values for {rows:,} events")
        if np.any(values < 0):
            raise InputError(f"{table.where(int(np.argmax(values < 0)))}: {name} is negative")
        if not values.any():
            raise InputError(f"{name} is all zero")
        unit = options.energy_unit or _stated_unit(table, index)
    except InputError as error:
        if asks_for_energies(options):
            raise
        table.notes.append(f"the energies were not kept: {error}")
        return Energies(None, {})
    values *= MEV_IN[unit or "MeV"]
    return Energies(values, {"energy": f"{table.names[index]}, {'in ' + unit if unit else 'taken as MeV'}"})


def asks_for_energies(options: Options) -> bool:
    return options.energy not in (None, NONE) or options.energy_unit is not None


def _stated_unit(table: Columns, index: int) -> str | None:
    """By its heading and its own unit; or else by its table, or a comment such as "energies in keV"."""
    own, title = table.own_unit(index), table.title(index)
    if not own and not _ELECTRONVOLTS.search(title):
        remarks = (match[1] for _, line in table.comments if (match := _UNIT_REMARK.search(line)))
        own = table.said(index, "energy_unit", "energy_units") or next(remarks, None)
    text = f"{title} ({own or ''})"
    named = {(multiple, unit.lower()) for multiple, unit in _ELECTRONVOLTS.findall(text)}
    units = [unit for unit in MEV_IN if ("", unit.lower()) in named]
    if len(named) > 1 or set(words_of(text.lower())) & _OTHER_UNITS or ((own or named) and not units):
        raise InputError(
            f"the unit of {table.names[index]!r} is not plainly one of {', '.join(MEV_IN)}; set the energy_unit option"
        )
    return units[0] if units else None
