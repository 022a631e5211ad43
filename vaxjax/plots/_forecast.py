"""Forecasts over their data, and how they scored."""

import datetime
import functools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from ._axes import line, over_time
from ._style import COLOURS, GREY, INK, Panel, legend

MOST_PLACES = 24
_WEEKS_BEFORE = 12
_NO_LABELS = (
    "reference_date",
    "target",
    "horizon",
    "target_end_date",
    "output_type",
    "output_type_id",
    "value",
)


def fan_panels(forecasts: pd.DataFrame, observed: pd.DataFrame, target: str) -> list[Panel]:
    """A panel for each place, up to the `MOST_PLACES` with the highest forecasts."""
    labels = [name for name in forecasts if name not in _NO_LABELS]
    forecasts, observed = (table.loc[table["target"] == target] for table in (forecasts, observed))
    places = list(forecasts.groupby(_names(forecasts, labels), sort=False))
    shown = np.sort(np.argsort([-rows["value"].median() for _, rows in places], kind="stable")[:MOST_PLACES])
    named = _names(observed, [name for name in labels if name in observed])
    return [
        Panel(
            f"Weekly {target}" + f": {name}" * (name != "all"),
            functools.partial(_fans, rows, observed.loc[named == name], target),
            "" if index != shown[0] else "The median, with the bands that should hold 50% and 90% of weeks.",
            short_labels=True,
        )
        for index, (name, rows) in ((index, places[index]) for index in shown)
    ]


def _names(table: pd.DataFrame, labels: list[Any]) -> np.ndarray:
    distinct = table.loc[:, labels].fillna("").drop_duplicates()
    names = [", ".join(it for it in row if it not in ("", "all")) or "all" for row in distinct.to_numpy()]
    return table.loc[:, labels].fillna("").merge(distinct.assign(_name=names), how="left")["_name"].to_numpy()


def _days(column: Any) -> np.ndarray:
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(float)
    return np.array(column.tolist(), "M8[D]").astype(float)


def _fans(forecasts: pd.DataFrame, observed: pd.DataFrame, unit: str, axes: Axes) -> None:
    """Origins are thinned so that the fans do not overlap, counting back from the last."""
    is_dated = not pd.api.types.is_numeric_dtype(forecasts["reference_date"])
    origins, weeks = _days(forecasts["reference_date"]), int(forecasts["horizon"].to_numpy().max())
    drawn, highest = np.inf, 0.0
    for origin in np.unique(origins)[::-1]:
        if origin <= drawn - 7 * weeks:
            fan = forecasts.loc[origins == origin].pivot(
                index="horizon", columns="output_type_id", values="value"
            )
            # One week alone is drawn with some width.
            days = origin + (7 * fan.index.to_numpy() if weeks > 1 else np.array([5, 9]))
            low, lower, median, upper, high = (
                np.resize(fan[it], len(days)) for it in (0.05, 0.25, 0.5, 0.75, 0.95)
            )
            label = "Forecast" if np.isinf(drawn) else None
            line(axes, days, median, band=(low, high), inner=(lower, upper), label=label)
            drawn, highest = origin, max(highest, high.max())
    days = _days(observed["target_end_date"])
    near = (days >= origins.min() - 7 * _WEEKS_BEFORE) & (days <= origins.max() + 7 * weeks)
    values = observed["observed"].to_numpy()[near]
    axes.plot(days[near], values, ".", color=INK, markersize=3.5, label="Observed", clip_on=False)
    over_time(axes, datetime.date(1970, 1, 1) if is_dated else None, unit)
    # One wide band must not flatten all else.
    most = values.max(initial=0)
    usual = max(most, np.median(forecasts["value"].to_numpy()))
    axes.set_ylim(0, 1.05 * float(max(most, min(highest, 3 * usual))) or 1)


def score_by_horizon(relative: pd.Series, axes: Axes) -> None:
    axes.axhline(1, color=GREY, linewidth=1, linestyle="--", label="Baseline")
    line(axes, relative.index, relative, marker="o", label="Forecast")
    axes.set(xlabel="Weeks ahead", ylabel="Score over the baseline's", ylim=(0, None))
    _finish(axes, relative)


def coverage_by_horizon(inner: pd.Series, outer: pd.Series, axes: Axes) -> None:
    for index, (level, shares) in enumerate(((0.9, outer), (0.5, inner))):
        axes.axhline(level, color=COLOURS[index], linewidth=1, linestyle="--")
        line(axes, shares.index, shares, marker="o", label=f"{level:.0%} band", index=index)
    axes.set(xlabel="Weeks ahead", ylabel="Weeks inside", ylim=(0, 1.03))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _finish(axes, outer)


def _finish(axes: Axes, by_horizon: pd.Series) -> None:
    axes.set_xticks(by_horizon.index[:: -(-len(by_horizon) // 8)])
    legend(axes)
