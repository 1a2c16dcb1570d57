"""Whatever a user holds as times, turned into float64 seconds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pnsjax.base.errors import InputError, check_choice

UNITS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}  # per second


@dataclass(frozen=True)
class Readings:
    """Times on the input's clock.

    seconds: (n,) float64, finite, in the input's order.
    reference: the UTC instant of 0 s as ISO text, for input that is dated.
    resolution: the rounding step [s] of an input dtype narrower than float64, at its largest value.
    """

    seconds: np.ndarray
    reference: str | None = None
    resolution: float = 0.0


def as_seconds(values: Any, unit: str | None = None, name: str = "times") -> Readings:
    check_choice("unit", unit or "s", UNITS)
    seconds = as_floats(values, name) / UNITS[unit or "s"]
    return Readings(seconds)


def as_floats(values: Any, name: str) -> np.ndarray:
    """A finite, one-dimensional float64 array."""
    array = np.asarray(values, float)
    if array.ndim != 1 or not np.isfinite(array).all():
        raise InputError(f"{name} must be one column of finite numbers")
    return array
