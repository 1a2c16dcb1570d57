"""What all results share: a summary in text or HTML, a plain dictionary, and a picture."""

import html
import importlib
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Rows = list[tuple[str, str]]


class Result:
    """Subclasses give `title`, `rows` and `to_dict`, and may have `warnings`."""

    def title(self) -> str:
        raise NotImplementedError

    def rows(self) -> Rows:
        """The summary, as (label, text) pairs."""
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values that strict JSON can hold."""
        raise NotImplementedError

    def plot(self, **options: Any) -> "Figure":
        """Draw the result and return the Matplotlib figure. `pnsjax.plots` has the single panels."""
        return self._drawn("figures", "draw", **options)

    def _drawn(self, module: str, function: str, **options: Any) -> Any:
        # The one call against the import order; by name, so that Matplotlib loads only when it is wanted.
        return getattr(importlib.import_module(f"pnsjax.plots.{module}"), function)(self, **options)

    def _all_rows(self) -> Rows:
        return self.rows() + [("warning", text) for text in getattr(self, "warnings", ())]

    def __repr__(self) -> str:
        return self.text()

    def text(self, *, warnings: bool = True) -> str:
        """The printed summary."""
        rows = self._all_rows() if warnings else self.rows()
        width = max(len(label) for label, _ in rows)
        lines = [self.title(), *(f"  {label:<{width}}  {text}" for label, text in rows)]
        return "\n".join(printable(line) for line in lines)

    def _repr_html_(self) -> str:
        return f"<p><b>{html.escape(self.title())}</b></p>{html_table(self._all_rows())}"


def printable(text: str) -> str:
    """Text with control characters spelled out, so that a name cannot break a line or steer a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def html_table(rows: Sequence[tuple[str, str]]) -> str:
    cell = '<{0} style="text-align:left;vertical-align:top">{1}</{0}>'
    body = "".join(
        f"<tr>{cell.format('th', html.escape(label))}{cell.format('td', html.escape(text))}</tr>"
        for label, text in rows
    )
    # The classes keep Jupyter from typesetting a name that holds dollar signs.
    return f'<table class="tex2jax_ignore mathjax_ignore">{body}</table>'


def plain(value: Any) -> Any:
    """Nested values as built-in types, with None for what is not finite."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def seconds(time: float) -> str:
    """A clock reading to 0.1 ms, however far from zero."""
    return f"{time:z.4f}".rstrip("0").rstrip(".")
