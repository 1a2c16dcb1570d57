"""Tables 1 and 2 of the paper by its own rules, its Baluev and detrending experiments, and its figures."""

import csv
import math
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

import pnsjax as pj
from inference import paper_figures
from inference.study import Study, seed_of

Row = dict[str, str]
PAPER_SIGNALS = 250


def published(table: int) -> list[Row]:
    with open(Path(__file__).parent / "published" / f"table{table}.csv", newline="") as file:
        return list(csv.DictReader(file))


def light_curve(alpha: str | float) -> pj.PowerLaw:
    return pj.PowerLaw(0.56, steepening=0.1) if alpha == "varying" else pj.PowerLaw(float(alpha))


def source_of(row: Row) -> pj.Source:
    fields = {
        "M": float(row["M_percent"]) / 100,
        "phase": float(row["phi_i"]),
        "light_curve": light_curve(row["alpha"]),
    }
    fields |= {"start": float(row["t_i"]), "stop": float(row["t_f"])}
    if "profile" not in row:
        return pj.Source(spin=pj.ConstantSpin.from_period(float(row["period_ms"]) / 1e3), **fields)
    star = "steady-200ms" if float(row["B0_gauss"]) == 0 else f"magnetar-{row['period_ms']}ms"
    return pj.Source.preset(star, profile=row["profile"], **fields)


def search_options(row: Row, detrend: int | str | None) -> dict[str, Any]:
    spin = "spindown" if "profile" in row else "constant"
    return {
        "n": int(row["n_events"]),
        "spin": spin,
        "statistic": "paper",
        "bins": int(row["n_bins"]),
        "detrend": detrend,
    }


def signals(row: Row, detrend: int | str | None, trials: int) -> dict[str, Any]:
    # Every detrending sees the same bursts.
    run = pj.inject(source_of(row), trials=trials, seed=seed_of(row), **search_options(row, detrend))
    columns = {name: getattr(run, name) for name in ("omega1", "omega2", "f3", "error", "alpha")}
    return columns | {"raw_power": run.power * run.variance}


def null_set(alpha: str | float, span: tuple[float, float], options: dict[str, Any], nulls: int) -> np.ndarray:
    source = pj.Source(light_curve=light_curve(alpha), start=span[0], stop=span[1])
    run = pj.inject(source, trials=nulls, seed=seed_of((alpha, span, options["n"], options["bins"])), **options)
    return run.power * run.variance


def median_far(power: np.ndarray, wrong: np.ndarray, nulls: np.ndarray) -> float:
    """The paper's k/n, with 100% for a wrong detection."""
    return float(np.median(np.where(wrong, 1, 1 - np.searchsorted(np.sort(nulls), power) / nulls.size)))


def measure(study: Study, row: Row, detrend: int | str | None = None) -> dict[str, Any]:
    trials, count = (32, 128) if study.quick else (PAPER_SIGNALS, 1000)
    run = {name: np.array(column) for name, column in study.step(signals, row, detrend, trials).items()}
    alpha = "varying" if row["alpha"] == "varying" else round(float(run["alpha"].mean()), 2)
    span = (float(row["t_i"]), float(row["t_f"]))
    nulls = np.array(study.step(null_set, alpha, span, search_options(row, detrend), count))
    power, wrong = run["raw_power"], run["error"] > 0.05
    rng = np.random.default_rng(0)
    picks = rng.integers(0, trials, (200, trials))
    again = [median_far(power[pick], wrong[pick], rng.choice(nulls, count)) for pick in picks]
    ours, theirs, closest = float(wrong.mean()), float(row["F"]), run["error"].argmin()
    error = math.sqrt(ours * (1 - ours) / trials + theirs * (1 - theirs) / PAPER_SIGNALS)
    return {
        "row": row,
        "alpha_b": float(run["alpha"].mean()),
        "omega_p": float(np.median(run["omega1"][~wrong])) if not wrong.all() else math.nan,
        "closest": [run[name][closest] for name in ("omega1", "omega2", "f3")],
        "F": ours,
        "F_error": math.sqrt(ours * (1 - ours) / trials),
        "pull": (ours - theirs) / error if error else 0.0,
        "E": float(np.median(run["error"])),
        "far": median_far(power, wrong, nulls),
        "far_range": np.quantile(again, [0.16, 0.84]),
    }


def far_cell(result: dict[str, Any]) -> str:
    low, high = 100 * result["far_range"]
    return f"{100 * result['far']:.3g}" + (f" ({low:.3g} to {high:.3g})" if high > low else "")


def table_line(number: int, result: dict[str, Any]) -> list[str]:
    row = result["row"]
    usual = {"phi_i": "0", "alpha": "0.56", "t_i": "0.1", "profile": "sin2", "grid": "400x400x128"}
    usual["n_bins"] = "800" if "profile" in row else "16000"
    unusual = ", ".join(f"{key} {row[key][:10]}" for key, value in usual.items() if row.get(key, value) != value)
    star = f"{row['period_ms']} ms" + (" magnetar" if float(row.get("B0_gauss", 0)) else "")
    if "profile" in row:
        peak = (
            "{:.1f}, {:.1f}, {:.2f}".format(*result["closest"])
            + f" / {row['omega1_p']}, {row['omega2_p']}, {row['f3_p']}"
        )
    else:
        peak = f"{result['omega_p']:.2f} / {row['omega_p']}"
    pull = f"{result['pull']:+.1f}"
    return [
        *(str(number), star, row["M_percent"], f"{int(row['n_events']):.0e}".replace("e+0", "e"), unusual),
        f"{result['alpha_b']:.2f} / {row['alpha_b'] or '-'}",
        peak,
        f"{result['F']:.2f} ± {result['F_error']:.2f} / {row['F']}",
        f"**{pull}**" if abs(result["pull"]) > 3 else pull,
        f"{100 * result['E']:.2f} / {row['E_percent']}",
        f"{far_cell(result)} / {row['FAR_percent']}",
    ]


def slowest_star(law: list[float], phase: float, trials: int) -> float:
    """F for Table 2's 400 ms row with M = 10% and 5e4 events, under another curve or initial phase."""
    source = pj.Source(spin=pj.ExponentialSpin(*law), M=0.1, phase=phase)
    return float(np.mean(pj.inject(source, n=50_000, trials=trials, spin="spindown", statistic="paper").error > 0.05))


def baluev(row: Row) -> tuple[float, float]:
    """The bound for the noise-free counts: with the paper's |D|²/bins, and with |D|² over its variance."""
    source, bins = source_of(row), int(row["n_bins"])
    edges = np.linspace(source.start, source.stop, bins + 1)
    counts, hann = int(row["n_events"]) * source.shares(edges), np.hanning(bins)
    raw = abs(np.sum(counts * hann * np.exp(-1j * source.omega(edges[0]) * edges[:-1]))) ** 2
    return tuple(float(pj.baluev_far(raw / scale, duration=2.9)) for scale in (bins, counts @ hann**2))


def main() -> None:
    study, results = Study("paper", __doc__), {}
    header = ["row", "star", "M %", "N", "other", "α_b", "peak", "F", "pull", "E %", "median FAR %"]
    for table in (1, 2):
        rows = list(enumerate(published(table), 1))
        if study.quick:
            rows = [(number, row) for number, row in rows if row["n_bins"] in ("16000", "800")][10::11]
        results[table] = [measure(study, row) for _, row in tqdm(rows, f"table {table}", disable=None)]
        lines = [table_line(number, result) for (number, _), result in zip(rows, results[table], strict=True)]
        study.table(f"Table {table}: ours / the paper's", header, lines)
        pulls = np.array([result["pull"] for result in results[table]])
        study.say(
            f"{np.sum(np.abs(pulls) <= 3)} of {pulls.size} rows agree in F within 3 standard errors; "
            f"mean pull {pulls.mean():+.2f}."
        )

    ends = pj.Source.preset("magnetar-400ms").spin
    laws = {"through the end points": [ends.omega1, ends.omega2, ends.f3], "the paper's peak": [3.14, 12.4, 1.157]}
    phases, trials = (0.0, 0.5, 1.0, 1.5), 16 if study.quick else PAPER_SIGNALS
    lines = [[name, *(f"{study.step(slowest_star, law, p, trials):.2f}" for p in phases)] for name, law in laws.items()]
    study.table("F of the 400 ms star, M = 10%, 5e4 events", ["curve", *(f"phase {p}" for p in phases)], lines)

    plain = [
        row
        for row in published(1)
        if (row["period_ms"], row["phi_i"], row["n_bins"], row["t_i"], row["n_pdf"])
        == ("200", "0", "16000", "0.1", "20000")
    ]
    cases = [
        next(row for row in plain if (row["M_percent"], row["n_events"]) == case)
        for case in (("4", "50000"), ("13", "5000"))
    ]
    reported = {None: 10.35, 2: 6.45, 3: 6.15, 4: 14.01, 5: 20.90, "powerlaw": 6.05}
    kinds = list(reported)[:2] if study.quick else reported
    lines = [
        [kind or "nothing", *(far_cell(measure(study, row, kind)) for row in cases), reported[kind]] for kind in kinds
    ]
    study.table("Detrending: median FAR %", ["subtracted", "M 4%, 5e4", "M 13%, 5e3", "the paper's, M 4%, 5e4"], lines)

    plain = sorted(plain[-2:] if study.quick else plain, key=lambda row: (row["n_events"], float(row["M_percent"])))
    bounds = [(row, measure(study, row)["far"], *baluev(row)) for row in plain]
    lines = [[row["n_events"], row["M_percent"], *(f"{100 * far:.3g}" for far in fars)] for row, *fars in bounds]
    study.table(
        "Baluev's bound: FAR %",
        ["N", "M %", "simulated median", "the paper's scaling", "scaled by the variance"],
        lines,
    )
    paper_figures.draw_all(study, results, bounds)


if __name__ == "__main__":
    main()
