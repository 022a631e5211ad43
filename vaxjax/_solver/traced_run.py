"""A run under `jit` or `vmap`, where the step cannot change: it is checked, and says how it went."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._model.model import AbstractModel, resolved
from .._model.structure import structure
from .findings import Findings
from .jumps import warning_of_gradients
from .outcomes import (
    FACTUAL,
    Status,
    safety,
)
from .plan import Plan
from .run import Run
from .solution import Solution
from .stages import Solved, Task, as_reasons, gap_between, read, solve_on, state_gap, useless_error


def traced_run(task: Task, plan: Plan, check: bool) -> Run:
    solutions, states, errors, statuses = {}, {}, [], []
    for key, model in task.models().items():
        solved = solve_on(*warning_of_gradients(model, task.initial, plan), plan)
        error, status = jnp.array(jnp.nan), solved.status
        if check:
            error = _checked(*jax.lax.stop_gradient((model, task.initial, solved))) / safety(model, plan)
            status = jnp.maximum(status, jnp.where(error > plan.tolerance, Status.INACCURATE.value, 0))
        is_useless = (status > Status.INACCURATE.value) | (error > useless_error(model, plan.tolerance))
        solutions[key], states[key] = solved.solution, solved.daily
        errors.append(error)
        statuses.append((key, status, jnp.where(is_useless, jnp.nan, 1.0)))
    series, outcomes, reasons = read(resolved(task.model), task.names, solutions, True)
    # Each number is spoilt only by the solves that it needs, so that `jit` can drop the others.
    parts, spoil = structure(task.model), {key: factor for key, _, factor in statuses}
    daily = {name: value * spoil[FACTUAL] for name, value in (states[FACTUAL] | series).items()}
    for name in outcomes:
        outcome = parts.outcomes[name]
        keys = () if outcome.closed_form else (FACTUAL, *outcome.versus)
        outcomes[name] *= math.prod(spoil[key] for key in keys)
    error, status = jnp.stack(errors).max(), jnp.stack([status for _, status, _ in statuses]).max()
    return Run(task.model, daily, Findings(outcomes, error, status, plan, as_reasons(reasons)), parts, plan)


def _checked(model: AbstractModel, initial: Any, fine: Solved) -> Any:
    """The gap to a solve with twice the step."""
    solution, plan = fine.solution, fine.solution.plan
    if fine.own_gap is not None:
        return fine.own_gap
    rougher = dataclasses.replace(plan.coarser(), long_steps=False)
    coarse, offset = solve_on(model, initial, rougher), model.step_offset
    if solution.parts.triggers or solution.parts.pulses or 1 % rougher.step or offset % plan.step:
        return state_gap(solution, fine.daily, coarse.daily)
    # Both grids have a node each day. Comparing there spares storing slopes for states that nobody reads.
    days = np.unique(np.clip(np.append(plan.days - offset % 1, plan.end), plan.start + 1, plan.end))
    sides = [(it.states, _nodes(it, days)) for it in (solution, coarse.solution)]
    return gap_between(solution, *sides)


def _nodes(solution: Solution, days: np.ndarray) -> Any:
    return jnp.append(0, jax.vmap(solution.grid.step_before)(jnp.asarray(days)) + 1)
