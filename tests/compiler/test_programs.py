"""The two devices that make programs quicker must never change a number."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import vaxjax as vx
from tests.toys import Decay
from vaxjax._compiler import program_cache
from vaxjax._compiler.shared_values import sharing


def mixed(x):
    shared = ((x * 2 + 1) * x - 3) * x + x * x
    return {"a": shared * x, "b": shared + 1, "c": shared - x, "count": jnp.sum(shared > 0)}


def test_sharing_keeps_values_and_both_kinds_of_derivative():
    x = jnp.array([-1.5, 0.0, 2.0])
    assert "optimization_barrier" in str(jax.make_jaxpr(sharing(mixed))(x))
    jax.tree.map(np.testing.assert_array_equal, jax.jit(sharing(mixed))(x), mixed(x))
    for differentiate in (jax.jacfwd, jax.jacrev):
        found = differentiate(lambda x: sharing(mixed)(x)["a"])(x)
        np.testing.assert_allclose(found, np.diag(8 * x**3 + 6 * x**2 - 6 * x))


@pytest.fixture
def traces(tmp_path, monkeypatch):
    """A kept function, called as if from a new process each time, and a list that counts its traces."""
    monkeypatch.setattr(program_cache, "programs_folder", lambda: tmp_path)
    seen = []

    @program_cache.kept
    def scaled(model, power):
        seen.append(power)
        return {"value": model.values()["r0"] ** power}

    def call(model, power, owner=None):
        program_cache._program.cache_clear()
        with program_cache.keeping_programs(owner or model):
            return float(scaled(model, power)["value"])

    return call, seen


def test_a_kept_program_serves_other_numbers_but_not_other_choices(traces):
    call, seen = traces
    model = vx.models.VaccinePass(r0=3.0)
    assert [call(model, 2), call(model.replace(r0=4.0), 2), len(seen)] == [9, 16, 1]
    assert call(model, 3) == 27
    assert [call(vx.models.VaccinePass(variant=name), 1) for name in ("alpha", "delta")] == [4, 6]


def test_a_damaged_program_or_changed_code_is_traced_again(traces, tmp_path, monkeypatch):
    call, seen = traces
    model = vx.models.VaccinePass(r0=3.0)
    call(model, 2)
    (file,) = tmp_path.iterdir()
    file.write_bytes(file.read_bytes()[:-9])
    assert [call(model, 2), len(seen)] == [9, 2]
    monkeypatch.setattr(program_cache, "_code", lambda: "another release")
    assert [call(model, 2), len(seen)] == [9, 3]


def test_a_users_model_is_never_kept(traces, tmp_path):
    assert traces[0](vx.models.VaccinePass(r0=3.0), 2, owner=Decay()) == 9
    assert not list(tmp_path.iterdir())
