"""A peak judged inside the noise model.

A rotation can pass for flicker or for a row of bumps, and they for a rotation. So each peak that might be the best is
put into the noise model, which is then fitted again, and the peak is judged by

    equivalent power = ln Z(noise model with its wave) - ln Z(noise model alone),

where Z is the evidence, with the trend and the flicker integrated out. Where the counts fix the noise well, this is the
peak's power. Where flicker or a bump would explain the peak nearly as well, it is less. Without rotation it is
distributed as a power on known noise is, so nulls need only counting noise. `inference.scorecard` checks that.

A brief oscillation is a third explanation. A peak that passes through one, and is the likelier false alarm of the two,
counts only for the power that it has elsewhere.
"""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pnsjax.base import limits
from pnsjax.detect.candidates import (
    Candidate,
    own_law,
    tail_of,
)
from pnsjax.detect.plan import Plan
from pnsjax.detect.scan import Scan
from pnsjax.detect.transients import Brief, overlaps
from pnsjax.detect.waves import power_outside, rival, total_evidence, wave_powers
from pnsjax.model.stretches import Stretch
from pnsjax.noise import ClockNoise

SIGNIFICANT = 0.2  # the analytic FAR from which a candidate is kept out of the noise model that is reported


class Powers(NamedTuple):
    scanned: float  # in the plan's whitened series
    best: float  # with the best weights
    equivalent: float


@dataclass(frozen=True)
class Comparison:
    """The noise models of each clock, without and with the wave of one of a plan's peaks."""

    plan: Plan
    peak: Candidate
    alone: list[ClockNoise]
    joint: list[ClockNoise]
    briefs: tuple[Brief, ...] = ()

    @property
    def scan(self) -> Scan:
        return self.plan.scan_of(self.peak.spin, self.peak.harmonics)

    @property
    def evidence(self) -> float:
        """ln Z with the wave."""
        return total_evidence(self.joint, self.peak.harmonics)

    @cached_property
    def powers(self) -> Powers:
        """The last two are measured on the noise model's coarser bins.

        They are carried over to the first by a ratio or by a difference, whichever gives less.
        """
        plan, scan = self.plan, self.scan
        theta = np.array([self.peak.parameters])
        power = float(scan.direct_sums(scan.merged(plan.values), theta, scan.harmonics).power.sum())
        found = sum(own.power_under(scan.harmonics, plan.trend, clock) for clock, own in enumerate(self.joint))
        resolved = min(own.resolved(scan.harmonics) for own in self.joint) + 1e-6
        most = (1 + 3 * math.sqrt(abs(1 - resolved))) / resolved  # the rest of the wave has noise of its own

        def carried(value: float) -> float:
            ratio = min((power + 1) / (found + 1), most)
            return max(min(ratio * (value + 1) - 1, power + value - found), 0.0)

        best, equivalent = wave_powers(self.alone, self.joint, own_law(self.peak), scan.harmonics)
        return Powers(power, carried(best), carried(equivalent))

    def _rarity_among_all(self, power: float) -> float:
        """Minus the log of the number of noise peaks that all the scans expect above this power on its track."""
        return -float(tail_of(self.plan, self.peak).log_peaks(power)) - math.log(len(self.plan.scans))

    @cached_property
    def as_brief(self) -> Brief | None:
        """The peak itself, if it is a free track that has been followed, and turns out to be brief."""
        law = own_law(self.peak)
        if not isinstance(law, Stretch) or law.stop - law.start >= min(
            limits.SHORTEST_LASTING, self.plan.trend.duration - 1e-9
        ):
            return None
        lead = max(self.joint, key=lambda own: own.data.events)
        return Brief(
            law,
            float(np.hypot(*lead.amplitudes[:2])),
            self._rarity_among_all(min(self.powers.equivalent, lead.brief_power())),
        )

    @cached_property
    def rivals(self) -> list[Brief]:
        """The brief oscillations that it passes through, and that are less likely to be false alarms."""
        law, orders = own_law(self.peak), range(1, self.peak.harmonics + 1)
        crossed = [own for own in self.briefs if any(overlaps(own.law, law, order) for order in orders)]
        return [own for own in crossed if own.rarity > self._rarity_among_all(self.powers.equivalent)]

    @cached_property
    def lasting_power(self) -> float:
        """The equivalent power that no brief oscillation explains."""
        if self.as_brief or not self.rivals:
            return 0.0 if self.as_brief else self.powers.equivalent
        outside = power_outside(self.joint, own_law(self.peak), self.peak.harmonics, [own.law for own in self.rivals])
        return min(self.powers.equivalent, outside)

    @cached_property
    def rarity(self) -> float:
        return -float(tail_of(self.plan, self.peak).log_peaks(self.lasting_power))

    @property
    def judged(self) -> Candidate:
        return dataclasses.replace(self.peak, power=self.powers.scanned, rarity=self.rarity, relation=None)

    @property
    def is_significant(self) -> bool:
        return bool(self.plan.analytic_far(self.rarity) < SIGNIFICANT)

    @property
    def is_promising(self) -> bool:
        """Whether the wave is significant, or is all that the counts have beside a power law."""
        lasting = not (self.as_brief or self.rivals)
        return self.is_significant or lasting and all(model.ideal for model in self.joint)

    def with_joint(self, joint: list[ClockNoise]) -> "Comparison":
        return balanced(self.plan, self.peak, self.alone, joint).beside(self.briefs)

    def beside(self, briefs: Sequence[Brief]) -> "Comparison":
        return self if tuple(briefs) == self.briefs else dataclasses.replace(self, briefs=tuple(briefs))


def balanced(plan: Plan, peak: Candidate, alone: list[ClockNoise], joint: list[ClockNoise]) -> Comparison:
    return Comparison(plan, peak, [rival(a, j) for a, j in zip(alone, joint, strict=True)], joint)
