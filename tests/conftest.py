import os
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest
from hypothesis import settings

import pnsjax as pj
from pnsjax.cli.runtime import start_jax

matplotlib.use("Agg")
start_jax()  # the process is set up as a command's is
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """Files in the field's formats, which are not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("../shared/data is absent")
    return folder


@pytest.fixture(scope="session", autouse=True)
def compilation_cache(tmp_path_factory):
    """Workers and the commands they start share one cache, which lasts for this run alone unless it is named."""
    root = tmp_path_factory.getbasetemp()
    folder = str((root.parent if "PYTEST_XDIST_WORKER" in os.environ else root) / "compiled")
    folder = os.environ.get("PNSJAX_TEST_CACHE", folder)
    os.environ["PNSJAX_CACHE"], os.environ["PNSJAX_CACHE_MB"] = folder, "2000"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def magnetar():
    return pj.Source.preset("magnetar-200ms", M=0.07)


@pytest.fixture(scope="session")
def burst(magnetar):
    return pj.simulate(magnetar, n=50_000, seed=1)


@pytest.fixture(scope="session")
def result(burst):
    """The whole chain on default settings."""
    return pj.analyze(burst)
