"""False alarms on light curves that flicker or have steps and spikes, and behind a dead time."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import pnsjax as pj
from inference.curves import RANDOM, curve_files, curve_of, groups, label
from inference.study import FIRST_TRIAL, Study, seed_of

RECORDS: dict[str, dict[str, Any]] = {
    "5e3": {"n": 5_000},
    "5e4": {"n": 50_000},
    "5e5": {"n": 500_000},
    "5e6": {"n": 5_000_000},
    "IceCube": {"n": 500_000, "background": 1.5e6, "bin_width": 2e-3, "dispersion": 2.4},
    "whole": {"n": 100_000},
}
WORTH_FITTING = -2.0  # in the quick ln B
WORTH_SIMULATING = 0.15  # the analytic FAR is within a factor of 2 of the simulated one, so above this it is over 5%


def null_burst(curve: str, record: str, trial: int) -> pj.Burst:
    seed = seed_of(("null", label(curve), record, FIRST_TRIAL + trial))
    table = curve_of(curve, seed)
    if record == "whole":  # from before the rise, and as a bare list of times
        source = pj.Source(light_curve=table, start=table.times[0], stop=min(table.times[-1], 5.0))
        return pj.Burst.from_times(pj.simulate(source, seed=seed, **RECORDS[record]).times)
    return pj.simulate(pj.Source(light_curve=table), seed=seed, **RECORDS[record])


def outcome(found: pj.Search) -> list[float]:
    """The FAR, whether a check failed, and whether flicker was measured."""
    far = pj.false_alarm(found, method="analytic").value
    if far < WORTH_SIMULATING:
        far = pj.false_alarm(
            found, nulls=500 if far > 0.01 else 256, method="simulate" if far > 0.01 else "importance"
        ).value
    return [far, bool(found.failed_checks), any(found.trend.flicker)]


def null(curve: str, record: str, trial: int, fitted: bool) -> list[float]:
    """On default settings. Then its quick ln B, its full one if that may be high, and its transients."""
    found = pj.search(null_burst(curve, record, trial))
    quick, full = float(pj.quick_log_bayes(found)[0]), np.nan
    if fitted and quick > WORTH_FITTING:
        full = pj.fit(found, chains=2, draws=20).log_bayes_factor.value
    return [*outcome(found), quick, full, len(found.transients)]


def shortcut(record: str, trial: int) -> float:
    """Where a null with fresh flicker, whose noise is measured, ranks among the plain nulls of its own search."""
    found = pj.search(null_burst(RANDOM, record, 1000 + trial), spin="constant", fmax=240)
    return pj.false_alarm(found, nulls=499, seed=trial).value


def behind_dead_time(stated: bool, trial: int) -> list[float]:
    """A steady 400 events a second for 2 s, of which 2.5 ms of dead time loses half."""
    gaps = 2.5e-3 + np.random.default_rng(seed_of(("dead", trial))).exponential(1 / 400, 600)
    times = np.cumsum(gaps)
    burst = pj.Burst.from_times(times[times < 2], dead_time=2.5e-3 if stated else None)
    return outcome(pj.search(burst, spin="constant", fmax=500))


def cell(runs: np.ndarray) -> str:
    return f"{np.sum(runs[:, 0] < 0.05)}, {np.sum(runs[:, 0] < 0.001)}, {runs[:, 1].sum():.0f} of {len(runs)}"


def main() -> None:
    study = Study(
        "flicker_nulls",
        __doc__,
        curves={"type": Path, "help": "a folder of light curve files"},
        brief={"action": "store_true", "help": "fewer bursts on default settings, and nothing else"},
    )
    kinds = groups(curve_files(study.flags.curves)) | {"random": [RANDOM]}
    records, trials = list(RECORDS), {"smooth": range(5), "random": range(12)}
    usual = range(10)
    if study.flags.brief:
        trials, usual = {"smooth": range(2), "random": range(12)}, range(4)
    if study.quick:
        kinds, records, trials = {"random": [RANDOM]}, ["5e4"], {"random": range(2)}
    runs = {
        (curve, record): np.array(
            study.steps(null, [(curve, record, k, kind != "smooth") for k in trials.get(kind, usual)])
        )
        for kind, curves in kinds.items()
        for curve in curves
        for record in records
    }

    def row(name: str, curves: list[str]) -> list[str]:
        columns = [np.concatenate([runs[curve, record] for curve in curves]) for record in records]
        return [name, *map(cell, columns), cell(np.concatenate(columns))]

    rows = []
    for kind, curves in kinds.items():
        rows += [row(label(curve), [curve]) for curve in curves] + [row(f"**{kind}**", curves)] * (len(curves) > 1)
    rows.append(row("**all**", [curve for curves in kinds.values() for curve in curves]))
    study.table("Nulls with a FAR under 5%, under 0.1%, and with a failed check", ["curve", *records, "all"], rows)

    flickering = [curve for kind, curves in kinds.items() if kind != "smooth" for curve in curves]
    quick, full = np.concatenate([runs[curve, record] for curve in flickering for record in records])[:, 3:5].T
    logs = np.where(np.isnan(full), quick, full)
    study.say(
        f"Of {logs.size} nulls that flicker, {np.sum(logs > 3)} have ln B > 3 and {np.sum(logs > 0)} have ln B > 0. "
        f"{np.isfinite(full).sum()} were fitted in full, which gave at most {np.nanmax(full - quick):.1f} more than "
        "the quick ln B."
    )

    rows = []
    for kind, curves in kinds.items():
        listing = [np.concatenate([runs[curve, record][:, 5] > 0 for curve in curves]) for record in records]
        rows.append([kind, *(f"{own.sum()} of {own.size}" for own in (*listing, np.concatenate(listing)))])
    study.table("Nulls that list a brief oscillation", ["curves", *records, "all"], rows)
    if study.flags.brief:
        return

    rows = []
    for record in ("5e4",) if study.quick else ("5e4", "5e5", "5e6"):
        fars = np.array(study.steps(shortcut, [(record, k) for k in range(2 if study.quick else 60)]))
        shares = (f"{np.mean(fars <= level):.1%}" for level in (0.5, 0.2, 0.05, 0.01))
        rows.append([record, fars.size, *shares, f"{stats.kstest(fars, 'uniform', alternative='greater').pvalue:.2f}"])
    header = ["events", "nulls", "FAR ≤ 50%", "≤ 20%", "≤ 5%", "≤ 1%", "KS p-value of too low a FAR"]
    study.table("Nulls drawn with flicker and estimated in full, among plain nulls", header, rows)

    for stated in (True, False):
        dead = np.array(study.steps(behind_dead_time, [(stated, k) for k in range(2 if study.quick else 200)]))
        study.say(f"Dead time, {'given' if stated else 'measured'}: {cell(dead)}.")


if __name__ == "__main__":
    main()
