"""One of each kind of figure in the paper."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import pnsjax as pj
from inference.study import Study

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#4d4d4d")
EDGES = np.linspace(0.1, 3, 4001)
FLOOR = 0.03  # % at which a FAR of zero is drawn


def sheet(rows: int, columns: int) -> tuple[Figure, np.ndarray]:
    return plt.subplots(rows, columns, figsize=(4.3 * columns, 3.2 * rows), layout="constrained", squeeze=False)


def sources() -> Figure:
    figure, axes = sheet(2, 3)
    decay, *others = axes.flat
    curves = {
        "α = 0.56": pj.PowerLaw(0.56),
        "α = 0.8": pj.PowerLaw(0.8),
        "α rising after 0.5 s": pj.PowerLaw(steepening=0.1),
    }
    for (name, curve), colour, dashes in zip(curves.items(), COLOURS, ("-", "--", ":"), strict=False):
        decay.plot(EDGES, curve(EDGES), dashes, color=colour, label=name)
    decay.set(xlabel="time [s]", ylabel="relative rate", title="decay profiles")
    decay.legend()
    cases = [("steady-200ms", "sin2"), *(("magnetar-200ms", name) for name in ("sin2", "square", "mixed", "hotspot"))]
    for ax, (star, profile) in zip(others, cases, strict=True):
        source = pj.Source.preset(star, profile=profile, M=0.1)
        ax.plot(EDGES, source.density(EDGES), color=COLOURS[0], lw=0.9, label="PDF [1/s]")
        ax.plot(EDGES[1:], np.cumsum(source.shares(EDGES)), "--", color=COLOURS[1], label="CDF")
        ax.set(xlabel="time [s]", title=f"{star}, {profile}, M = 10%")
        ax.legend()
    return figure


def counts_and_spectra() -> tuple[Figure, Figure]:
    (counts, count_axes), (spectra, spectrum_axes) = sheet(2, 3), sheet(2, 3)
    for (row, column), ax in np.ndenumerate(count_axes):
        n, M = (5_000, 50_000)[row], (0.2, 0.1, 0.05)[column]
        burst, title = pj.simulate(pj.Source(M=M), n=n), f"{n:,} events, M = {M:.0%}"
        ax.hist(burst.times, 200, histtype="step", color=COLOURS[4])
        ax.set(xlabel="time [s]", ylabel="events in a bin", title=title)
        found = pj.search(burst, spin="constant", statistic="paper")
        pj.plots.spectrum(found, ax=spectrum_axes[row, column]).set_title(title, loc="left")
    return counts, spectra


def slices() -> Figure:
    figure, axes = sheet(4, 3)
    cases = [
        ("steady-200ms", "sin2", 0.0),
        ("magnetar-200ms", "sin2", 0.644),
        ("magnetar-50ms", "sin2", 0.346),
        ("magnetar-200ms", "square", 0.644),
    ]
    for row, (star, profile, f3) in zip(axes, cases, strict=True):
        burst = pj.simulate(pj.Source.preset(star, profile=profile, M=0.1), n=50_000)
        found = pj.search(burst, spin="spindown", statistic="paper")
        for ax, rate in zip(row, (f3 - 0.1, f3, f3 + 0.5), strict=True):
            pj.plots.power_slice(found, ax=ax, f3=rate, whole=True).set_title(
                f"{star}, {profile}, f3 = {rate:.2f}/s", loc="left", fontsize=10
            )
            ax.collections[0].set_clim(0, found.best.power)
    return figure


def far_curves(ax: Axes, curves: dict[tuple[str, str], dict[float, float]], title: str) -> None:
    names = list(dict.fromkeys(name for name, _ in curves))
    for (name, n), points in curves.items():
        M, far = np.array(sorted(points.items())).T
        index, first = names.index(name), (name, "5000") not in curves or n == "5000"
        style = {"color": COLOURS[index % 5], "marker": "os^vD"[index % 5], "ms": 4, "ls": "-" if n == "5000" else "--"}
        ax.plot(M, np.maximum(100 * far, FLOOR), label=name if first else None, **style)
    ax.axhline(2, color="black", lw=0.6)
    ax.set(
        xlabel="M [%]; 5e3 events solid, 5e4 dashed",
        ylabel=f"median FAR [%], 0 drawn at {FLOOR}",
        yscale="log",
        title=title,
    )
    ax.legend(fontsize=8)


def far_against_m(results: dict[int, list[dict[str, Any]]], bounds: list[tuple[Any, ...]]) -> Figure:
    figure, ((by_period, by_rate, bound),) = sheet(1, 3)
    for table, ax, title in ((1, by_period, "constant search, by period"), (2, by_rate, "spindown search, by star")):
        curves: dict[tuple[str, str], dict[float, float]] = {}
        for result in results[table]:
            row = result["row"]
            if (row["phi_i"], row["alpha"], row.get("profile", "sin2")) == ("0", "0.56", "sin2"):
                name = f"{row['period_ms']} ms" + (" magnetar" if float(row.get("B0_gauss", 0)) else "")
                curves.setdefault((name, row["n_events"]), {}).setdefault(float(row["M_percent"]), result["far"])
        far_curves(ax, curves, title)
    curves = {}
    for row, *fars in bounds:
        for name, far in zip(
            ("simulated", "Baluev, the paper's scaling", "Baluev, by the variance"), fars, strict=True
        ):
            curves.setdefault((name, row["n_events"]), {})[float(row["M_percent"])] = far
    far_curves(bound, curves, "200 ms, against Baluev's bound")
    return figure


def draw_all(study: Study, results: dict[int, list[dict[str, Any]]], bounds: list[tuple[Any, ...]]) -> None:
    counts, spectra = counts_and_spectra()
    figures = {
        "sources": sources(),
        "counts": counts,
        "spectra": spectra,
        "slices": slices(),
        "far": far_against_m(results, bounds),
    }
    for name, figure in figures.items():
        study.picture(f"paper-{name}", figure)
