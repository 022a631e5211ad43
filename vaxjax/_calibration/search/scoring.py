"""Fisher scoring in a trust region: a mode from first derivatives of the model, and its curvature.

The model is replaced by its tangent, in the log of the means where the data are counts. The likelihood and
the priors stay as they are, so any of them serves without a formula for its information.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._model.structure import structure
from ..observation.likelihoods import LIKELIHOODS
from ..problem.coordinates import energy_given, values_at
from ..problem.problem import Problem

_MOST_STEPS = 200
# Squared distances from the mode, in standard deviations of the posterior.
_NEAR, _CONVERGED, _ARRIVED = 1.0, 0.05, 1e-3
# Radii are in standard deviations of the prior.
_FIRST_RADIUS, _LARGEST_RADIUS, _SMALLEST_RADIUS = 1.0, 4.0, 1e-9
# No direction is much wider than the prior.
_FLATTEST = 0.5
_DAMPINGS = np.append(0.0, np.logspace(-2, 16, 145))
_TANGENT_BYTES = 2**28


class Peak(NamedTuple):
    """Where scoring ended. `energy` is infinite if the solve failed at the start.

    The covariance of the normal approximation is `root @ root.T`.
    """

    position: Any
    energy: Any
    root: Any
    converged: Any
    steps: Any
    failed_solves: Any


class _Local(NamedTuple):
    """The energy near a position, along the `axes` of its curvature, in units of the prior's spread."""

    position: Array
    energy: Array
    slopes: Array
    curvatures: Array
    axes: Array
    is_near: Array

    @property
    def distance(self) -> Array:
        return jnp.sum(self.slopes**2 / self.curvatures)


def score(problem: Problem, row: tuple[Array, Array]) -> Peak:
    """Climb from a start. `row` holds that and the spread of the priors."""
    start, spread = row

    def advance(state: tuple) -> tuple:
        here, radius, steps, failures = state
        options = -here.slopes / (here.curvatures + _DAMPINGS[:, None])
        lengths = jnp.sqrt(jnp.sum(options**2, axis=1))
        choice = jnp.minimum(jnp.sum(lengths > radius), len(_DAMPINGS) - 1)
        step, length = options[choice], lengths[choice]
        there = _local(problem, here.position + spread * (here.axes @ step), spread, here.distance < _NEAR)
        gain = (here.energy - there.energy) / -jnp.sum(step * (here.slopes + here.curvatures * step / 2))
        grown = jnp.where(gain > 0.6, jnp.clip(2 * length, radius, _LARGEST_RADIUS), radius)
        radius = jnp.where(gain > 0.2, grown, length / 3)
        here = jax.tree.map(lambda new, old: jnp.where(there.energy < here.energy, new, old), there, here)
        radius = jnp.where(steps == 0, _FIRST_RADIUS, radius)
        return here, radius, steps + 1, failures + jnp.isinf(there.energy)

    def goes_on(state: tuple) -> Array:
        here, radius, steps, _ = state
        has_arrived = here.is_near & (here.distance < _ARRIVED)
        is_stuck = jnp.isinf(here.energy) | (radius < _SMALLEST_RADIUS) | (steps >= _MOST_STEPS)
        return (steps == 0) | ~(has_arrived | is_stuck)

    # A first step of no length reaches the start, so that the solve is compiled once.
    dim, zero = len(start), jnp.zeros((), int)
    nowhere = _Local(
        start, jnp.full((), jnp.inf, float), jnp.zeros(dim), jnp.ones(dim), jnp.eye(dim), jnp.array(False)
    )
    end, _, steps, failures = jax.lax.while_loop(goes_on, advance, (nowhere, jnp.ones(()), zero, zero))
    root = spread[:, None] * end.axes / jnp.sqrt(end.curvatures)
    converged = jnp.isfinite(end.energy) & (end.distance < _CONVERGED)
    return Peak(end.position, end.energy, root, converged, steps, failures)


def _local(problem: Problem, position: Array, spread: Array, is_near: Array) -> _Local:
    """Far from the mode the curvature uses Fisher's weights, and near it those of the data at hand."""
    means, jacobian, solved = _linearised(problem, position)
    streams, dim = problem.streams, len(position)
    edges = np.cumsum([np.size(stream.value) for stream in streams])[:-1]
    observed = jnp.concatenate([stream.value for stream in streams])
    is_log = np.concatenate(
        [np.full(np.size(it.value), LIKELIHOODS[it.likelihood].counts or it.scale == "log") for it in streams]
    )
    unit = jnp.where(is_log, jnp.maximum(means, 0) + 1e-6, 1.0)

    def energy(position: Array, shift: Array, data: Array) -> Array:
        moved = means + jnp.where(is_log, unit * jnp.expm1(shift), shift)
        return energy_given(problem, position, jnp.split(moved, edges), jnp.split(data, edges))

    still = jnp.zeros_like(means)
    (value, (direct, scores)), along = jax.linearize(
        lambda position, shift: jax.value_and_grad(energy, (0, 1))(position, shift, observed), position, still
    )
    # Each coordinate in turn, and then every row's mean at once, since rows are independent.
    tangents = jnp.eye(dim + 1, dim), jnp.outer(np.arange(dim + 1) == dim, jnp.ones_like(means))
    own, crossed = jax.vmap(along)(*tangents)[1]
    jacobian, bends = jacobian / unit, crossed[dim]

    # The slope of the score from the mean to the datum is Fisher's weight for Poisson, negative binomial and
    # normal noise, and it discounts outliers under heavy tails. Far below the datum, the log guides better.
    gap = (observed - means) / unit
    gap = jnp.where(is_log & (gap > 0), jnp.log1p(jnp.abs(gap)), gap)
    rise = jax.grad(energy, 1)(position, still, jnp.where(is_log, unit, means)) - scores
    is_apart = jnp.abs(observed - means) > 1e-3 * jnp.abs(means)
    weights = jnp.abs(jnp.where(is_apart, rise / jnp.where(is_apart, gap, 1.0), bends))

    mixed = jnp.where(is_near, jacobian @ crossed[:dim].T, 0.0)
    matrix = own[:dim] + (jacobian * jnp.where(is_near, bends, weights)) @ jacobian.T + mixed + mixed.T
    matrix, gradient = matrix * jnp.outer(spread, spread), (direct + jacobian @ scores) * spread
    works = solved & jnp.isfinite(value + jnp.sum(gradient) + jnp.sum(matrix))
    curvatures, axes = jnp.linalg.eigh(jnp.where(works, matrix, jnp.eye(dim)))
    curvatures = jnp.maximum(jnp.abs(curvatures), _FLATTEST)
    return _Local(position, jnp.where(works, value, jnp.inf), gradient @ axes, curvatures, axes, is_near)


def _linearised(
    problem: Problem, position: Array
) -> tuple[Float[Array, " row"], Float[Array, "dim row"], Array]:
    """The means of all streams, their derivatives, and whether the solve worked."""

    def means(position: Array) -> tuple[Array, Array]:
        expected, solved = problem.expected(values_at(problem, position)[0])
        return jnp.concatenate(expected), solved

    def along(tangent: Array) -> tuple:
        return jax.jvp(means, (position,), (tangent,), has_aux=True)

    plan, dim = problem.plan, len(position)
    # The state and two slopes are kept at each step, for each direction.
    width = _TANGENT_BYTES // int(
        24 * structure(problem.model).size * (1 + (plan.end - plan.start) / plan.step)
    )
    if width >= dim:
        return jax.vmap(along, out_axes=(None, 0, None))(jnp.eye(dim))
    width = max(width, 1)
    found, jacobian, solved = jax.lax.map(along, jnp.eye(-(-dim // width) * width, dim), batch_size=width)
    return found[0], jacobian[:dim], solved[0]
