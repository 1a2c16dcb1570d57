"""Which tracks stand out. A `Plan` is all that later steps need of a search."""

from pnsjax.detect.candidates import Candidate, all_peaks, is_same_star, own_law
from pnsjax.detect.cost import Cost
from pnsjax.detect.discount import Discount
from pnsjax.detect.expected import ExpectedBurst
from pnsjax.detect.growth import power_growth
from pnsjax.detect.kind import Parameter, TrackKind
from pnsjax.detect.kinds import KINDS, checked_options
from pnsjax.detect.options import Options, SearchKeywords
from pnsjax.detect.plan import Peaks, Plan
from pnsjax.detect.power import TemplateSums, template_power, template_sums, wave_of
from pnsjax.detect.result import SHORTEST_LASTING, TWO_SPOTS, Search, equivalent_power, plan_of, score_plan_of
from pnsjax.detect.scan import Scan, TemplateProposal
from pnsjax.detect.searching import estimate_cost, search
from pnsjax.detect.transport import TransportMap

__all__ = [
    "Candidate",
    "Cost",
    "Discount",
    "ExpectedBurst",
    "KINDS",
    "Options",
    "Parameter",
    "Peaks",
    "Plan",
    "SHORTEST_LASTING",
    "Scan",
    "Search",
    "SearchKeywords",
    "TWO_SPOTS",
    "TemplateProposal",
    "TemplateSums",
    "TrackKind",
    "TransportMap",
    "all_peaks",
    "checked_options",
    "equivalent_power",
    "estimate_cost",
    "is_same_star",
    "own_law",
    "plan_of",
    "power_growth",
    "score_plan_of",
    "search",
    "template_power",
    "template_sums",
    "wave_of",
]
