"""This much needs no GPU: the wide programs lower for one, and never call the host."""

import re

import jax
import numpy as np
import pytest

import vaxjax as vx
from benchmarks.speed.gpu import programs

WIDTH = 4096


def calls_out(function, rows):
    """The custom calls of the program as lowered for CUDA. Exporting refuses a callback by itself."""
    exported = jax.export.export(jax.jit(function), platforms=["cuda"])(rows)
    assert exported.platforms == ("cuda",) and exported.out_avals[0].shape[0] == WIDTH
    return re.findall(r"custom_call @(\w+)", exported.mlir_module())


def test_a_sweep_and_the_gradients_of_a_fit_and_a_policy_lower_for_cuda():
    found = {name: calls_out(*program) for name, program in programs(WIDTH).items()}
    assert found == {"sweep": [], "fit's gradient": [], "policy's gradient": []}


def test_long_steps_and_rt_lower_for_cuda():
    def last_rt(r0):
        return vx.simulate(vx.models.VaccinePass(r0=r0), outcomes=[])["rt"][-1]

    assert not calls_out(jax.vmap(last_rt), np.full(WIDTH, 6.0))


def test_the_check_would_see_a_callback_or_a_library_call():
    def on_the_host(x):
        return jax.pure_callback(np.sin, jax.ShapeDtypeStruct(x.shape, x.dtype), x)

    with pytest.raises((NotImplementedError, ValueError)):
        calls_out(on_the_host, np.ones(WIDTH))
    assert calls_out(jax.numpy.linalg.inv, np.ones((WIDTH, 2, 2)))
