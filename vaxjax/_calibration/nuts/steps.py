"""A leapfrog step that is split where it would be inaccurate (Bou-Rabee, Carpenter, Kleppe and Liu, 2025).

One step size then serves the bulk of a posterior and its stiff tails. The step is halved until it nearly
conserves energy. It counts only if the way back would be split alike, which keeps the sampler exact.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

_MOST_HALVINGS = 3


class Point(NamedTuple):
    """The `energy` and its `gradient` are in normal coordinates."""

    normal: Any
    position: Any
    energy: Any
    gradient: Any


class Step(NamedTuple):
    point: Point
    momentum: Array
    halvings: Array
    is_reversible: Array


def step(at: Callable[[Array], Point], start: Point, momentum: Array, size: Array, slack: ArrayLike) -> Step:
    """`at` evaluates a normal point, and is traced once. `slack` is the change of energy that is allowed."""

    def crossed(state: tuple[Point, Array], size: Array, count: Array) -> tuple[tuple[Point, Array], Array]:
        def leapfrog(_: Array, state: tuple[Point, Array]) -> tuple[Point, Array]:
            halfway = state[1] - size / count / 2 * state[0].gradient
            point = at(state[0].normal + size / count * halfway)
            return point, halfway - size / count / 2 * point.gradient

        end = jax.lax.fori_loop(0, count, leapfrog, state)
        change = end[0].energy - state[0].energy + (end[1] @ end[1] - state[1] @ state[1]) / 2
        return end, jnp.abs(change) <= slack

    def attempt(state: tuple[Step, Array, Array]) -> tuple[Step, Array, Array]:
        """Going forward it tries ever more halvings. Going back it checks that no fewer would do."""
        found, halvings, is_back = state
        origin = _either(is_back, (found.point, found.momentum), (start, momentum))
        end, is_accurate = crossed(origin, jnp.where(is_back, -size, size), 1 << halvings)
        turns = ~is_back & (is_accurate | (halvings == _MOST_HALVINGS))
        checked = found._replace(is_reversible=~is_accurate)
        found = _either(is_back, checked, Step(*end, halvings, jnp.array(True)))
        return found, jnp.where(turns, 0, halvings + 1), is_back | turns

    def goes_on(state: tuple[Step, Array, Array]) -> Array:
        found, halvings, is_back = state
        return ~is_back | (
            found.is_reversible & (halvings < found.halvings) & jnp.isfinite(found.point.energy)
        )

    zero = jnp.zeros((), int)
    first = Step(start, momentum, zero, jnp.array(True))
    return jax.lax.while_loop(goes_on, attempt, (first, zero, jnp.array(False)))[0]


def _either(condition: Array, one: Any, other: Any) -> Any:
    return jax.tree.map(lambda one, other: jnp.where(condition, one, other), one, other)
