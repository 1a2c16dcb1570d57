import json
import os
import signal
import socket
import subprocess
import sys
import time

import numpy as np
import pytest

import pnsjax as pj
from pnsjax.cli import main

BAND = ["--spin", "constant", "--fmax", "100", "--trend", "powerlaw"]
SEARCH = [sys.executable, "-m", "pnsjax", "search", "a.npy", "--json", *BAND]


@pytest.fixture
def start(tmp_path):
    """Starts a command alone, or as a job of two processes on this machine."""
    np.save(tmp_path / "a.npy", pj.simulate(pj.Source(), n=3000).times)
    running = []

    def start(count, *arguments):
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{probe.getsockname()[1]}"
        job = {"PNSJAX_COORDINATOR": address, "JAX_COORDINATOR_BIND_ADDRESS": address, "PNSJAX_PROCESSES": str(count)}
        for rank in range(count):
            command = [*SEARCH, *arguments, *["--distributed"] * (count > 1)]
            variables = os.environ | job | {"PNSJAX_PROCESS_ID": str(rank)}
            running.append(subprocess.Popen(command, cwd=tmp_path, env=variables, stdout=subprocess.PIPE, text=True))
        return running[-count:]

    yield start
    for process in running:
        process.kill()
        process.communicate()


@pytest.mark.long
@pytest.mark.parametrize("count", [1, 2])
def test_sigterm_ends_a_run_which_then_resumes_and_prints_only_json(start, tmp_path, count):
    processes = start(count, "--nulls", "50000000", "--checkpoint", "nulls.npz")
    while not (tmp_path / "nulls.npz").exists():
        assert all(process.poll() is None for process in processes)
        time.sleep(0.05)
    with np.load(tmp_path / "nulls.npz") as table:
        before = table["rarity"].size
    time.sleep(1)  # half of the time between two saves
    for process in processes:
        process.send_signal(signal.SIGTERM)
    assert [process.wait(60) for process in processes] == [143] * count
    with np.load(tmp_path / "nulls.npz") as table:
        after = table["rarity"].size
    assert after > before
    resumed = start(count, "--nulls", str(after + 64), "--checkpoint", "nulls.npz")
    first, *others = (process.communicate(timeout=300)[0] for process in resumed)
    assert json.loads(first)["far"]["trials"] == after + 64 and not any(others)


def test_a_job_that_cannot_be_joined_is_one_line(monkeypatch, capsys):
    def refuse(*_):
        raise RuntimeError("Open MPI 5 or newer requires mpi4py for distributed initialization.")

    monkeypatch.setattr("jax.distributed.initialize", refuse)
    monkeypatch.setattr("pnsjax.cli.cluster._exit_if_stuck", lambda: None)
    assert main(["devices", "--distributed"]) == 2
    error = capsys.readouterr().err
    assert "mpi4py" in error and error.count("\n") == 1
