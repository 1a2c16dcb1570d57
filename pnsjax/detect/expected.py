"""The noise model of counts that are expected, and not drawn. Injections share one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pnsjax.data.burst import Burst
from pnsjax.detect.comparison import known_power, resolved_power
from pnsjax.detect.discount import Discount
from pnsjax.detect.layout import lay_out
from pnsjax.detect.options import Options
from pnsjax.detect.plan import Plan, make_plan
from pnsjax.detect.span import Span
from pnsjax.detect.window import asked_window
from pnsjax.model.spin import ConstantSpin, SpinLaw
from pnsjax.noise import DetectorNoise, Wave, stepwise

# Gives the star's events that are expected between edges.
Counts = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class ExpectedBurst:
    """One detector. The `pilot` burst gives only the span and the bins."""

    pilot: Burst
    noise: DetectorNoise
    options: Options

    def plan(self, counts: Counts) -> Plan:
        """For a star without rotation."""
        span = self._span(counts)
        _, scans = lay_out(self.pilot, self.options, span.start, span.stop)
        if self.options.power_law_only:
            return make_plan(self.pilot, span.power_law(), self.options)
        fastest = max(scan.harmonics * scan.kind.band(scan.ranges, span.stop - span.start)[1] for scan in scans)
        span = span.resolving(ConstantSpin(fastest), 1)
        return make_plan(self.pilot, span.trend([stepwise.best_fit(span.standardised[0])]), self.options)

    def discount(self, counts: Counts, law: SpinLaw) -> Discount:
        """What a search would take off the power of a star that rotates on this track."""
        if self.options.power_law_only:
            return Discount()
        data = self._span(counts).resolving(law, 1).standardised[0]
        joint = stepwise.best_shaped_fit(data, Wave(data, law, 1))
        power, equivalent = known_power([joint]), resolved_power([stepwise.best_fit(data)], [joint])
        # The errors of the two evidences would rule a wave so faint that no search could find it anyway.
        return Discount.between(power, equivalent) if power > 3 else Discount()

    def _span(self, counts: Counts) -> Span:
        start, stop, _ = asked_window(self.pilot, self.options)
        return Span(self.pilot, self.options, (self.noise,), start, stop, counts)
