"""Which tracks stand out. A `Plan` is all that later steps need of a search."""

from pnsjax.detect.candidates import Candidate, all_peaks
from pnsjax.detect.cost import Cost
from pnsjax.detect.kernel import scan_deviations, scan_draws
from pnsjax.detect.options import Box, Options
from pnsjax.detect.plan import Peaks, Plan, Scan, lay_out, make_plan
from pnsjax.detect.power import moments, template_power, template_sums, wave_of, whitened_power
from pnsjax.detect.searching import SHORTEST_LASTING, TWO_SPOTS, Search, estimate_cost, search
from pnsjax.detect.spindown.bank import harmonic_scale
from pnsjax.detect.spindown.geometry import wedge
from pnsjax.detect.spindown.polish import Stage
from pnsjax.detect.transport import TransportMap, make_transport, unit_log_pdf, unit_quantile
from pnsjax.detect.window.choice import Span
from pnsjax.detect.window.growth import growth
from pnsjax.detect.window.misfit import Judge, Strictness
from pnsjax.detect.window.span import span_limits

__all__ = [
    "Box",
    "Candidate",
    "Cost",
    "Judge",
    "Options",
    "Peaks",
    "Plan",
    "SHORTEST_LASTING",
    "Scan",
    "Search",
    "Span",
    "Stage",
    "Strictness",
    "TWO_SPOTS",
    "TransportMap",
    "all_peaks",
    "estimate_cost",
    "growth",
    "harmonic_scale",
    "lay_out",
    "make_plan",
    "make_transport",
    "moments",
    "scan_deviations",
    "scan_draws",
    "search",
    "span_limits",
    "template_power",
    "template_sums",
    "unit_log_pdf",
    "unit_quantile",
    "wave_of",
    "wedge",
    "whitened_power",
]
