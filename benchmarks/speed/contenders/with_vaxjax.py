"""vaxjax, through its public functions with their defaults, so every number is checked."""

from types import SimpleNamespace as Case

import vaxjax as vx  # isort: skip
import jax
import numpy as np

from .._cases import model_of


def build(case: Case) -> dict:
    model, total = model_of(case.size), "infections" if case.size == "small" else "deaths"
    days = (case.output_times + getattr(case, "death_delay_days", 0) - case.start).astype(int)

    def run(theta: jax.Array) -> vx.Run:
        return vx.simulate(model.replace(r0=theta[0], initial_infected=theta[1]))

    def swept(thetas: np.ndarray) -> np.ndarray:
        points = {"r0": thetas[:, 0], "initial_infected": thetas[:, 1]}
        return vx.sweep(model, points=points, outcomes=[total])[total].to_numpy()

    return {
        "solve": jax.jit(lambda theta: run(theta)[total][days]),
        "plain call": lambda theta: np.asarray(run(theta)[total])[days],
        "gradient": jax.jit(jax.grad(lambda theta: run(theta).outcomes[total])),
        "sweep": swept,
    }
