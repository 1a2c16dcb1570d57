"""The modulated event rate, which the simulator, the likelihood and the predictive checks share:

    λ(t) = L(t)·[1 - M + M·Z(phase)/<Z>] + background.

L is the light curve, Z >= 0 the pulse profile, and <Z> the mean of Z under L. The bracket then has a mean of 1 under
L, so M is the fraction of the star's events that come from the spots, as in the paper.
"""

from typing import Any

from pnsjax.base.arrays import Reals


def modulation(M: Reals, wave: Reals, mean_wave: Reals = 0.0) -> Any:
    """The bracket minus 1, which is M·(Z - <Z>)/<Z>, for Z = 1 + `wave` and <Z> = 1 + `mean_wave`.

    With the ones left out, a faint modulation keeps its digits in float32.
    """
    return M / (1 + mean_wave) * (wave - mean_wave)
