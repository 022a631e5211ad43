"""What a problem predicts at given positions, and whether its solver's step is short enough there."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ..._batch.execute import map_rows
from ..._model.model import AbstractModel
from ..._model.structure import structure
from ..._solver.plan import Plan, StandIn
from ..._solver.reproduction import reproduction_at
from ..._types import Progress, no_progress
from ..._uncertainty.posterior import with_draw
from ..problem.coordinates import values_at
from ..problem.problem import Problem, Values

_CHUNK, _SCALAR_CHUNK = 20, 250
# The times and draws of Rt's band. A model with more numbers than `_LARGE` has fewer of both.
_RT_SIZES, _FEWER_RT_SIZES, _LARGE = (48, 60), (16, 21), 2000
_LEAST_COPIES = 2000


class Prediction(NamedTuple):
    """Arrays whose first axis is the draw. Lists have one for each stream."""

    values: Values
    draw: Values
    solved: Any
    expected: list[Any]
    log_likelihood: list[Any]
    totals: dict[str, Any]
    states: dict[str, Any] | None


def _rt_sizes(problem: Problem) -> tuple[int, int]:
    return _FEWER_RT_SIZES if structure(problem.model).size > _LARGE else _RT_SIZES


def rt_days(problem: Problem) -> Float[np.ndarray, " time"]:
    return np.linspace(max(problem.plan.start, 0), problem.plan.end, _rt_sizes(problem)[0])


def _predicted(problem: Problem, stand_in: StandIn, position: Array) -> Prediction:
    values = values_at(problem, position)[0]
    solution = problem.solve(values, stand_in)
    expected, solved = problem.expected(values, solution)
    pairs = zip(problem.streams, expected, strict=True)
    log_likelihood = [stream.log_likelihood(mean, problem.fixed | values) for stream, mean in pairs]
    # A series that is fitted beside longer ones is solved past its own end.
    last_day = jnp.ceil(jnp.concatenate([stream.end for stream in problem.streams]).max()).clip(min=1)
    totals = {name: solution.at(name, last_day) for name in solution.parts.cumulative}
    states = jax.vmap(lambda t: solution.state(t).with_stages())(rt_days(problem))
    return Prediction(values, problem.draw(values), solved, expected, log_likelihood, totals, states)


def predict(
    problem: Problem,
    positions: Float[ArrayLike, "draw dim"],
    *,
    grid: Plan | None = None,
    states: bool = False,
    progress: Progress = no_progress,
) -> Prediction:
    """At half the problem's step, or at the step of `grid`, which shares that compiled program."""
    fine = problem.finer()

    def kept(found: Prediction) -> Prediction:
        return found if states else found._replace(states=None)

    shared, rows = (fine, (grid or fine.plan).stand_in), np.asarray(positions)
    size = _CHUNK if any(structure(problem.model).states.values()) else _SCALAR_CHUNK
    return map_rows(_predicted, (), shared, rows, size, "Predicting the data", progress, kept)


def solver_error(problem: Problem, positions: Float[ArrayLike, "draw dim"]) -> float:
    """The error in the expected data at the problem's own step, relative to each series' peak."""
    fine, own = (predict(problem, positions, grid=grid) for grid in (None, problem.plan))
    if (fine.solved != own.solved).any():
        return np.inf
    gaps = [
        np.abs(exact - rough).max(axis=1) / (np.abs(exact).max(axis=1) + 1e-30)
        for exact, rough in zip(fine.expected, own.expected, strict=True)
    ]
    return float(np.max(gaps)) * 16 / 15


def replicated(problem: Problem, prediction: Prediction, seed: int) -> list[Float[np.ndarray, "copy row"]]:
    """New data from each stream's likelihood: one set for each draw, or several until there are enough."""
    copies = -(-_LEAST_COPIES // len(prediction.solved))
    values, expected = jax.tree.map(
        lambda x: np.tile(x, (copies,) + (1,) * (x.ndim - 1)), (prediction.values, prediction.expected)
    )
    random = np.random.default_rng([seed, 1])
    return [
        stream.replicate(mean, problem.fixed | values, random)
        for stream, mean in zip(problem.streams, expected, strict=True)
    ]


def rt_draws(
    problem: Problem, positions: Float[np.ndarray, "draw dim"]
) -> Float[np.ndarray, "draw time"] | None:
    """Rt on `rt_days` at a spread of the draws, or `None` if the model has no flow marked as infection."""
    if "rt" not in structure(problem.model).readable:
        return None
    count = min(_rt_sizes(problem)[1], len(positions))
    chosen = positions[np.linspace(0, len(positions) - 1, count).astype(int)]
    found, days = predict(problem, chosen, states=True), rt_days(problem)
    return map_rows(_rt, (), (problem.model, days), (found.draw, found.states), _CHUNK // 2)


def _rt(model: AbstractModel, days: Array, row: tuple[Values, dict[str, Array]]) -> Float[Array, " time"]:
    drawn = with_draw(model, row[0])
    return jax.lax.map(lambda point: reproduction_at(drawn, *point), (days, row[1]))
