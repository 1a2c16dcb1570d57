"""The size of a search, and the time that it takes, known before it runs."""

from dataclasses import asdict, astuple, dataclass, field, replace
from typing import Any

from pnsjax.base.devices import workers
from pnsjax.base.progress import rough_time
from pnsjax.base.result import Result, Rows, plain
from pnsjax.detect.plan import Plan

# Rough, from profiles on two cores. `run_blocks` corrects them with the time that it measures.
_FLOP_PER_SECOND = 4e10  # of one core, in the banks' matrix products
_SECONDS_PER_BIN = 6e-8  # to draw and whiten a null
_SEARCH = (2.0, 100)  # [s], and in nulls on one core: the noise model and a few scans of the data
_FIT = (5.0, 25)


@dataclass(frozen=True)
class Times:
    """In seconds, without compilation. `null` is with every core or device at work, and each counts as a core."""

    search: float
    null: float
    fit: float


@dataclass(frozen=True, repr=False)
class Cost(Result):
    """bins: time bins. templates: over all scans. stages: the lengths [s] through which spindown peaks are
    followed; one length means one coherent search. gflop: arithmetic for one burst or one null.

    seconds: from `estimate_cost`, the rough times of the `search`, of one `null` and of the `fit`. A run keeps none.
    """

    bins: int
    templates: int
    stages: tuple[float, ...]
    gflop: float
    seconds: Times | None = field(default=None, compare=False)

    def summary(self) -> str:
        text = f"{self.templates:,} templates on {self.bins:,} bins"
        if len(self.stages) > 1:
            text += f"; spindown in stages of {', '.join(f'{length:.3g}' for length in self.stages)} s"
        return text

    def title(self) -> str:
        return "Planned search"

    def rows(self) -> Rows:
        if self.seconds is None:
            return [("cost", self.summary())]
        search, null, fit = astuple(self.seconds)
        times = f"{rough_time(search)} to search, {rough_time(1000 * null)} for 1000 nulls, {rough_time(fit)} to fit"
        return [("cost", self.summary()), ("time", f"about {times}")]

    def to_dict(self) -> dict[str, Any]:
        return plain({name: value for name, value in asdict(self).items() if value is not None})


def cost_of(plan: Plan) -> Cost:
    stages = max((scan.stage_lengths for scan in plan.scans), key=len)
    templates = sum(scan.templates for scan in plan.scans)
    return Cost(plan.noise.grid.used, templates, stages, sum(scan.flop for scan in plan.scans) / 1e9)


def timed_cost_of(parts: list[Plan]) -> Cost:
    """Every part is searched and fitted, and one gets the nulls. The size is that of the costliest."""
    nulls = [_null_seconds(plan) for plan in parts]
    search, fit = (sum(fixed + each * null for null in nulls) for fixed, each in (_SEARCH, _FIT))
    return replace(cost_of(parts[nulls.index(max(nulls))]), seconds=Times(search, max(nulls) / workers(), fit))


def _null_seconds(plan: Plan) -> float:
    clocks = len(plan.noise.information)
    scans = (scan.flop / _FLOP_PER_SECOND + scan.seconds_per_bin * scan.grid.size * clocks for scan in plan.scans)
    return _SECONDS_PER_BIN * plan.noise.expected.size + sum(scans)
