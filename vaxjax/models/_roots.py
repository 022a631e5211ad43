"""Roots that outcomes rest on. Their gradients are implicit, so they cost one more evaluation."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from .._model.numbers import divide
from .._solver.solution import Number

Pair = Float[Array, " 2"]
_MOST_STEPS = 100


def root_between(
    function: Callable[[Number], Number], low: ArrayLike, high: ArrayLike, *, is_smooth: bool = True
) -> Number:
    """Where `function` passes through 0, or NaN if it has the same sign at both ends.

    This is false position with the Pegasus rule. `function` is called in one place, since it may be a solve
    that is slow to compile. Unless it `is_smooth`, it is never differentiated, and the root is rough.
    """
    ends = jax.lax.stop_gradient(jnp.stack([jnp.asarray(low, float), jnp.asarray(high, float)]))

    def search(function: Callable[[Number], Number], start: Number) -> tuple[Number, Number]:
        def step(state: Any) -> Any:
            count, (a, at_a), (b, at_b) = state
            x = jnp.where(count < 2, ends[jnp.minimum(count, 1)], b - at_b * divide(b - a, at_b - at_a))
            at_x = function(x)
            moves = (count < 2) | (at_x * at_b < 0)
            kept = jnp.where(moves, b, a), jnp.where(moves, at_b, at_a * divide(at_b, at_b + at_x))
            return count + 1, kept, (x, at_x)

        def has_root(state: Any) -> Array:
            _, (_, at_a), (_, at_b) = state
            return jnp.sign(at_a) * jnp.sign(at_b) + (at_a == at_b) <= 0

        def goes_on(state: Any) -> Array:
            count, (a, at_a), (b, at_b) = state
            next_move = jnp.abs(at_b * divide(b - a, at_b - at_a))
            is_rough = next_move > (1e-11 if is_smooth else 1e-5) * (ends[1] - ends[0])
            return (count < 2) | (has_root(state) & is_rough & (count < _MOST_STEPS))

        point = start, jnp.zeros(())
        last = jax.lax.while_loop(goes_on, step, (0, point, point))
        return last[2][0], has_root(last).astype(float)

    if is_smooth:
        root, found = jax.lax.custom_root(function, ends[0], search, _solve_one, has_aux=True)
    else:
        root, found = search(function, ends[0])
    return jnp.where(found > 0, root, jnp.nan)


def newton_pair(function: Callable[[Pair], Pair], start: Pair) -> Pair:
    """The root of two equations that Newton's method reaches from `start`, or NaN if it does not settle."""

    def search(function: Callable[[Pair], Pair], start: Pair) -> tuple[Pair, Number]:
        def step(state: Any) -> Any:
            count, point, _ = state
            value, linear = jax.linearize(function, point)
            move = _solve_two(linear, value)
            return count + 1, point - move, jnp.abs(move).sum()

        def is_rough(state: Any) -> Array:
            return state[2] > 1e-10 * jnp.abs(state[1]).sum() + 1e-17

        last = jax.lax.while_loop(
            lambda state: is_rough(state) & (state[0] < _MOST_STEPS), step, (0, start, jnp.ones(()))
        )
        return last[1], is_rough(last).astype(float)

    root, unsettled = jax.lax.custom_root(function, start, search, _solve_two, has_aux=True)
    return jnp.where(unsettled > 0, jnp.nan, root)


def _solve_one(linear: Callable[[Number], Number], value: Number) -> Number:
    return value * divide(1.0, linear(jnp.ones(())))


def _solve_two(linear: Callable[[Pair], Pair], value: Pair) -> Pair:
    (a, c), (b, d) = linear(jnp.array([1.0, 0.0])), linear(jnp.array([0.0, 1.0]))
    return jnp.stack([d * value[0] - b * value[1], a * value[1] - c * value[0]]) * divide(1.0, a * d - b * c)
