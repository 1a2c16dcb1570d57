"""Which tracks stand out. A `Plan` is all that later steps need of a search."""

from pnsjax.detect.candidates import Candidate, all_peaks, own_law
from pnsjax.detect.cost import Cost
from pnsjax.detect.kind import Parameter, TrackKind
from pnsjax.detect.kinds import KINDS, checked_options
from pnsjax.detect.options import Options, SearchKeywords
from pnsjax.detect.plan import Peaks, Plan
from pnsjax.detect.power import TemplateSums, template_power, template_sums, wave_of
from pnsjax.detect.result import SHORTEST_LASTING, TWO_SPOTS, Search, plan_of, score_plan_of
from pnsjax.detect.scan import Scan, TemplateProposal
from pnsjax.detect.searching import estimate_cost, search
from pnsjax.detect.transport import TransportMap
from pnsjax.detect.window.expected import plan_for_expected
from pnsjax.detect.window.growth import growth

__all__ = [
    "Candidate",
    "Cost",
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
    "estimate_cost",
    "growth",
    "own_law",
    "plan_for_expected",
    "plan_of",
    "score_plan_of",
    "search",
    "template_power",
    "template_sums",
    "wave_of",
]
