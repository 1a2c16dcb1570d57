"""What can be shown of accelerators and clusters without having one."""

import json
import os
import re
import socket
import subprocess
import sys

import jax
import numpy as np
import pytest
from jax import export

import pnsjax as pj
from pnsjax.base.arrays import on_device
from pnsjax.bayes import mode
from pnsjax.bayes.model import build_models
from pnsjax.bayes.pulse import Pulse
from pnsjax.bayes.sampler import chain_kernel
from pnsjax.bayes.target import make_target
from pnsjax.detect import dense
from pnsjax.detect.kernel import scan_deviations, scan_draws
from pnsjax.detect.result import plan_of
from pnsjax.detect.spindown import polish
from pnsjax.detect.spindown.scan import centred_sums

BAND = {"spin": "constant", "fmax": 100}
NULLS = """
import json, sys
from pnsjax.cli.runtime import start_jax
start_jax(distributed=len(sys.argv) > 1)
import jax, pnsjax as pj
found = pj.search(pj.simulate(pj.Source(M=0.2), n=5000), spin="both", fmax=100)
power = pj.false_alarm(found, nulls=20, memory_mb=2).null_power.tolist()
draws = pj.fit(pj.search(found.burst, spin="constant", fmax=100), chains=2, draws=500).draws["M"].mean()
print(json.dumps([jax.device_count(), power, draws]))
"""


@pytest.fixture(scope="module")
def kernels(burst):
    found = pj.search(burst, fmax=100, trend="powerlaw")
    plan, model = plan_of(found), build_models(found, Pulse.of("sinusoid"), pj.Priors())[1]
    target, start, steps = make_target(model, model.starting_peaks[0])
    scan, trials = plan.kernel.scans[1], np.arange(4, dtype=np.uint32)
    stage, values = polish.Stage(scan.stages[0], scan.covariance, 1), on_device(model.values)
    ones = on_device({"points": np.ones((4, start.size)), "theta": np.ones((4, 3)), "turns": np.ones((4, values.size))})
    shared = (mode.device_copy(target), *on_device((start, np.diag(steps))))
    return {
        "search": (scan_deviations, plan.kernel, on_device(plan.deviation[None])),
        "nulls": (scan_draws, (plan.kernel, on_device(plan.noise.draw(0))), trials),
        "stages": (polish.extend, stage.geometry, stage, values[None], ones["theta"][None]),
        "dense grid": (dense._grid_slice, values, scan.covariance, ones["turns"], ones["turns"]),
        "evidence": (lambda *arguments: centred_sums(*arguments, 2), stage, values, ones["theta"]),
        "likelihood": (mode._log_likelihoods, shared[0], on_device(target.unpack(np.zeros((4, start.size))))),
        "sampler": (chain_kernel.__wrapped__(20), shared, (ones["points"], ones["points"][:, 0], trials)),
    }


@pytest.mark.parametrize("name", ["search", "nulls", "stages", "dense grid", "evidence", "likelihood", "sampler"])
def test_each_kernel_exports_for_accelerators(kernels, name, monkeypatch):
    function, *arguments = kernels[name]
    # These shapes are new, so they are traced afresh and take the accelerators' path: all trials at once.
    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")
    for platform in ("cuda", "tpu"):
        module = export.export(jax.jit(lambda *a: function(*a)), platforms=[platform])(*arguments).mlir_module()
        assert "xf32>" in module
        assert not re.search(r"f64|callback", module)
        assert all(
            "HIGHEST" in line
            for line in module.splitlines()
            if "dot_general" in line and "stablehlo" in line and name != "sampler"
        )


@pytest.mark.long
@pytest.mark.fails_if("bayes/sampler.py", "mode.centre + trace", "mode.centre + jax.device_count() + trace")
def test_devices_and_hosts_give_the_same_nulls():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]

    def start(*arguments, **variables):
        return subprocess.Popen(
            [sys.executable, "-c", NULLS, *arguments], env=os.environ | variables, stdout=subprocess.PIPE, text=True
        )

    def finish(*processes):
        try:
            return [json.loads(process.communicate(timeout=400)[0].splitlines()[-1]) for process in processes]
        finally:
            for process in processes:
                process.kill()

    cluster = {"PNSJAX_COORDINATOR": f"127.0.0.1:{port}", "PNSJAX_PROCESSES": "2"}
    runs = finish(start(), start(XLA_FLAGS="--xla_force_host_platform_device_count=4"))
    runs += finish(*(start("distributed", PNSJAX_PROCESS_ID=rank, **cluster) for rank in "01"))
    assert [run[0] for run in runs] == [1, 4, 2, 2]
    for _, power, mean in runs[1:]:
        assert np.array(power) == pytest.approx(np.array(runs[0][1]), rel=1e-3)
        assert mean == pytest.approx(runs[0][2], abs=4 * 0.02 * np.sqrt(2 / 1000))


@pytest.mark.long
def test_x64_changes_nothing(burst):
    narrow = pj.false_alarm(pj.search(burst, fmax=100), nulls=4, memory_mb=0.1)
    with jax.enable_x64():
        wide = pj.false_alarm(pj.search(burst, fmax=100), nulls=4, memory_mb=0.1)
        fit = pj.fit(pj.search(pj.simulate(pj.Source(M=0.2), n=5000), **BAND), chains=2, draws=500)
    assert wide.null_power == pytest.approx(narrow.null_power, rel=1e-3)
    assert fit.converged
