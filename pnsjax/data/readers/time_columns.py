"""Which column holds the times, or which columns add up to them, in a file of any format."""

import re
from collections.abc import Sequence

import numpy as np

from pnsjax.base.errors import InputError
from pnsjax.data.readers.columns import Choice, Columns
from pnsjax.data.readers.headings import clock_name, names_a_clock
from pnsjax.data.readers.options import Options
from pnsjax.data.readers.time_parts import refuse_half_a_time, sums_among


def time_columns(table: Columns, options: Options) -> Choice[list[int]]:
    """Several columns are the parts of one time, such as seconds and nanoseconds, from the largest unit down."""
    if options.column is not None:
        return Choice(_named(table, options.column), "as asked")
    found = _by_heading(table) if table.headed else _by_position(table)
    if found is None:
        raise InputError(
            f"it is not clear which of {table.listing()} holds the times{table.unread}; "
            "set the column option to one; or if a time is split, to all of its parts, as in 'sec+nsec'"
        )
    if len(found.value) == 1:
        refuse_half_a_time(table, found.value[0], options.unit)
    return found


def _named(table: Columns, wanted: str | int | Sequence[str | int]) -> list[int]:
    parts = [str(part) for part in wanted] if isinstance(wanted, tuple | list) else [str(wanted)]
    try:
        columns = [table.find(part, "column") for part in parts]
    except InputError:  # a heading may itself hold a plus or a comma, so it is split only now
        columns = [table.find(name, "column") for part in parts for name in re.split(r"[+,](?![^(]*\))", part)]
    if not 0 < len(columns) == len(set(columns)):
        raise InputError(f"the column option must name one column, or several different ones, not {wanted!r}")
    return columns


def _by_heading(table: Columns) -> Choice[list[int]] | None:
    """A column headed plainly as the time comes before one that only mentions a time, or a clock."""
    plain, loose = ([i for i, h in enumerate(table.headings) if h.role == role] for role in ("time", "timelike"))
    clocks = [i for i, heading in enumerate(table.headings) if not heading.role and names_a_clock(table.title(i))]
    starts = [i for i in plain if table.headings[i].place == "start"]
    if len(starts) == 1 and all(table.headings[i].place for i in plain):
        plain = starts  # the others are the same bins' centres or ends
    sums = sums_among(table, [*plain, *loose, *clocks])
    in_sums = {index for parts in sums for index in parts}
    found = [[i] for i in plain if i not in in_sums] + [parts for parts in sums if set(parts) & set(plain)]
    found = found or sums or [[i] for i in loose]
    if not found and len(table.names) == 1 and not table.headings[0].role:
        found = [[0]]
    if len(found) != 1:
        return None
    parts, first = found[0], found[0][0]
    if table.spaced_header and first and _runs_like_time(table, 0) and not _runs_like_time(table, first) and not sums:
        return None
    rivals = [i for i in (*loose, *clocks) if i not in parts and (i in (*loose, *in_sums) or _keeps_time(table, i))]
    if rivals or (len(parts) == 1 and not plain and len(table.names) > 1):
        others = f"another, such as {table.listing(rivals)}" if rivals else "another"
        table.notes.append(f"the times were taken from {table.listing(parts)}; the column option names {others}")
    if len(parts) > 1:
        return Choice(parts, "as the headings and the values show a whole and its fraction")
    if not table.names[first].endswith(table.title(first)):
        return Choice(parts, "as the file describes it")
    return Choice(parts, "by its heading" if plain or loose else "the only column")


def _keeps_time(table: Columns, index: int) -> bool:
    """Whether a column never falls. One that stays the same counts only if its heading names nothing but a clock."""
    values = table.peek(index)
    if values is None or np.any(np.diff(values) < 0):
        return False
    return bool(values.size and np.ptp(values)) or not clock_name(table.title(index))


def _by_position(table: Columns) -> Choice[list[int]] | None:
    """The first column, unless another looks more like a time or there are many and it is unsorted."""
    if len(table.names) == 1:
        return Choice([0], "the only column")
    first = table.peek(0)
    if first is None or first.size < 2:
        return None
    if _runs_like_time(table, 0):
        return Choice([0], "the first column, which rises")
    if len(table.names) != 2 or not np.ptp(first) or _runs_like_time(table, 1):
        return None
    return Choice([0], "the first of two columns")


def _runs_like_time(table: Columns, index: int) -> bool:
    """Whether a column rises throughout, and is not a row number, a run number or a constant."""
    values = table.peek(index)
    if values is None or values.size < 2:
        return False
    steps = np.diff(values)
    return bool(np.all(steps >= 0) and not np.isin(steps, (0, 1)).all())
