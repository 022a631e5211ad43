"""vaxjax, through its public functions, at the step that it accepts."""

from types import SimpleNamespace as Case

import vaxjax as vx  # isort: skip
import jax
import numpy as np

from .._cases import model_of
from ._stages import in_threads


def build(case: Case) -> dict:
    model, total = model_of(case.size), "infections" if case.size == "small" else "deaths"
    days = (case.output_times + getattr(case, "death_delay_days", 0) - case.start).astype(int)

    def run(theta: jax.Array, check: bool = False) -> vx.Run:
        changed = model.replace(r0=theta[0], initial_infected=theta[1])
        return vx.simulate(changed, outcomes=[total], step=case.step, check=check)

    def swept(thetas: np.ndarray) -> np.ndarray:
        points = {"r0": thetas[:, 0], "initial_infected": thetas[:, 1]}
        return vx.sweep(model, points=points, outcomes=[total])[total].to_numpy()

    # The layout of `vx.sweep` on a CPU, without its check.
    lanes = 64 if case.size == "small" else 8
    batch = jax.jit(
        lambda thetas: jax.lax.map(lambda theta: run(theta).outcomes[total], thetas, batch_size=lanes)
    )
    return {
        "solve": jax.jit(lambda theta: run(theta)[total][days]),
        "checked solve": jax.jit(lambda theta: run(theta, check=True)[total][days]),
        "gradient": jax.jit(jax.grad(lambda theta: run(theta).outcomes[total])),
        "sweep": in_threads(lambda thetas: np.asarray(batch(thetas)), 8 * lanes),
        "checked sweep": swept,
    }
