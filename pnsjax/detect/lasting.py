"""Telling a lasting rotation from a brief oscillation, which is a third explanation of a peak beside noise."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pnsjax.base import limits
from pnsjax.detect.comparison import Comparison
from pnsjax.detect.plan import Plan
from pnsjax.detect.transients import Brief, distinct, overlaps
from pnsjax.model.stretches import Stretch
from pnsjax.noise import brief_power


@dataclass(frozen=True)
class Ranking:
    """Tested peaks, each ranked by the equivalent power that no brief oscillation explains."""

    comparisons: list[Comparison]
    chirplets: list[Brief]  # what the search for brief oscillations found
    plan: Plan

    @cached_property
    def best(self) -> Comparison:
        return max(self.comparisons, key=self.rarity)

    @cached_property
    def briefs(self) -> list[Brief]:
        """The chirplets, and any free track that turned out to be brief when it was followed."""
        tracks = (self._as_brief(tested) for tested in self.comparisons if self._is_brief(tested))
        return distinct([*self.chirplets, *(brief for brief in tracks if brief.is_significant)])

    def rarity(self, tested: Comparison) -> float:
        return tested.peak.rarity_at(self.lasting_power(tested))

    def lasting_power(self, tested: Comparison) -> float:
        """A peak that passes through a more significant brief oscillation counts only for its power elsewhere."""
        if self._is_brief(tested):
            return 0.0
        power, orders = tested.equivalent_power, range(1, tested.peak.scan.harmonics + 1)
        rivals = [
            brief.law
            for brief in self.briefs
            if brief.is_significant
            and brief.rarity > self._rarity_in_all_scans(tested, power)
            and any(overlaps(brief.law, tested.peak.law, order) for order in orders)
        ]
        # A window that is itself brief has no other time in which a peak could show.
        is_long_enough = self.plan.trend.duration >= limits.SHORTEST_LASTING
        return min(power, tested.power_without(rivals)) if rivals and is_long_enough else power

    def _is_brief(self, tested: Comparison) -> bool:
        law, longest = tested.peak.law, min(limits.SHORTEST_LASTING, self.plan.trend.duration - 1e-9)
        return isinstance(law, Stretch) and law.stop - law.start < longest

    def _as_brief(self, tested: Comparison) -> Brief:
        law, power = tested.peak.law, min(tested.equivalent_power, brief_power(tested.lead))
        assert isinstance(law, Stretch)
        return Brief(law, float(np.hypot(*tested.lead.mean.amplitudes[:2])), self._rarity_in_all_scans(tested, power))

    def _rarity_in_all_scans(self, tested: Comparison, power: float) -> float:
        return tested.peak.rarity_at(power) - math.log(len(self.plan.scans))
