"""The rejection ABC of Gozzi, Bajardi and Perra (2021), as sweeps over draws from their priors.

As few as 3 draws in 1000 are accepted. Deaths interpolated from a grid show which are far from it, and only
the others are solved. Each decision to accept rests on a solve.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import RegularGridInterpolator

import vaxjax as vx

from ._study import grid_of

FITTED = ["r0", "initial_infected", "death_delay_days"]
_WEEK_ENDS = [0, *range(6, 126, 7)]
_MARGIN = 0.05
_BATCH = 100_000


class Accepted(NamedTuple):
    """The draws with their outcomes, their weekly deaths, and the wMAPE of the median curve."""

    draws: pd.DataFrame
    weekly: np.ndarray
    median_score: float


def rejection_abc(model: vx.AbstractModel, threshold: float, count: int) -> Accepted:
    """The first `count` draws whose wMAPE is below `threshold`."""
    observed, random = np.asarray(model.region.deaths.count), np.random.default_rng(0)
    low, high = map(float, re.findall(r"[\d.e-]{2,}", model.default_priors()["initial_infected"]))

    def score(weekly: np.ndarray) -> np.ndarray:
        return np.abs(weekly - observed).sum(axis=-1) / observed.sum()

    axes = np.linspace(0.8, 2.2, 29), np.geomspace(low, high, 8), np.linspace(14, 27, 3)
    on_grid = _solved(model, grid_of(**dict(zip(FITTED, axes, strict=True))))[1]
    log_weekly = RegularGridInterpolator(
        [np.log(axis) for axis in axes], np.log(on_grid).reshape(*map(len, axes), -1)
    )
    draws, weekly = [], []
    while sum(map(len, draws)) < count:
        prior = np.transpose(
            [
                random.uniform(0.8, 2.2, _BATCH),
                random.uniform(low, high, _BATCH),
                random.integers(14, 28, _BATCH),
            ]
        )
        guess = score(np.exp(log_weekly(np.log(prior))))
        near = np.flatnonzero(guess < threshold + _MARGIN)[: 2 * count]
        if not len(near):
            raise RuntimeError(f"No draw in {_BATCH:,} comes near a wMAPE of {threshold}.")
        found, curves = _solved(model, pd.DataFrame(prior[near], columns=FITTED))
        if (guess[near] - score(curves)).max() >= _MARGIN:
            raise RuntimeError("The grid is too coarse to tell which draws are far from acceptance.")
        draws.append(found[score(curves) < threshold])
        weekly.append(curves[score(curves) < threshold])
    kept = np.concatenate(weekly)[:count]
    return Accepted(pd.concat(draws, ignore_index=True)[:count], kept, float(score(np.median(kept, axis=0))))


def _solved(model: vx.AbstractModel, points: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    outcomes = ["I_per_100k", "recovered_fraction"]
    found = vx.sweep(model, outcomes=outcomes, points=points, trajectories=["deaths"], tolerance=1e-3)
    table = points.assign(**{name: found[name].to_numpy() for name in outcomes})
    return table, np.diff(found["deaths_by_day"].sel(day=_WEEK_ENDS))
