"""A run outside `jit`: checked against one with twice the step, and refined until it is accurate."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import diffrax
import jax.numpy as jnp
import numpy as np

from .._model.model import AbstractModel, chatter_of, resolved
from .._model.structure import structure
from .comparison import Compared, compared
from .diagnosis import name_fault, name_negative_rate, why_chattering, why_overdrawn
from .equations import equations
from .findings import Findings
from .memory import memory_bytes, solve_bytes
from .outcomes import FACTUAL, Status, safety
from .plan import MAX_STEPS, Plan
from .stages import USELESS, Task, solve_on, useless_error

SMALLEST_CHATTERING_STEP = 2**-8
_SHORT_RUN_STEPS, _SMALL_BYTES = 2000, 1e6


class _Attempt(NamedTuple):
    """What was found, the gap to its check, which is infinite if it failed, and any fatal flaw."""

    states: dict[str, Any]
    found: Compared
    plan: Plan
    gap: float
    hopeless: str | None


def refined(task: Task, plan: Plan) -> tuple[dict[str, Any], Findings]:
    """The states and series by day, and all else that the most accurate attempt found."""
    best, least, unsettled, hopeless = None, math.inf, [], None
    for attempt, error in _attempts(task, plan):
        was_accurate = least <= plan.tolerance
        if best is None or error < least or error <= plan.tolerance:
            limit = plan.tolerance * safety(task.model, attempt.plan)
            best, least = attempt, error
            unsettled = [name for name, gap in attempt.found.other_gaps.items() if gap > limit]
        # An outcome may jump with the state, so it earns one refinement and no more.
        if (hopeless := attempt.hopeless) or was_accurate or (least <= plan.tolerance and not unsettled):
            break
    assert best is not None
    daily, outcomes, gaps = best.states | best.found.series, best.found.outcomes, best.found.other_gaps
    status, warnings = Status.OK, []
    if least == math.inf or least > useless_error(task.model, plan.tolerance):
        status = Status.FAILED
        warnings = [
            hopeless
            or "The solve failed. Look in the model for a division by zero, or a rate or state that explodes."
        ]
        daily, outcomes = _as_nan(daily), _as_nan(outcomes)
    elif least > plan.tolerance:
        status, reason = Status.INACCURATE, why_rough(task.model)
        cause = f", because {reason}" if reason else ". Raise `tolerance`, or smooth any jump in the flows."
        warnings = [f"The solve reached an accuracy of about {least:.1e}, not {plan.tolerance:g}{cause}"]
        if reason and (totals := [gaps[name] for name in structure(task.model).cumulative if name in gaps]):
            warnings[0] += f" Totals are good to about {max(totals):.1e}."
    elif unsettled:
        names = ", ".join(f"`{name}`" for name in unsettled)
        warnings = [f"These are sensitive to the solver's step, and may miss the tolerance: {names}."]
    verdict = np.asarray(least), np.asarray(status.value)
    return daily, Findings(outcomes, *verdict, best.plan, best.found.reasons, tuple(warnings))


def why_rough(model: AbstractModel) -> str | None:
    """What excuses a solve that misses its tolerance."""
    lines = dict.fromkeys(switch.operation.line for switch in equations(model).on_state)
    return chatter_of(model) or (
        f"the flows switch with the state, at {' and '.join(lines)}." if lines else None
    )


def _attempt(task: Task, plan: Plan, program: Plan) -> _Attempt:
    fine, coarse, status = {}, {}, Status.OK
    for key, model in task.models().items():
        fine[key], coarse[key] = (solve_on(model, task.initial, program, it) for it in (plan, plan.coarser()))
        if (status := max(status, Status(int(fine[key].status)))) == Status.INVALID:
            raise name_fault(fine[key].solution)
    found, hopeless = compared(resolved(task.model), task.names, fine, coarse, task.daily), None
    for solution, daily, *_ in fine.values():
        hopeless = hopeless or why_chattering(solution) or why_overdrawn(solution, daily)
    if found.gap < USELESS and task.daily:
        name_negative_rate(fine[FACTUAL].solution, found.rates)
    worst = found.gap if status == Status.OK and not hopeless else math.inf
    return _Attempt(fine[FACTUAL].daily, found, plan, worst, hopeless)


def _attempts(task: Task, plan: Plan) -> Iterator[tuple[_Attempt, float]]:
    """Ever more careful attempts, each with its estimated error."""
    if plan.long_steps:
        attempt = _attempt(task, plan, plan)
        yield attempt, attempt.gap / safety(task.model, plan)
        # Any step but the first means RK4, so `run.step` says how to repeat the run.
        plan = dataclasses.replace(plan.finer(), long_steps=False)
    chatters = chatter_of(task.model) is not None
    solvers = [plan.solver]
    if plan.solver is None and not chatters:
        solvers += [diffrax.Tsit5(), diffrax.Kvaerno5()]
    for solver in solvers:
        current, last = dataclasses.replace(plan, solver=solver), None
        # Room for half the step costs milliseconds, and can save the seconds of a second compilation.
        is_short = (plan.end - plan.start) / plan.step <= _SHORT_RUN_STEPS
        program = current.finer() if is_short and solve_bytes(task.model, plan) < _SMALL_BYTES else current
        for _ in range(3):
            program = min(program, current, key=lambda each: each.step)
            attempt = _attempt(task, current, program)
            divisor = safety(task.model, current)
            if last is not None and 0 < attempt.gap < math.inf > last[0]:
                # A kink or jump off the grid converges more slowly than the method's order.
                shrinkage = (last[0] / attempt.gap) ** (1 / last[1])
                divisor = min(divisor, max(1.0, shrinkage - 1))
            error = attempt.gap / divisor
            yield attempt, error
            wanted = math.ceil(math.log2(2 * max(error / plan.tolerance, 1)) / 4) if error < math.inf else 2
            halvings = 3 if chatters else min(wanted, 4)
            current, last = current.finer(halvings), (attempt.gap, halvings)
            is_too_fine = (plan.end - plan.start) / current.step > MAX_STEPS
            is_too_fine |= 2 * solve_bytes(task.model, current) > memory_bytes()
            if (
                is_too_fine
                or (chatters and current.step < SMALLEST_CHATTERING_STEP)
                or (solver and error == math.inf)
            ):
                break


def _as_nan(values: dict[str, Any]) -> dict[str, Any]:
    return {name: jnp.full_like(value, jnp.nan) for name, value in values.items()}
