"""`vx.simulate`: what was asked for, handed to a traced run or a refined one."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import diffrax
import jax
from jaxtyping import ArrayLike

from .._compiler.fingerprint import checking_once
from .._compiler.options import fast_path_off
from .._compiler.tracers import is_staging, is_traced
from .._errors import InputError, SolveError, unknown, warn
from .._model.model import AbstractModel
from .._model.numbers import as_floats
from .._model.structure import structure
from .equations import equations
from .findings import Findings
from .long_steps import suits_long_steps
from .outcomes import Status, chosen_outcomes
from .plan import TOLERANCE, Plan, first_plan
from .refined_run import refined, why_rough
from .run import Run
from .stages import Task
from .traced_run import traced_run


@checking_once()
def simulate(
    model: AbstractModel,
    days: int | None = None,
    *,
    tolerance: float = TOLERANCE,
    outcomes: Sequence[str] | None = None,
    solver: diffrax.AbstractSolver | None = None,
    step: float | None = None,
    initial: Mapping[str, ArrayLike] | None = None,
    start: int | None = None,
    check: bool = True,
    throw: bool = True,
) -> Run:
    """Run a model. This is a pure function, and works under `jit`, `vmap` and `grad`.

    A step that is too long is refined, with adaptive and then implicit solvers as fallbacks. Under `jit` and
    `vmap` the step cannot change, so read `run.status` there. A run that is useless then holds NaN.

    **Arguments:**

    - `days`: The last day. The default is the model's.
    - `tolerance`: The accuracy goal: relative for totals and to each series' peak, absolute for ratios.
    - `outcomes`: Which outcomes to work out. The default is all, and those that need a counterfactual then
        wait until they are read.
    - `solver`: Any diffrax solver, in place of our own choice.
    - `step`: The first step to try, in days. Under `jit`, pass the `run.step` of an eager run.
    - `initial`, `start`: A state, such as `run.state(day)`, and its day, to restart from. Counters carry on,
        and their outcomes count from `start`.
    - `check`: `False` skips the error check, and so the refinement.
    - `throw`: `False` returns a failed run instead of raising `vx.SolveError`.
    """
    plan = first_plan(model, days, tolerance, start=start, step=step, solver=solver)
    if solver is None and (step is None or step == first_plan(model, days, tolerance, start=start).step):
        plan = dataclasses.replace(plan, long_steps=suits_long_steps(model, plan))
    task = Task(model, chosen_outcomes(model, outcomes), _restart(model, initial))
    _mention_slow_path()
    has_gradient = is_traced((model, task.initial))
    fixed = task
    if has_gradient:
        fixed = task._replace(**jax.tree.map(_without_gradient, {"model": model, "initial": task.initial}))
    if not check or is_staging() or is_traced((fixed.model, fixed.initial, equations(model).graph.constants)):
        return traced_run(task, plan, check)
    parts, notes = structure(model), model.notes(plan.end)
    can_wait = throw and outcomes is None and not has_gradient and why_rough(model) is None
    waiting = tuple(name for name in task.names if parts.outcomes[name].versus and can_wait)
    at_once = fixed._replace(names=tuple(name for name in task.names if name not in waiting))
    daily, found = _announced(at_once, plan, throw)
    found = dataclasses.replace(found, warnings=(*notes, *found.warnings))
    if has_gradient:
        traced = traced_run(task, found.plan, check=False)
        found = dataclasses.replace(found, outcomes=traced._findings.outcomes)
        return dataclasses.replace(traced, _findings=found)
    run = Run(model, daily, found, parts, plan)
    if waiting:
        as_run, later = run._as_run, task._replace(names=waiting, daily=False)
        found.postpone(
            waiting, lambda: _announced(later._replace(model=as_run.restored(model)), found.plan, True)[1]
        )
    return run


def _announced(task: Task, plan: Plan, throw: bool) -> tuple[dict[str, Any], Findings]:
    """`refined`, with its failure raised and its warnings given."""
    with checking_once():
        daily, found = refined(task, plan)
    has_failed = found.status > Status.INACCURATE or (found.status and why_rough(task.model) is None)
    if has_failed and throw:
        raise SolveError(found.warnings[-1])
    for warning in found.warnings:
        warn(warning)
    return daily, found


def _without_gradient(leaf: Any) -> Any:
    return jax.lax.stop_gradient(leaf) if is_traced(leaf) else leaf


def _restart(model: AbstractModel, initial: Mapping[str, ArrayLike] | None) -> dict[str, Any] | None:
    if initial is None:
        return None
    parts, state = structure(model), {}
    for name, value in initial.items():
        if name not in parts.states:
            raise unknown("compartment", name, parts.states, "in `initial`")
        state[name] = as_floats(value, f"`{name}` in `initial`")
        if state[name].shape != parts.states[name]:
            raise InputError(
                f"`{name}` in `initial` has shape {state[name].shape}, not {parts.states[name]}."
            )
    return state


@functools.cache
def _mention_slow_path() -> None:
    reason = fast_path_off()
    if reason and "VAXJAX_FAST" not in reason and jax.default_backend() == "cpu":
        warn(f"Solves will be several times slower, because {reason}. Set VAXJAX_FAST=0 to accept this.")
