"""Fit a transport to draws and to the gradients of the energy at them.

For a standard normal, the gradient of the energy at a point is the point itself. The transport is fitted to
make that hold (score matching; Hyvarinen, 2005). Each draw gives as many equations as there are parameters,
and needs no further solve, so a few hundred are enough.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Float

from .transport import LARGEST_STRETCH, REACH, SQUARED, Transport, terms

Draws = Float[np.ndarray, "draw dim"]
TRAINING_DRAWS = 400
_SPARSITY = 0.2
_STEPS = 150


class _Lesson(NamedTuple):
    """The draws, padded to one size. `units` scales each coefficient, and is 0 for those that must stay 0."""

    x: Draws
    slopes: Draws
    weights: Float[ArrayLike, " draw"]
    term_values: Float[ArrayLike, "draw term"]
    term_slopes: Float[ArrayLike, "draw factor term"]
    factor_places: Float[ArrayLike, "factor dim"]
    units: dict[str, Any]


def learnt(transport: Transport, positions: Draws, gradients: Draws) -> Transport:
    """`transport` with its shape fitted to at most `TRAINING_DRAWS` draws."""
    root, count = np.asarray(transport.root), min(len(positions), TRAINING_DRAWS)
    rows = -1 - np.arange(TRAINING_DRAWS) % count
    x, slopes = np.linalg.solve(root, (positions[rows] - transport.centre).T).T, gradients[rows] @ root
    dim = x.shape[1]
    # Gradients are large along the coordinates that bend the others.
    ranked = np.argsort(-np.abs(slopes).mean(axis=0))
    factors = terms(ranked)
    values, term_slopes = _terms_at(x, factors)
    is_earlier = np.where(factors == dim, 0, factors).max(axis=1) < np.arange(dim)[:, None]
    by_term = is_earlier / np.sqrt(1e-12 + np.mean(values**2 + np.sum(term_slopes**2, axis=1), axis=0))
    by_coordinate = np.tri(dim, k=-1) / np.sqrt(1 + np.mean(x**2, axis=0))
    units = {"offset": np.ones(dim), "base_log_scale": np.ones(dim)}
    units |= {"linear": by_coordinate, "stretch": by_coordinate, "curved": by_term}
    used = ranked[:SQUARED]
    lesson = jax.device_put(
        _Lesson(
            x,
            slopes,
            1.0 * (np.arange(TRAINING_DRAWS) < count),
            values,
            term_slopes[:, used],
            np.eye(dim)[used],
            units,
        )
    )
    flat, unravel = ravel_pytree(units)

    def loss(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = _mismatch(coefficients, lesson)
        return float(value), np.asarray(gradient)

    found = scipy.optimize.minimize(
        loss, np.zeros(len(flat)), jac=True, method="L-BFGS-B", options={"maxiter": _STEPS}
    )
    if not np.isfinite(found.fun):
        return transport
    return transport._replace(factors=factors, **jax.device_get(unravel(found.x * np.asarray(flat))))


def _terms_at(
    x: Draws, factors: np.ndarray
) -> tuple[Float[np.ndarray, "draw term"], Float[np.ndarray, "draw dim term"]]:
    """Each term's value, and its derivative by each coordinate."""
    soft = np.column_stack([REACH * np.tanh(x / REACH), np.ones(len(x))])
    values, slopes = soft[:, factors], np.zeros((*soft.shape, len(factors)))
    for place in range(3):
        slopes[:, factors[:, place], np.arange(len(factors))] += np.delete(values, place, axis=2).prod(axis=2)
    return values.prod(axis=2), (slopes * (1 - (soft / REACH) ** 2)[:, :, None])[:, :-1]


@jax.jit
@jax.value_and_grad
def _mismatch(coefficients: Array, lesson: _Lesson) -> Float[Array, ""]:
    units, unravel = ravel_pytree(lesson.units)
    raw, shape, x = unravel(coefficients), unravel(coefficients * units), lesson.x
    squashed = jnp.tanh(x @ shape["stretch"].T / LARGEST_STRETCH)
    scale = jnp.exp(shape["base_log_scale"] + LARGEST_STRETCH * squashed)
    gap = x - shape["offset"] - x @ shape["linear"].T - lesson.term_values @ shape["curved"].T
    # How each coordinate moves with those before it, at a fixed normal point.
    moves = jnp.einsum("nft,it,fj->inj", lesson.term_slopes, shape["curved"], lesson.factor_places)
    moves += shape["linear"][:, None] + (gap * (1 - squashed**2)).T[:, :, None] * shape["stretch"][:, None]

    def pass_back(slopes: Array, row: tuple[Array, Array]) -> tuple[Array, None]:
        return slopes + slopes[:, row[0], None] * row[1], None

    with_volume = lesson.slopes - (1 - squashed**2) @ shape["stretch"]
    slopes, _ = jax.lax.scan(pass_back, with_volume, (jnp.arange(len(moves)), moves), reverse=True)
    # The root keeps a few draws in the tails from taking over.
    misfit = jnp.sqrt(1 + jnp.sum((slopes * scale - gap / scale) ** 2, axis=1) / 4)
    size = sum(jnp.sum(jnp.sqrt(raw[name] ** 2 + 1e-3)) for name in ("curved", "stretch"))
    return (jnp.dot(lesson.weights, misfit) + _SPARSITY * size) / jnp.sum(lesson.weights)
