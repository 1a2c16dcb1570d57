"""The project's own rules."""

import ast
import re
from pathlib import Path

import pytest

import pnsjax as pj

ROOT = Path(__file__).parents[1]
LAYERS = [
    "base",
    "model",
    "data",
    "noise",
    "detect",
    "significance",
    "bayes",
    "store",
    "analysis",
    "forecast",
    "selfcheck",
    "plots",
    "cli",
    "__main__",
]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_imports_point_one_way():
    checked = 0
    for path in (ROOT / "pnsjax").rglob("*.py"):
        layer = path.relative_to(ROOT / "pnsjax").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("pnsjax."):
                assert LAYERS.index(node.module.split(".")[1]) <= LAYERS.index(layer), (path, node.module)
                checked += 1
    assert checked > 100


def test_every_public_name_is_in_the_manual():
    manual = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in [*pj.__all__, *pj.plots.__all__] if not re.search(rf"\b{name}\b", manual)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_the_docs_links_lead_somewhere_and_their_code_runs(page, tmp_path, monkeypatch):
    text = page.read_text()
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(compile(block, str(page), "exec"), names)
