"""The unbounded vector in which a problem is searched and sampled."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jaxtyping import Array, ArrayLike, Float
from numpyro.distributions import transforms

from ..._batch.execute import map_rows
from .problem import Problem, Values

_CHUNK = 250
Position = Float[ArrayLike, " dim"]


def _unwrapped(prior: dist.Distribution) -> tuple[dist.Distribution, list[Any]]:
    """A prior's base, and the maps from it. A log-uniform prior is then searched on the log scale."""
    while isinstance(prior, dist.Independent | dist.ExpandedDistribution):
        prior = prior.base_dist
    if isinstance(prior, dist.TransformedDistribution):
        return _unwrapped(prior.base_dist)[0], list(prior.transforms)
    return prior, []


def _map(prior: dist.Distribution) -> Any:
    base, outer = _unwrapped(prior)
    return transforms.ComposeTransform([transforms.biject_to(base.support), *outer])


def _maps(problem: Problem) -> dict[str, Any]:
    return {name: _map(problem.priors[name]) for name in problem.order}


def value_of(prior: dist.Distribution, coordinates: ArrayLike) -> np.ndarray:
    """The values of a site that is one number, at its `coordinates`."""
    return np.asarray(_map(prior)(coordinates))


def normal_in_coordinates(prior: dist.Distribution, mean: float, sd: float) -> dist.Distribution:
    """A prior with the same bounds and coordinate, in which it is normal."""
    maps = jax.tree.map(lambda leaf: np.asarray(leaf, float), _map(prior).parts)
    return dist.TransformedDistribution(
        dist.Normal(np.asarray(mean), np.asarray(sd)), maps, validate_args=False
    )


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
    expected, solved = problem.expected(values_at(problem, position)[0])
    return energy_given(problem, position, expected) + jnp.where(solved, 0.0, jnp.inf)


def energy_given(
    problem: Problem, position: Position, expected: list[Array], data: list[Array] | None = None
) -> Float[Array, ""]:
    """The energy if each stream has these means, and if it is given, this `data` in place of its own."""
    values, log_volume = values_at(problem, position)
    terms = [jnp.ravel(problem.priors[name].log_prob(values[name])) for name in problem.order]
    for index, (stream, mean) in enumerate(zip(problem.streams, expected, strict=True)):
        observed = stream.scaled(stream.value if data is None else data[index])
        terms.append(
            jnp.where(stream.fitted, stream.noise(mean, problem.fixed | values).log_prob(observed), 0)
        )
    return -jnp.sum(jnp.concatenate(terms)) - log_volume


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
    """Draws from the priors. A larger `count` adds to the same ones."""
    columns = []
    for index, name in enumerate(problem.order):
        prior, random = problem.priors[name], np.random.default_rng([seed, 0, index])
        base, outer = _unwrapped(prior)
        shape = (count, *prior.shape())
        keeps_shape = not any(each.domain.event_dim for each in outer)
        # The commonest families need no compiled sampler.
        if type(base) is dist.Normal and keeps_shape:
            drawn = np.asarray(base.loc) + np.asarray(base.scale) * random.normal(size=shape)
        elif type(base) is dist.Uniform and keeps_shape:
            drawn = random.logistic(size=shape)
        else:
            seeds = random.integers(2**32, size=(-(-count // _CHUNK), 2), dtype=np.uint32)
            drawn = np.concatenate([_sampled(prior, key) for key in seeds])[:count]
        columns.append(drawn.reshape(count, -1))
    return np.clip(np.hstack(columns), -1e6, 1e6)


def spread_of(draws: Float[np.ndarray, "draw dim"]) -> Float[np.ndarray, " dim"]:
    """Each coordinate's standard deviation, as its middle suggests."""
    return np.subtract(*np.quantile(draws, [0.84, 0.16], axis=0)) / 2


@jax.jit
def _sampled(prior: dist.Distribution, key: Array) -> Float[Array, "draw ..."]:
    return _map(prior).inv(prior.sample(jax.random.wrap_key_data(key, impl="threefry2x32"), (_CHUNK,)))


def replayable_positions(problem: Problem, count: int, seed: int) -> Float[np.ndarray, "draw dim"]:
    """As `prior_positions`, from a stream that must never change: a stored ABC fit replays draw for draw."""
    chunks = [_replayable(problem, np.asarray(seed), np.asarray(first)) for first in range(0, count, _CHUNK)]
    return np.clip(np.concatenate(chunks)[:count], -1e6, 1e6)


@jax.jit
def _replayable(problem: Problem, seed: ArrayLike, first: ArrayLike) -> Float[Array, "draw dim"]:
    keys = jax.random.split(jax.random.fold_in(jax.random.key(seed), first), len(problem.order))
    priors = [problem.priors[name] for name in problem.order]
    drawn = [_map(prior).inv(prior.sample(key, (_CHUNK,))) for prior, key in zip(priors, keys, strict=True)]
    return jnp.hstack([column.reshape(_CHUNK, -1) for column in drawn])
