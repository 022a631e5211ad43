"""The largest eigenvalue of F / V, where F makes new infections and V moves the infected on.

LAPACK is avoided, because two batched calls at once can deadlock XLA's thread pool on two cores.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._model.numbers import divide

Vector = Float[Array, " n"]
Linear = Callable[[Vector], Vector]
_LARGEST_DENSE = 128
_BASIS, _MOST_STEPS, _RESIDUAL = 16, 3000, 1e-7


def largest_ratio(new: Linear, exits: Linear, rough_stay: Linear, entered: Bool[np.ndarray, " n"]) -> Array:
    """`new` is F and `exits` is V. `rough_stay` is a cheap guess at V's inverse. F fills only `entered`."""
    if len(entered) <= _LARGEST_DENSE:
        unit = jnp.eye(len(entered))
        gains, losses = (jax.vmap(operator, out_axes=1)(unit) for operator in (new, exits))
        matrix = gains[entered] @ _days_spent(losses, unit[:, entered])
        if len(matrix) == 1:
            return matrix[0, 0]
        # Unlike that of `eig`, this derivative survives repeated eigenvalues.
        projector = _projector(jax.lax.stop_gradient(matrix))
        return divide(jnp.sum(projector.T * matrix), jnp.trace(projector))
    start = jnp.asarray(entered, float)
    fixed = [_without_gradient(operator, start) for operator in (new, exits, rough_stay)]
    ratio, right = _iterated(*fixed, start)
    turned = [lambda x, it=it: jax.linear_transpose(it, start)(x)[0] for it in fixed]
    left = _iterated(*turned, jnp.ones_like(start))[1]
    change = divide(left @ (new(right) - ratio * exits(right)), jax.lax.stop_gradient(left @ exits(right)))
    return _with_slope_of(ratio, change)


def _without_gradient(operator: Linear, example: Vector) -> Linear:
    pure, closed_over = jax.closure_convert(operator, example)
    closed_over = jax.lax.stop_gradient(closed_over)
    return lambda x: pure(x, *closed_over)


@jax.custom_jvp
def _with_slope_of(value: Array, other: Array) -> Array:
    """`value`, with the derivative of `other`, which is never worked out unless that is asked for."""
    return value


_with_slope_of.defjvp(lambda primals, tangents: (primals[0], tangents[1]))


def _days_spent(exits: Float[Array, "n n"], entries: Float[Array, "n entry"]) -> Float[Array, "n entry"]:
    """Solve `exits @ days = entries`. A matrix of flows needs no pivoting."""
    size = len(exits)

    def eliminate(pivot: Any, table: Array) -> Array:
        row = table[pivot] / table[pivot, pivot]
        return table - jnp.outer(table[:, pivot] - (jnp.arange(size) == pivot), row)

    return jax.lax.fori_loop(0, size, eliminate, jnp.hstack([exits, entries]))[:, size:]


def _projector(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """A very high power, whose columns lie along the leading eigenvector."""

    def square(_: int, power: Array) -> Array:
        power = divide(power, jnp.abs(power).max())
        return power @ power

    # The shift stops infection that alternates between two groups from making the powers cycle.
    return jax.lax.fori_loop(0, 24, square, matrix + 0.1 * jnp.abs(matrix).max() * jnp.eye(len(matrix)))


class _Search(NamedTuple):
    """`basis` holds vectors x, then V x, which are orthonormal, then F x. `small` is F / V within them."""

    basis: Float[Array, "3 basis n"]
    small: Float[Array, "basis basis"]
    used: Any
    best: Float[Array, " basis"]
    previous: Float[Array, " basis"]
    ratio: Array
    residual: Vector
    steps: Any


def _iterated(new: Linear, exits: Linear, rough_stay: Linear, start: Vector) -> tuple[Array, Vector]:
    """Davidson's method, which needs no matrix and never solves with V. It gives NaN if it does not settle.

    Power iteration would crawl where many places have nearly the same number.
    """

    def restarted(search: _Search) -> _Search:
        other = search.previous
        for _ in range(2):
            other = _unit(other - (other @ search.best) * search.best)
        kept = jnp.zeros((_BASIS, _BASIS)).at[:2].set(jnp.stack([search.best, other]))
        return search._replace(
            basis=kept @ search.basis, small=kept @ search.small @ kept.T, used=2, best=jnp.eye(_BASIS)[0]
        )

    def step(search: _Search) -> _Search:
        search = jax.lax.cond(search.used == _BASIS, restarted, lambda it: it, search)
        x = rough_stay(search.residual)
        added = jnp.stack([x, exits(x), new(x)])
        for _ in range(2):
            added -= (search.basis[1] @ added[1]) @ search.basis
        added = divide(added, jnp.linalg.norm(added[1]))
        basis = search.basis.at[:, search.used].set(added)
        small = (
            search.small.at[search.used].set(basis[2] @ added[1]).at[:, search.used].set(basis[1] @ added[2])
        )
        projector = _projector(small)
        best = _unit(projector[:, jnp.abs(projector).sum(axis=0).argmax()])
        ratio = best @ small @ best
        residual = best @ basis[2] - ratio * (best @ basis[1])
        return _Search(basis, small, search.used + 1, best, search.best, ratio, residual, search.steps + 1)

    def is_rough(search: _Search) -> Array:
        tolerance = max(_RESIDUAL, 100 * float(jnp.finfo(start.dtype).eps))
        return jnp.linalg.norm(search.residual) > tolerance * jnp.abs(search.ratio)

    none = jnp.zeros(_BASIS)
    first = _Search(
        jnp.zeros((3, _BASIS, len(start))), jnp.diag(none), 0, none, none, jnp.zeros(()), start, 0
    )
    last = jax.lax.while_loop(lambda it: is_rough(it) & (it.steps < _MOST_STEPS), step, first)
    return jnp.where(is_rough(last), jnp.nan, last.ratio), last.best @ last.basis[0]


def _unit(vector: Array) -> Array:
    return divide(vector, jnp.linalg.norm(vector))
