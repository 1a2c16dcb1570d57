"""NUANCE event lists: each event runs from `begin` to `end`, with its time last on its `vertex` line.

sntools starts every line with `$` and writes milliseconds. SKSNSim has no `$` and writes seconds. A particle is
`track code energy dx dy dz state`, with its total energy in MeV, and the state 0 if it leaves the interaction.
"""

import array
from typing import IO

import numpy as np

from pnsjax.base.errors import InputError
from pnsjax.data.burst import Burst
from pnsjax.data.readers.assembly import described, out_of_order
from pnsjax.data.readers.opening import check_rows
from pnsjax.data.readers.options import Options
from pnsjax.data.readers.particles import VISIBLE, VisibleEnergies
from pnsjax.data.readers.text import Text, parse_number

# For each keyword that gives the file its structure, those that it may come after.
_AFTER = {"begin": ("", "end"), "vertex": ("begin",), "end": ("vertex",), "stop": ("", "end")}
_DETAILS = ("nuance", "track", "info", "headerend")


def read_nuance(file: IO[bytes], options: Options) -> Burst:
    options.allow("unit encoding", "a NUANCE file")
    times, energies = array.array("d"), VisibleEnergies()
    last, number, dollars = "", 0, None
    for number, line in Text(file, options.encoding).lines():
        fields = line.replace("$", " ").split() or [""]
        keyword = fields[0].lower()
        if keyword in _DETAILS and last in ("begin", "vertex"):
            if keyword == "track" and len(fields) == 7 and fields[6] == "0" and fields[1] in VISIBLE:
                energies.add(fields[2:3])
            continue
        if last not in _AFTER.get(keyword, ()):
            place = f"after {last!r}" if last else "at the start"
            raise InputError(f"line {number} does not belong {place} in a NUANCE file: {line[:60]!r}")
        last = keyword
        if keyword == "begin":
            energies.next_event()
        if keyword == "vertex":
            if len(fields) != 5:
                raise InputError(f"line {number} is truncated or damaged: a vertex needs x, y, z and t")
            if dollars not in (None, "$" in line):
                raise InputError(f"line {number} mixes the layouts with and without '$', whose units differ")
            dollars = "$" in line
            times.append(parse_number(fields[4], f"line {number}: the time"))
            check_rows(len(times))
    if last != "stop":
        raise InputError(f"the file is truncated: it ends at line {number} without 'stop'")
    program = "sntools" if dollars else "SKSNSim"
    usual = "ms" if dollars else "s"
    note = f"the times were read in {usual}, as {program} writes them; for another source set the unit option"
    unit, why = options.unit_or(usual, f"as {program} writes it")
    notes = [note] * (not options.unit) + out_of_order(np.asarray(times), lambda index: f"event {index + 1}")
    burst = Burst.from_times(np.asarray(times), unit=unit, energies=energies.kept(notes))
    return described(burst, notes, format="nuance", column="vertex time", unit=unit, unit_reason=why)
