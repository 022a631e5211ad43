"""Pareto-smoothed importance sampling (Vehtari, Simpson, Gelman, Yao and Gabry, 2024)."""

from typing import Any

import numpy as np
from arviz_stats.base import array_stats  # pyright: ignore[reportPrivateImportUsage]
from jaxtyping import Float, Int

_FEWEST_DRAWS = 25


def smoothed(
    log_ratios: Float[np.ndarray, " draw"], efficiency: Any = 1.0
) -> tuple[Float[np.ndarray, " draw"], float]:
    """Log weights that add up to 1, and the Pareto k of their tail. It is infinite if too few draws count."""
    counts = np.isfinite(log_ratios)
    if not counts.any():
        return np.full(len(counts), -np.log(max(len(counts), 1))), np.inf
    ratios, shape = log_ratios[counts] - np.logaddexp.reduce(log_ratios[counts]), np.inf
    if len(ratios) >= _FEWEST_DRAWS and np.ptp(ratios) < 1e-6:
        shape = 0.0
    elif len(ratios) >= _FEWEST_DRAWS:
        try:
            with np.errstate(all="ignore"):
                # ArviZ takes log likelihoods, whose negatives are the ratios for leaving one out.
                found, shape = array_stats.psislw(-ratios, efficiency)
        except ValueError:  # The largest are all equal, so there is no tail.
            found, shape = ratios, 0.0
        ratios, shape = (
            (found, shape) if np.isfinite(shape) and not np.isnan(found).any() else (ratios, np.inf)
        )
    weights = np.full(len(counts), -np.inf)
    weights[counts] = ratios
    return weights, float(shape)


def effective_draws(log_weights: Float[np.ndarray, " draw"]) -> float:
    return float(1 / np.sum(np.exp(2 * log_weights)))


def resampled(
    log_weights: Float[np.ndarray, " draw"], count: int, random: np.random.Generator
) -> Int[np.ndarray, " draw"]:
    """Indices in proportion to the weights, as evenly as can be, in a random order."""
    total = np.cumsum(np.exp(log_weights))
    return random.permutation(
        np.searchsorted(total / total[-1], (np.arange(count) + random.random()) / count)
    )


def reliable_pareto_k(draws: int) -> float:
    """The largest Pareto k that this many draws can be trusted with, as in ArviZ."""
    return min(1 - 1 / np.log10(draws), 0.7)
