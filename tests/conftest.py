import os
from pathlib import Path

import jax
import matplotlib
import matplotlib.pyplot as plt
import pytest
from hypothesis import settings

import pnsjax as pj

matplotlib.use("Agg")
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
    os.environ["PNSJAX_CACHE"] = os.environ["JAX_COMPILATION_CACHE_DIR"] = folder
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.3"
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.3)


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
