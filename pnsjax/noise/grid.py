"""The even time bins on which a search runs."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Grid:
    """`used` bins of `width` seconds cover the window; empty ones pad them to `size`."""

    width: float
    used: int
    size: int

    @property
    def edges(self) -> np.ndarray:
        return self.width * np.arange(self.used + 1)

    @property
    def tau(self) -> np.ndarray:
        """Middles of all `size` bins."""
        return self.width * (np.arange(self.size) + 0.5)

    def merged(self, factor: int) -> "Grid":
        return Grid(self.width * factor, -(-self.used // factor), self.size // factor)
