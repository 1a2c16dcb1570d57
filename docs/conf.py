"""Sphinx's settings, for `make docs`."""

import re
from typing import Any

import pnsjax

project = html_title = "pnsjax"
release = pnsjax.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc"]
html_theme = "furo"
html_show_copyright = False
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # they are stored with their results
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"

_ENTRY = re.compile(r"(\w+(?:, \w+)*): (.*)")  # "name: text", as in `pnsjax.base.keywords`


def as_rst(_app: Any, _what: str, _name: str, _object: Any, _options: Any, lines: list[str]) -> None:
    """The docstrings are plain text. Their entries become a list of definitions, and indented blocks stay as typed."""
    converted: list[str] = []
    indent, in_block = "", False
    for previous, line in zip(["", *lines], lines, strict=False):
        starts_block = line.startswith("    ") and not previous and not in_block
        in_block = starts_block or (in_block and not line[:1].strip())
        text = re.sub(r"`[^`]*`|([*|_\\])", lambda match: f"\\{match[1]}" if match[1] else match[0], line.strip())
        if in_block:
            converted += ["::", "", line] if starts_block else [line]
        elif (entry := _ENTRY.fullmatch(text.replace("\\_", "_", text.partition(":")[0].count("_")))) and line[
            0
        ] != " ":
            converted += ["", ", ".join(f"``{name}``" for name in entry[1].split(", ")), f"    {entry[2]}"]
            indent = "    "
        elif indent and line[:1] not in ("", " "):  # prose again, below the entries
            converted += ["", text]
            indent = ""
        else:
            indent = indent if line else ""
            converted.append(indent + text)
    lines[:] = converted


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", as_rst)
