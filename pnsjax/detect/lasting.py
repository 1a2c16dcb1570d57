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

_LIKELY_WAVE_FAR = 0.2  # the analytic FAR from which a wave is kept out of the noise model that is reported


def is_likely_wave(plan: Plan, rarity: float) -> bool:
    """Whether a peak of this rarity is likely enough to be a wave that the noise should be fitted beside it."""
    return bool(plan.analytic_far(rarity) < _LIKELY_WAVE_FAR)


@dataclass(frozen=True)
class TestedPeaks:
    """Tested peaks, each ranked by the equivalent power that no brief oscillation explains."""

    comparisons: list[Comparison]
    known_briefs: list[Brief]  # the brief waves that were found apart from these peaks
    plan: Plan

    @cached_property
    def best(self) -> Comparison:
        return max(self.comparisons, key=self.rarity)

    @property
    def has_likely_wave(self) -> bool:
        return is_likely_wave(self.plan, self.rarity(self.best))

    @cached_property
    def briefs(self) -> list[Brief]:
        """The brief waves to report: every significant one, and the rarest of the others."""
        found = distinct(self.all_briefs)
        doubtful = sorted((brief for brief in found if not brief.is_significant), key=lambda brief: -brief.rarity)
        return [brief for brief in found if brief.is_significant] + doubtful[:1]

    def rarity(self, tested: Comparison) -> float:
        return tested.peak.rarity_at(self.lasting_power(tested))

    def lasting_power(self, tested: Comparison) -> float:
        """A peak's equivalent power, outside any rarer brief wave that it passes through.

        That wave may be an oscillation or an outburst of flicker. Either way it is no rotation.
        """
        if self._is_brief(tested):
            return 0.0
        power, orders = tested.equivalent_power, range(1, tested.peak.scan.harmonics + 1)
        rivals = [
            brief.law
            for brief in self.all_briefs
            if brief.rarity_of_equivalent_power > self._rarity_in_all_scans(tested, power)
            and any(overlaps(brief.law, tested.peak.law, order) for order in orders)
        ]
        # A window that is itself brief has no other time in which a peak could show.
        is_long_enough = self.plan.trend.duration >= limits.SHORTEST_LASTING
        return min(power, tested.power_without(rivals)) if rivals and is_long_enough else power

    @cached_property
    def all_briefs(self) -> list[Brief]:
        """The known brief waves, and each free track that turned out to be brief when it was followed."""
        return self.known_briefs + [self._as_brief(tested) for tested in self.comparisons if self._is_brief(tested)]

    def _is_brief(self, tested: Comparison) -> bool:
        law, longest = tested.peak.law, min(limits.SHORTEST_LASTING, self.plan.trend.duration - 1e-9)
        return isinstance(law, Stretch) and bool(law.stop - law.start < longest)

    def _as_brief(self, tested: Comparison) -> Brief:
        law, equivalent = tested.peak.law, tested.equivalent_power
        assert isinstance(law, Stretch)
        powers = (min(brief_power(tested.lead), equivalent), equivalent)
        rarities = (self._rarity_in_all_scans(tested, power) for power in powers)
        return Brief(law, float(np.hypot(*tested.lead.mean.amplitudes[:2])), *rarities)

    def _rarity_in_all_scans(self, tested: Comparison, power: float) -> float:
        return tested.peak.rarity_at(power) - math.log(len(self.plan.scans))
