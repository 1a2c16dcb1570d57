"""What a peak's power is worth when the noise had to be measured too.

If the level were known from ν independent frequencies, a power z would be an F-statistic, as rare as the power

    ν·ln(1 + z/ν)

is on a level that is known exactly. `comparison` measures that equivalent power for the best candidate, and ν is what
reproduces it. It then serves for lesser peaks and for the Bayes factor.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from pnsjax.base.arrays import Reals


class Discount(NamedTuple):
    dof: float = math.inf  # ν

    @classmethod
    def between(cls, power: float, equivalent: float) -> "Discount":
        """The one that takes `power` to `equivalent`; none if that is no lower."""
        equivalent = max(equivalent, 1e-3)
        if equivalent >= (1 - 1e-9) * power:
            return cls()
        log_dof = optimize.brentq(lambda x: cls(math.exp(x))(power) - equivalent, -40, 60, xtol=1e-12)
        return cls(math.exp(log_dof))

    def __call__(self, power: Reals) -> Any:
        return power if math.isinf(self.dof) else self.dof * np.log1p(power / self.dof)

    def inverse(self, equivalent: float) -> float:
        return equivalent if math.isinf(self.dof) else self.dof * math.expm1(min(equivalent / self.dof, 200))
