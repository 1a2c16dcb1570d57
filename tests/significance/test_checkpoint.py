import subprocess
import sys
import time

import numpy as np
import pytest

import pnsjax as pj

pytestmark = pytest.mark.pipeline

BAND = {"spin": "constant", "fmax": 100}


def test_nulls_do_not_depend_on_block_size_or_interruption(burst, tmp_path):
    found, file = pj.search(burst, **BAND), tmp_path / "nulls.npz"
    whole = pj.false_alarm(found, nulls=300).null_power
    assert pj.false_alarm(found, nulls=10, memory_mb=0.005, checkpoint=file).null_power == pytest.approx(
        whole[:10], rel=1e-5
    )
    assert pj.false_alarm(found, nulls=300, checkpoint=file).null_power == pytest.approx(whole, rel=1e-5)
    for other, options, cause in (
        (pj.search(pj.simulate(pj.Source(), n=500), **BAND), {}, "other data"),
        (pj.search(burst, fmin=2, **BAND), {}, "other settings"),
        (found, {"seed": 1}, "other seed"),
    ):
        with pytest.raises(pj.InputError, match=cause):
            pj.false_alarm(other, checkpoint=file, **options)
    file.write_text("my notes")
    with pytest.raises(pj.InputError, match="not a pnsjax checkpoint"):
        pj.false_alarm(found, checkpoint=file)
    assert file.read_text() == "my notes"


@pytest.mark.long
def test_a_killed_campaign_resumes_to_the_same_result(tmp_path):
    file = tmp_path / "campaign.npz"
    code = f"import pnsjax as pj; pj.inject(pj.Source(M=0.1), n=5000, trials=10**7, checkpoint={str(file)!r}, **{BAND})"
    with subprocess.Popen([sys.executable, "-c", code]) as process:
        while not file.exists() and process.poll() is None:
            time.sleep(0.05)
        process.kill()
    with np.load(file) as saved:
        trials = saved["alpha"].size + 200
    resumed, unbroken = (pj.inject(pj.Source(M=0.1), n=5000, trials=trials, checkpoint=c, **BAND) for c in (file, None))
    assert resumed.power == pytest.approx(unbroken.power, rel=1e-5)
