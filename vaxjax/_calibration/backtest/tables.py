"""The rounds' quantiles as hubverse rows, and their scores beside a baseline's."""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..forecast.scores import LEVELS, naive_forecast, quantile_score
from .places import Place, Track
from .rounds import Round

TASK = ["reference_date", "target", "horizon", "target_end_date", "location"]
_BANDS = {50: (0.25, 0.75), 90: (0.05, 0.95)}
Quantiles = Float[np.ndarray, "track week level"]


def written(day: int, dated: bool) -> str | int:
    return datetime.date.fromordinal(day).isoformat() if dated else day


def _named(place: Place, track: Track) -> dict[str, str]:
    """What says which track a row is of. An axis called `location` takes the place's own column."""
    labels = {name: label for name, label in track.labels.items() if name != "series" and label}
    return {"target": track.series, "location": place.label} | labels


def forecast_tables(
    made: Sequence[tuple[Round, Quantiles, int]],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`forecasts.csv` and `scores.csv`, from each round with its quantiles and seed."""
    tasks, ours, naive, observed = [], [], [], []
    for each, quantiles, seed in made:
        place, random, weeks = each.place, np.random.default_rng([seed, 5]), quantiles.shape[1]
        ends = each.origin + 7 * np.arange(1, weeks + 1)
        for labels, own in zip(each.labels, quantiles, strict=True):
            track = next(it for it in place.tracks if it.labels == labels)
            same = {"reference_date": written(each.origin, place.dated)} | _named(place, track)
            for horizon, end in enumerate(ends.tolist(), 1):
                tasks.append(same | {"horizon": horizon, "target_end_date": written(end, place.dated)})
            ours.append(own)
            observed.append(truth := place.settled(track).by_week(ends - place.zero))
            is_needed = np.isfinite(truth).any()
            naive.append(
                _baseline(track, each.origin - place.zero, weeks, random) if is_needed else own * np.nan
            )
    table = pd.DataFrame(tasks).fillna("")
    table = table.loc[:, [*TASK, *(name for name in table if name not in TASK)]]
    ours, naive, observed = map(np.concatenate, (ours, naive, observed))
    forecasts = table.loc[table.index.repeat(len(LEVELS))].reset_index(drop=True)
    levels = np.tile(LEVELS, len(table))
    forecasts = forecasts.assign(output_type="quantile", output_type_id=levels, value=ours.ravel())
    scores: dict[str, Any] = {"observed": observed, "median": ours[:, len(LEVELS) // 2]}
    for prefix, quantiles in (("", ours), ("baseline_", naive)):
        scores[f"{prefix}wis"] = quantile_score(observed, quantiles)
        for width, edges in _BANDS.items():
            low, high = quantiles[:, np.searchsorted(LEVELS, edges)].T
            scores[f"{prefix}in_{width}"] = ((low <= observed) & (observed <= high)).astype(int)
    return forecasts, table.assign(**scores).loc[np.isfinite(observed)].reset_index(drop=True)


def _baseline(
    track: Track, today: int, weeks: int, random: np.random.Generator
) -> Float[np.ndarray, "week level"]:
    past = track.by_week(np.arange(today, track.last[0] - 1, -7)[::-1])
    if not len(known := np.flatnonzero(np.isfinite(past))):
        return np.full((weeks, len(LEVELS)), np.nan)
    drawn = naive_forecast(np.maximum(past[known], 0), weeks + len(past) - 1 - known[-1], random)
    return np.quantile(drawn[:, -weeks:], LEVELS, axis=0).T


def weekly_table(firsts: dict[Place, int]) -> pd.DataFrame:
    """The data of each target by week, lined up with the first origin of its place."""
    tables = []
    for place, origin in firsts.items():
        for track in (it for it in place.tracks if it.series in place.targets):
            first = int(track.last[0]) + (origin - place.zero - int(track.last[0])) % 7
            ends = np.arange(first, max(first, track.last[-1]) + 1, 7, dtype=int)
            values = place.settled(track).by_week(ends)
            days = [written(place.zero + end, place.dated) for end in ends.tolist()]
            tables.append(pd.DataFrame(_named(place, track) | {"target_end_date": days, "observed": values}))
    table = pd.concat(tables, ignore_index=True).dropna(subset="observed")
    return table.fillna("").reset_index(drop=True)


def label_columns(table: pd.DataFrame) -> list[str]:
    """`location`, and any axes beside it."""
    names = list(map(str, table))
    return names[names.index("location") : names.index("observed" if "observed" in names else "output_type")]


def by_place(scores: pd.DataFrame, *more: str) -> pd.DataFrame:
    """Mean scores and coverage for each place, or for each place and value of the columns `more`."""
    groups = scores.groupby([*label_columns(scores), *more], sort=False)
    means: Any = groups[["wis", "baseline_wis", "in_50", "in_90"]].mean()
    return means.assign(relative_wis=means["wis"] / means["baseline_wis"].where(lambda it: it > 0))


def overall(scores: Any) -> dict[str, float]:
    """The scores of one target. Places whose score or baseline's is 0 have no part in the geometric mean."""
    ratios = by_place(scores)["relative_wis"].to_numpy()
    ratios = ratios[ratios > 0]
    return {
        "relative_wis": float(np.exp(np.log(ratios).mean())) if len(ratios) else np.nan,
        "forecast_wis": float(scores["wis"].mean()),
        "baseline_wis": float(scores["baseline_wis"].mean()),
        "coverage_50": float(scores["in_50"].mean()),
        "coverage_90": float(scores["in_90"].mean()),
    }
