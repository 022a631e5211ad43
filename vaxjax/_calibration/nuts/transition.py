"""NumPyro's NUTS in transported coordinates, with jumps between modes.

Each mode has its own transport. A chain's state is a mode and a point in that mode's normal coordinates. The
posterior is shared among the modes by soft weights, so a Metropolis swap of the mode, at the same point,
gives every mode its true mass.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from numpyro.infer import hmc_util

from ..problem.coordinates import energy, with_gradient
from ..problem.problem import Problem
from .transport import Transport

MAX_MODES = 4
MAX_DEPTH = 8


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


class Path(NamedTuple):
    """Each step's position, its energy in normal coordinates, and the gradients by position and by those."""

    positions: Any
    energies: Any
    slopes: Any
    gradients: Any


class Transition(NamedTuple):
    """Only the first `steps` rows of `path` were taken."""

    point: Point
    acceptance: Any
    diverged: Any
    steps: Any
    path: Path


class Kernel:
    """One compiled program, which makes transitions and also gives the gradient at any point."""

    def __init__(self, problem: Problem) -> None:
        leaves, tree = jax.tree.flatten(problem)
        self._leaves, self._program = jax.device_put(leaves), _program(tree)

    def lower(self, frame: Frame) -> None:
        """Trace it now, so that a first call leaves the interpreter free while it compiles."""
        self._program.lower(self._leaves, frame, *_standing_at(np.zeros(np.shape(frame.transport.centre))))

    def move(self, frame: Frame, point: Point, step_size: float, depth: int, random: np.random.Generator) -> Transition:
        """The path has fewer than `2**depth` steps."""
        throw = _Throw(random.normal(size=len(point.normal)), np.asarray(step_size, float), np.asarray(depth), np.asarray(random.integers(2**31)))
        return jax.tree.map(np.asarray, self._program(self._leaves, frame, point, throw))

    def probe(self, frame: Frame, normal: np.ndarray) -> Path:
        """What lies at `normal`, by one step of no length."""
        path = self._program(self._leaves, frame, *_standing_at(normal)).path
        return Path(*(np.asarray(column)[0].copy() for column in path))


class _Throw(NamedTuple):
    momentum: Any
    step_size: Any
    depth: Any
    seed: Any


def _standing_at(normal: np.ndarray) -> tuple[Point, _Throw]:
    zeros = np.zeros(len(normal))
    return Point(normal, np.zeros(()), zeros), _Throw(zeros, np.zeros(()), np.asarray(1), np.asarray(0))


@functools.lru_cache(maxsize=32)
def _program(tree: Any) -> Any:
    """A problem's structure is slow to compare, so it is looked up once and not at each call."""

    def transition(leaves: list, *others: Any) -> Transition:
        return _transition(tree.unflatten(leaves), *others)

    return jax.jit(transition)


def _transition(problem: Problem, frame: Frame, point: Point, throw: _Throw) -> Transition:
    dim = len(point.normal)
    taken, record = jax.new_ref(jnp.zeros((), int)), jax.new_ref(jnp.zeros((2**MAX_DEPTH, 3 * dim + 1)))

    def shared_energy(position: Array) -> Array:
        return energy(problem, position) - frame.territory.log_share(position, frame.mode)

    def leapfrog(step_size: Array, _: Array, state: tuple) -> tuple:
        normal, momentum, _, gradient = state
        momentum -= step_size / 2 * gradient
        normal += step_size * momentum
        (position, log_volume), backward = jax.vjp(frame.transport.position, normal)
        value, slopes = with_gradient(shared_energy, position)
        (gradient,) = backward((slopes, -jnp.ones(())))
        is_finite = jnp.isfinite(value - log_volume + jnp.sum(gradient))
        value, gradient = jnp.where(is_finite, value - log_volume, jnp.inf), jnp.where(is_finite, gradient, 0.0)
        record[taken[...]] = jnp.concatenate([position, slopes, gradient, value[None]])
        taken[...] += 1
        return normal, momentum - step_size / 2 * gradient, value, gradient

    depths: Any = throw.depth, MAX_DEPTH
    tree: Any = hmc_util.build_tree(
        leapfrog,
        lambda _, momentum: momentum @ momentum / 2,
        (point.normal, throw.momentum, point.energy, point.gradient),
        jnp.ones(dim),
        throw.step_size,
        jax.random.key(throw.seed),
        max_tree_depth=depths,
    )
    positions, slopes, gradients, energies = jnp.split(record[...], [dim, 2 * dim, 3 * dim], axis=1)
    return Transition(
        Point(tree.z_proposal, tree.z_proposal_pe, tree.z_proposal_grad),
        tree.sum_accept_probs / tree.num_proposals,
        tree.diverging,
        tree.num_proposals,
        Path(positions, energies[:, 0], slopes, gradients),
    )
