from contextlib import contextmanager

import jax
import numpy as np
import pytest

import pnsjax as pj
from pnsjax.base.jit import jitted

X = np.arange(3, dtype=np.float32)


@jitted
def powers(x, *, exponent):
    return x**exponent


@contextmanager
def compilations():
    """The names of the programs that are compiled meanwhile, or loaded from the cache."""
    names = []

    def listen(event, seconds, **details):
        names.extend([details["fun_name"]] if event.endswith("backend_compile_duration") else [])

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield names
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def test_each_keyword_shape_and_precision_gets_one_program():
    powers(X, exponent=1)
    settings = dict(jax.config.values)
    with compilations() as names:
        assert [powers(X, exponent=2).tolist() for _ in range(2)] == [[0, 1, 4]] * 2
        assert powers(X, exponent=3).tolist() == [0, 1, 8]
        assert powers(X[1:], exponent=2).tolist() == [1, 4]
        with jax.enable_x64():
            assert powers(X.astype(float), exponent=2).dtype == float
    assert names == ["jit(powers)"] * 4
    assert dict(jax.config.values) == settings
    assert jax.config.jax_persistent_cache_min_compile_time_secs > 0


def test_a_kernel_can_be_part_of_a_users_program():
    assert jax.jit(jax.grad(lambda x: powers(x, exponent=2).sum()))(X).tolist() == [0, 2, 4]


@pytest.mark.pipeline
def test_a_burst_of_another_size_length_and_light_curve_compiles_nothing(result, magnetar):
    time = np.linspace(0.1, 2.6, 200)
    curve = pj.TabulatedCurve.from_table(time, np.exp(-time) + 0.3)
    with compilations() as names:
        other = pj.analyze(pj.simulate(magnetar.replace(light_curve=curve, stop=2.6, M=0.12), n=20_000))
    assert (other.fit.spin, other.search.trend.degree > 1) == (result.fit.spin, True)
    assert names == []


def test_a_matrix_product_in_any_kernel_asks_for_full_precision():
    product = jitted(lambda x: x @ x)
    with jax.default_matmul_precision("bfloat16"):
        assert "HIGHEST" in jax.jit(product).lower(X).as_text()
