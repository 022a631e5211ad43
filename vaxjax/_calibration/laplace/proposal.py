"""Importance sampling from the approximation at a mode, moved and stretched towards its weighted draws."""

from typing import NamedTuple

import numpy as np
import scipy.optimize
from jaxtyping import Float

from ..importance import effective_draws, resampled, smoothed
from ..problem.problem import Problem
from ..search.scoring import Peak
from .approximation import evaluate

_ROUND, _MOST_ROUNDS, _LARGEST_POOL = 1000, 3, 4
# Tails a little heavier than the normal's keep the weights bounded where the noise's size is unsure.
_DEGREES = 12.0
_GOOD_SHARE, _GOOD_K = 0.5, 0.5
# Fewer would show a poor approximation as a narrow posterior.
_FEWEST_KEPT = 50


class Weighted(NamedTuple):
    """`log_weights` are smoothed, and `log_ratios` are not."""

    positions: Float[np.ndarray, "draw dim"]
    log_ratios: Float[np.ndarray, " draw"]
    log_weights: Float[np.ndarray, " draw"]
    pareto_k: float

    @property
    def effective(self) -> float:
        return effective_draws(self.log_weights)

    @property
    def failed_solves(self) -> int:
        return int(np.isinf(self.log_ratios).sum())

    def resampled(self, count: int, random: np.random.Generator) -> Float[np.ndarray, "draw dim"]:
        return self.positions[resampled(_tempered(self.log_weights, _FEWEST_KEPT), count, random)]


def weighted_draws(problem: Problem, peak: Peak, wanted: int, random: np.random.Generator) -> Weighted:
    """Draws that are worth about `wanted` equal ones, if a few times as many will do."""
    centre, root, dim = peak.position, peak.root, len(peak.position)

    def propose(count: int) -> tuple[np.ndarray, np.ndarray]:
        standard = random.normal(size=(count, dim)) / np.sqrt(
            random.gamma(_DEGREES / 2, 2 / _DEGREES, (count, 1))
        )
        log_density = -(_DEGREES + dim) / 2 * np.log1p(np.sum(standard**2, axis=1) / _DEGREES)
        positions = centre + standard @ root.T
        return positions, -evaluate(problem, positions).energy - log_density

    def weighted(positions: np.ndarray, log_ratios: np.ndarray) -> Weighted:
        return Weighted(positions, log_ratios, *smoothed(log_ratios))

    drawn = weighted(*propose(_ROUND))
    for _ in range(_MOST_ROUNDS):
        if drawn.effective > _GOOD_SHARE * _ROUND and drawn.pareto_k < _GOOD_K:
            break
        centre, root = _matched(drawn, centre, root)
        drawn = weighted(*propose(_ROUND))
    pool = min(wanted * _ROUND / max(drawn.effective, 1), _LARGEST_POOL * max(wanted, _ROUND))
    if (more := int(pool) - _ROUND) > 0:
        drawn = weighted(*map(np.concatenate, zip(drawn[:2], propose(more), strict=True)))
    return drawn


def _matched(drawn: Weighted, centre: np.ndarray, root: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A centre and root nearer to the draws' weighted moments, as far as their number can be believed."""
    log_weights, dim = _tempered(drawn.log_weights, _FEWEST_KEPT), len(centre)
    weights, count = np.exp(log_weights), effective_draws(log_weights)
    standard = np.linalg.solve(root, (drawn.positions - centre).T).T
    mean = weights @ standard
    change = (standard - mean).T * weights @ (standard - mean) - np.eye(dim)
    # Chance alone would give the changes these squared sizes.
    mean *= max(0.0, 1 - dim / count / (mean @ mean))
    change *= np.clip(1 - dim * (dim + 1) / count / np.sum(change**2), 0.0, 0.9)
    return centre + root @ mean, root @ np.linalg.cholesky(np.eye(dim) + change)


def _tempered(log_weights: np.ndarray, least: float) -> np.ndarray:
    """The weights, raised to the largest power up to 1 at which they are worth `least` equal draws."""
    counts = np.isfinite(log_weights)

    def raised(log_power: float) -> np.ndarray:
        powered = np.exp(log_power) * log_weights
        return powered - np.logaddexp.reduce(powered[counts])

    def surplus(log_power: float) -> float:
        return effective_draws(raised(log_power)) - least

    if surplus(0.0) >= 0 or surplus(-50.0) <= 0:
        return log_weights
    return raised(scipy.optimize.root_scalar(surplus, bracket=(-50.0, 0.0), xtol=0.01).root)
