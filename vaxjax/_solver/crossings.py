"""The steps of a model with triggers. A step ends early where a signal crosses its level."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from .._model.model import AbstractModel
from .._model.numbers import divide, joined
from .._model.structure import Structure
from .._types import State
from .events import overshoots, switched
from .grid import hermite
from .plan import Plan
from .rk4 import stage_times

# Where in a step the signals are looked at, since one can cross and come back.
_SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)
_HALVINGS = 44


def most_switches(parts: Structure, plan: Plan) -> int:
    return max(50, (plan.end - plan.start) // 3) + 10 * sum(map(math.prod, parts.triggers.values()))


def stepped(
    model: AbstractModel,
    parts: Structure,
    plan: Plan,
    nodes: Float[Array, " node"],
    first: tuple[State, State],
    advance: Callable[[State, Any], Any],
    at_node: Callable[[State, Array], State],
) -> tuple[Float[Array, " time"], dict[str, Array], tuple]:
    """The times reached, the last state and the history. With too many switches, the last state is NaN.

    `first` holds the moving and the still states. `at_node` acts at the end of each step between `nodes`.
    """
    moving, still = first

    def step(carried: Any, _: None) -> Any:
        begin, node, y = carried
        goal = nodes[jnp.minimum(node + 1, len(nodes) - 1)]
        inside = stage_times(begin, goal, plan.nudge)
        after, (_, leaving, arriving) = advance(y, (begin, goal, inside))
        curve = y, after, leaving, arriving

        def past(curve: Any, ends: Any, share: Any) -> dict[str, Array]:
            state = _along(curve, share)
            return overshoots(model, parts, ends[0] + share * (ends[1] - ends[0]), {**state, **still})

        def gauges(share: Any, fixed: bool = True) -> Array:
            given = curve, (inside.start, inside.end)
            return joined(past(*(jax.lax.stop_gradient(given) if fixed else given), share).values())

        looks = jax.vmap(gauges)(jnp.array(_SHARES)) > 0
        is_switch, crosses = looks[0].any(), looks.any() & ~looks[0].any()
        share = _crossing(gauges, looks.any(axis=1).argmax(), crosses)
        share = jnp.where(is_switch, 0.0, jnp.where(crosses, share, 1.0))
        reached, slope = jax.jvp(lambda it: _along(curve, it), (share,), (1.0,))
        is_whole = ~(is_switch | crosses)
        flipped = switched(y, past(jax.lax.stop_gradient(curve), (inside.start, inside.start), 0.0))
        after = jax.tree.map(
            lambda *each: jnp.select([is_switch, crosses], each[:2], each[2]),
            flipped,
            reached,
            at_node(after, node),
        )
        record = y, *(jax.tree.map(lambda it: share * it, slopes) for slopes in (leaving, slope))
        finish = jnp.where(is_whole, goal, begin + share * (goal - begin))
        return (finish, node + is_whole, after), (begin, record)

    # Each switch cuts one step in two, and takes one more of no length.
    count = len(nodes) + 2 * most_switches(parts, plan)
    (_, node, final), (times, history) = jax.lax.scan(
        jax.checkpoint(step, prevent_cse=False), (nodes[0], jnp.array(0), dict(moving)), length=count
    )
    return times, jax.tree.map(lambda it: jnp.where(node >= len(nodes), it, jnp.nan), final), history


def _along(curve: tuple, share: Any) -> dict[str, Array]:
    return jax.tree.map(functools.partial(hermite, share=share), *curve)


def _crossing(gauges: Callable[..., Array], look: Array, crosses: Array) -> Array:
    """The share of the step just after the first crossing, with the implicit derivative."""

    def narrow(bracket: Any) -> Any:
        count, low, high = bracket
        is_past = gauges(middle := (low + high) / 2).max() > 0
        return count + 1, jnp.where(is_past, low, middle), jnp.where(is_past, middle, high)

    first = 0, jnp.array(_SHARES)[jnp.maximum(look - 1, 0)], jnp.array(_SHARES)[look]
    share = jax.lax.while_loop(lambda it: crosses & (it[0] < _HALVINGS), narrow, first)[2]
    gauge, slope = jax.jvp(gauges, (share,), (jnp.ones_like(share),))
    cause = gauge.argmax()
    moved = gauges(share, fixed=False)[cause]
    # A little further, so that rounding cannot leave the signal short of its level.
    beyond = jnp.minimum(share + 1e3 * jnp.finfo(share.dtype).eps, 1)
    return beyond - divide(moved - jax.lax.stop_gradient(moved), jnp.where(crosses, slope[cause], 0.0))
