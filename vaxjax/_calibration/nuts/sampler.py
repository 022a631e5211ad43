"""Chains of NUTS transitions: their warm-up, in which the transports are learnt, and their draws."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from ..._batch.threads import on_all_cores
from ..._types import Progress
from ..problem.coordinates import spread_of
from ..problem.problem import Problem
from ..search.modes import Mode, Vector
from .score_matching import TRAINING_POINTS, learnt
from .steps import Point
from .transition import MAX_DEPTH, MAX_MODES, Frame, Kernel, Territory
from .transport import Transport, linear_transport, unbent

# Before any chain moves, the transport learns from points drawn through it: this many, this widely.
_SURVEYS = ((450, 0.7), (600, 1.05), (750, 1.15))
# Shares of the warm-up. The transport is refitted after each but the last, which settles the step size.
_ROUNDS = (0.12, 0.2, 0.25, 0.35, 0.08)
# Under this squared misfit of the gradient, for each coordinate, another round would not repay its cost.
_STRAIGHT = 0.1
# At first a long path is a slow way to learn the shape, so the step is kept from shrinking.
_SMALLEST_FIRST_STEP, _LONGEST_STEP = 0.15, 0.7
# A path that goes on for longer than this comes back as far out on the other side, so tails mix slowly.
_CROSSING_TIME = 1.7
# A few transitions have shorter steps and no such limit, for a tail that the transport misses.
_CAREFUL_SHARE, _CAREFUL_STEP = 0.06, 0.7
_TRIAL_POINTS, _FURTHEST = 9, 1000.0


class _Draw(NamedTuple):
    """`lessons` holds the position and the gradient at some steps of its path."""

    position: Vector
    mode: int
    acceptance: float
    split: float
    diverged: bool
    steps: int
    misfit: float
    lessons: Float[np.ndarray, "step 2 dim"]


@dataclasses.dataclass(eq=False)
class _Chain:
    random: np.random.Generator
    mode: int
    position: Vector
    point: Point | None = None
    warmed: list[_Draw] = dataclasses.field(default_factory=list)
    kept: list[_Draw] = dataclasses.field(default_factory=list)
    gradients: int = 0
    failed_solves: int = 0


def frames_of(transports: list[Transport]) -> list[Frame]:
    padded = [*transports, *[transports[0]] * (MAX_MODES - len(transports))]
    heights = [
        -np.asarray(each.log_root) if index < len(transports) else -np.inf
        for index, each in enumerate(padded)
    ]
    centres, roots = np.array([each.centre for each in padded]), np.array([each.root for each in padded])
    territory = Territory(centres, np.linalg.inv(roots), np.array(heights))
    return [
        jax.device_put(Frame(each, territory, np.asarray(index))) for index, each in enumerate(transports)
    ]


def plain_frame(dim: int) -> Frame:
    """The frame in which a normal point is its own position."""
    return frames_of([linear_transport(np.zeros(dim), np.eye(dim))])[0]


class Sampler:
    """Chains that run side by side, each from its own random point near one of the `modes`."""

    def __init__(
        self,
        problem: Problem,
        modes: list[Mode],
        spread: Vector,
        chains: int,
        seed: int,
    ) -> None:
        self.kernel = Kernel(problem)
        self.frames = frames_of([unbent(mode, spread) for mode in modes])
        self.step_sizes, self.acceptance = [0.4] * len(modes), 0.85
        self.random, self.is_wary, self.surveyed = np.random.default_rng([seed, 4]), False, {}
        self.chains = [
            _Chain(random, index % len(modes), modes[index % len(modes)].position)
            for index, random in enumerate(np.random.default_rng(seed).spawn(chains))
        ]

    def warm_up(self, draws: int, progress: Progress, has_new_mode: Callable[[list[Vector]], bool]) -> bool:
        """At most `draws` transitions a chain. It gives up, and is false, at a new mode."""
        lengths = [max(5, round(share * draws)) for share in _ROUNDS]
        progress("Warming up", 0, sum(lengths))
        for mode in range(len(self.frames)):
            self._survey(mode)
        for number, length in enumerate(lengths[:-1]):
            progress("Warming up", sum(lengths[:number]), sum(lengths))
            self._tune(length, floor=_SMALLEST_FIRST_STEP / 4**number)
            self._learn()
            misfit = np.median([draw.misfit for chain in self.chains for draw in chain.warmed[-length:]])
            if number and misfit < _STRAIGHT:
                break
            if number == 1 and has_new_mode([chain.position for chain in self.chains]):
                return False
        self._tune(lengths[-1], floor=0.0)
        progress("Warming up", sum(lengths), sum(lengths))
        return True

    def start_again(self, draws: int) -> None:
        """Count the draws so far as warm-up: they reach further into the tails than the first one did."""
        self._learn()
        self.acceptance, self.is_wary = (1 + self.acceptance) / 2, True
        # Each mode needs a chain in it to tune its step.
        for index, chain in enumerate(self.chains[: len(self.frames)]):
            own = self._visits(index)
            chain.mode = index
            chain.position = own[-1].position if own else np.asarray(self.frames[index].transport.centre)
        self._tune(max(5, round(2.5 * _ROUNDS[-1] * draws)), floor=0.0)
        for chain in self.chains:
            chain.warmed, chain.kept = chain.warmed + chain.kept, []

    def sample(self, until: int, progress: Progress) -> None:
        """Extend every chain to `until` draws, a few at a time so that an interruption loses little."""
        while (done := min(len(chain.kept) for chain in self.chains)) < until:
            on_all_cores(functools.partial(self._extend, until=min(until, done + 20)), self.chains)
            progress("Sampling", min(until, done + 20), until)

    def collected(self, field: str) -> Float[np.ndarray, "chain draw ..."]:
        """A field of the draws that all chains have reached."""
        count = min(len(chain.kept) for chain in self.chains)
        return np.array([[getattr(draw, field) for draw in chain.kept[:count]] for chain in self.chains])

    def _survey(self, mode: int) -> None:
        dim = len(self.chains[0].position)
        for count, width in _SURVEYS:
            # Fewer coordinates have fewer terms to learn.
            normals = width * self.random.normal(size=(min(count, count * (dim + 4) // 20), dim))
            found = on_all_cores(functools.partial(self.kernel.probe, self.frames[mode]), list(normals))
            self.chains[0].gradients += len(found)
            excess = np.array([point.energy for point, _ in found]) - np.sum(normals**2, axis=1) / 2
            kept = [at for at in np.argsort(excess)[: len(found) * 9 // 10] if np.isfinite(excess[at])]
            self.surveyed[mode] = np.reshape(
                [(found[at][0].position, found[at][1]) for at in kept], (-1, 2, dim)
            )
            self._refit(mode, self.surveyed[mode])
        # Chains start apart, at any of the points that are not far off the ridge.
        for chain in self.chains:
            if chain.mode == mode and len(starts := self.surveyed[mode][: len(self.surveyed[mode]) // 2 + 1]):
                chain.position = starts[chain.random.integers(len(starts)), 0]

    def _advance(self, chain: _Chain, step_size: float, is_limited: bool) -> _Draw:
        assert chain.point is not None
        depth = (
            min(math.ceil(math.log2(1 + _CROSSING_TIME / step_size)), MAX_DEPTH) if is_limited else MAX_DEPTH
        )
        moved = self.kernel.move(self.frames[chain.mode], chain.point, step_size, depth, chain.random)
        point, visited = moved.point, moved.visited[: moved.gradients]
        # A step that flew far off would mislead the transport.
        near = visited[visited[:, -1] < chain.point.energy + len(chain.position) + 10]
        chain.point, chain.position = point, point.position
        chain.gradients += int(moved.gradients)
        chain.failed_solves += int(moved.failed_solves)
        return _Draw(
            chain.position,
            chain.mode,
            float(np.nan_to_num(moved.acceptance)),
            float(moved.split),
            bool(moved.diverged),
            int(moved.gradients),
            float(np.mean((point.gradient - point.normal) ** 2)),
            near[:, :-1].reshape(-1, 3, len(chain.position))[:, :2],
        )

    def _tune(self, length: int, floor: float) -> None:
        """Adapt each mode's step size, by stochastic approximation."""

        def tune(chain: _Chain) -> float:
            normal = jax.device_get(self.frames[chain.mode].transport).normal(chain.position)
            if not np.abs(normal).max() < _FURTHEST:
                # The new transport has left this chain far behind, and it could never come back.
                normal = chain.random.normal(size=len(normal))
            chain.point = self.kernel.probe(self.frames[chain.mode], normal)[0]
            log_steps = [math.log(self.step_sizes[chain.mode])]
            for count in range(length):
                chain.warmed.append(self._advance(chain, math.exp(log_steps[-1]), not self.is_wary))
                nudge = (
                    1.5
                    * (min(chain.warmed[-1].acceptance, 1 - chain.warmed[-1].split) - self.acceptance)
                    / (count + 1) ** 0.6
                )
                log_steps.append(
                    np.clip(log_steps[-1] + nudge, math.log(floor + 1e-4), math.log(_LONGEST_STEP))
                )
            return float(np.mean(log_steps[length // 2 :]))

        found = np.array(on_all_cores(tune, self.chains))
        modes = np.array([chain.mode for chain in self.chains])
        self.step_sizes = [math.exp(found[modes == mode].mean()) for mode in range(len(self.frames))]

    def _visits(self, mode: int) -> list[_Draw]:
        return [draw for chain in self.chains for draw in (*chain.warmed, *chain.kept) if draw.mode == mode]

    def _learn(self) -> None:
        for mode, surveyed in self.surveyed.items():
            lessons = np.concatenate([surveyed[:0], *(draw.lessons for draw in self._visits(mode))])
            if len(lessons) > TRAINING_POINTS:
                lessons = lessons[np.linspace(0, len(lessons) - 1, TRAINING_POINTS).astype(int)]
            self._refit(mode, np.concatenate([lessons, surveyed[: TRAINING_POINTS - len(lessons)]]))
            self._widen(mode)
            # A better transport allows longer steps, and they shrink faster than they grow.
            self.step_sizes[mode] = min(1.5 * self.step_sizes[mode], _LONGEST_STEP)

    def _widen(self, mode: int) -> None:
        """Gradients that the transport cannot explain make it too narrow, and paths then fall short."""
        transport = jax.device_get(self.frames[mode].transport)
        if len(visits := self._visits(mode)[:: 1 + len(self._visits(mode)) // 500]) >= 50:
            normals = [transport.normal(draw.position) for draw in visits]
            # What chance explains is taken off.
            excess = np.log(spread_of(np.array(normals)) + 1e-9) - 1.5 / math.sqrt(len(visits))
            transport = transport._replace(base_log_scale=transport.base_log_scale + excess.clip(0, 1))
            self.frames[mode] = jax.device_put(self.frames[mode]._replace(transport=transport))

    def _refit(self, mode: int, lessons: Float[np.ndarray, "step 2 dim"]) -> None:
        if len(lessons) > lessons.shape[2]:
            transport = learnt(jax.device_get(self.frames[mode].transport), lessons[:, 0], lessons[:, 1])
            frame = jax.device_put(self.frames[mode]._replace(transport=transport))
            # A funnel's steep walls can teach a map that throws every point far away.
            if self._typical_energy(frame) < self._typical_energy(self.frames[mode]) + lessons.shape[2]:
                self.frames[mode] = frame

    def _typical_energy(self, frame: Frame) -> float:
        normals = np.random.default_rng(0).normal(size=(_TRIAL_POINTS, len(self.chains[0].position)))
        energies = [self.kernel.probe(frame, normal)[0].energy for normal in normals]
        self.chains[0].gradients += _TRIAL_POINTS
        return float(np.median(np.nan_to_num(energies, nan=np.inf)))

    def _extend(self, chain: _Chain, until: int) -> None:
        while len(chain.kept) < until:
            if len(self.frames) > 1 and chain.point is not None:
                other = (chain.mode + int(chain.random.integers(1, len(self.frames)))) % len(self.frames)
                proposal = self.kernel.probe(self.frames[other], chain.point.normal)[0]
                if math.log(chain.random.random()) < chain.point.energy - proposal.energy:
                    chain.mode, chain.point, chain.position = other, proposal, proposal.position
            is_careful = chain.random.random() < _CAREFUL_SHARE * (1 + self.is_wary)
            factor = _CAREFUL_STEP if is_careful else chain.random.uniform(0.85, 1.25)
            step_size = factor * self.step_sizes[chain.mode]
            chain.kept.append(self._advance(chain, step_size, not is_careful))
