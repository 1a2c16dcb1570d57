"""RAT-PAC event lists from sntools: a count of particles, then a line for each.

The ninth field of an event's first particle is the time since the event before, in nanoseconds. The second is a
particle's PDG code, and the fifth to eighth are its momentum and mass in GeV.
"""

import array
from typing import IO

import numpy as np

from pnsjax.base.errors import InputError
from pnsjax.data.burst import Burst
from pnsjax.data.energies import MEV_IN
from pnsjax.data.readers.assembly import described
from pnsjax.data.readers.opening import check_rows
from pnsjax.data.readers.options import Options
from pnsjax.data.readers.particles import VISIBLE, VisibleEnergies
from pnsjax.data.readers.text import Text, parse_number

TIME_FIELD = 8


def read_ratpac(file: IO[bytes], options: Options) -> Burst:
    options.allow("unit encoding", "a RAT-PAC file")
    delays, energies = array.array("d"), VisibleEnergies()
    count = left = width = number = 0
    for number, line in Text(file, options.encoding).lines():
        fields = line.split()
        if not left:
            count = left = (
                int(fields[0]) if len(fields) == 1 and fields[0][:9].isdecimal() and fields[0][9:] == "" else 0
            )
            if not count:
                raise InputError(f"line {number} should hold a count of particles, but is {line[:60]!r}")
            continue
        width = width or max(len(fields), TIME_FIELD + 1)
        if len(fields) != width:
            raise InputError(f"line {number} is truncated or damaged: it has {len(fields)} fields, not {width}")
        if left == count:
            delays.append(parse_number(fields[TIME_FIELD], f"line {number}: the time"))
            check_rows(len(delays))
            energies.next_event()
        if fields[1] in VISIBLE:
            energies.add(fields[4:TIME_FIELD], MEV_IN["GeV"])
        left -= 1
    if left:
        raise InputError(f"the file is truncated: it ends at line {number}, {left} particle(s) short")
    unit, why = options.unit_or("ns", "as RAT-PAC defines it")
    notes: list[str] = []
    burst = Burst.from_times(np.cumsum(delays), unit=unit, energies=energies.kept(notes))
    return described(burst, notes, format="ratpac", column="time since the previous event", unit=unit, unit_reason=why)
