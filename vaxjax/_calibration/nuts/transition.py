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
from .steps import Point, step
from .transport import Transport

MAX_MODES = 4
MAX_DEPTH = 8
# A step that changes the energy by more than this is split.
_SLACK = 1.0
_VISITS_KEPT = 16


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


class Transition(NamedTuple):
    """`split` is the share of steps that were halved.

    `visited` has a row for each of the last `gradients`: the position, the gradients by position and by
    normal coordinates, and the energy.
    """

    point: Point
    acceptance: Any
    diverged: Any
    split: Any
    gradients: Any
    failed_solves: Any
    visited: Any


class _Throw(NamedTuple):
    momentum: Any
    step_size: Any
    slack: Any
    depth: Any
    seed: Any


class Kernel:
    """One compiled program, which makes transitions and also gives the gradient at any point."""

    def __init__(self, problem: Problem) -> None:
        leaves, tree = jax.tree.flatten(problem)
        self._leaves, self._program = jax.device_put(leaves), _program(tree)

    def lower(self, frame: Frame) -> None:
        """Trace it now, so that a first call leaves the interpreter free while it compiles."""
        self._program.lower(self._leaves, frame, *_standing_at(np.zeros(np.shape(frame.transport.centre))))

    def move(
        self, frame: Frame, point: Point, step_size: float, depth: int, random: np.random.Generator
    ) -> Transition:
        """The path has fewer than `2**depth` steps."""
        numbers = np.float64(step_size), np.float64(_SLACK), np.int64(depth), random.integers(2**31)
        throw = _Throw(random.normal(size=len(point.normal)), *map(np.asarray, numbers))
        return jax.tree.map(np.asarray, self._program(self._leaves, frame, point, throw))

    def probe(self, frame: Frame, normal: np.ndarray) -> tuple[Point, np.ndarray]:
        """The point at `normal`, and the gradient by position there, from one step of no length."""
        row = np.asarray(self._program(self._leaves, frame, *_standing_at(normal)).visited)[0].copy()
        position, slopes, gradient = row[:-1].reshape(3, -1)
        return Point(normal, position, row[-1, ...], gradient), slopes


def _standing_at(normal: np.ndarray) -> tuple[Point, _Throw]:
    zeros = np.zeros(len(normal))
    return Point(normal, zeros, np.zeros(()), zeros), _Throw(zeros, *map(np.asarray, (0.0, np.inf, 1, 0)))


@functools.lru_cache(maxsize=32)
def _program(tree: Any) -> Any:
    """A problem's structure is slow to compare, so it is looked up once and not at each call."""

    def transition(leaves: list, *others: Any) -> Transition:
        return _transition(tree.unflatten(leaves), *others)

    return jax.jit(transition)


def _transition(problem: Problem, frame: Frame, point: Point, throw: _Throw) -> Transition:
    dim = len(point.normal)
    gradients, failures, splits, dead_ends = (jax.new_ref(jnp.zeros((), int)) for _ in range(4))
    visited = jax.new_ref(jnp.zeros((_VISITS_KEPT, 3 * dim + 1)))

    def shared_energy(position: Array) -> Array:
        return energy(problem, position) - frame.territory.log_share(position, frame.mode)

    def at(normal: Array) -> Point:
        (position, log_volume), backward = jax.vjp(frame.transport.position, normal)
        value, slopes = with_gradient(shared_energy, position)
        (gradient,) = backward((slopes, -jnp.ones(())))
        is_finite = jnp.isfinite(value - log_volume + jnp.sum(gradient))
        value, gradient = (
            jnp.where(is_finite, value - log_volume, jnp.inf),
            jnp.where(is_finite, gradient, 0.0),
        )
        visited[gradients[...] % _VISITS_KEPT] = jnp.concatenate([position, slopes, gradient, value[None]])
        gradients[...] += 1
        failures[...] += ~is_finite
        return Point(normal, position, value, gradient)

    def advance(step_size: Array, _: Array, state: tuple) -> tuple:
        found = step(at, state[0], state[1], step_size, throw.slack)
        splits[...] += found.halvings > 0
        dead_ends[...] += ~found.is_reversible
        # NumPyro ends a path at an infinite energy. The point carries its own gradient.
        return found.point, found.momentum, jnp.where(found.is_reversible, found.point.energy, jnp.inf), None

    depths: Any = throw.depth, MAX_DEPTH
    tree: Any = hmc_util.build_tree(
        advance,
        lambda _, momentum: momentum @ momentum / 2,
        (point, throw.momentum, point.energy, None),
        jnp.ones(dim),
        throw.step_size,
        jax.random.key(throw.seed),
        max_tree_depth=depths,
    )
    return Transition(
        tree.z_proposal,
        tree.sum_accept_probs / tree.num_proposals,
        tree.diverging & (dead_ends[...] == 0),
        splits[...] / tree.num_proposals,
        gradients[...],
        failures[...],
        visited[...],
    )
