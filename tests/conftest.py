import os
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest
from hypothesis import settings

import pnsjax as pj
from pnsjax.cli.runtime import start_jax

ROOT = Path(__file__).resolve().parents[1]

# The workers, the commands that they start, and later runs all share these programs. No edit can make one stale.
os.environ["PNSJAX_CACHE"] = os.environ.get("PNSJAX_TEST_CACHE", str(ROOT / "build" / "compiled"))
os.environ["PNSJAX_CACHE_MB"] = "2000"
matplotlib.use("Agg")
start_jax()  # the process is set up as a command's is
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """One worker takes a whole file, and one all the tests of `result`, to share fixtures. Long tests go singly."""
    for item in items if config.pluginmanager.hasplugin("xdist") else ():
        if not item.get_closest_marker("long"):
            item.add_marker(pytest.mark.xdist_group("result" if "result" in item.fixturenames else item.path.stem))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """A test that searches, itself or in a fixture, fails unless it is marked. That keeps `make quick` quick."""
    with pytest.MonkeyPatch.context() as patch:
        if not any(map(item.get_closest_marker, ("pipeline", "long"))):
            patch.setattr("pnsjax.detect.kernel._scan", lambda *_: pytest.fail("it searches, so mark it `pipeline`"))
        return (yield)


@pytest.fixture(scope="session")
def shared_data():
    """Files in the field's formats, which are not part of the project."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("../shared/data is absent")
    return folder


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
