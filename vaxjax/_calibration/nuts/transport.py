"""A learned change of variables that makes a narrow, curved posterior look like a standard normal.

It starts as the normal approximation at a mode. Each coordinate then gets a mean that is a polynomial in the
coordinates before it, and a scale that is log-linear in them. NUTS is exact for any such map: a poor one only
costs time.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ..search.modes import Mode, Vector

# Polynomials see each coordinate through a tanh this wide, so that they stay tame beyond the draws.
REACH = 40.0
LARGEST_STRETCH = 2.0
# How many coordinates may bend the others, and how many of those have cubes.
BENDING, CUBED = 24, 3


class Transport(NamedTuple):
    """`position = centre + root @ x`, where `x[i] = mean(x)[i] + exp(log_scale(x)[i]) * normal[i]`.

    `picks` chooses the factors from the coordinates. `curved` multiplies each factor by each of `products`.
    Each coordinate has coefficients only on those before it.
    """

    centre: Float[ArrayLike, " dim"]
    root: Float[ArrayLike, "dim dim"]
    log_root: Float[ArrayLike, ""]
    picks: Float[ArrayLike, "dim factor"]
    offset: Float[ArrayLike, " dim"]
    linear: Float[ArrayLike, "dim dim"]
    curved: Float[ArrayLike, "dim product factor"]
    base_log_scale: Float[ArrayLike, " dim"]
    stretch: Float[ArrayLike, "dim factor"]

    def position(self, normal: Array) -> tuple[Float[Array, " dim"], Float[Array, ""]]:
        """The position of a standard normal point, and the log of the volume that it stretches to."""

        def settle(known: tuple[Array, Array], row: tuple) -> tuple[tuple[Array, Array], Array]:
            (x, factors), (own, place, pick, offset, linear, curved, base, stretch) = known, row
            log_scale = base + LARGEST_STRETCH * jnp.tanh(stretch @ factors / LARGEST_STRETCH)
            value = (
                offset + linear @ x + products(factors, jnp) @ (curved @ factors) + jnp.exp(log_scale) * own
            )
            return (x + place * value, factors + pick * REACH * jnp.tanh(value / REACH)), log_scale

        nothing = jnp.zeros(len(normal)), jnp.zeros(np.shape(self.picks)[1])
        (x, _), log_scales = jax.lax.scan(settle, nothing, (normal, jnp.eye(len(normal)), *self[3:]))
        return jnp.dot(self.root, x) + self.centre, log_scales.sum() + self.log_root

    def normal(self, position: Vector) -> Vector:
        x = np.linalg.solve(self.root, position - self.centre)
        factors = REACH * np.tanh(x / REACH) @ self.picks
        mean = self.offset + self.linear @ x + self.curved @ factors @ products(factors, np)
        log_scale = self.base_log_scale + LARGEST_STRETCH * np.tanh(self.stretch @ factors / LARGEST_STRETCH)
        return (x - mean) * np.exp(-log_scale)


def products(factors: Any, xp: Any) -> Any:
    """The factors, and then the product of each pair of the first few. `xp` is `jax.numpy` or `numpy`."""
    first = factors[..., :CUBED]
    pairs = first[..., :, None] * first[..., None, :]
    return xp.concatenate([factors, pairs.reshape(*factors.shape[:-1], -1)], axis=-1)


def linear_transport(centre: Vector, root: Float[np.ndarray, "dim dim"]) -> Transport:
    dim = len(centre)
    count, row = min(dim, BENDING), np.zeros(dim)
    curved = np.zeros((dim, count + min(dim, CUBED) ** 2, count))
    log_root = np.asarray(np.linalg.slogdet(root)[1])
    return Transport(
        centre, root, log_root, np.eye(dim, count), row, 0 * root, curved, row, np.zeros((dim, count))
    )


def unbent(mode: Mode, spread: Vector) -> Transport:
    """The normal approximation at `mode`, with the coordinates that the data constrain least put first."""
    left, columns = mode.covariance / np.outer(spread, spread), []
    for _ in spread:
        loosest = np.argmax(np.diag(left))
        columns.append(left[:, loosest] / np.sqrt(left[loosest, loosest]))
        left = left - np.outer(columns[-1], columns[-1])
    return linear_transport(mode.position, spread[:, None] * np.array(columns).T)
