"""One problem's mode, and weighted draws from the normal approximation there."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ..importance import resampled, smoothed
from ..problem.coordinates import energy_given, prior_positions, spread_of, values_at
from ..problem.problem import Problem, Values
from ..problem.programs import at_each
from ..search.scoring import Peak, score

_CANDIDATES = 64


class Evaluation(NamedTuple):
    """Arrays whose first axis is the draw. `energy` is infinite where the solve failed."""

    values: Values
    expected: list[Any]
    energy: Any


@dataclasses.dataclass(frozen=True, eq=False)
class Approximation:
    """The best of `peaks`, and draws that are not yet resampled. `expected` has an array for each stream.

    `log_weights` are smoothed and add up to 1. `error` is the solver's at the mode, over each series' peak.
    """

    peak: Peak
    peaks: list[Peak]
    error: float
    positions: Float[np.ndarray, "draw dim"]
    values: Values
    expected: list[Float[np.ndarray, "draw row"]]
    solved: Bool[np.ndarray, " draw"]
    log_weights: Float[np.ndarray, " draw"]
    pareto_k: float

    @property
    def log_evidence(self) -> float:
        return log_evidence(self.peak)

    def resampled(self, random: np.random.Generator, count: int | None = None) -> Int[np.ndarray, " draw"]:
        """Indices of draws in proportion to their weights."""
        return resampled(self.log_weights, count or len(self.positions), random)


def approximate(
    problem: Problem, seed: int, *, starts: int = 1, draws: int = 500, start: np.ndarray | None = None
) -> Approximation:
    """Climb from `start`, or from the best `starts` of some draws from the priors. Bad data raise nothing."""
    peaks = climb(problem, seed, starts, start)
    peak = peaks[0]
    normal = np.random.default_rng([seed, 2]).normal(size=(draws, len(peak.position)))
    positions = peak.position + normal @ peak.root.T
    found = evaluate(problem, np.vstack([peak.position, positions]))
    fine = at_each(_evaluated, problem.finer(), peak.position[None])
    gaps = [
        np.abs(exact[0] - rough[0])[it.fitted].max(initial=0)
        / (np.abs(exact[0][it.fitted]).max(initial=0) + 1e-30)
        for it, exact, rough in zip(problem.streams, fine.expected, found.expected, strict=True)
    ]
    error = max(gaps) * 16 / 15 if np.isfinite(fine.energy + found.energy[0]).all() else np.inf
    values, expected, energy = jax.tree.map(lambda leaf: leaf[1:], found)
    weights = smoothed(np.sum(normal**2, axis=1) / 2 - energy)
    return Approximation(
        peak, peaks, float(error), positions, values, expected, np.isfinite(energy), *weights
    )


def climb(problem: Problem, seed: int, starts: int, start: np.ndarray | None = None) -> list[Peak]:
    """Where each start ends, with the most probable first."""
    candidates = prior_positions(problem, 250, seed)
    spread = spread_of(candidates)
    if start is None:
        # The middle of the priors has no wild drift, so it is often the best start.
        candidates = np.vstack(
            [np.median(candidates, axis=0), candidates[: max(_CANDIDATES - 1, 10 * starts)]]
        )
        points = candidates[np.argsort(evaluate(problem, candidates).energy)[:starts]]
    else:
        points = np.asarray(start, float)[None]
    ends = at_each(score, problem, (points, np.broadcast_to(spread, points.shape)))
    return sorted((Peak(*end) for end in zip(*ends, strict=True)), key=lambda peak: -log_evidence(peak))


def log_evidence(peak: Peak) -> float:
    """The log probability of the data, by the normal approximation."""
    return float(np.linalg.slogdet(peak.root)[1] + len(peak.root) * np.log(2 * np.pi) / 2 - peak.energy)


def evaluate(problem: Problem, positions: Float[np.ndarray, "draw dim"]) -> Evaluation:
    return at_each(_evaluated, problem, positions, many=True)


def _evaluated(problem: Problem, position: Array) -> Evaluation:
    values = values_at(problem, position)[0]
    expected, solved = problem.expected(values)
    energy = energy_given(problem, position, expected)
    return Evaluation(values, expected, jnp.where(solved & jnp.isfinite(energy), energy, jnp.inf))
