"""A run over time, from the data set that `Run.to_xarray` gives.

An axis before `day` holds draws or runs, or their `statistic`s. Either is drawn as a median with a 90% band.
"""

import datetime
from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ._axes import line, over_time
from ._style import GREY, Figure, Panel, grid

_MOST_LINES = 6
# A line that peaks further below its panel's highest would lie flat on the axis.
_RANGE = 25


def trajectories(dataset: xr.Dataset) -> Figure:
    """The daily counts, the series and the compartments, summed over labels."""
    synthetic = " (synthetic region)" if dataset.attrs.get("synthetic") else ""
    return grid(trajectory_panels(dataset), f"{dataset.attrs.get('model', '')}{synthetic}")


def trajectory_panels(dataset: xr.Dataset) -> list[Panel]:
    """A panel for each running total and series, and a few for the compartments, grouped by size."""
    days, origin = dataset["day"].to_numpy(), origin_of(dataset)
    totals, series, compartments = [], [], {}
    for name, variable in dataset.data_vars.items():
        if "day" not in variable.dims or variable.attrs.get("role") == "auxiliary":
            continue
        name, unit, doc = str(name), variable.attrs.get("units", ""), variable.attrs.get("long_name", "")
        total = variable.sum(variable.dims[variable.dims.index("day") + 1 :], skipna=False)
        if not np.nan_to_num(total.to_numpy()).any():
            continue
        words = name.replace("_", " ").capitalize()
        if variable.attrs.get("role") == "compartment":
            compartments[name] = _lines(total)
        elif not variable.attrs.get("cumulative"):
            series.append(
                _panel("Rt" if name == "rt" else words, days, origin, {name: _lines(total)}, unit, doc)
            )
        elif "statistic" in total.dims:
            # Means can be subtracted from each other, and quantiles cannot.
            daily = _lines(total.sel(statistic="mean").diff("day"))
            totals.append(_panel(f"{words} a day", days[1:], origin, {name: daily}, unit, "Mean over draws."))
            totals.append(_panel(f"{words} so far", days, origin, {name: _lines(total)}, unit, doc))
        else:
            totals.append(
                _panel(f"{words} a day", days[1:], origin, {name: _lines(total.diff("day"))}, unit, doc)
            )
    totals.sort(key=lambda panel: not panel.title.startswith(("Infections", "Deaths")))
    groups = _by_size(compartments)
    for number, group in enumerate(groups, 1):
        title = "Compartments" + (f", {number} of {len(groups)}" if len(groups) > 1 else "")
        lines, unit = {name: compartments[name] for name in group}, dataset[group[0]].attrs.get("units", "")
        series.append(_panel(title, days, origin, lines, unit, named=True))
    return totals + series


def origin_of(dataset: xr.Dataset | xr.DataArray) -> datetime.date | None:
    """The date of day 0, if the days have dates."""
    if "date" not in dataset.coords:
        return None
    first = dataset["date"].to_numpy()[0].astype("datetime64[D]").item()
    return first - datetime.timedelta(int(dataset["day"][0]))


def _lines(values: xr.DataArray) -> np.ndarray:
    """One row for a single run, or else the 5%, 50% and 95% points."""
    if "statistic" in values.dims:
        return values.sel(statistic=["q05", "median", "q95"]).to_numpy()
    rows = values.to_numpy().reshape(-1, values.sizes["day"])
    return rows if len(rows) == 1 else np.quantile(rows, [0.05, 0.5, 0.95], axis=0)


def _by_size(compartments: Mapping[str, np.ndarray]) -> list[list[str]]:
    peaks = {name: np.nanmax(np.abs(values)) for name, values in compartments.items()}
    groups: list[list[str]] = []
    for name in sorted(peaks, key=lambda name: -peaks[name]):
        if not groups or len(groups[-1]) == _MOST_LINES or _RANGE * peaks[name] < peaks[groups[-1][0]]:
            groups.append([])
        groups[-1].append(name)
    return [[name for name in compartments if name in group] for group in groups]


def _panel(
    title: str,
    days: np.ndarray,
    origin: datetime.date | None,
    lines: Mapping[str, np.ndarray],
    unit: str,
    doc: str = "",
    named: bool = False,
) -> Panel:
    def draw(axes: Axes) -> None:
        for index, (name, values) in enumerate(lines.items()):
            band = (values[0], values[2]) if len(values) > 1 else None
            line(axes, days, values[len(values) // 2], band=band, label=name if named else None, index=index)
        if "rt" in lines:
            axes.plot(days[[0, -1]], [1, 1], color=GREY, linewidth=0.8, linestyle="--")
        over_time(axes, origin, unit or ("infections per case" if "rt" in lines else ""))

    banded = any(len(values) > 1 for values in lines.values())
    doc = "" if doc.rstrip(".").lower() in title.lower() else doc
    return Panel(
        title, draw, f"{doc} {'Median and 90% interval.' if banded else ''}".strip(), short_labels=True
    )
