"""A count that is now and then far off, as when a backlog is cleared or a week goes unreported."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array
from numpyro.distributions import constraints

from .negative_binomial import NegativeBinomial


class _Kinds(NamedTuple):
    shares: np.ndarray
    factors: np.ndarray
    floors: np.ndarray


# Usual periods, rough ones, and wild ones. Each has the variance `m + (factor * size**2 + floor) * m**2`.
KINDS = _Kinds(np.array([0.88, 0.1, 0.02]), np.array([1.0, 9.0, 1.0]), np.array([0.0, 0.0, 2.0]))


class HeavyTailed(dist.Distribution):
    """A mixture of negative binomials, all with the mean `loc`."""

    arg_constraints = {"loc": constraints.positive, "size": constraints.positive}  # noqa: RUF012
    support = constraints.nonnegative_integer  # pyright: ignore[reportIncompatibleMethodOverride, reportAssignmentType]

    def __init__(self, loc: Any, size: Any, *, validate_args: bool | None = None) -> None:
        self.loc, self.size = loc, size
        super().__init__(jnp.broadcast_shapes(jnp.shape(loc), jnp.shape(size)), validate_args=validate_args)

    def _kinds(self) -> NegativeBinomial:
        shape = 1 / (KINDS.factors * jnp.expand_dims(self.size, -1) ** 2 + KINDS.floors)
        return NegativeBinomial(shape, shape / jnp.expand_dims(self.loc, -1), validate_args=False)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return jax.nn.logsumexp(self._kinds().log_prob(jnp.expand_dims(value, -1)) + np.log(KINDS.shares), -1)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        for_kind, for_count = jax.random.split(key)
        kind = jax.random.categorical(
            for_kind, np.log(KINDS.shares), shape=(*sample_shape, *self.batch_shape)
        )
        counts = jnp.asarray(self._kinds().sample(for_count, sample_shape))
        return jnp.take_along_axis(counts, kind[..., None], axis=-1)[..., 0]
