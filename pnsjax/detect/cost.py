"""The size of a search, known before it runs."""

from dataclasses import asdict, dataclass
from typing import Any

from pnsjax.base.result import Result, Rows, plain
from pnsjax.detect.plan import Plan


@dataclass(frozen=True, repr=False)
class Cost(Result):
    """bins: time bins. templates: over all scans. stages: the lengths [s] through which spindown peaks are
    followed; one length means one coherent search. gflop: arithmetic for one burst or one null."""

    bins: int
    templates: int
    stages: tuple[float, ...]
    gflop: float

    def summary(self) -> str:
        text = f"{self.templates:,} templates on {self.bins:,} bins, {self.gflop:.2g} GFLOP a null"
        if len(self.stages) > 1:
            text += f"; spindown in stages of {', '.join(f'{length:.3g}' for length in self.stages)} s"
        return text

    def title(self) -> str:
        return "Planned search"

    def rows(self) -> Rows:
        return [("cost", self.summary())]

    def to_dict(self) -> dict[str, Any]:
        return plain(asdict(self))


def cost_of(plan: Plan) -> Cost:
    stages = max((scan.stage_lengths for scan in plan.scans), key=len)
    templates = sum(scan.templates for scan in plan.scans)
    return Cost(plan.noise.grid.used, templates, stages, sum(scan.flop for scan in plan.scans) / 1e9)
