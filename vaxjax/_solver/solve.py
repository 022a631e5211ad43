"""One solve on one grid, with no check of its accuracy. This is the pure core that every tool calls."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import diffrax
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from .._compiler.loop_invariants import hoist
from .._compiler.shared_values import sharing
from .._compiler.short_scan import short_scan
from .._errors import InputError
from .._model.model import AbstractModel, resolved
from .._model.structure import structure
from .._types import State
from .breakpoints import staggered
from .crossings import stepped
from .curved_solution import CurvedSolution
from .events import pulse_days, pulse_instants, pulsed
from .grid import make_grid
from .long_steps import in_long_steps, suits_long_steps
from .memory import check_room
from .plan import Plan, StandIn
from .reviews import Reviews, as_it_went
from .rk4 import RK4, StageArgs, stage_times
from .solution import Solution
from .vector_field import initial_state, slopes, stock_for

_STEPS_WITHIN_INTERVAL = 2048


def solve(
    model: AbstractModel,
    plan: Plan,
    *,
    initial: State | None = None,
    stand_in: StandIn | None = None,
) -> Solution:
    """Integrate `model`, in steps that also land on each of its breakpoints.

    `initial` replaces some or all of the first state.
    """
    if (prelude := model.prelude()) is not None and initial is None:
        earlier, last_day = prelude
        its_plan = dataclasses.replace(plan, start=earlier.start_day, end=last_day)
        initial = carried_over(solve(earlier, its_plan, stand_in=stand_in))
    model, parts = resolved(model), structure(model)
    check_room(model, plan)
    if (reason := model.discontinuity()) is not None:
        model, initial = _refusing_gradients(reason)((model, initial))
    first = initial_state(model, parts, plan.start + plan.nudge) | dict(initial or {})
    reviews = Reviews(model, parts, plan, first)
    ruled, model = model, reviews.model
    moving = {name: first[name] for name in parts.moving} | reviews.held
    still = {name: value for name, value in first.items() if name not in moving}
    spacing, tolerance = stand_in or (plan.step, plan.tolerance)
    terms, breakpoints = staggered(model, plan)
    breakpoints = reviews.breakpoints(breakpoints)
    days, pulses = pulse_days(model, plan.start, initial is not None and plan.start != model.start_day)
    grid, instants = make_grid(plan, model.step_offset, spacing, breakpoints, pulse_instants(days, plan))

    def field(t: Any, given: tuple[Any, State]) -> Any:
        y, stock = given
        held = {name: jnp.zeros(()) for name in reviews.held}
        return slopes(parts, terms(t, y | still), y | still, stock) | held

    def at_node(y: State, step: Any) -> State:
        if not len(days):
            return y
        instant = instants[jnp.minimum(step, len(instants) - 1)]
        is_due = (instant >= 0) & (jnp.asarray(pulses)[instant] == np.arange(len(parts.pulses)))
        after = pulsed(
            model, parts, jnp.minimum(days[instant], plan.end) + plan.nudge, {**y, **still}, is_due
        )
        return {name: after[name] for name in y}

    stock = functools.partial(stock_for, parts)
    if plan.long_steps and suits_long_steps(ruled, plan):
        curve, final, gaps = in_long_steps(
            lambda t, y: field(t, (y, {})), moving, plan, breakpoints, StandIn(grid.spacing, tolerance)
        )
        return CurvedSolution(model, grid, moving, final, {}, {}, {}, still, parts, plan, solve, curve, gaps)
    # A last step of no length records the final state beside the others.
    begin, finish = grid.times, jnp.append(grid.times[1:], grid.times[-1])
    args = stage_times(begin, finish, plan.nudge)
    if plan.solver is not None:
        advance = _any_solver(field, stock, first, plan.solver, tolerance)
    elif parts.triggers:
        advance = _rk4(field, stock)
    else:
        inputs, stage = hoist(field, args.start[0], (moving, stock(moving, 1.0)))
        args, within = jax.vmap(jax.vmap(inputs))(jnp.stack(args, axis=1)), _rk4(stage, stock)

        # Parted before the loop, each stage's inputs would be compiled and worked out apart.
        def advance(y: State, interval: Any) -> Any:
            given = StageArgs(*([values[index] for values in interval[2]] for index in range(3)))
            return within(y, (*interval[:2], given))

    has_spare = stand_in is not None and plan.solver is None

    if has_spare and reviews.held:
        advance = _skipping_spare(advance, plan.end)

    def step(y: State, interval: Any) -> Any:
        after, record = advance(y, interval[1:])
        return at_node(after, interval[0]), record

    if parts.triggers:
        times, final, history = stepped(model, parts, plan, grid.times, (moving, still), advance, at_node)
        grid = grid._replace(times=times)
    else:
        intervals = np.arange(len(begin)) if len(days) else None, begin, finish, args
        if has_spare and not reviews.held:
            final, history = short_scan(
                step, moving, intervals, lambda _, it: it[1] < plan.end, lambda y: (y, None, None)
            )
            levels = {}
        else:
            final, history, levels = reviews.scan(step, moving, grid.times, intervals)
        model, moving = as_it_went(ruled, levels), reviews.shown(moving)
    return Solution(model, grid, moving, final, *history, still=still, parts=parts, plan=plan, _solve=solve)


def carried_over(prelude: Solution) -> State:
    """The first state of the run that follows `prelude`."""
    return {
        name: value
        for name, value in prelude.last_state().with_stages().items()
        if name not in prelude.parts.counters
    }


def _rk4(stage: Callable, stock: Callable) -> Callable:
    """`stage` takes a stage's time, or else what was worked out beforehand for that time."""

    @sharing
    def advance(y: State, interval: Any) -> Any:
        begin, finish, given = interval
        lasting = stock(y, finish - begin)
        term = diffrax.ODETerm(lambda t, y, given: stage(given, (y, lasting)))
        after, _, dense, _, _ = RK4().step(term, begin, finish, y, given, None, False)
        return after, (y, dense["k0"], dense["k1"])

    return advance


def _skipping_spare(advance: Callable, end: int) -> Callable:
    """As `short_scan` does, for a scan that also has rules to review."""

    def rest(y: State, _: Any) -> Any:
        nothing = jax.tree.map(jnp.zeros_like, y)
        return y, (y, nothing, nothing)

    # Under `vmap`, one answer for the whole batch keeps this a branch.
    return lambda y, interval: jax.lax.cond(eqxi.unvmap_any(interval[0] < end), advance, rest, y, interval)


def _any_solver(
    field: Callable, stock: Callable, first: State, solver: Any, tolerance: ArrayLike
) -> Callable:
    """Cross each interval with `diffeqsolve`, on a clock that runs from 0 to 1 whatever its length."""
    if not isinstance(solver, diffrax.AbstractSolver):
        raise InputError(f"`solver` must be a diffrax solver, such as `diffrax.Tsit5()`, but is {solver!r}.")
    controller: Any = diffrax.ConstantStepSize()
    if isinstance(solver, diffrax.AbstractAdaptiveSolver):
        # A wave can return from a very deep trough, so control is relative almost all the way down.
        people = jax.lax.stop_gradient(sum(jnp.sum(value) for value in first.values()))
        rtol = jnp.maximum(tolerance / 1000, 1e-14)
        controller = diffrax.PIDController(rtol, atol=1e-22 * people + 1e-30)

    def advance(y: State, interval: Any) -> Any:
        begin, finish, inside = interval
        lasting = stock(y, finish - begin)

        def scaled(clock: Any, y: State, _: None) -> State:
            change = field(inside.start + clock * (inside.end - inside.start), (y, lasting))
            return jax.tree.map(lambda slope: (finish - begin) * slope, change)

        crossed = diffrax.diffeqsolve(
            diffrax.ODETerm(scaled),
            solver,
            t0=0.0,
            t1=1.0,
            dt0=1.0,
            y0=y,
            stepsize_controller=controller,
            adjoint=diffrax.RecursiveCheckpointAdjoint(checkpoints=8),
            max_steps=_STEPS_WITHIN_INTERVAL,
            throw=False,
            event=diffrax.Event(lambda t, y, args, **_: _has_failed(y)),
        )
        succeeded = crossed.result == diffrax.RESULTS.successful
        after = jax.tree.map(lambda ends: jnp.where(succeeded, ends[-1], jnp.nan), crossed.ys)
        return after, (y, scaled(0.0, y, None), scaled(1.0, after, None))

    return advance


def _has_failed(y: State) -> Any:
    """Once an interval has failed, the later ones give up at once."""
    return jnp.isnan(sum(jnp.sum(value) for value in y.values()))


def _refusing_gradients(reason: str) -> Callable:
    @jax.custom_jvp
    def identity(inputs: Any) -> Any:
        return inputs

    @identity.defjvp
    def _(primals: Any, tangents: Any) -> Any:
        raise InputError(f"A gradient would be wrong here, because {reason}")

    return identity
