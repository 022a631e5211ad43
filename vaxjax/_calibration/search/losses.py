"""Best fits by a plain distance to the data, within the priors' bounds."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize
import scipy.special
from jaxtyping import Array, ArrayLike, Float

from ..._batch.threads import on_all_cores
from ..._types import Progress
from ..problem.coordinates import is_two_sided, values_at, with_gradient
from ..problem.problem import Problem
from .modes import Objective, Vector, best_of

LOSSES = ("posterior", "wmape", "squared")
# An absolute error has a kink at 0. It is rounded off at these shares of the mean observation, in turn.
_ROUNDING = (0.1, 0.02, 0.002)
_EDGE = 1e-7
# L-BFGS-B needs a finite log loss where a solve fails.
_FAILED = 1e3
_OPTIONS = {"maxiter": 150, "ftol": 1e-7, "maxcor": 30}


@jax.jit
def _loss(problem: Problem, rounding: ArrayLike, squared: ArrayLike, position: Array) -> tuple[Array, Array]:
    def distance(position: Array) -> Array:
        expected, solved = problem.expected(values_at(problem, position)[0])
        total = 0.0
        for stream, mean in zip(problem.streams, expected, strict=True):
            weight = jnp.asarray(stream.fitted) / jnp.sum(stream.fitted)
            error = (mean - stream.value) / (weight @ stream.value + 1e-300)
            total += weight @ jnp.where(squared, error**2, jnp.sqrt(error**2 + jnp.square(rounding)))
        # On the log scale, an exploding epidemic and a near fit have slopes of a like size.
        return jnp.where(solved, jnp.log(total / len(problem.streams) + 1e-14), jnp.inf)

    return with_gradient(distance, position)


def minimise_loss(
    problem: Problem, loss: str, candidates: Float[np.ndarray, "draw dim"], starts: int, progress: Progress
) -> tuple[list[tuple[float, Vector]], int]:
    """Each start's loss and position, best first, and the number of failed solves."""
    on_device, two_sided, spread = jax.device_put(problem), is_two_sided(problem), candidates.std(axis=0)
    bounds: Any = [(_EDGE, 1 - _EDGE) if bounded else (None, None) for bounded in two_sided]
    objectives = [
        Objective(functools.partial(_loss, on_device, np.asarray(rounding), np.asarray(loss == "squared")))
        for rounding in (_ROUNDING if loss == "wmape" else (0.0,))
    ]

    # A best fit often lies on a bound, which the log odds reach only at infinity. So search the box itself.
    def position_of(place: Vector) -> Vector:
        return np.where(two_sided, scipy.special.logit(np.clip(place, _EDGE, 1 - _EDGE)), 4 * spread * place)

    def in_box(place: Vector, objective: Objective) -> tuple[float, Vector]:
        value, gradient = objective(position_of(place))
        inside = np.clip(place, _EDGE, 1 - _EDGE)
        return min(value, _FAILED), gradient * np.where(two_sided, 1 / (inside * (1 - inside)), 4 * spread)

    def from_start(start: Vector) -> tuple[float, Vector]:
        inside = np.clip(scipy.special.expit(start), _EDGE, 1 - _EDGE)
        place, value = np.where(two_sided, inside, start / (4 * spread)), np.inf
        for objective in objectives:
            found = scipy.optimize.minimize(
                in_box, place, (objective,), jac=True, method="L-BFGS-B", bounds=bounds, options=_OPTIONS
            )
            place, value = found.x, found.fun
        return float(np.exp(value)) if value < _FAILED else np.inf, position_of(place)

    ends = on_all_cores(
        from_start, best_of(objectives[0], candidates, starts), "Searching for the best fit", progress
    )
    return sorted(ends, key=lambda end: end[0]), sum(objective.failures for objective in objectives)
