"""Files turned into bursts."""

import dataclasses
import os
from pathlib import Path

import numpy as np

from pnsjax.base.errors import InputError
from pnsjax.data.burst import Burst


def read(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    column: str | None = None,
    unit: str | None = None,
    detector: str | None = None,
) -> Burst:
    """Read a plain table of arrival times, or of bin starts and counts."""
    import pandas as pd

    try:
        frame = pd.read_csv(path, sep=r"[,\s]+", comment="#", header=None, dtype=str, engine="python")
        if frame.iloc[0, 0][0].isalpha():
            frame = frame.rename(columns=frame.iloc[0]).iloc[1:]
        names = [name for name in frame if str(name).startswith("time")] or list(frame)
        name = column or names[0]
        times = frame[name].to_numpy().astype(float)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"cannot read {path}: {error}") from None
    steps = np.diff(times)
    if frame.shape[1] == 2 and steps.size > 1 and np.allclose(steps, steps[0]):
        edges = np.r_[times, times[-1] + steps[0]]
        burst = Burst.from_counts(edges, frame.iloc[:, 1].to_numpy().astype(float), unit=unit)
    elif "detector" in frame:
        labels = frame["detector"].to_numpy()
        kept = [detector] if detector else dict.fromkeys(labels)
        burst = Burst.combine({k: Burst.from_times(times[labels == k], unit=unit) for k in kept})
    else:
        burst = Burst.from_times(times, unit=unit)
    provenance = {"file": Path(path).name, "format": "table", "column": str(name), "unit": unit or "s"}
    return dataclasses.replace(burst, provenance=provenance)
