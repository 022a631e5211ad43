"""Stock diffrax again, but compiled with the options that vaxjax gives its own small programs."""

from types import SimpleNamespace as Case

import jax

from vaxjax._compiler.options import marked

from .with_diffrax import solver


def build(case: Case) -> dict:
    solve = solver(case, case.output_times)
    return {
        "solve": jax.jit(lambda theta: solve(marked(theta))),
        "gradient": jax.jit(jax.grad(lambda theta: solve(marked(theta))[-1])),
    }
