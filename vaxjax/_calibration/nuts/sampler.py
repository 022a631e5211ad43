"""Chains of NUTS transitions: their warm-up, in which the transports are learnt, and their draws."""

import dataclasses
import functools
import math

import jax
import numpy as np
from jaxtyping import Float

from ..._batch.threads import on_all_cores
from ..._types import Progress
from ..problem.problem import Problem
from ..search.modes import Mode, Objective, Vector
from .score_matching import TRAINING_DRAWS, learnt
from .transition import MAX_MODES, Frame, Point, Territory, Transition, pull_back, share_gradient, transition
from .transport import unbent

# Shares of the warm-up. The transport is refitted after each but the last, which settles the step size.
_ROUNDS = (0.06, 0.1, 0.2, 0.44, 0.2)
# At first a long path is a slow way to learn the shape, so the step is kept from shrinking.
_SMALLEST_FIRST_STEP = 0.1
# A quarter of the transitions take short steps, which can enter and leave a tail that the transport misses.
_STEP_FACTORS = (1.0, 1.0, 0.8, 0.35)


@dataclasses.dataclass(eq=False)
class _Chain:
    random: np.random.Generator
    mode: int
    position: Vector
    point: Point | None = None
    warmed: list[tuple[int, Transition]] = dataclasses.field(default_factory=list)
    kept: list[tuple[int, Transition]] = dataclasses.field(default_factory=list)
    gradients: int = 0
    failed_solves: int = 0


def frames_of(modes: list[Mode], spread: Vector) -> list[Frame]:
    transports = [unbent(mode, spread) for mode in modes]
    padded = [*transports, *[transports[0]] * (MAX_MODES - len(modes))]
    heights = [
        -np.asarray(each.log_root) if index < len(modes) else -np.inf for index, each in enumerate(padded)
    ]
    centres, roots = np.array([each.centre for each in padded]), np.array([each.root for each in padded])
    territory = Territory(centres, np.linalg.inv(roots), np.array(heights))
    return [
        jax.device_put(Frame(each, territory, np.asarray(index))) for index, each in enumerate(transports)
    ]


def compile_transition(problem: Problem, dim: int) -> None:
    """Compile ahead of need, by a transition that diverges at its first step."""
    zeros = np.zeros(dim)
    (frame,) = frames_of([Mode(zeros, 0.0, np.eye(dim))], zeros + 1)
    point = Point(zeros, np.asarray(-1e300), zeros)
    transition(jax.device_put(problem), frame, point, np.asarray(0.1), np.asarray(0))
    pull_back(frame, zeros, zeros)
    share_gradient(frame, zeros)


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
        self.frames = frames_of(modes, spread)
        self.step_sizes, self.acceptance = [0.2] * len(modes), 0.85
        self.chains = [
            _Chain(random, index % len(modes), self._scattered(modes[index % len(modes)], random))
            for index, random in enumerate(np.random.default_rng(seed).spawn(chains))
        ]
        compile_transition(problem, len(spread))

    def warm_up(self, draws: int, progress: Progress) -> None:
        lengths = [max(5, round(share * draws)) for share in _ROUNDS]
        for number, length in enumerate(lengths):
            progress("Warming up", sum(lengths[:number]), sum(lengths))
            if number:
                self._learn()
            self._tune(length, floor=_SMALLEST_FIRST_STEP / 4**number)
        progress("Warming up", sum(lengths), sum(lengths))

    def start_again(self, draws: int) -> None:
        """Count the draws so far as warm-up: they reach further into the tails than the first one did."""
        self._learn()
        self.acceptance = (1 + self.acceptance) / 2
        # Each mode needs a chain in it to tune its step.
        for index, chain in enumerate(self.chains[: len(self.frames)]):
            own = self._visits(index)
            chain.mode = index
            chain.position = own[-1].position if own else np.asarray(self.frames[index].transport.centre)
        self._tune(max(5, round(_ROUNDS[-1] * draws)), floor=0.0)
        for chain in self.chains:
            chain.warmed, chain.kept = chain.warmed + chain.kept, []

    def sample(self, until: int, progress: Progress) -> None:
        """Extend every chain to `until` draws, a few at a time so that an interruption loses little."""
        while (done := min(len(chain.kept) for chain in self.chains)) < until:
            on_all_cores(functools.partial(self._extend, until=min(until, done + 20)), self.chains)
            progress("Sampling", min(until, done + 20), until)

    def collected(self, field: str) -> Float[np.ndarray, "chain draw ..."]:
        """A field of `Transition`, or `mode`, at the draws that all chains have reached."""
        count = min(len(chain.kept) for chain in self.chains)
        return np.array(
            [
                [mode if field == "mode" else getattr(moved, field) for mode, moved in chain.kept[:count]]
                for chain in self.chains
            ]
        )

    def _scattered(self, mode: Mode, random: np.random.Generator) -> Vector:
        """A draw from the normal approximation, pulled in while it lies far off a curved ridge."""
        offset = np.linalg.cholesky(mode.covariance) @ random.normal(size=len(mode.position))
        while self.objective(mode.position + offset)[0] > mode.energy + 5 * len(offset) + 10:
            offset *= 0.7
        return mode.position + offset

    def _point(self, mode: int, normal: Vector) -> tuple[Point, Vector]:
        position = np.asarray(pull_back(self.frames[mode], normal, np.zeros(len(normal)))[0])
        value, gradient = self.objective(position)
        _, extra, pulled = jax.device_get(pull_back(self.frames[mode], normal, gradient))
        return Point(normal, np.asarray(value + extra), pulled), position

    def _advance(self, chain: _Chain, step_size: float) -> Transition:
        seed = np.asarray(chain.random.integers(2**31))
        moved = jax.device_get(
            transition(self.problem, self.frames[chain.mode], chain.point, np.asarray(step_size), seed)
        )
        chain.point, chain.position = moved.point, moved.position
        chain.gradients += int(moved.steps)
        chain.failed_solves += int(moved.failed_solves)
        return moved

    def _tune(self, length: int, floor: float) -> None:
        """Adapt each mode's step size, by stochastic approximation."""

        def tune(chain: _Chain) -> float:
            normal = jax.device_get(self.frames[chain.mode].transport).normal(chain.position)
            chain.point = self._point(chain.mode, normal)[0]
            log_steps = [math.log(self.step_sizes[chain.mode])]
            for count in range(length):
                moved = self._advance(chain, math.exp(log_steps[-1]))
                chain.warmed.append((chain.mode, moved))
                nudge = 1.5 * (np.nan_to_num(moved.acceptance) - self.acceptance) / (count + 1) ** 0.6
                log_steps.append(max(log_steps[-1] + nudge, math.log(floor + 1e-4)))
            return float(np.mean(log_steps[length // 2 :]))

        found = np.array(on_all_cores(tune, self.chains))
        modes = np.array([chain.mode for chain in self.chains])
        self.step_sizes = [math.exp(found[modes == mode].mean()) for mode in range(len(self.frames))]

    def _visits(self, mode: int) -> list[Transition]:
        return [
            moved
            for chain in self.chains
            for its_mode, moved in (*chain.warmed, *chain.kept)
            if its_mode == mode
        ]

    def _learn(self) -> None:
        for mode, frame in enumerate(self.frames):
            visits = list({moved.position.tobytes(): moved for moved in self._visits(mode)}.values())
            # The draws that fitted worst say most about what is missing. The rest are evenly spread.
            visits.sort(key=lambda moved: -np.sum((moved.point.gradient - moved.point.normal) ** 2))
            worst = TRAINING_DRAWS // 4
            others = np.unique(
                np.linspace(worst, max(worst, len(visits) - 1), TRAINING_DRAWS - worst).astype(int)
            )
            positions = [visits[index].position for index in (*range(worst), *others) if index < len(visits)]
            gradients = on_all_cores(
                lambda at, frame=frame: self.objective(at)[1] - np.asarray(share_gradient(frame, at)),
                positions,
            )
            transport = learnt(jax.device_get(frame.transport), np.array(positions), np.array(gradients))
            self.frames[mode] = jax.device_put(frame._replace(transport=transport))
            # A better transport allows longer steps, and they shrink faster than they grow.
            self.step_sizes[mode] = min(2 * self.step_sizes[mode], 0.7)

    def _extend(self, chain: _Chain, until: int) -> None:
        while len(chain.kept) < until:
            if len(self.frames) > 1 and chain.point is not None:
                other = (chain.mode + int(chain.random.integers(1, len(self.frames)))) % len(self.frames)
                proposal, position = self._point(other, chain.point.normal)
                if math.log(chain.random.random()) < chain.point.energy - proposal.energy:
                    chain.mode, chain.point, chain.position = other, proposal, position
            step_size = self.step_sizes[chain.mode] * chain.random.choice(_STEP_FACTORS)
            chain.kept.append((chain.mode, self._advance(chain, step_size)))
