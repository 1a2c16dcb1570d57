"""What editors, type checkers and `help` see of the public names."""

import dataclasses
import inspect
import os
import pydoc
import re
import subprocess
import sys
from pathlib import Path
from typing import get_args

import jedi
import pytest

import pnsjax as pj
from pnsjax.base import choices
from pnsjax.base.keywords import explained_keywords
from pnsjax.data.clock import UNITS
from pnsjax.data.readers.options import BIN_TIMES
from pnsjax.detect.options import Options, SearchKeywords
from pnsjax.model.profiles import PROFILES
from pnsjax.model.sites import SITES
from pnsjax.model.source import STARS

ROOT = Path(pj.__file__).parents[1]
# Each line that ends in a comment must be refused with that error code, and no other line.
PROGRAM = """
import pnsjax as pj

burst = pj.simulate(pj.Source.preset("magnetar-200ms", M=0.07), n=5e4)
result = pj.analyze(burst, fmax=3, spin="constant", harmonics="auto", f3=(0, 1), nulls=10)
far: float = result.far.value + result.search.best.frequency_hz
pj.plots.spectrum(result).figure
pj.ExponentialSpin(1.0, 2.0, 0.5).omega(0.3).max()
pj.analyse(burst)  # attr-defined
pj.analyze(burst, fmaxx=3)  # call-arg
result.farr  # attr-defined
result.plot().savefigg("a.png")  # attr-defined
pj.analyze(burst, spin="sideways")  # arg-type
pj.inject(pj.Source(), n=100, statistic="papre")  # arg-type
pj.sensitivity(pj.Source(), n=100, fmaxx=3)  # call-arg
pj.estimate_cost(burst, fmax="3")  # arg-type
pj.read("events.csv", scale="local")  # arg-type
pj.ConstantSpin(1.0).phase("now")  # arg-type
"""


@pytest.mark.long
def test_mypy_refuses_mistakes_and_nothing_else(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    flags = ["--follow-imports=silent", "--ignore-missing-imports", "program.py"]
    environment = os.environ | {"MYPYPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, "-m", "mypy", *flags], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    refused = {int(line): code for line, code in re.findall(r"(?m)^program.py:(\d+): error: .*\[(.*)\]$", done.stdout)}
    lines = enumerate(PROGRAM.splitlines(), 1)
    assert refused == {number: line.split("# ")[1] for number, line in lines if "# " in line}, done.stdout


def test_an_editor_completes_every_public_name():
    script = jedi.Script(
        "import pnsjax as pj\npj.", project=jedi.Project(ROOT), environment=jedi.InterpreterEnvironment()
    )
    kinds = {completion.name: completion.type for completion in script.complete()}
    for name in pj.__all__:
        assert kinds[name] == ("class" if inspect.isclass(getattr(pj, name)) else "function"), name
    assert dir(pj) == sorted([*pj.__all__, "plots", "__version__"])


def test_the_import_loads_nothing_heavy():
    code = "import sys, pnsjax; sys.exit(sorted({'jax', 'numpy', 'matplotlib'} & sys.modules.keys()) or None)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_importing_everything_changes_no_jax_setting():
    code = "import jax; before = dict(jax.config.values); import pnsjax; [getattr(pnsjax, n) for n in pnsjax.__all__]; "
    code += "assert all(jax.config.values[name] == value for name, value in before.items())"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    "name", ["analyze", "search", "estimate_cost", "false_alarm", "fit", "inject", "sensitivity", "simulate", "read"]
)
def test_help_explains_every_keyword(name):
    function = getattr(pj, name)
    parameters = inspect.signature(function).parameters.values()
    keywords = {own.name for own in parameters if own.kind in (own.KEYWORD_ONLY, own.VAR_KEYWORD)}
    assert explained_keywords(function).keys() == keywords
    assert all(f"{keyword}:" in pydoc.render_doc(function) for keyword in keywords)


def test_the_searchs_keywords_are_the_same_wherever_they_are_listed():
    parameters = list(inspect.signature(pj.search).parameters.values())[1:]
    listed = {own.name: own.annotation for own in parameters}
    fields = {field.name: field.type for field in dataclasses.fields(Options) if field.name != "part"}
    assert listed == SearchKeywords.__annotations__ == fields
    assert Options(**{own.name: own.default for own in parameters}) == Options()
    assert listed.keys() <= inspect.signature(pj.analyze).parameters.keys()


def test_an_unknown_keyword_is_bad_input(burst):
    with pytest.raises(pj.InputError, match="'fmaxx' is not an option"):
        pj.analyze(burst, fmaxx=3)


@pytest.mark.parametrize(
    ("choice", "table"),
    [
        ("StarName", STARS),
        ("ProfileName", PROFILES),
        ("SiteName", SITES),
        ("TimeUnit", UNITS),
        ("BinTime", BIN_TIMES),
    ],
)
def test_each_choice_lists_what_the_library_has(choice, table):
    assert set(get_args(getattr(choices, choice))) == set(table)
