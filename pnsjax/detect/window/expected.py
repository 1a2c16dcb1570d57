"""The plan for counts that are expected, and not drawn."""

import dataclasses
from collections.abc import Callable

import numpy as np

from pnsjax.data.burst import Burst
from pnsjax.detect.layout import lay_out
from pnsjax.detect.options import Options
from pnsjax.detect.plan import Plan, make_plan
from pnsjax.detect.window.choice import Span
from pnsjax.detect.window.misfit import Judge, Strictness
from pnsjax.detect.window.span import span_limits
from pnsjax.noise import DetectorNoise, survey

_NOISELESS = Strictness(2.0, 0.2, 0.5)  # expected counts have no noise to push a small misfit over the line


def plan_for_expected(
    pilot: Burst, noise: DetectorNoise, options: Options, counts: Callable[[np.ndarray], np.ndarray]
) -> Plan:
    """`counts` gives the star's events expected between edges. The `pilot` burst gives only the span and the bins."""
    start, stop, _ = span_limits(pilot, options)
    lay_out(pilot, options, start, stop)
    bins = survey(pilot, start, stop)
    expected = counts(start + bins.edges) + noise.background * bins.exposure
    span = Span(pilot, options, (noise,), dataclasses.replace(bins, counts=expected))
    choice = span.choose(Judge((noise,), span.slowest, _NOISELESS), [], np.inf) or span.whole(span.degrees[-1])
    return make_plan(pilot, span.trend(choice), options)
