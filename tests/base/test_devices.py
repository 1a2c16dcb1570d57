"""What can be shown of accelerators and clusters without having one."""

import json
import os
import re
import socket
import subprocess
import sys
from functools import partial

import jax
import numpy as np
import pytest
from jax import export

import pnsjax as pj
from pnsjax.base.arrays import on_device, padded, single
from pnsjax.base.devices import EachTrial, block_size, in_threads, workers
from pnsjax.bayes.density import log_densities
from pnsjax.bayes.mode import Gaussian
from pnsjax.bayes.sampler import run_chains
from pnsjax.bayes.variational import nearest_gaussian
from pnsjax.bayes.weak_signal import log_phase_means
from pnsjax.detect import dense
from pnsjax.detect.free.prior import summed_roughness
from pnsjax.detect.kernel import RawPeaks, scan_deviations, scan_draws
from pnsjax.detect.result import plan_of
from pnsjax.detect.scan import peak_masses
from pnsjax.detect.spindown.scan import centred_sums
from pnsjax.noise.tile_levels import TileLevels, downwards_on_device, upwards_on_device
from pnsjax.noise.tiles import Tiling
from pnsjax.significance.tilting import Aim, TiltedNull, draw_tilted
from tests.targets import first_target

BAND = {"spin": "constant", "fmax": 100}
NULLS = """
import json, sys
from pnsjax.cli.runtime import start_jax
start_jax(distributed=len(sys.argv) > 1)
import jax, pnsjax as pj
burst = pj.simulate(pj.Source(M=0.2), n=5000)
# The spindown is slow to compile, and several devices on one host show that it can be divided.
searches = [pj.search(burst, spin=spin, fmax=100) for spin in ("constant", "both")[: 3 - jax.process_count()]]
power = [pj.false_alarm(found, nulls=20, memory_mb=2).null_power.tolist() for found in searches]
draws = pj.fit(searches[0], chains=2, draws=500).draws["M"].mean()
print(json.dumps([jax.device_count(), power, draws]))
"""


KERNELS = [
    "search",
    "nulls",
    "stages",
    "family",
    "ranking",
    "masses",
    "dense grid",
    "evidence",
    "weak signal",
    "importance draw",
    "levels upwards",
    "levels downwards",
]


@pytest.fixture(scope="module")
def kernels(burst):
    found = pj.search(burst, fmax=100, trend="powerlaw")
    plan, (model, target, start) = plan_of(found), first_target(found, index=1)
    family = plan_of(pj.search(burst, spin=pj.SpinFamily(pj.ConstantSpin, omega1=(10, 100)), trend="powerlaw"))
    rng, trials, values = np.random.default_rng(0), np.arange(4, dtype=np.uint32), single(model.values)
    patches, stage = plan.kernel.scans[1].patches, plan.kernel.scans[1].stages[0]
    theta, turns = single(plan.peaks.theta[1][0, :4]), single(rng.random((4, values.size)))
    units, data = rng.normal(size=(4, start.centre.size)), single(plan.deviation[None])
    shape = Gaussian(start.centre, np.diag(start.steps))
    box = on_device((model.scan.metric, np.array(model.scan.ranges)))
    tiling, aim = Tiling(3.0, 256), Aim(turns[:1], np.ones((1, 1), np.complex64))
    energy = single(rng.chisquare(tiling.tile_sizes))
    tiles = TileLevels.of(tiling, np.ones(energy.size), many=1)
    energy = padded(energy, len(tiles.band))
    likelihoods, by_band, _ = upwards_on_device(tiles, energy)
    return {
        "weak signal": (log_phase_means, turns[0, :8], (turns[:, None, :32], turns[:, None, :32])),
        "importance draw": (draw_tilted, on_device(TiltedNull.of(model.scan, 30.0)), aim, np.float32(7), trials[0]),
        "levels upwards": (upwards_on_device, tiles, energy),
        "levels downwards": (downwards_on_device, tiles, likelihoods, np.exp(by_band)),
        "search": (scan_deviations, plan.kernel, data),
        "nulls": (scan_draws, (plan.kernel, on_device(plan.noise.draw(0))), trials),
        "stages": (lambda stage, *rest: stage.extend(stage, *rest, 3), stage, values[None], theta[None]),
        "family": (scan_deviations, family.kernel, single(family.deviation[None])),
        "ranking": (summed_roughness, turns[:, :13] + 1),
        "masses": (partial(peak_masses, kind=model.kind), *box, (theta, np.full(4, 0.2, np.float32))),
        "dense grid": (dense._grid_slice, values, patches.covariance, turns, turns),
        "evidence": (partial(centred_sums, harmonics=2), (patches.geometry, patches.covariance, values), theta[None]),
        "likelihood": (log_densities, target.density, target.straightening.place_all(shape.at(units))),
        "sampler": (partial(run_chains, room=512), (target, *shape, np.int32(500), 0.9), (units, units[:, 0], trials)),
        "variational": (nearest_gaussian, target, shape, np.tile(units, (3, 2, 1))),
    }


@pytest.fixture
def accelerator(monkeypatch):
    """Switches to the accelerators' path: all trials at once."""
    return lambda: monkeypatch.setattr(jax, "default_backend", lambda: "tpu")


@pytest.mark.long
@pytest.mark.parametrize("name", KERNELS)
def test_each_kernel_exports_for_accelerators(kernels, name, accelerator):
    function, *arguments = kernels[name]
    accelerator()
    module = export.export(jax.jit(lambda *a: function(*a)), platforms=["cuda", "tpu"])(*arguments).mlir_module()
    assert "xf32>" in module
    assert not re.search(r"f64|callback", module)
    assert all("HIGHEST" in line for line in module.splitlines() if "stablehlo.dot_general" in line)


@pytest.mark.long
@pytest.mark.parametrize("name", ["likelihood", "sampler", "variational"])
def test_a_fits_programs_export_for_a_gpu_with_their_sums_in_float32(kernels, name, accelerator):
    function, *arguments = kernels[name]
    accelerator()
    with jax.enable_x64():
        module = export.export(jax.jit(lambda *a: function(*a)), platforms=["cuda"])(*arguments).mlir_module()
    assert "x96x24xf32>" in module and "x96x24xf64>" not in module and "callback" not in module
    assert all("HIGHEST" in line for line in module.splitlines() if "stablehlo.dot_general" in line)


def frequencies(own):
    """Ω(t) of (1, tracks, 3) parameters; other arrays stay as they are."""
    return (
        own
        if own.shape[2:] != (3,)
        else pj.ExponentialSpin(*np.asarray(own)[0].T[..., None]).omega(np.linspace(0, 2.9, 5))
    )


@pytest.mark.long
@pytest.mark.parametrize("name", ["nulls", "stages", "family", "masses", "evidence"])
def test_the_accelerators_path_gives_the_same_numbers(kernels, name, accelerator):
    function, *arguments = kernels[name]
    one_by_one = function(*arguments)
    accelerator()
    at_once = function(*arguments)
    assert all(isinstance(own, jax.Array) for own in jax.tree.leaves(at_once)), "it has left the device"
    # A scan's lower peaks may change places in a near tie.
    pairs = [
        [own.max(-1) for own in jax.tree.leaves(run.power)] if isinstance(run, RawPeaks) else run
        for run in (one_by_one, at_once)
    ]
    if name == "stages":  # ω1, ω2 and f3 slide along a ridge on which the power is flat, so the tracks are compared
        pairs = [jax.tree.map(frequencies, run) for run in pairs]
    for slow, fast in zip(*map(jax.tree.leaves, pairs), strict=True):
        assert np.asarray(fast) == pytest.approx(np.asarray(slow), rel=1e-3, abs=1e-3)


@pytest.mark.long
def test_the_accelerators_path_gives_the_same_posterior(accelerator):
    found = pj.search(pj.simulate(pj.Source(M=0.2), n=5000), **BAND)
    one_by_one = pj.fit(found).draws
    accelerator()
    at_once = pj.fit(found).draws
    for name in ("omega1", "M"):  # rounding parts two chains, so they agree as two of 2000 effective draws would
        assert at_once[name].mean() == pytest.approx(
            one_by_one[name].mean(), abs=4 * one_by_one[name].std() / np.sqrt(1000)
        )


def test_an_accelerators_block_grows_with_the_memory_but_not_past_the_work(accelerator):
    assert [block_size(2**20, 4096, 10**6, may_stop) // workers() for may_stop in (True, False)] == [32, 64]
    accelerator()
    assert [block_size(2**20, memory, 10**6) for memory in (64, 512, 4096)] == [64, 512, 4096]
    assert block_size(2**20, 4096, 100) == 128


@pytest.mark.parametrize("count", [1, 64, 137])
def test_any_number_of_trials_gives_each_its_own_result(count):
    rows = np.arange(3.0 * count, dtype=np.float32).reshape(count, 3)
    assert scaled_sum(np.float32(2), rows, power=2) == pytest.approx(2 * (rows**2).sum(1))


def test_kernels_run_step_by_step_when_jit_is_disabled():
    rows = np.ones((2, 3), np.float32)
    with jax.disable_jit():
        assert in_threads(lambda _: jax.config.jax_disable_jit, [0]) == [True]
        assert scaled_sum(np.float32(2), rows, power=2).tolist() == [6, 6]


def test_threads_take_over_the_callers_settings():
    with jax.default_matmul_precision("bfloat16"), jax.default_device(jax.devices()[0]):
        seen = in_threads(lambda _: (jax.config.jax_default_matmul_precision, jax.config.jax_default_device), [0])
    assert seen == [("bfloat16", jax.devices()[0])]


@EachTrial
def scaled_sum(scale, row, *, power):
    return scale * (row**power).sum()


@pytest.mark.long
def test_devices_and_hosts_give_the_same_nulls(monkeypatch, capsys):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]

    def start(*arguments, **variables):
        return subprocess.Popen(
            [sys.executable, "-c", NULLS, *arguments], env=os.environ | variables, stdout=subprocess.PIPE, text=True
        )

    def finish(*processes):
        try:
            return [json.loads(process.communicate(timeout=400)[0]) for process in processes]
        finally:
            for process in processes:
                process.kill()

    cluster = {"PNSJAX_COORDINATOR": f"127.0.0.1:{port}", "PNSJAX_PROCESSES": "2"}
    four = start(XLA_FLAGS="--xla_force_host_platform_device_count=4")
    monkeypatch.setattr(sys, "argv", ["alone"])
    exec(NULLS, {})
    runs = [json.loads(capsys.readouterr().out), *finish(four)]
    runs += finish(*(start("distributed", PNSJAX_PROCESS_ID=rank, **cluster) for rank in "01"))
    assert [(run[0], len(run[1])) for run in runs] == [(1, 2), (4, 2), (2, 1), (2, 1)]
    for _, power, mean in runs[1:]:
        assert np.hstack(power) == pytest.approx(np.hstack(runs[0][1][: len(power)]), rel=1e-3)
        assert mean == pytest.approx(runs[0][2], abs=4 * 0.02 * np.sqrt(2 / 1000))


@pytest.mark.long
def test_x64_changes_nothing(burst):
    narrow = pj.false_alarm(pj.search(burst, fmax=100), nulls=4)
    with jax.enable_x64():
        wide = pj.false_alarm(pj.search(burst, fmax=100), nulls=4)
        fit = pj.fit(pj.search(pj.simulate(pj.Source(M=0.2), n=5000), **BAND))
    assert wide.null_power == pytest.approx(narrow.null_power, rel=1e-3)
    assert fit.converged
