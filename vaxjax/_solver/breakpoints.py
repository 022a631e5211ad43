"""The times at which a model's equations jump, so that steps land on them and gradients see them move."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._compiler.graph import run_now
from .._compiler.switches import Switch, most_turns, read
from .._model.model import AbstractModel, schedules_of, with_values
from .._model.numbers import divide, joined
from .._types import State, Time
from .equations import Equations, equations
from .held_levels import holding
from .plan import Plan
from .vector_field import Terms, terms_at

Times = Float[Array, " breakpoint"]
Gauges = Callable[[Any], tuple[Array, Array]]
_SCAN_DAYS, _HALVINGS = 0.25, 50
_NUDGES_APART = 4


def staggered(model: AbstractModel, plan: Plan) -> tuple[Callable[[Time, State], Terms], Times]:
    """A resolved model's terms, with each jump that can move made a few nudges late; and its breakpoints.

    Jumps that share a day then have a step between them, which gives each its own gradient.
    """
    found, gap, late = equations(model), _NUDGES_APART * plan.nudge, {}
    moved = {name: it.delayed(gap * rank) for rank, (name, it) in enumerate(schedules_of(model).items(), 1)}
    times = [*model.at(plan.start).breakpoints(), *(schedule.breakpoints() for schedule in moved.values())]
    times += [] if model._allocation is None else [model._allocation.shares.days]
    model, rank, turns = with_values(model, moved), len(moved) + 1, []
    for switch in found.straight:
        at_start, slope = _line(found, switch, model, plan.start)
        turn = plan.start - divide(at_start, slope)
        if switch.on.parameters and found.can_replace([switch]):
            delay = gap * (rank + np.arange(switch.size).reshape(turn.shape))
            late[switch], turn, rank = jax.lax.stop_gradient(slope) * delay, turn + delay, rank + switch.size
        turns.append(turn)
    moving = enumerate(filter(None, found.curved), rank)
    delays = {key: gap * index * found.can_replace(found.curved[key]) for index, key in moving}
    turns += [_moving_turns(found, found.curved[key], model, plan) + delay for key, delay in delays.items()]
    if frozenset() in found.curved:
        turns.append(_fixed_turns(found, plan.start, plan.end, not (model.step_offset or 1 % plan.step)))

    def terms(t: Time, y: State) -> Terms:
        now, y = holding(model, y)
        if not (late or delays):
            return terms_at(now, t, y)
        known = found.given(now, t, y)
        for key, delay in delays.items():
            results = [value for switch in found.curved[key] for value in switch.operation.outputs]
            known.update(
                zip(results, found.graph.evaluate(results, found.given(model, t - delay)), strict=True)
            )
        for switch, shift in late.items():
            gauge = switch.gauge(*found.graph.evaluate(switch.operation.inputs, known)) - shift
            inputs = [gauge, jnp.zeros_like(gauge)][: len(switch.operation.inputs)]
            known[switch.operation.outputs[0]] = switch.operation.apply(*inputs)[0]
        return found.graph.result(known)

    # Rounding must not put a breakpoint just before the node on which it falls.
    return terms, joined([*times, *(turn + plan.nudge / 2 for turn in turns)])


def margin(model: AbstractModel, plan: Plan) -> float:
    """A time further from a breakpoint than `staggered` moved it."""
    found = equations(model)
    moving = sum(switch.size for switch in found.straight if switch.on.parameters) + len(found.curved)
    return plan.nudge * (_NUDGES_APART * (len(schedules_of(model)) + moving) + 2)


def _line(found: Equations, switch: Switch, model: AbstractModel, t: float) -> tuple[Array, Array]:
    def gauge(t: Any) -> Array:
        return switch.gauge(*found.graph.evaluate(switch.operation.inputs, found.given(model, t)))

    return jax.jvp(gauge, (float(t),), (1.0,))


def _with_causes(found: Equations, switches: Sequence[Switch]) -> list[Switch]:
    """The `switches` and those on time that they read, in order."""
    behind = found.graph.behind(value for switch in switches for value in switch.operation.outputs)
    return [switch for switch in found.switches if switch.on.timing and switch.operation in behind]


def _moving_turns(found: Equations, switches: Sequence[Switch], model: AbstractModel, plan: Plan) -> Times:
    """When switches turn, with implicit derivatives. Spare places hold the last day."""
    switches, fixed = _with_causes(found, switches), jax.lax.stop_gradient(model)

    def gauges(model: AbstractModel, t: Any) -> tuple[Array, Array]:
        return read(found.graph, switches, found.given(model, t))

    def timed(bracket: Array) -> Array:
        before, after = bracket
        (position, _), (_, slope) = jax.jvp(functools.partial(gauges, fixed), (after,), (1.0,))
        # The first switch that turned is the cause, and later ones only follow it.
        turned = (position != gauges(fixed, before)[0]) & (slope != 0)
        cause = turned.argmax()
        gauge = gauges(model, after)[1][cause]
        steepness = jax.lax.stop_gradient(jnp.where(turned[cause], slope[cause], 0.0))
        return after - divide(gauge - jax.lax.stop_gradient(gauge), steepness)

    room = most_turns(found.graph, switches) or plan.end - plan.start + 8
    brackets = _brackets(functools.partial(gauges, fixed), plan.start, plan.end, room, plan.nudge)
    return jax.vmap(timed)(jax.lax.stop_gradient(brackets))


@functools.lru_cache(maxsize=64)
def _fixed_turns(found: Equations, start: int, end: int, has_midnights: bool) -> Float[np.ndarray, " turn"]:
    """When the switches that no parameter moves turn. These are counted now, so that none is spare."""
    switches, nudge = _with_causes(found, found.curved[frozenset()]), Plan(start, end, 1.0).nudge
    room = 8 * (end - start + sum(switch.size for switch in switches))
    times = run_now(
        lambda: _brackets(lambda t: read(found.graph, switches, {found.time: t}), start, end, room, nudge)
    )
    times = times[times[:, 1] < end, 1]
    return times[np.abs(times - times.round()) > nudge] if has_midnights else times


def _brackets(gauges: Gauges, start: int, end: int, room: int, nudge: float) -> Float[Array, "room 2"]:
    """The instants just before and just after each of the first `room` turns."""

    def stance(t: Array) -> Array:
        # Watching the slopes too finds a window that opens and closes within one look ahead.
        (position, _), (_, slope) = jax.jvp(gauges, (t,), (jnp.ones_like(t),))
        return jnp.stack([position, jnp.sign(jnp.nan_to_num(slope))])

    def look_ahead(search: Any) -> Any:
        t, looks, count, found = search
        here = stance(t)

        def narrow(bracket: Any) -> Any:
            halvings, before, after, has_changed, has_turned = bracket
            middle = jnp.where(halvings, (before + after) / 2, after)
            differs = (stance(middle) != here).any(axis=1)
            if_changed = before, middle, True, differs[0]
            if_not = middle, after, has_changed, has_turned
            return halvings + 1, *(
                jnp.where(differs.any(), *it) for it in zip(if_changed, if_not, strict=True)
            )

        first = 0, t, jnp.minimum(t + _SCAN_DAYS, end), False, False
        _, before, after, has_changed, has_turned = jax.lax.while_loop(
            lambda bracket: (bracket[0] == 0) | (bracket[3] & (bracket[0] <= _HALVINGS)), narrow, first
        )
        # A change of slope can hide a turn an instant later, as where a gauge leaves 0.
        past = after + nudge / 4 * has_changed
        has_turned |= (stance(past)[0] != here[0]).any()
        found = found.at[jnp.where(has_turned, count, room)].set(jnp.stack([before, past]), mode="drop")
        return past, looks + 1, count + has_turned, found

    most_looks = (end - start) / _SCAN_DAYS + 8 * room
    first = jnp.asarray(start, float), 0, 0, jnp.full((room, 2), float(end))
    return jax.lax.while_loop(lambda it: (it[0] < end) & (it[1] < most_looks), look_ahead, first)[-1]
