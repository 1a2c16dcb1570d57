"""Shows that the tests of the main statistical claims can fail: `python -m tests.mutate [WORD ...]`.

A test marked `fails_if(file, old, new)` must fail, on an assertion, when `old` is replaced by `new` in that file of a
copy of the package. A crash does not count. With words, only the tests whose name has one are tried.
"""

import ast
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

ROOT = Path(__file__).parents[1]


class Mutation(NamedTuple):
    test: str
    file: str
    old: str
    new: str


def all_tests():
    """Each test's id and syntax tree."""
    for path in sorted((ROOT / "tests").rglob("test_*.py")):
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, ast.FunctionDef) and node.name.startswith("test_"):
                yield f"{path.relative_to(ROOT)}::{node.name}", node


def mutations():
    for test, node in all_tests():
        for mark in node.decorator_list:
            if isinstance(mark, ast.Call) and ast.unparse(mark.func) == "pytest.mark.fails_if":
                yield Mutation(test, *map(ast.literal_eval, mark.args))


def outcome(mutation):
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch) / "project"
        for folder in ("pnsjax", "tests", "inference"):
            shutil.copytree(ROOT / folder, copy / folder)
        shutil.copy(ROOT / "pyproject.toml", copy)
        (copy.parent / "shared").symlink_to(ROOT.parent / "shared")
        file = copy / "pnsjax" / mutation.file
        file.write_text(file.read_text().replace(mutation.old, mutation.new))
        # The copies can share the tests' compiled programs, as a broken kernel gets an entry of its own.
        shared = {"PNSJAX_TEST_CACHE": str(ROOT / "build" / "compiled"), "OPENBLAS_NUM_THREADS": "1"}
        environment = shared | os.environ | {"PYTHONPATH": str(copy)}
        command = [sys.executable, "-m", "pytest", "-x", "--junit-xml=report.xml", mutation.test]
        subprocess.run(command, cwd=copy, env=environment, capture_output=True)
        report = ElementTree.parse(copy / "report.xml")
    for problem in (*report.iter("failure"), *report.iter("error")):
        message = problem.get("message").splitlines()[0]
        return "fails" if message.startswith(("assert", "AssertionError")) else f"CRASHES ({message})"
    return "PASSES" if report.find(".//skipped") is None else "SKIPPED"


def main(words):
    chosen = [own for own in mutations() if not words or any(word in own.test for word in words)]
    with ThreadPoolExecutor(2) as pool:
        caught = 0
        for mutation, result in zip(chosen, pool.map(outcome, chosen), strict=True):
            print(f"{result}  {mutation.test}  with  {mutation.new}", flush=True)
            caught += result == "fails"
    print(f"{caught} of {len(chosen)} broken copies were caught")
    return caught < len(chosen)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
