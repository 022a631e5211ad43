"""The negative binomial, with a log density whose derivatives compile several times sooner than NumPyro's."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax.scipy.special import gammaln
from jaxtyping import Array

# Stirling's series is good to 1e-10 from here on.
_SHIFT = 6


class NegativeBinomial(dist.GammaPoisson):
    def log_prob(self, value: Any) -> Array:
        shape, rate = jnp.asarray(self.concentration), jnp.asarray(self.rate)
        return (
            _log_rising(shape, jnp.asarray(value, float))
            - gammaln(value + 1.0)
            - shape * jnp.log1p(1 / rate)
            - value * jnp.log1p(rate)
        )


def _log_rising(start: Array, count: Array) -> Array:
    """`gammaln(start + count) - gammaln(start)`, in a form that loses no digits when `start` is huge."""
    shifted = start + _SHIFT
    skipped = jnp.sum(jnp.log1p(count[..., None] / (start[..., None] + np.arange(_SHIFT))), axis=-1)
    leading = (shifted - 0.5) * jnp.log1p(count / shifted) + count * (jnp.log(shifted + count) - 1)
    return leading + _remainder(shifted + count) - _remainder(shifted) - skipped


def _remainder(x: Array) -> Array:
    inverse = 1 / x
    square = inverse * inverse
    return inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680)))
