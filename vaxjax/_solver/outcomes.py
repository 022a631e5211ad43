"""Outcomes from solutions. Only the solves that the chosen outcomes need are made."""

import enum
import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from .._errors import InputError, unknown
from .._model.model import AbstractModel, chatter_of, schedules_of
from .._model.parameter_view import ScheduledError, constant_view
from .._model.readouts import Readout
from .._model.structure import Structure, starts_of, structure
from .equations import equations
from .plan import Plan, StandIn
from .solution import Solution
from .solve import solve

FACTUAL = ""


class Status(enum.IntEnum):
    """How a solve went. `INVALID` means a parameter out of bounds, or a negative first state or rate."""

    OK = 0
    INACCURATE = 1
    FAILED = 2
    INVALID = 3


def chosen_outcomes(model: AbstractModel, names: str | Sequence[str] | None) -> tuple[str, ...]:
    """`names`, checked, or all of the model's outcomes."""
    known = structure(model).outcomes
    names = tuple(known if names is None else [names] if isinstance(names, str) else dict.fromkeys(names))
    for name in names:
        if name not in known:
            raise unknown("outcome", name, known)
    return names


def models_to_solve(model: AbstractModel, names: Sequence[str]) -> dict[str, AbstractModel]:
    """The model itself, under the key `FACTUAL`, and its counterfactuals, as far as `names` need them."""
    outcomes = [structure(model).outcomes[name] for name in names]
    needed = {} if all(outcome.closed_form for outcome in outcomes) else {FACTUAL: model}
    others = [other for outcome in outcomes for other in outcome.versus]
    offered = model.counterfactuals() if others else {}
    for other in others:
        if other not in offered:
            raise unknown("counterfactual", other, offered)
        needed[other] = offered[other]
    return needed


def read_outcomes(
    model: AbstractModel, names: Sequence[str], solutions: Mapping[str, Solution]
) -> tuple[dict[str, Float[Array, ""]], dict[str, str]]:
    """The values, with text as an index, and the reasons for those that a schedule makes null."""
    outcomes, values, reasons = structure(model).outcomes, {}, {}
    subject = constant_view(model) if schedules_of(model) else model.at(0.0)
    for name in names:
        outcome = outcomes[name]
        runs = [] if outcome.closed_form else [solutions[key] for key in (FACTUAL, *outcome.versus)]
        try:
            values[name] = jnp.asarray(outcome(subject, *runs), float)
        except ScheduledError as scheduled:
            values[name] = jnp.array(jnp.nan)
            reasons[name] = f"it needs a constant `{scheduled}`, which follows a schedule"
        if values[name].shape:
            raise InputError(f"The outcome `{name}` has shape {values[name].shape}, but must be one number.")
    return values, reasons


def solve_all(
    models: Mapping[str, AbstractModel], plan: Plan, stand_in: StandIn | None = None
) -> tuple[dict[str, Solution], Int[Array, ""]]:
    """Each model's solution, and the worst `Status`, which says nothing of accuracy: see `outcome_error`."""
    solutions = {key: solve(model, plan, stand_in=stand_in) for key, model in models.items()}
    return solutions, jnp.stack([jnp.array(Status.OK.value), *map(status_of, solutions.values())]).max()


def evaluate(
    model: AbstractModel, names: Sequence[str], plan: Plan, stand_in: StandIn | None = None
) -> tuple[dict[str, Float[Array, ""]], Int[Array, ""]]:
    """The outcomes `names` on one grid, and the status from `solve_all`."""
    solutions, status = solve_all(models_to_solve(model, names), plan, stand_in)
    return read_outcomes(model, names, solutions)[0], status


def status_of(solution: Solution) -> Int[Array, ""]:
    solved = jnp.where(solution.is_sound(), Status.OK.value, Status.FAILED.value)
    return jnp.where(solution.is_valid(), solved, Status.INVALID.value)


def outcome_error(outcome: Readout, fine: ArrayLike, coarse: ArrayLike, xp: Any = jnp) -> Any:
    """The gap between an outcome under a plan and under `plan.coarser()`, in the tolerance's terms.

    Divide it by `safety(model, plan)` to estimate the error of `fine`. `xp` is `jax.numpy` or `numpy`.
    """
    fine, coarse = xp.asarray(fine), xp.asarray(coarse)
    floor = 1.0 if outcome.ratio or outcome.labels or outcome.unit == "day" else 1e-30
    both = xp.isfinite(fine) & xp.isfinite(coarse)
    one, other = xp.where(both, fine, 0.0), xp.where(both, coarse, 0.0)
    gap = xp.abs(one - other) / xp.maximum(xp.abs(one), floor)
    return xp.where(xp.isfinite(fine) == xp.isfinite(coarse), gap, xp.inf)


def negligible(parts: Structure, name: str) -> float:
    """The share of all people below which a state's error is absolute. A transfer leaves rounding behind."""
    # A switch just before or after midnight is no error. Its time on is checked instead.
    if any(name in (trigger, starts_of(trigger)) for trigger in parts.triggers):
        return math.inf
    return 1e-5 if name in parts.drained else 1e-12


def safety(model: AbstractModel, plan: Plan) -> float:
    """How many times smaller a plan's error is than its gap to the coarser plan, with room to spare."""
    # A jump or a kink between steps spoils the method's order.
    if chatter_of(model) is not None or equations(model).on_state:
        return 1.0
    # In the limit it is 15 for a method of order four.
    return 8.0 if plan.solver is None else 1.0
