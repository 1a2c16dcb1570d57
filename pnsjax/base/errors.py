"""The one exception that bad input raises, and the checks that raise it."""

import math
import numbers
import os
from collections.abc import Collection
from typing import Any


class InputError(ValueError):
    """Data or options that cannot be used. The message is one line and names the cause."""


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if not any(isinstance(value, type(choice)) and value == choice for choice in choices):
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def check_number(name: str, value: Any, *, above: float | None = None, least: float | None = None) -> float:
    """`value` as a finite float, greater than `above` and no less than `least`."""
    try:
        number = math.nan if isinstance(value, str | bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    if above is not None and number <= above:
        raise InputError(f"{name} must be above {above:g}, not {number:g}")
    if least is not None and number < least:
        raise InputError(f"{name} must be at least {least:g}, not {number:g}")
    return number


def number_from_environment(name: str, default: float) -> float:
    """The value of a variable that has to be above 0, if it is set."""
    text = os.environ.get(name) or default
    try:
        number = float(text)
    except ValueError:
        raise InputError(f"{name} must be a number, not {text!r}") from None
    return check_number(name, number, above=0)


def check_fraction(name: str, value: Any) -> float:
    if check_number(name, value, above=0) >= 1:
        raise InputError(f"{name} is a fraction and must be below 1, not {value:g}")
    return float(value)


def check_count(name: str, value: Any, *, least: int = 1, most: float = math.inf) -> int:
    """`value` as a whole number in a range. Floats such as 5e4 count as whole."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value).is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}")
    count = int(float(value))
    if count < least:
        raise InputError(f"{name} must be at least {least}, not {count}")
    if count > most:
        raise InputError(f"{name} must be at most {int(most):,}, not {count:,}")
    return count


def check_seed(seed: Any) -> int:
    return check_count("seed", seed, least=0, most=2**32 - 1)


def check_range(name: str, value: Any, *, least: float | None = None) -> tuple[float, float]:
    """`value` as (low, high) with low < high."""
    try:
        low, high = value
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a pair (low, high), not {value!r}") from None
    low, high = check_number(name, low, least=least), check_number(name, high)
    if low >= high:
        raise InputError(f"{name} must run from low to high, not from {low:.12g} to {high:.12g}")
    return low, high
