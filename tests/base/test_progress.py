import re

import pytest

import pnsjax as pj
from pnsjax import analysis
from pnsjax.base.progress import rough_time
from pnsjax.detect import searching

BAND = {"spin": "constant", "fmax": 100}


@pytest.mark.parametrize(
    ("seconds", "text"), [(0.2, "1 s"), (7.4, "7 s"), (16, "15 s"), (64, "60 s"), (1440, "1,500 s")]
)
def test_a_time_is_rounded(seconds, text):
    assert rough_time(seconds) == text


@pytest.mark.pipeline
def test_the_time_comes_before_the_search_and_the_candidate_before_the_nulls(monkeypatch, capsys):
    heard = []
    for module, name in ((searching, "_searched"), (analysis, "deepest_false_alarm")):
        step = getattr(module, name)
        monkeypatch.setattr(
            module, name, lambda *a, step=step, **k: heard.append(capsys.readouterr().err) or step(*a, **k)
        )
    burst = pj.simulate(pj.Source(M=0.2), n=5000)
    pj.analyze(burst, fit=False, **BAND)
    assert heard == ["", ""]
    monkeypatch.setenv("PNSJAX_PROGRESS", "1")
    found = pj.analyze(burst, fit=False, **BAND).search
    assert re.match(r"this should take about \d+ s", heard[2])
    assert (
        heard[3] == f"best candidate: {found.best}; analytic FAR {pj.false_alarm(found, method='analytic').value:.2g}\n"
    )
