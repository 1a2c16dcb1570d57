"""How many trials an answer needs, when the user names no number.

Nulls stop when the 20th reaches the candidate (Besag & Clifford 1991, Biometrika 78, 301). Were that the L-th null,
20/L would be an exact p-value. The FAR that is quoted, (k + 1)/(n + 1) = 21/(L + 1), is never below that. And with 20
such nulls among 1000 there is no detection, so stopping changes no verdict.
"""

import numpy as np
from jaxtyping import Bool, Float

MOST_NULLS = 1000
ENOUGH_BEATEN = 20  # the FAR is then known to a quarter of itself
# A peak with a smaller analytic FAR than this gets importance sampling, as even MOST_NULLS would seldom reach it.
BEYOND_NULLS = 1e-4
FEW_NULLS = 64  # that check such a peak first; if none reaches it, they alone make it a detection
_FIRST_DRAWS = 64  # of each kind of track
_DRAWS = (128, 512)  # the fewest and the most in all
_ENOUGH_EFFECTIVE = 10  # importance draws; the FAR is then known to a third, which is 0.06σ at 5σ


def nulls_needed(reached: Bool[np.ndarray, " nulls"], beyond: bool = False) -> int | None:
    """From whether each null so far has reached the candidate, and whether importance sampling is to go `beyond`."""
    beaten = np.flatnonzero(reached)
    if beyond and reached.size >= FEW_NULLS and not reached[:FEW_NULLS].any():
        return FEW_NULLS
    return int(beaten[ENOUGH_BEATEN - 1]) + 1 if beaten.size >= ENOUGH_BEATEN else None


def draw_steps(kinds: int) -> list[int]:
    """The numbers of importance draws at which it may stop."""
    return [count for k in range(4) if _DRAWS[0] <= (count := kinds * _FIRST_DRAWS * 2**k) <= _DRAWS[1]]


def draws_needed(log_weights: Float[np.ndarray, " draws"], kinds: int) -> int | None:
    steps = (count for count in draw_steps(kinds) if count <= log_weights.size)
    return next((count for count in steps if effective_draws(log_weights[:count]) >= _ENOUGH_EFFECTIVE), None)


def effective_draws(log_weights: Float[np.ndarray, " draws"]) -> float:
    """(Σw)²/Σw²."""
    if not np.isfinite(top := log_weights.max()):
        return 0.0
    weights = np.exp(log_weights - top)
    return float(weights.sum() ** 2 / np.sum(weights**2))
