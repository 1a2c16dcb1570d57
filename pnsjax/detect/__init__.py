"""Which tracks stand out. A `Plan` is all that later steps need of a search."""

from pnsjax.detect.by_detector import ByDetector, ComparedWaves
from pnsjax.detect.candidates import Candidate, law_of, peak_of
from pnsjax.detect.climb import climb, climbed_track
from pnsjax.detect.cost import Cost
from pnsjax.detect.detector_waves import DetectorWave, OffBurstTest
from pnsjax.detect.expected import ExpectedBurst
from pnsjax.detect.growth import power_growth
from pnsjax.detect.kind import Parameter, TrackKind
from pnsjax.detect.kinds import KINDS, PAPER_KINDS, checked_options, is_steady, kinds_of
from pnsjax.detect.known_track import KnownTrack
from pnsjax.detect.options import Options, Part, SearchKeywords
from pnsjax.detect.overlap import is_same_star, overlap
from pnsjax.detect.peak import Peak
from pnsjax.detect.plan import Peaks, Plan
from pnsjax.detect.power import TemplateSums, template_sums, wave_of
from pnsjax.detect.result import (
    TWO_SPOTS,
    Search,
    equivalent_power,
    family_scan,
    plan_of,
    plan_of_kind,
    saved_options,
    score_plan_of,
)
from pnsjax.detect.scan import MANY_PEAKS, Scan, TemplateProposal
from pnsjax.detect.searching import estimate_cost, search, search_after_estimate
from pnsjax.detect.track import Track
from pnsjax.detect.transients import Transient
from pnsjax.detect.transport import BoxMap, TransportMap

__all__ = [
    "KINDS",
    "MANY_PEAKS",
    "PAPER_KINDS",
    "TWO_SPOTS",
    "BoxMap",
    "ByDetector",
    "Candidate",
    "ComparedWaves",
    "Cost",
    "DetectorWave",
    "ExpectedBurst",
    "KnownTrack",
    "OffBurstTest",
    "Options",
    "Parameter",
    "Part",
    "Peak",
    "Peaks",
    "Plan",
    "Scan",
    "Search",
    "SearchKeywords",
    "TemplateProposal",
    "TemplateSums",
    "Track",
    "TrackKind",
    "Transient",
    "TransportMap",
    "checked_options",
    "climb",
    "climbed_track",
    "equivalent_power",
    "estimate_cost",
    "family_scan",
    "is_same_star",
    "is_steady",
    "kinds_of",
    "law_of",
    "overlap",
    "peak_of",
    "plan_of",
    "plan_of_kind",
    "power_growth",
    "saved_options",
    "score_plan_of",
    "search",
    "search_after_estimate",
    "template_sums",
    "wave_of",
]
