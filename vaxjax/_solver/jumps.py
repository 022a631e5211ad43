"""Jumps that no breakpoint mends, and that a gradient therefore misses.

A comparison alone proves nothing: it may guard a division, or join two curves. So each turn of a switch is
narrowed down to an instant, and the equations are compared on its two sides.
"""

import functools
import warnings
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float

from .._compiler.switches import Switch, Timing, read
from .._compiler.tracers import is_traced
from .._errors import VaxjaxWarning
from .._model.model import AbstractModel, resolved
from .._model.numbers import joined
from .._model.parameter import specs
from .._model.rule import rules_of
from .._types import State
from .breakpoints import margin
from .equations import Equations, equations
from .held_levels import opened
from .plan import Plan
from .solution import Solution
from .solve import solve
from .vector_field import vector_field

# The model, the time and the state.
Point = tuple[AbstractModel, Any, State]
_TURNS_TRIED, _HALVINGS = 8, 52
# A jump is this share of the slope beside it, and of all people a day.
_OF_SLOPE, _OF_PEOPLE = 1e-6, 1e-9


def missed_jumps(
    models: Iterable[AbstractModel],
    plan: Plan,
    by: Collection[str],
    *,
    watched: Collection[str] | None = None,
    searching: bool = True,
) -> list[str]:
    """A sentence for each line at which gradients by the parameters `by` miss a jump, in any of the `models`.

    `watched` names the series that matter, if they are known. A search also counts a jump that lies at other
    values of those parameters.
    """
    found: dict[Switch, float] = {}
    tiered: dict[str, str] = {}
    for model in map(resolved, models):
        tiered |= _tiered_rules(model)
        if suspects := _suspects(model, tuple(by), searching):
            days = _jump_days(model, None, plan, tuple(by), suspects, tuple(watched or ()))
            found |= {it: day for it, day in zip(suspects, days.tolist(), strict=True) if np.isfinite(day)}
    # The tuning of a rule allows for its own tiers.
    by_tiers = [sentence for name, sentence in tiered.items() if not (searching and name in by)]
    return [*_sentences(list(found), list(found.values())), *by_tiers]


def _tiered_rules(model: AbstractModel) -> dict[str, str]:
    return {
        name: f"The rule for `{name}` jumps between its tiers. Gradients miss the jumps. Remove its `tiers`."
        for name, rule in rules_of(model).items()
        if rule.tiers is not None
    }


def warning_of_gradients(model: AbstractModel, initial: Any, plan: Plan) -> tuple[AbstractModel, Any]:
    """The model and first state as they are, but a gradient through them warns of each jump it misses."""
    tiered = _tiered_rules(model)
    if not is_traced((model, initial)) or not (tiered or _suspects(model, tuple(specs(type(model))), False)):
        return model, initial

    @jax.custom_jvp
    def identity(inputs: Any) -> Any:
        return inputs

    def with_warning(primals: Any, tangents: Any) -> Any:
        paths = jax.tree.leaves_with_path(tangents[0][0])
        by = tuple({path[0].name: None for path, tangent in paths if not isinstance(tangent, SymbolicZero)})
        model, initial = jax.lax.stop_gradient(primals[0])
        if suspects := _suspects(resolved(model), by, False):
            days = _jump_days(resolved(model), initial, plan, by, suspects, ())
            tell = functools.partial(_warn, suspects)
            jax.debug.callback(tell, days) if is_traced(days) else tell(days)
        for sentence in tiered.values():
            warnings.warn(sentence, VaxjaxWarning, stacklevel=1)
        return primals[0], tangents[0]

    identity.defjvp(with_warning, symbolic_zeros=True)
    return identity((model, initial))


def _warn(switches: Sequence[Switch], days: Any) -> None:
    for sentence in _sentences(switches, np.asarray(days).tolist()):
        warnings.warn(sentence, VaxjaxWarning, stacklevel=1)


def _sentences(switches: Sequence[Switch], days: Sequence[float]) -> list[str]:
    by_line = {}
    for switch, day in zip(switches, days, strict=True):
        if switch.on.on_state:
            what = f"with the state on about day {day:.0f}", "Use a `vx.Trigger`, or smooth it"
        elif switch.on.timing > (Timing.STRAIGHT if switch.is_comparison else Timing.STEPPED):
            what = "more often than can be followed", "Return the times from `breakpoints()`"
        else:
            what = "with a parameter", "Compare `t` itself with an unrounded day, or smooth the jump"
        if np.isfinite(day):
            line = switch.operation.line
            by_line.setdefault(
                line, f"The flows jump {what[0]}, at {line}. Gradients miss the jump. {what[1]}."
            )
    return list(by_line.values())


def _suspects(model: AbstractModel, by: tuple[str, ...], searching: bool) -> tuple[Switch, ...]:
    if model.discontinuity() is not None:
        return ()
    found = equations(model)
    searched_for = [switch for key, switches in found.curved.items() if key for switch in switches]
    # A plain comparison of parameters leaves the gradient right wherever it is taken. A staircase does not.
    levels = [it for it in found.on_parameters if searching or it.on.timing or not it.is_comparison]
    return (*found.on_state, *(switch for switch in [*searched_for, *levels] if _mover(found, switch, by)))


def _mover(found: Equations, switch: Switch, by: Collection[str]) -> tuple[int, ...]:
    """The numbers of the first of the parameters `by` that moves the switch."""
    on = switch.on
    numbers = on.parameters - on.smooth if switch in found.straight else on.smooth
    movers = [value for value in sorted(numbers) if found.names.get(value) in by]
    return tuple(value for value in movers if found.names[value] == found.names[movers[0]])


@eqx.filter_jit
def _jump_days(
    model: AbstractModel,
    initial: Any,
    plan: Plan,
    by: tuple[str, ...],
    switches: tuple[Switch, ...],
    watched: tuple[str, ...],
) -> Float[Array, " switch"]:
    """For each switch, a day on which it makes the equations jump, or infinity."""
    found, solution = equations(model), solve(model, plan, initial=initial)
    model, inside, days = opened(model), margin(model, plan), {}
    # Steps between staggered jumps are too short to have an inside.
    early, late = solution.times[:-1] + inside, solution.times[1:] - inside
    late = jnp.where(late > early, late, early)
    before, after = (jax.tree.map(lambda it, part=part: it[part], solution.states) for part in np.s_[:-1, 1:])
    groups: dict[tuple[int, ...], list[Switch]] = {}
    for switch in switches:
        groups.setdefault(_mover(found, switch, by) if switch in found.on_parameters else (), []).append(
            switch
        )
    for movers, group in groups.items():
        if movers:
            ends = [(_moved(found, model, movers, factor), early, before) for factor in (1 / 8, 8)]
            spans = [((model, early, before), end) for end in ends]
        else:
            spans = [((model, early, before), (model, late, after))]
        each = [_jumps_between(found, solution, group, *span, watched) for span in spans]
        days |= dict(zip(group, jnp.stack(each).min(axis=0), strict=True))
    return jnp.stack([days[switch] for switch in switches])


def _moved(found: Equations, model: AbstractModel, movers: Sequence[int], factor: float) -> AbstractModel:
    """The model with a parameter far to one side, but off its bounds and off 0, where guards turn."""
    leaves, tree = jax.tree.flatten(model)
    low, high = specs(type(model))[found.names[movers[0]]].bounds
    for index in map(found.parameters.index, movers):
        far = leaves[index] * factor + (factor > 1) * jnp.where(leaves[index] < 0, -1, 1)
        leaves[index] = leaves[index] + 0.99 * (jnp.clip(far, low, high) - leaves[index])
    return tree.unflatten(leaves)


def _jumps_between(
    found: Equations, solution: Solution, switches: Sequence[Switch], one: Point, other: Point, watched: tuple
) -> Float[Array, " switch"]:
    """Look along the line from `one` to `other`, whose times and states have a leading axis of steps."""
    owner = np.repeat(np.arange(len(switches)), [switch.size for switch in switches])
    # An event acts in a step of no length, and its gradient is right.
    has_length = jnp.diff(solution.times) > 0
    owns = owner == np.arange(len(switches))[:, None]

    def point(step: Array, share: Any) -> Point:
        ends = [(model, t[step], jax.tree.map(lambda it: it[step], y)) for model, t, y in (one, other)]
        model, t, y = jax.tree.map(lambda a, b: a if a is b else a + share * (b - a), *ends)
        return model, t, dict(y) | solution.still

    def gauges(step: Array, share: Any) -> tuple[Array, Array]:
        return read(found.graph, switches, found.given(*point(step, share)))

    def turns(step: Array) -> Array:
        positions, gauge = jax.vmap(gauges, (None, 0))(step, jnp.array([0.0, 1.0]))
        # Leaving 0, as a group that starts empty does, is no crossing.
        return (
            (positions[0] != positions[1])
            & has_length[step]
            & (gauge[0] != 0)
            & jnp.isfinite(gauge).all(axis=0)
        )

    def day_of_jump(task: tuple[Array, Array]) -> Array:
        step, own = task
        turning, first = turns(step) & own, gauges(step, 0.0)[0]

        def narrow(_: int, bracket: Array) -> Array:
            has_turned = (turning & (gauges(step, bracket.mean())[0] != first)).any()
            return bracket.at[has_turned.astype(int)].set(bracket.mean())

        bracket = jax.lax.fori_loop(0, _HALVINGS, narrow, jnp.array([0.0, 1.0]))
        # A little room clears the instant itself, at which `heaviside` is halfway.
        shares = jnp.concatenate([bracket + jnp.array([-1e-11, 1e-11]), jnp.array([0.0, 1.0])])
        slopes = jax.vmap(lambda share: vector_field(*point(step, share)))(shares)
        people = sum(jnp.abs(point(step, 0.0)[2][name]).sum() for name in solution.parts.compartments)
        is_jump = joined(
            jnp.abs(slopes[name][0] - slopes[name][1])
            > _OF_SLOPE * jnp.abs(slopes[name][2:]).max(axis=0)
            + _OF_PEOPLE * people * (name not in solution.parts.auxiliary)
            for name in _mattering(found, solution, watched)
        )
        return jnp.where(turning.any() & is_jump.any(), one[1][step], jnp.inf)

    by_step = jax.lax.map(lambda step: (turns(step) & owns).any(axis=1), jnp.arange(len(one[1])))
    counts = jnp.cumsum(by_step, axis=0)
    ranks = 1 + jnp.linspace(0, 1, _TURNS_TRIED)[:, None] * (counts[-1] - 1)
    steps = (counts >= ranks.round()[:, None]).argmax(axis=1)
    days = jax.lax.map(day_of_jump, (steps.ravel(), jnp.tile(owns, (_TURNS_TRIED, 1))))
    return days.reshape(steps.shape).min(axis=0)


def _mattering(found: Equations, solution: Solution, watched: tuple[str, ...]) -> list[str]:
    """A tally that nothing reads may jump without harm, unless it is watched or a series could read it."""
    parts = solution.parts
    is_known = watched and all(name in parts.states for name in watched)
    idle = set(parts.auxiliary) - found.states_behind(found.graph.outputs) - set(watched) if is_known else ()
    return [name for name in parts.moving if name not in idle]
