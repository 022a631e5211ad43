"""Our compile options reach the programs that hold a small solve, and no others."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import vaxjax as vx
from tests.toys import Decay
from vaxjax._compiler import options


def products(size):
    def function(x):
        def squared(_, matrix):
            return jnp.tanh(matrix @ matrix)

        return jax.lax.fori_loop(0, 3, squared, x * jnp.ones((size, size))).sum()

    return function


def solved(rate):
    return vx.simulate(Decay(rate=rate), days=5, check=False)["A"][-1]


def one_kernel_loops(function):
    return jax.jit(function).lower(0.1).compile().as_text().count("xla_cpu_small_call")


@pytest.fixture
def given(monkeypatch):
    """The options that each program was compiled with."""
    seen, choose = [], options._chosen

    def chosen(module, theirs):
        ours = choose(module, theirs)
        seen.append(dict(ours.env_option_overrides))
        return ours

    monkeypatch.setattr(options, "_chosen", chosen)
    return seen


def test_a_solve_under_the_users_jit_is_one_kernel_whatever_the_size_of_its_arrays():
    def long_loop(x):
        return jax.lax.fori_loop(0, 9, lambda _, it: jnp.sin(it), x * jnp.ones(10**5)).sum()

    assert options.fast_path_off() is None
    assert one_kernel_loops(lambda x: long_loop(x) + solved(x)) == 1 + one_kernel_loops(solved)


def test_other_programs_and_large_products_keep_the_defaults(given):
    for function, is_ours in [
        (products(4), False),
        (lambda x: products(4)(x) + solved(x), True),
        (lambda x: products(200)(x) + solved(x), False),
        (jax.grad(solved), True),
    ]:
        jax.jit(function).lower(0.1).compile()
        assert ("xla_backend_optimization_level" in given[-1]) == is_ours


def test_the_users_options_win(given):
    found = jax.jit(lambda x: solved(x), compiler_options={"xla_backend_optimization_level": 2})(0.1)
    assert given[-1]["xla_backend_optimization_level"] == 2
    np.testing.assert_allclose(found, solved(0.1))


def test_the_fast_path_can_be_turned_off(given, monkeypatch):
    monkeypatch.setenv("VAXJAX_FAST", "0")
    jax.jit(lambda x: solved(x)).lower(0.1).compile()
    assert not given
