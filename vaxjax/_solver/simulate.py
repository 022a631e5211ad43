"""`vx.simulate`: a solve, checked against one with twice the step, and refined until it is accurate."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from .._compiler.fingerprint import checking_once
from .._compiler.program_cache import kept
from .._compiler.settings import fast_path_off
from .._compiler.tracers import is_traced
from .._errors import InputError, SolveError, unknown, warn
from .._model.model import AbstractModel, resolved
from .._model.numbers import as_floats
from .._model.rule import rules_of
from .._model.structure import structure
from .diagnosis import daily_rates, name_fault, name_negative_rate, why_chattering, why_overdrawn
from .equations import equations
from .grid import Grid
from .jumps import warning_of_gradients
from .memory import memory_bytes, solve_bytes
from .outcomes import (
    FACTUAL,
    Status,
    chosen_outcomes,
    models_to_solve,
    negligible,
    outcome_error,
    read_outcomes,
    safety,
    status_of,
)
from .plan import MAX_STEPS, TOLERANCE, Plan, StandIn, first_plan
from .reviews import as_it_went
from .run import Run
from .solution import Solution
from .solve import carried_over, solve

# Under tracing, numbers less accurate than this become NaN.
USELESS = 0.01
SMALLEST_CHATTERING_STEP = 2**-8

_SHORT_RUN_STEPS, _SMALL_BYTES = 2000, 5e7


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
    - `outcomes`: Which outcomes to work out. The default is all.
    - `solver`: Any diffrax solver, in place of fixed-step RK4.
    - `step`: The first step to try, in days. Under `jit`, pass the `run.step` of an eager run.
    - `initial`, `start`: A state, such as `run.state(day)`, and its day, to restart from. Counters carry on,
        and their outcomes count from `start`.
    - `check`: `False` skips the error check, and so the refinement.
    - `throw`: `False` returns a failed run instead of raising `vx.SolveError`.
    """
    plan = first_plan(model, days, tolerance, start=start, step=step, solver=solver)
    task = _Task(model, chosen_outcomes(model, outcomes), _restart(model, initial))
    _mention_slow_path()
    fixed = task._replace(**jax.tree.map(_without_gradient, {"model": model, "initial": task.initial}))
    if not check or is_traced((fixed.model, fixed.initial, jnp.zeros(()), equations(model).graph.constants)):
        return _traced_run(task, plan, check)
    run = _refined_run(fixed, plan)
    if not run.ok and throw and (run.status > Status.INACCURATE or _why_rough(model) is None):
        raise SolveError(run.warnings[-1])
    for warning in run.warnings[len(model.notes(plan.end)) :]:
        warn(warning)
    if is_traced((model, task.initial)):
        traced = _traced_run(task, run._plan, check=False)
        return dataclasses.replace(traced, error=run.error, status=run.status, warnings=run.warnings)
    return run


class _Task(NamedTuple):
    model: AbstractModel
    names: tuple[str, ...]
    initial: dict[str, Any] | None

    def models(self) -> dict[str, AbstractModel]:
        return {FACTUAL: self.model} | models_to_solve(self.model, self.names)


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


@kept
def _solved(model: AbstractModel, initial: Any, stand_in: StandIn | None, plan: Plan) -> tuple:
    found = solve(model, plan, initial=initial, stand_in=stand_in)
    arrays = found.first_states, found.final_states, found.states, found.leaving, found.arriving, found.still
    return (
        tuple(found.grid),
        arrays,
        jax.vmap(lambda t: found.state(t).with_stages())(plan.days),
        status_of(found),
        {name: getattr(found.model, name).values for name in rules_of(model)},
    )


@kept
def _read(model: AbstractModel, names: tuple[str, ...], solutions: dict[str, Solution]) -> tuple:
    factual = solutions[FACTUAL]
    series = {name: factual._whole(name, factual.plan.days) for name in factual.parts.series}
    outcomes, reasons = read_outcomes(model, names, solutions)
    # Text can leave a kept program only as a key.
    return series, outcomes, {name: {text: None} for name, text in reasons.items()}, daily_rates(factual)


def _reasons(as_keys: Mapping[str, Mapping[str, None]]) -> tuple[tuple[str, str], ...]:
    return tuple((name, text) for name, texts in as_keys.items() for text in texts)


def _solve_on(model: AbstractModel, initial: Any, plan: Plan, grid: Plan) -> tuple:
    """Solve with the step of `grid`, in the program compiled for `plan`."""
    # Solved apart, a prelude and what follows it each share their program with the counterfactuals.
    if initial is None and (prelude := model.prelude()) is not None:
        earlier, last_day = prelude
        its_plan = dataclasses.replace(plan, start=earlier.start_day, end=last_day)
        initial = carried_over(_solve_on(earlier, None, its_plan, grid)[0])
    model = resolved(model)
    times, arrays, daily, status, levels = _solved(model, initial, grid.stand_in, plan)
    return (
        Solution(
            as_it_went(model, levels), Grid(*times), *arrays, parts=structure(model), plan=plan, _solve=solve
        ),
        daily,
        status,
    )


def useless_error(model: AbstractModel, tolerance: float) -> float:
    """The error above which a run is thrown away. Chatter shakes small compartments, but spares totals."""
    return max(USELESS if model.discontinuity() is None else 10 * USELESS, tolerance)


def _gap(fine: Any, coarse: Any, floor: Any, xp: Any) -> Any:
    """The largest difference, relative to the peak of its series."""
    gap = xp.abs(fine - coarse).max() / xp.maximum(xp.abs(fine).max(), floor)
    return xp.nan_to_num(gap, nan=xp.inf, posinf=xp.inf)


def _state_gap(solution: Solution, fine: Mapping[str, Any], coarse: Mapping[str, Any], xp: Any) -> Any:
    people = sum(fine[name][0].sum() for name in solution.parts.compartments)
    floors = {name: negligible(solution.parts, name) * people + 1e-30 for name in fine}
    return xp.stack([_gap(fine[name], coarse[name], floors[name], xp) for name in fine]).max()


def _traced_run(task: _Task, plan: Plan, check: bool) -> Run:
    solutions, states, errors, statuses = {}, {}, [], []
    for key, model in task.models().items():
        solution, daily, status = _solve_on(*warning_of_gradients(model, task.initial, plan), plan, plan)
        error = jnp.array(jnp.nan)
        if check:
            frozen = jax.lax.stop_gradient((model, task.initial))
            coarse = _solve_on(*frozen, plan.coarser(), plan.coarser())[1]
            error = _state_gap(solution, jax.lax.stop_gradient(daily), coarse, jnp) / safety(model, plan)
            status = jnp.maximum(status, jnp.where(error > plan.tolerance, Status.INACCURATE.value, 0))
        is_useless = (status > Status.INACCURATE.value) | (error > useless_error(model, plan.tolerance))
        solutions[key], states[key] = solution, daily
        errors.append(error)
        statuses.append((key, status, jnp.where(is_useless, jnp.nan, 1.0)))
    series, outcomes, reasons, _ = _read(resolved(task.model), task.names, solutions)
    # Each number is spoilt only by the solves that it needs, so that `jit` can drop the others.
    parts, spoil = structure(task.model), {key: factor for key, _, factor in statuses}
    daily = {name: value * spoil[FACTUAL] for name, value in (states[FACTUAL] | series).items()}
    for name in outcomes:
        outcome = parts.outcomes[name]
        keys = () if outcome.closed_form else (FACTUAL, *outcome.versus)
        outcomes[name] *= math.prod(spoil[key] for key in keys)
    error, status = jnp.stack(errors).max(), jnp.stack([status for _, status, _ in statuses]).max()
    return Run(task.model, daily, outcomes, error, status, parts, plan, _reasons(reasons), ())


class _Attempt(NamedTuple):
    """A run, the gap to its check in the states, the gap in each series and outcome, and any fatal flaw."""

    run: Run
    gap: float
    other_gaps: dict[str, float]
    hopeless: str | None


def _attempt(task: _Task, plan: Plan, program: Plan) -> _Attempt:
    parts, fine, coarse, gap, status = structure(task.model), {}, {}, 0.0, Status.OK
    hopeless = None
    for key, model in task.models().items():
        fine[key], coarse[key] = (
            _solve_on(model, task.initial, program, grid) for grid in (plan, plan.coarser())
        )
        status = max(status, Status(int(fine[key][2])))
        if status == Status.INVALID:
            raise name_fault(fine[key][0])
        one, other = jax.device_get((fine[key][1], coarse[key][1]))
        hopeless = hopeless or why_chattering(fine[key][0]) or why_overdrawn(fine[key][0], one)
        with np.errstate(invalid="ignore", over="ignore"):
            gap = max(gap, float(_state_gap(fine[key][0], one, other, np)))
    (series, outcomes, reasons, rates), (rough_series, rough_outcomes, *_) = (
        _read(resolved(task.model), task.names, {key: solved[0] for key, solved in side.items()})
        for side in (fine, coarse)
    )
    if gap < USELESS:
        name_negative_rate(fine[FACTUAL][0], rates)
    other_gaps = {
        name: float(outcome_error(parts.outcomes[name], outcomes[name], rough_outcomes[name], np))
        for name in outcomes
    }
    for name in series:
        one, other = (np.nan_to_num(side[name], posinf=0, neginf=0) for side in (series, rough_series))
        other_gaps[name] = max(other_gaps.get(name, 0.0), float(_gap(one, other, 1e-30, np)))
    error, notes = gap / safety(task.model, plan), task.model.notes(plan.end)
    daily = fine[FACTUAL][1] | series
    run = Run(
        task.model,
        daily,
        outcomes,
        jax.device_put(np.asarray(error)),
        jax.device_put(np.asarray(status.value)),
        parts,
        plan,
        _reasons(reasons),
        notes,
    )
    return _Attempt(run, gap if status == Status.OK and not hopeless else math.inf, other_gaps, hopeless)


def _attempts(task: _Task, plan: Plan) -> Iterator[tuple[_Attempt, float]]:
    """Ever more careful attempts, each with its estimated error."""
    chatters = task.model.discontinuity() is not None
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


def _refined_run(task: _Task, plan: Plan) -> Run:
    best, least, unsettled, gaps, hopeless = None, math.inf, [], {}, None
    for attempt, error in _attempts(task, plan):
        was_accurate = least <= plan.tolerance
        if best is None or error < least or error <= plan.tolerance:
            limit = plan.tolerance * safety(task.model, attempt.run._plan)
            best, least, gaps = attempt.run, error, attempt.other_gaps
            unsettled = [name for name, gap in attempt.other_gaps.items() if gap > limit]
        # An outcome may jump with the state, so it earns one refinement and no more.
        if (hopeless := attempt.hopeless) or was_accurate or (least <= plan.tolerance and not unsettled):
            break
    assert best is not None
    status, warnings = Status.OK, []
    if least == math.inf or least > useless_error(task.model, plan.tolerance):
        status = Status.FAILED
        warnings = [
            hopeless
            or "The solve failed. Look in the model for a division by zero, or a rate or state that explodes."
        ]
        best = eqx.tree_at(lambda run: (run._daily, run._outcomes), best, replace_fn=_as_nan)
    elif least > plan.tolerance:
        status, reason = Status.INACCURATE, _why_rough(task.model)
        cause = f", because {reason}" if reason else ". Raise `tolerance`, or smooth any jump in the flows."
        warnings = [f"The solve reached an accuracy of about {least:.1e}, not {plan.tolerance:g}{cause}"]
        if reason and (totals := [gaps[name] for name in best._parts.cumulative if name in gaps]):
            warnings[0] += f" Totals are good to about {max(totals):.1e}."
    elif unsettled:
        names = ", ".join(f"`{name}`" for name in unsettled)
        warnings = [f"These are sensitive to the solver's step, and may miss the tolerance: {names}."]
    changes = {"error": np.asarray(least), "status": np.asarray(status.value)}
    return dataclasses.replace(best, **changes, warnings=(*best.warnings, *warnings))


def _why_rough(model: AbstractModel) -> str | None:
    """What excuses a solve that misses its tolerance."""
    lines = dict.fromkeys(switch.operation.line for switch in equations(model).on_state)
    return model.discontinuity() or (
        f"the flows switch with the state, at {' and '.join(lines)}." if lines else None
    )


def _as_nan(values: dict[str, Any]) -> dict[str, Any]:
    return {name: jnp.full_like(value, jnp.nan) for name, value in values.items()}
