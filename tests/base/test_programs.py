from contextlib import contextmanager

import jax
import numpy as np
import pytest

import pnsjax as pj
from pnsjax.base.cache import Cache
from pnsjax.base.programs import Program

X = np.arange(3, dtype=np.float32)


def powers(x, *, exponent):
    return {"y": x**exponent}


@contextmanager
def compilations():
    """The names of the programs that XLA compiles meanwhile."""
    names = []

    def listen(event, seconds, **details):
        names.extend([details["fun_name"]] if event.endswith("backend_compile_duration") else [])

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield names
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("PNSJAX_CACHE", str(tmp_path))
    return tmp_path


def test_a_program_is_compiled_once_for_all_processes(folder):
    settings = dict(jax.config.values)
    with compilations() as names:
        assert [Program(powers)(X, exponent=2)["y"].tolist() for _ in range(2)] == [[0, 1, 4]] * 2
    assert names == ["jit(powers)"]
    assert dict(jax.config.values) == settings


def test_other_keywords_shapes_and_precisions_get_their_own(folder):
    Program(powers)(X, exponent=2)
    assert Program(powers)(X, exponent=3)["y"].tolist() == [0, 1, 8]
    assert Program(powers)(X[1:], exponent=2)["y"].tolist() == [1, 4]
    with jax.enable_x64():
        assert Program(powers)(X.astype(float), exponent=2)["y"].dtype == float


@pytest.mark.parametrize("checksum_holds", [False, True])
def test_a_damaged_program_heals(folder, checksum_holds):
    Program(powers)(X, exponent=2)
    (file,) = folder.iterdir()
    Cache.of_user().write(file.stem, b"no program") if checksum_holds else file.write_bytes(b"no program")
    with compilations() as names:
        assert [Program(powers)(X, exponent=2)["y"].tolist() for _ in range(2)] == [[0, 1, 4]] * 2
    assert len(names) == 1


def test_a_burst_of_another_size_length_and_light_curve_compiles_nothing(result, magnetar):
    time = np.linspace(0.1, 2.6, 200)
    curve = pj.TabulatedCurve.from_table(time, np.exp(-time) + 0.3)
    with compilations() as names:
        other = pj.analyze(pj.simulate(magnetar.replace(light_curve=curve, stop=2.6, M=0.12), n=20_000))
    assert (other.fit.spin, other.search.trend.degree > 1) == (result.fit.spin, True)
    assert names == []
