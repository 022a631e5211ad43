"""The unbounded vector in which a problem is searched and sampled."""

import math
import threading
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, ArrayLike, Float
from numpyro.distributions import transforms
from numpyro.infer.util import log_density

from ..._batch.execute import map_rows
from .problem import Problem, Values

_CHUNK = 250
# NumPyro keeps one stack of handlers for all threads, and NUTS is traced beside the search.
_HANDLERS = threading.RLock()
Position = Float[ArrayLike, " dim"]


def _unwrapped(prior: dist.Distribution) -> tuple[dist.Distribution, list[Any]]:
    """A prior's base, and the maps from it. A log-uniform prior is then searched on the log scale."""
    while isinstance(prior, dist.Independent | dist.ExpandedDistribution):
        prior = prior.base_dist
    if isinstance(prior, dist.TransformedDistribution):
        return _unwrapped(prior.base_dist)[0], list(prior.transforms)
    return prior, []


def _maps(problem: Problem) -> dict[str, Any]:
    unwrapped = {name: _unwrapped(problem.priors[name]) for name in problem.order}
    return {
        name: transforms.ComposeTransform([transforms.biject_to(base.support), *outer])
        for name, (base, outer) in unwrapped.items()
    }


def slices(problem: Problem) -> dict[str, slice]:
    """Where each site lies in the vector."""
    sizes = [
        math.prod(each.inverse_shape(problem.priors[name].shape())) for name, each in _maps(problem).items()
    ]
    ends = np.cumsum(sizes).tolist()
    return {name: slice(end - size, end) for name, size, end in zip(problem.order, sizes, ends, strict=True)}


def is_two_sided(problem: Problem) -> np.ndarray:
    """For each coordinate, whether it is the log odds of a place between two bounds."""
    supports = [_unwrapped(problem.priors[name])[0].support for name in problem.order]
    both = [hasattr(support, "lower_bound") and hasattr(support, "upper_bound") for support in supports]
    return np.repeat(both, [where.stop - where.start for where in slices(problem).values()])


def values_at(problem: Problem, position: Position) -> tuple[Values, Float[Array, ""]]:
    """The sites' values, and the log of the volume that a unit of position covers there."""
    values, log_volume, places = {}, jnp.zeros(()), slices(problem)
    for name, each in _maps(problem).items():
        free = jnp.asarray(position)[places[name]].reshape(each.inverse_shape(problem.priors[name].shape()))
        values[name] = each(free)
        log_volume += jnp.sum(each.log_abs_det_jacobian(free, values[name]))
    return values, log_volume


def site_values(problem: Problem, positions: Float[np.ndarray, "chain draw dim"]) -> dict[str, np.ndarray]:
    """The sites' values at many positions, in the problem's order."""
    found = map_rows(values_at, (), (problem,), np.concatenate(positions), _CHUNK)[0]
    return {name: found[name].reshape(positions.shape[:2] + found[name].shape[1:]) for name in problem.order}


def energy(problem: Problem, position: Position) -> Float[Array, ""]:
    """Minus the log posterior density of the position. It is infinite where the solve fails."""
    values, log_volume = values_at(problem, position)
    with _HANDLERS:
        return -log_density(problem, (), {}, values)[0] - log_volume


def with_gradient(function: Any, point: Any) -> tuple[Float[Array, ""], Float[Array, " dim"]]:
    """The value and gradient, or infinity and zeros if either is not finite."""
    value, gradient = jax.value_and_grad(function)(point)
    is_finite = jnp.isfinite(value) & jnp.isfinite(gradient).all()
    return jnp.where(is_finite, value, jnp.inf), jnp.where(is_finite, gradient, 0.0)


@jax.jit
def energy_and_gradient(
    problem: Problem, position: Position
) -> tuple[Float[Array, ""], Float[Array, " dim"]]:
    return with_gradient(lambda position: energy(problem, position), position)


def prior_positions(problem: Problem, count: int, seed: int) -> Float[np.ndarray, "draw dim"]:
    """Draws from the priors."""
    chunks = [
        _prior_positions(problem, np.asarray(seed), np.asarray(first)) for first in range(0, count, _CHUNK)
    ]
    return np.clip(np.concatenate(chunks)[:count], -1e6, 1e6)


@jax.jit
def _prior_positions(problem: Problem, seed: ArrayLike, first: ArrayLike) -> Float[Array, "draw dim"]:
    keys = jax.random.split(jax.random.fold_in(jax.random.key(seed), first), len(problem.order))
    values = {
        name: problem.priors[name].sample(key, (_CHUNK,))
        for name, key in zip(problem.order, keys, strict=True)
    }
    maps = _maps(problem)
    return jax.vmap(lambda row: jnp.concatenate([jnp.ravel(maps[name].inv(row[name])) for name in maps]))(
        values
    )
