"""The times of an evenly sampled series that stores only its start and its step."""

import math

import numpy as np

from pnsjax.base.errors import InputError
from pnsjax.data.clock import HERTZ_IN, as_instant
from pnsjax.data.readers.columns import WIDTH_KEYS, Columns, Stated, as_text
from pnsjax.data.readers.text import NUMBER
from pnsjax.data.readers.time_axis import duration_of

# As GWpy, GWOSC, PyCBC and others name them.
START_KEYS = ("x0", "t0", "xstart", "start_time", "start", "tstart", "t_start", "epoch")
_STEP_KEYS = ("dx", "dt", "xspacing", "delta_t", "step", "time_step")


def times_of_series(table: Columns, index: int, size: int, is_amount: bool) -> Stated | None:
    """The bins' starts, or None if that column is no series. Only one that `is_amount` can do without a start."""
    start, step = table.extra(index, *START_KEYS), table.number(index, *_STEP_KEYS)
    if start is None and not is_amount:
        return None
    shared = Stated(np.zeros(0), table.said(index, "xunit", "time_unit", "time_units"), "the series' axis").time_unit()
    if (rate := table.number(index, "sample_rate", "sampling_rate")) is not None:
        hertz = float(rate.values.item()) * HERTZ_IN.get(rate.unit or "Hz", math.nan)
        if not hertz > 0 or (step is not None and not math.isclose(hertz * duration_of(step, shared), 1, rel_tol=1e-3)):
            raise InputError(f"the series' {rate.name} must be a rate in Hz, and agree with any step beside it")
        step = step or Stated(np.array(1 / hertz), "s", f"{rate.name}⁻¹")
    if (step := step or table.number(index, *WIDTH_KEYS)) is None:
        return None
    is_stated = shared or step.unit or (start and start.unit) or step.values.dtype.kind == "m"
    first, unit = 0.0, "s" if is_stated else None
    if start is None:
        table.notes.append("the series has no start, so its first bin was put at 0 s")
    elif start.values.dtype.kind in "MOSU" and not NUMBER.fullmatch(text := as_text(start.values[()])):
        unit = f"s since {as_instant(text, start.name)}"
    else:
        first = duration_of(start, shared)
    return Stated(
        first + duration_of(step, shared) * np.arange(size), unit, f"{start.name if start else 0} + k·{step.name}"
    )
