"""NumPyro's NUTS in transported coordinates, with jumps between modes.

Each mode has its own transport. A chain's state is a mode and a point in that mode's normal coordinates. The
posterior is shared among the modes by soft weights, so a Metropolis swap of the mode, at the same point, gives
every mode its true mass.
"""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from numpyro.infer import hmc as numpyro_hmc

from .._batch import on_all_cores
from .._types import Progress
from ._coordinates import energy, with_gradient
from ._learn import learnt
from ._problem import Problem
from ._search import Mode, Objective, Vector
from ._transport import Transport, unbent

MAX_MODES = 4
_TARGET_ACCEPTANCE = 0.85
_MAX_DEPTH = 8
# Early in the warm-up a long path is a slow way to learn the shape, so steps are kept from shrinking.
_SMALLEST_EARLY_STEP = 0.08
# Shares of the warm-up. The transport is refitted after each but the last, which settles the step size.
_ROUNDS = (0.08, 0.12, 0.2, 0.35, 0.25)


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
def _pull_back(frame: Frame, normal: Array, gradient: Array) -> tuple[Array, Array, Array]:
    (position, extra), backward = jax.vjp(functools.partial(_placed, frame), normal)
    return position, extra, backward((gradient, jnp.ones(())))[0]


@jax.jit
def _share_gradient(frame: Frame, position: Array) -> Array:
    return jax.grad(frame.territory.log_share)(position, frame.mode)


@jax.jit
def _transition(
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

    initialise, sample = numpyro_hmc.hmc(tallied, algo="NUTS")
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


@dataclasses.dataclass(eq=False)
class _Chain:
    random: np.random.Generator
    mode: int
    position: Vector
    point: Point | None = None
    kept: list[Transition] = dataclasses.field(default_factory=list)
    modes: list[int] = dataclasses.field(default_factory=list)


class Sampler:
    """Chains that run side by side, each from its own random point near one of the `modes`."""

    def __init__(
        self,
        problem: Problem,
        objective: Objective,
        modes: list[Mode],
        spread: Vector,
        chains: int,
        seed: int,
    ) -> None:
        self.problem, self.objective = jax.device_put(problem), objective
        transports = [unbent(mode, spread) for mode in modes]
        padded = [*transports, *[transports[0]] * (MAX_MODES - len(modes))]
        heights = [
            -float(each.log_root) if index < len(modes) else -np.inf for index, each in enumerate(padded)
        ]
        territory = Territory(
            np.array([each.centre for each in padded]),
            np.linalg.inv([each.root for each in padded]),
            np.array(heights),
        )
        self.frames = [
            jax.device_put(Frame(each, territory, np.asarray(index))) for index, each in enumerate(transports)
        ]
        self.step_sizes = [0.2] * len(modes)
        self.gradients = self.failed_solves = 0
        self.chains = []
        for index, random in enumerate(np.random.default_rng(seed).spawn(chains)):
            mode = index % len(modes)
            self.chains.append(_Chain(random, mode, self._scattered(modes[mode], random)))

    def warm_up(self, draws: int, progress: Progress) -> None:
        seen: list[list[tuple[Vector, Vector]]] = [[] for _ in self.frames]
        lengths = [max(5, round(share * draws)) for share in _ROUNDS]
        self._tune(self.chains[0], length=1, floor=0.0)  # Compile once, before the threads start.
        for number, length in enumerate(lengths):
            progress("Warming up", sum(lengths[:number]), sum(lengths))
            floor = _SMALLEST_EARLY_STEP / 4**number
            tuned = on_all_cores(functools.partial(self._tune, length=length, floor=floor), self.chains)
            for mode, frame in enumerate(self.frames):
                own = [result for chain, result in zip(self.chains, tuned, strict=True) if chain.mode == mode]
                self.step_sizes[mode] = math.exp(np.mean([math.log(step_size) for step_size, _ in own]))
                seen[mode] += [
                    pair for together in zip(*(pairs for _, pairs in own), strict=True) for pair in together
                ]
                if number < len(lengths) - 1:
                    transport = learnt(
                        jax.device_get(frame.transport), *map(np.array, zip(*seen[mode], strict=True))
                    )
                    self.frames[mode] = jax.device_put(frame._replace(transport=transport))
                    # A better transport allows longer steps, and they shrink faster than they grow.
                    self.step_sizes[mode] = min(2 * self.step_sizes[mode], 0.8)
        progress("Warming up", sum(lengths), sum(lengths))

    def sample(self, until: int, progress: Progress) -> None:
        """Extend every chain to `until` draws, a few at a time so that an interruption loses little."""
        while (done := min(len(chain.kept) for chain in self.chains)) < until:
            on_all_cores(functools.partial(self._extend, until=min(until, done + 20)), self.chains)
            progress("Sampling", min(until, done + 20), until)

    def collected(self, field: str) -> Float[np.ndarray, "chain draw ..."]:
        """A field of `Transition`, or `mode`, at the draws that all chains have reached."""
        count = min(min(len(chain.kept), len(chain.modes)) for chain in self.chains)
        rows = [
            chain.modes if field == "mode" else [getattr(kept, field) for kept in chain.kept]
            for chain in self.chains
        ]
        return np.array([row[:count] for row in rows])

    def _scattered(self, mode: Mode, random: np.random.Generator) -> Vector:
        """A draw from the normal approximation, pulled in while it lies far off a curved ridge."""
        offset = np.linalg.cholesky(mode.covariance) @ random.normal(size=len(mode.position))
        while self.objective(mode.position + offset)[0] > mode.energy + 5 * len(offset) + 10:
            offset *= 0.7
        return mode.position + offset

    def _point(self, mode: int, normal: Vector) -> tuple[Point, Vector]:
        position = np.asarray(_pull_back(self.frames[mode], normal, np.zeros(len(normal)))[0])
        value, gradient = self.objective(position)
        _, extra, pulled = jax.device_get(_pull_back(self.frames[mode], normal, gradient))
        return Point(normal, np.asarray(value + extra), pulled), position

    def _advance(self, chain: _Chain, step_size: float) -> Transition:
        seed = np.asarray(chain.random.integers(2**31))
        moved = jax.device_get(
            _transition(self.problem, self.frames[chain.mode], chain.point, np.asarray(step_size), seed)
        )
        chain.point, chain.position = moved.point, moved.position
        self.gradients += int(moved.steps)
        self.failed_solves += int(moved.failed_solves)
        return moved

    def _tune(self, chain: _Chain, length: int, floor: float) -> tuple[float, list[tuple[Vector, Vector]]]:
        """Adapt the step size by stochastic approximation, and gather positions with their gradients."""
        frame = self.frames[chain.mode]
        chain.point, _ = self._point(chain.mode, jax.device_get(frame.transport).normal(chain.position))
        log_steps, pairs = [math.log(self.step_sizes[chain.mode])], []
        for count in range(length):
            acceptance = np.nan_to_num(self._advance(chain, math.exp(log_steps[-1])).acceptance)
            nudge = 1.5 * (acceptance - _TARGET_ACCEPTANCE) / (count + 1) ** 0.6
            log_steps.append(max(log_steps[-1] + nudge, math.log(floor + 1e-4)))
            pairs.append(
                (
                    chain.position,
                    self.objective(chain.position)[1] - np.asarray(_share_gradient(frame, chain.position)),
                )
            )
        return math.exp(np.mean(log_steps[length // 2 :])), pairs

    def _extend(self, chain: _Chain, until: int) -> None:
        while len(chain.kept) < until:
            if len(self.frames) > 1 and chain.point is not None:
                other = (chain.mode + chain.random.integers(1, len(self.frames))) % len(self.frames)
                proposal, position = self._point(other, chain.point.normal)
                if math.log(chain.random.random()) < chain.point.energy - proposal.energy:
                    chain.mode, chain.point, chain.position = other, proposal, position
            chain.kept.append(self._advance(chain, self.step_sizes[chain.mode]))
            chain.modes.append(chain.mode)
