"""A run's saved rows, and the table of them, alone or against another run's."""

import itertools
import json
import math
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from pnsjax.base.files import atomic_file

FORMAT = 1


@dataclass
class Scores:
    """One row. Each burst has its measures, or None if its analysis raised an error."""

    section: str
    case: str
    columns: dict[str, str]
    bursts: list[dict[str, float] | None]


@dataclass
class Card:
    purpose: str
    commit: str
    files: list[str]  # the names of the published curves
    rows: dict[str, Scores] = field(default_factory=dict)

    def save(self, path: Path) -> None:
        text = json.dumps({"format": FORMAT, **asdict(self)}, ensure_ascii=False, separators=(",", ":"))
        with atomic_file(path) as scratch:
            scratch.write_text(text + "\n", encoding="utf-8")

    @classmethod
    def load(cls, path: Path) -> "Card":
        try:
            saved = json.loads(path.read_text(encoding="utf-8"))
            if saved.pop("format") != FORMAT:
                raise ValueError(f"its format is not {FORMAT}")
            return cls(**saved | {"rows": {name: Scores(**row) for name, row in saved["rows"].items()}})
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            raise ValueError(f"{path} is not a saved scorecard: {error}") from error

    def check_comparable(self, other: "Card") -> None:
        if self.purpose != other.purpose:
            raise ValueError(f"{self.purpose} bursts cannot be paired with {other.purpose} ones")
        if self.files and other.files and self.files != other.files:
            raise ValueError(f"the published curves differ: {', '.join(self.files)} against {', '.join(other.files)}")


def table(card: Card, against: Card | None = None) -> str:
    """In Markdown. Beside each figure is its change from `against`, over the bursts that both runs have."""
    width = max(len(row.columns) for row in card.rows.values())
    lines: list[list[str]] = []
    for section, group in itertools.groupby(card.rows.items(), lambda item: item[1].section):
        rows = dict(group)
        columns = next(iter(rows.values())).columns
        lines.append([f"**{title}**" for title in (section, "case", "bursts", *columns)])
        pairs = {name: _paired(row, against.rows.get(name) if against else None) for name, row in rows.items()}
        for name, row in rows.items():
            unpaired = against is not None and all(before is None for _, before in pairs[name])
            lines.append([name, row.case + " (nothing to pair with)" * unpaired, *_cells(pairs[name], columns)])
        if len(rows) > 1:
            lines.append(["all", "", *_cells(list(itertools.chain(*pairs.values())), columns)])
    lines.insert(1, ["---"] * (3 + width))
    lines = [line + [""] * (3 + width - len(line)) for line in lines]
    sizes = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("| " + " | ".join(map(str.ljust, line, sizes)) + " |" for line in lines)


Pairs = list[tuple[dict[str, float] | None, dict[str, float] | None]]  # each burst now, and in the other run


def _paired(row: Scores, other: Scores | None) -> Pairs:
    before = other.bursts[: len(row.bursts)] if other and other.case == row.case else []
    return list(itertools.zip_longest(row.bursts, before))


def _cells(pairs: Pairs, columns: dict[str, str]) -> list[str]:
    crashed = sum(now is None for now, _ in pairs)
    cells = [f"{len(pairs)}" + f" ({crashed} CRASHED)" * bool(crashed)]
    for name, form in columns.items():
        values = [now[name] for now, _ in pairs if now and name in now]
        changes = [now[name] - then[name] for now, then in pairs if now and then and name in now and name in then]
        cells.append(_figure(values, form) + _change(changes, form))
    return cells


def _figure(values: list[float], form: str) -> str:
    if not values:
        return ""
    return {"count": f"{sum(values):.0f}", "share": f"{np.mean(values):.0%}", "mean": f"{np.mean(values):.2f}"}[form]


def paired_difference(changes: list[float]) -> tuple[float, float]:
    """The mean change of a burst's measure, and its standard error; one burst alone cannot give that."""
    error = np.std(changes, ddof=1) / math.sqrt(len(changes)) if len(changes) > 1 else math.inf
    return float(np.mean(changes)), float(error)


def _change(changes: list[float], form: str) -> str:
    if not any(changes):
        return " (same)" * bool(changes)
    mean, error = paired_difference(changes)
    if form == "count":
        return f" ({mean * len(changes):+.0f} ± {error * len(changes):.1f})"
    return f" ({mean:+.1%} ± {error:.1%})" if form == "share" else f" ({mean:+.3f} ± {error:.3f})"
