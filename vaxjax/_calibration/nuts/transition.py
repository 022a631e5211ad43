"""NumPyro's NUTS in transported coordinates, with jumps between modes.

Each mode has its own transport. A chain's state is a mode and a point in that mode's normal coordinates. The
posterior is shared among the modes by soft weights, so a Metropolis swap of the mode, at the same point,
gives every mode its true mass.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float
from numpyro.infer import hmc as numpyro_hmc

from ..problem.coordinates import energy, with_gradient
from ..problem.problem import Problem
from .transport import Transport

MAX_MODES = 4
_MAX_DEPTH = 8


class Territory(NamedTuple):
    """Heavy-tailed weights that share each position among the modes. Spare rows have no weight."""

    centres: Float[ArrayLike, "mode dim"]
    whiteners: Float[ArrayLike, "mode dim dim"]
    log_heights: Float[ArrayLike, " mode"]

    def log_share(self, position: Array, mode: ArrayLike) -> Float[Array, ""]:
        distances = jnp.sum(jnp.einsum("mij,mj->mi", self.whiteners, position - self.centres) ** 2, axis=1)
        return jax.nn.log_softmax(self.log_heights - (len(position) + 4) / 2 * jnp.log1p(distances / 4))[mode]


class Frame(NamedTuple):
    """A mode's coordinates."""

    transport: Transport
    territory: Territory
    mode: ArrayLike


class Point(NamedTuple):
    normal: Any
    energy: Any
    gradient: Any


class Transition(NamedTuple):
    point: Point
    position: Any
    acceptance: Any
    diverged: Any
    steps: Any
    failed_solves: Any


def _placed(frame: Frame, normal: Array) -> tuple[Array, Array]:
    """The position, and the energy that the change of variables adds."""
    position, log_volume = frame.transport.position(normal)
    return position, -log_volume - frame.territory.log_share(position, frame.mode)


@jax.jit
def pull_back(frame: Frame, normal: Array, gradient: Array) -> tuple[Array, Array, Array]:
    (position, extra), backward = jax.vjp(functools.partial(_placed, frame), normal)
    return position, extra, backward((gradient, jnp.ones(())))[0]


@jax.jit
def share_gradient(frame: Frame, position: Array) -> Array:
    return jax.grad(frame.territory.log_share)(position, frame.mode)


@jax.jit
def transition(
    problem: Problem, frame: Frame, point: Point, step_size: ArrayLike, seed: ArrayLike
) -> Transition:
    failures = jax.new_ref(jnp.zeros((), int))

    def total(normal: Array) -> Array:
        position, extra = _placed(frame, normal)
        return energy(problem, position) + extra

    @jax.custom_jvp
    def potential(normal: Array, known: tuple[Array, Array]) -> Array:
        return known[0]

    potential.defjvp(lambda primals, tangents: (primals[1][0], primals[1][1] @ tangents[0]))

    def tallied(normal: Array) -> Array:
        known = with_gradient(total, jax.lax.stop_gradient(normal))
        failures[...] += jnp.isinf(known[0])
        return potential(normal, known)

    kernels: Any = numpyro_hmc.hmc(tallied, algo="NUTS")
    initialise, sample = kernels
    state = initialise(
        numpyro_hmc.ParamInfo(*point),
        num_warmup=0,
        step_size=step_size,
        adapt_step_size=False,
        adapt_mass_matrix=False,
        trajectory_length=None,
        max_tree_depth=_MAX_DEPTH,
        rng_key=jax.random.key(seed),
    )
    state = sample(state)
    moved = Point(state.z, state.potential_energy, state.z_grad)
    return Transition(
        moved, _placed(frame, state.z)[0], state.accept_prob, state.diverging, state.num_steps, failures[...]
    )
