"""The largest eigenvalue of F / V, where F makes new infections and V moves the infected on.

LAPACK is avoided, because two batched calls at once can deadlock XLA's thread pool on two cores.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from .._model.numbers import divide

Vector = Float[Array, " n"]
Linear = Callable[[Vector], Vector]
_LARGEST_DENSE = 128
# The size of the basis and the most steps. A small basis is quicker, but can stall.
_QUICK, _THOROUGH = (10, 400), (40, 3000)
# One-way travel can make the error many times the residual, so the aim is tighter than the need.
_AIM, _NEED = 1e-8, 1e-6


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
    ratio, right = _settled(fixed, start)
    turned = [lambda x, it=it: jax.linear_transpose(it, start)(x)[0] for it in fixed]
    left = _settled(turned, jnp.ones_like(start))[1]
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

    basis: tuple[Float[Array, "basis n"], ...]
    small: Float[Array, "basis basis"]
    used: Any
    best: Float[Array, " basis"]
    previous: Float[Array, " basis"]
    ratio: Array
    residual: Vector
    steps: Any


def _settled(operators: Sequence[Any], start: Vector) -> tuple[Array, Vector]:
    quick = _iterated(operators, start, *_QUICK)
    return jax.lax.cond(jnp.isnan(quick[0]), lambda: _iterated(operators, start, *_THOROUGH), lambda: quick)


def _iterated(operators: Sequence[Any], start: Vector, size: int, most_steps: int) -> tuple[Array, Vector]:
    """Davidson's method, which needs no matrix and never solves with V. It gives NaN if it does not settle.

    Power iteration would crawl where many places have nearly the same number.
    """
    new, exits, rough_stay = operators

    def step(search: _Search) -> _Search:
        x = rough_stay(search.residual)
        added = x, exits(x), new(x)
        overlap = search.basis[1] @ added[1]
        added = [vector - overlap @ old for vector, old in zip(added, search.basis, strict=True)]
        added = [vector * divide(1.0, jnp.linalg.norm(added[1])) for vector in added]
        basis = tuple(old.at[search.used].set(it) for it, old in zip(added, search.basis, strict=True))
        small = search.small.at[search.used].set(basis[2] @ added[1])
        small = small.at[:, search.used].set(basis[1] @ added[2])
        projector = _projector(small)
        best = _unit(projector[:, jnp.abs(projector).sum(axis=0).argmax()])
        ratio = best @ small @ best
        residual = best @ basis[2] - ratio * (best @ basis[1])
        return _Search(basis, small, search.used + 1, best, search.best, ratio, residual, search.steps + 1)

    def is_rough(search: _Search, residual: float = _AIM) -> Array:
        tolerance = max(residual, 100 * float(jnp.finfo(start.dtype).eps))
        return jnp.linalg.norm(search.residual) > tolerance * jnp.abs(search.ratio)

    def fill_and_restart(search: _Search) -> _Search:
        search = jax.lax.while_loop(lambda it: is_rough(it) & (it.used < size), step, search)
        other = search.previous
        for _ in range(2):
            other = _unit(other - (other @ search.best) * search.best)
        kept = jnp.stack([search.best, other])
        basis = tuple(jnp.zeros_like(old).at[:2].set(kept @ old) for old in search.basis)
        small = jnp.zeros_like(search.small).at[:2, :2].set(kept @ search.small @ kept.T)
        return search._replace(basis=basis, small=small, used=2, best=jnp.eye(size)[0])

    none, empty = jnp.zeros(size), jnp.zeros((size, len(start)))
    first = _Search((empty,) * 3, jnp.diag(none), 0, none, none, jnp.zeros(()), start, 0)
    last = jax.lax.while_loop(lambda it: is_rough(it) & (it.steps < most_steps), fill_and_restart, first)
    return jnp.where(is_rough(last, _NEED), jnp.nan, last.ratio), last.basis[0][0]


def _unit(vector: Array) -> Array:
    return divide(vector, jnp.linalg.norm(vector))
