"""An event's visible energy, from a generator's list of the particles that leave it."""

import array
import math

import numpy as np

VISIBLE = frozenset({"11", "-11", "22"})  # the PDG codes of electrons, positrons and photons


class VisibleEnergies:
    """For each event, the sum of those particles' total energies [MeV]."""

    def __init__(self) -> None:
        self.sums = array.array("d")

    def next_event(self) -> None:
        self.sums.append(0.0)

    def add(self, components: list[str], mev: float = 1.0) -> None:
        """A particle's energy; or its momentum and mass, as E² = p² + m². `mev` is their unit."""
        try:
            self.sums[-1] += mev * math.hypot(*map(float, components))
        except ValueError:
            self.sums[-1] = math.nan

    def kept(self, notes: list[str]) -> np.ndarray | None:
        sums = np.asarray(self.sums)
        if not (finite := np.isfinite(sums)).all():
            notes.append(f"the energies were not kept: that of event {finite.argmin() + 1} is not a number")
        return sums if finite.all() and sums.any() else None
