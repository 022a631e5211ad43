"""Stock diffrax: Tsit5 at a relative tolerance of 1e-6, with `vmap` for sweeps. It never imports vaxjax."""

from collections.abc import Callable
from types import SimpleNamespace as Case

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from . import _equations
from ._stages import in_threads

jax.config.update("jax_enable_x64", True)


def solver(case: Case, times: np.ndarray) -> Callable:
    is_small = case.size == "small"
    slopes = _equations.small(case, jnp) if is_small else _equations.large(case, jnp, jax.scipy.special.ndtr)

    def solve(theta: jax.Array) -> jax.Array:
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(slopes),
            diffrax.Tsit5(),
            case.start,
            case.end,
            0.5,
            _equations.first_state(case, theta, jnp),
            theta,
            saveat=diffrax.SaveAt(ts=times, fn=lambda t, y, _: y[-case.groups :].sum()),
            stepsize_controller=diffrax.PIDController(1e-6, 1e-12 if is_small else 1e-2),
            throw=False,
        )
        return solution.ys

    return solve


def build(case: Case) -> dict:
    solve = solver(case, case.output_times)
    batch = jax.jit(jax.vmap(lambda theta: solve(theta)[-1]))
    return {
        "solve": jax.jit(solve),
        "gradient": jax.jit(jax.grad(lambda theta: solve(theta)[-1])),
        "sweep": in_threads(lambda thetas: np.asarray(batch(thetas)), 256 if case.size == "small" else 32),
    }
