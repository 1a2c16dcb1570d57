"""Whether the free scan's analytic FAR errs on the safe side, for several bands and windows."""

from typing import Any

import numpy as np

import pnsjax as pj
from inference.study import FIRST_TRIAL, Study
from pnsjax.detect import plan_of

LEVELS = (0.1, 0.01, 0.001)
SEARCHES = {  # events, the window's end [s], and options
    "default": (50_000, 3.0, {}),
    "up to 30 Hz": (50_000, 3.0, {"fmax": 30}),
    "500 events, up to 100 Hz": (500, 3.0, {"fmax": 100}),
    "0.6 s": (50_000, 0.7, {}),
}


def shares(events: int, stop: float, options: dict[str, Any], nulls: int) -> list[int]:
    found = pj.search(
        pj.simulate(pj.Source(stop=stop), n=events, seed=FIRST_TRIAL), spin="free", trend="powerlaw", **options
    )
    plan = plan_of(found)
    fars = plan.analytic_far(plan.rarities(pj.false_alarm(found, nulls=nulls, seed=FIRST_TRIAL).null_peaks)[:, 0])
    return [int(np.sum(fars < level)) for level in LEVELS]


def main() -> None:
    study = Study("tracks_nulls", __doc__)
    nulls = 100 if study.quick else 10_000
    counts = study.steps(shares, [(*own, nulls) for own in SEARCHES.values()])
    header = ["search", *(f"under {level:g}" for level in LEVELS)]
    study.table(
        f"Of {nulls:,} nulls, those with an analytic FAR",
        header,
        [[name, *row] for name, row in zip(SEARCHES, counts, strict=True)],
    )


if __name__ == "__main__":
    main()
