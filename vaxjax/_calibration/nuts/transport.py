"""A learned change of variables that makes a narrow, curved posterior look like a standard normal.

It starts as the normal approximation at a mode. Each coordinate then gets a mean that is a polynomial in the
coordinates before it, and a scale that is log-linear in them. NUTS is exact for any such map: a poor one only
costs time.
"""

from itertools import combinations_with_replacement as products
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from ..search.modes import Mode, Vector

# Polynomials see each coordinate through a tanh this wide, so that they stay tame beyond the draws.
REACH = 12.0
LARGEST_STRETCH = 2.0
SQUARED, CUBED = 12, 5


class Transport(NamedTuple):
    """`position = centre + root @ x`, where `x[i] = mean(x)[i] + exp(log_scale(x)[i]) * normal[i]`.

    A row of `factors` lists the three factors of a term, where the last index stands for 1. Each coordinate
    has coefficients only on those before it.
    """

    centre: Float[ArrayLike, " dim"]
    root: Float[ArrayLike, "dim dim"]
    log_root: Float[ArrayLike, ""]
    factors: Int[ArrayLike, "term 3"]
    offset: Float[ArrayLike, " dim"]
    linear: Float[ArrayLike, "dim dim"]
    curved: Float[ArrayLike, "dim term"]
    base_log_scale: Float[ArrayLike, " dim"]
    stretch: Float[ArrayLike, "dim dim"]

    def shape_at(self, x: Any, xp: Any) -> tuple[Any, Any]:
        """Each coordinate's mean and log scale, given those before it. `xp` is `jax.numpy` or `numpy`."""
        soft = xp.append(REACH * xp.tanh(x / REACH), 1.0)
        # Products with 0 and 1 pick the factors. Indexing would need a scatter in the gradient.
        first, second, third = (xp.transpose(self.factors)[:, :, None] == xp.arange(len(soft))) @ soft
        mean = self.offset + self.linear @ x + self.curved @ (first * second * third)
        return mean, self.base_log_scale + LARGEST_STRETCH * xp.tanh(self.stretch @ x / LARGEST_STRETCH)

    def position(self, normal: Array) -> tuple[Float[Array, " dim"], Float[Array, ""]]:
        """The position of a standard normal point, and the log of the volume that it stretches to."""

        def settle(x: Array, _: None) -> tuple[Array, Array]:
            mean, log_scale = self.shape_at(x, jnp)
            return mean + jnp.exp(log_scale) * normal, log_scale.sum()

        # Each pass settles one more coordinate.
        x, log_volumes = jax.lax.scan(settle, normal, length=len(normal))
        return jnp.dot(self.root, x) + self.centre, log_volumes[-1] + self.log_root

    def normal(self, position: Vector) -> Vector:
        x = np.linalg.solve(self.root, position - self.centre)
        mean, log_scale = self.shape_at(x, np)
        return (x - mean) * np.exp(-log_scale)


def terms(ranked: Any) -> Int[np.ndarray, "term 3"]:
    """The squares and products of the first coordinates in `ranked`, and the cubes of the very first."""
    pairs = [(*pair, len(ranked)) for pair in products(ranked[:SQUARED], 2)]
    return np.array([*pairs, *products(ranked[:CUBED], 3)])


def unbent(mode: Mode, spread: Vector) -> Transport:
    """The normal approximation at `mode`, with the coordinates that the data constrain least put first."""
    left, columns = mode.covariance / np.outer(spread, spread), []
    for _ in spread:
        loosest = np.argmax(np.diag(left))
        columns.append(left[:, loosest] / np.sqrt(left[loosest, loosest]))
        left = left - np.outer(columns[-1], columns[-1])
    root, dim, factors = spread[:, None] * np.array(columns).T, len(spread), terms(range(len(spread)))
    log_root, row, square = np.asarray(np.linalg.slogdet(root)[1]), np.zeros(dim), np.zeros((dim, dim))
    return Transport(
        mode.position, root, log_root, factors, row, square, np.zeros((dim, len(factors))), row, square
    )
