"""The modes of a posterior, from many starts. One compiled gradient serves every step."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.optimize
from jaxtyping import Float

from ..._batch.threads import on_all_cores
from ..._errors import SolveError
from ..._types import Progress

Vector = Float[np.ndarray, " dim"]
Matrix = Float[np.ndarray, "dim dim"]

# A mode this far behind the best, in log density, is not worth a closer look.
_NEGLIGIBLE = 20.0
_SAME_MODE_SDS = 2.0


@dataclasses.dataclass
class Objective:
    """A compiled value and gradient, for NumPy callers. It counts its calls and its failed solves."""

    function: Callable[[Vector], Any]
    calls: list[bool] = dataclasses.field(default_factory=list)

    def __call__(self, position: Vector) -> tuple[float, Vector]:
        value, gradient = self.function(np.asarray(position, float))
        self.calls.append(bool(np.isinf(value := float(value))))
        return value, np.asarray(gradient)

    @property
    def failures(self) -> int:
        return sum(self.calls)


@dataclasses.dataclass(frozen=True, eq=False)
class Mode:
    """A local optimum, the normal approximation there, and how many starts ended at it."""

    position: Vector
    energy: float
    covariance: Matrix
    starts: int = 1

    @property
    def log_mass(self) -> float:
        return -self.energy + np.linalg.slogdet(self.covariance)[1] / 2

    def is_at(self, position: Vector) -> bool:
        gap = position - self.position
        return bool(np.sqrt(gap @ np.linalg.solve(self.covariance, gap)) < _SAME_MODE_SDS)


def best_of(objective: Objective, candidates: Float[np.ndarray, "draw dim"], count: int) -> list[Vector]:
    """The `count` candidates with the lowest finite values."""
    objective(candidates[0])  # Compile once, before the threads start.
    values = np.array(on_all_cores(lambda position: objective(position)[0], list(candidates)))
    if np.isinf(values).all():
        raise SolveError(
            f"The solve failed at all {len(values)} draws from the priors. Check that the priors keep each "
            "parameter within its bounds, and that the model runs at their centre."
        )
    return [candidates[index] for index in np.argsort(values)[: min(count, np.isfinite(values).sum())]]


def descend(objective: Callable, start: Vector, root: Matrix, steps: int = 400) -> tuple[float, Vector]:
    """BFGS from `start`, in the coordinates `start + root @ x`."""

    def shifted(x: Vector) -> tuple[float, Vector]:
        value, gradient = objective(start + root @ x)
        return value, root.T @ gradient

    with np.errstate(all="ignore"):
        found = scipy.optimize.minimize(
            shifted, np.zeros(len(start)), jac=True, method="BFGS", options={"maxiter": steps, "gtol": 1e-3}
        )
    return float(found.fun), start + root @ found.x


def find_modes(objective: Objective, starts: list[Vector], spread: Vector, progress: Progress) -> list[Mode]:
    """The distinct optima reached from `starts`, with the most probable first. `spread` is the prior's."""

    def from_start(start: Vector) -> tuple[float, Vector]:
        # Far from the data the slope is huge, so a second run forgets what the first one learnt there.
        return descend(
            objective, descend(objective, start, 0.3 * np.diag(spread), 25)[1], 0.1 * np.diag(spread)
        )

    ends = sorted(
        on_all_cores(from_start, starts, "Searching for the best fit", progress), key=lambda end: end[0]
    )
    modes: list[Mode] = []
    for value, position in ends:
        if value > ends[0][0] + _NEGLIGIBLE:
            break
        if not any(mode.is_at(position) for mode in modes):
            root = np.linalg.cholesky(_covariance(objective, position, spread))
            value, position = descend(objective, position, root)
        same = [index for index, mode in enumerate(modes) if mode.is_at(position)]
        if same:
            modes[same[0]] = dataclasses.replace(modes[same[0]], starts=modes[same[0]].starts + 1)
        else:
            modes.append(Mode(position, value, _covariance(objective, position, spread)))
    return sorted(modes, key=lambda mode: -mode.log_mass)


def mode_weights(modes: list[Mode]) -> Float[np.ndarray, " mode"]:
    """Each mode's share of the posterior, by the normal approximation."""
    weights = np.exp([mode.log_mass - modes[0].log_mass for mode in modes])
    return weights / weights.sum()


def _covariance(objective: Objective, position: Vector, spread: Vector) -> Matrix:
    """The inverse Hessian, from differences of the gradient. No direction is much wider than the prior."""
    nudges = 1e-5 * np.diag(spread)
    rows = [
        (objective(position + nudge)[1] - objective(position - nudge)[1]) * spread / 2e-5 for nudge in nudges
    ]
    curvature, axes = np.linalg.eigh((np.array(rows) + np.array(rows).T) / 2)
    root = spread[:, None] * axes / np.sqrt(np.clip(np.abs(curvature), 0.5, 1e12))
    return root @ root.T
