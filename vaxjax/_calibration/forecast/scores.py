"""How close a fit or a forecast is to the data."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

Rows = Float[np.ndarray, " row"]
# The quantiles of the COVID-19 forecast hubs.
LEVELS = np.array([0.01, 0.025, *np.arange(5, 100, 5) / 100, 0.975, 0.99])


def label_columns(fitted: pd.DataFrame) -> list[str]:
    """The columns of a fit's table that say what a row is of: `series`, `age` and any axes."""
    return [name for name in fitted if pd.api.types.is_string_dtype(fitted[name])]


def wmape(observed: Any, modelled: Any) -> float:
    total = np.sum(np.abs(observed))
    return float(np.sum(np.abs(observed - modelled)) / total) if total else np.nan


def information_criteria(observed: Any, modelled: Any, parameters: int) -> tuple[float, float]:
    """AIC and BIC from the mean squared error, as Li, Gozzi and Perra (2025) define them."""
    count = len(observed)
    misfit = count * np.log(max(np.mean((observed - modelled) ** 2), 1e-300))
    return float(misfit + 2 * parameters), float(misfit + parameters * np.log(count))


def criterion_weights(scores: Any) -> Float[np.ndarray, " model"]:
    weights = np.exp(-(np.asarray(scores) - np.min(scores)) / 2)
    return weights / weights.sum()


def weighted_interval_score(observed: Rows, samples: Float[np.ndarray, "sample row"]) -> Rows:
    return quantile_score(observed, np.quantile(samples, LEVELS, axis=0).T)


def quantile_score(observed: Rows, quantiles: Float[np.ndarray, "row level"]) -> Rows:
    """The weighted interval score of Bracher, Ray, Gneiting and Reich (2021), in the data's units."""
    miss = observed[:, None] - quantiles
    return 2 * np.maximum(LEVELS * miss, (LEVELS - 1) * miss).mean(axis=1)


def naive_forecast(past: Rows, periods: int, random: np.random.Generator) -> Float[np.ndarray, "sample row"]:
    """The hubs' baseline: the last value, plus past changes drawn with either sign, and never below 0."""
    changes = np.diff(past) if len(past) > 1 else np.zeros(1)
    steps = random.choice(np.concatenate([changes, -changes]), (10_000, periods))
    return np.maximum(past[-1] + steps.cumsum(axis=1), 0)


def forecast_scores(
    fitted: pd.DataFrame, samples: Float[np.ndarray, "sample row"], seed: int
) -> dict[str, float]:
    """Scores of the held-out rows of one series, beside the naive baseline's."""
    held, observed = fitted["held_out"].to_numpy(), fitted["observed"].to_numpy()
    random, baseline = np.random.default_rng([seed, 2]), np.zeros((10_000, int(held.sum())))
    length = np.maximum((fitted["end"] - fitted["day"]).to_numpy(), 1)
    groups = fitted.groupby(label_columns(fitted), sort=False).ngroup().to_numpy()
    for group in range(groups.max() + 1):
        own = groups == group
        if (own & held).any() and (own & ~held).any():
            daily = naive_forecast((observed / length)[own & ~held], np.sum(own & held), random)
            baseline[:, own[held]] = daily * length[own & held]
    scores = {}
    for label, forecast in (("forecast", samples[:, held]), ("baseline", baseline)):
        low, high = np.quantile(forecast, [0.05, 0.95], axis=0)
        scores[f"{label}_wis"] = float(weighted_interval_score(observed[held], forecast).mean())
        scores[f"{label}_coverage_90"] = float(np.mean((low <= observed[held]) & (observed[held] <= high)))
    return scores
