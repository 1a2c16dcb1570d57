"""Numbers as text, with no more digits than their uncertainty supports."""

import math

_MOST_DECIMALS = 12


def decimals(error: float) -> int:
    """Those that give an error one digit, or two if it begins with a 1. Negative for tens and more."""
    return min(-math.floor(math.log10(max(error, 1e-300) / 1.95)), _MOST_DECIMALS)


def fixed(value: float, places: int) -> str:
    return f"{round(value, places) + 0.0:.{max(places, 0)}f}"


def rounded(value: float, error: float) -> str:
    return fixed(value, decimals(error))


def interval(low: float, median: float, high: float) -> str:
    """The median [low, high], to the error on the narrower side."""
    if not math.isfinite(high):
        return f"above {low:.3g}"
    places = interval_decimals(low, median, high)
    return f"{fixed(median, places)} [{fixed(low, places)}, {fixed(high, places)}]"


def interval_decimals(low: float, median: float, high: float) -> int:
    return decimals(min(median - low, high - median) or high - low or abs(median) * 1e-6 or 1)


def p_text(p_value: float, digits: int = 1) -> str:
    """A p-value as "p = 0.03". One that has underflowed is given as a bound, since it is not truly zero."""
    return f"p = {p_value:.{digits}g}" if p_value else "p < 1e-300"


def chance_text(chance: float) -> str:
    """A posterior probability in percent. It is never rounded to a certainty."""
    return "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"
