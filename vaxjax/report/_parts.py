"""Plots, tables and phrases that the stories of several commands share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from .. import plots
from ._result import FITTED, Result
from ._story import Plate, Table, readable

# The outcomes of a stochastic run that are 0 or 1, so that their mean is a probability.
EVENTS = ("fade_out", "died_out")
_SHARE = "share of the population"


def unit_of(result: Result, name: str) -> str:
    return result.summary["definitions"]["outcomes"].get(name, {}).get("unit", "")


def amount(result: Result, name: str, value: float | None = None) -> str:
    """An outcome's value in a sentence: people to three figures, or a share of them in per cent."""
    value = result.outcomes[name] if value is None else value
    if not isinstance(value, int | float):
        return readable(value)
    if unit_of(result, name) == _SHARE:
        return f"{readable(100 * value, 3)}%"
    return readable(float(f"{value:.3g}"), 3)


def outcomes_table(result: Result, title: str = "Outcomes") -> Table:
    """Each outcome with its unit and meaning, and its interval if the summary has `quantiles`."""
    defined, undefined = result.summary["definitions"]["outcomes"], result.summary["undefined"]
    quantiles = result.summary.get("quantiles", {})
    rows = []
    for name, value in result.outcomes.items():
        meaning = defined.get(name, {}).get("doc", "")
        if name in undefined:
            meaning += f" Undefined: {undefined[name].rstrip('.')}."
        interval = [quantiles.get(name, {}).get(level) for level in ("q05", "q95")] if quantiles else []
        rows.append([name, value, *interval, unit_of(result, name), meaning.strip()])
    values = ["Mean", "5%", "95%"] if quantiles else ["Value"]
    return Table(title, pd.DataFrame(rows, columns=["Outcome", *values, "Unit", "Meaning"], dtype=object))


def outcome_lines(result: Result) -> list[str]:
    """The outcomes in columns, for a terminal."""
    lines, width = [], max(map(len, result.outcomes), default=0)
    for name, value in result.outcomes.items():
        text = f"{readable(value)} {unit_of(result, name)}"
        if value is None:
            text = f"undefined: {result.summary['undefined'].get(name, 'it is not a finite number')}"
        elif (quantiles := result.summary.get("quantiles", {}).get(name)) and name not in EVENTS:
            text = (
                f"{text.strip()} (90% interval {readable(quantiles['q05'])} to {readable(quantiles['q95'])})"
            )
        lines.append(f"  {name:{width}}  {text}".rstrip())
    return lines


def model_diagram(result: Result) -> Plate:
    about = result.summary["about"]
    caption = "Compartments and the flows between them. Orange marks infection."
    infected = {target for _, target, infection in about["flows"] if infection}
    return Plate("The model", lambda: plots.diagram(about["compartments"], about["flows"], infected), caption)


def by_age_panel(variable: xr.DataArray) -> plots.Panel:
    """A running total on its last day, as a bar for each age group."""
    ages = [plots.plain(age) for age in variable["age"].to_numpy()]
    samples = variable.isel(day=-1).to_numpy().reshape(-1, len(ages))

    def draw(axes: Axes) -> None:
        places, step = np.arange(len(ages)), -(-len(ages) * max(map(len, ages)) // 34)
        low, median, high = np.quantile(samples, [0.05, 0.5, 0.95], axis=0)
        axes.bar(places, median, color=plots.COLOURS[0])
        if len(samples) > 1:
            axes.vlines(places, low, high, color="black", linewidth=1)
        axes.set_xticks(places[(len(ages) - 1) % step :: step], ages[(len(ages) - 1) % step :: step])
        axes.set_xlabel("Age")
        plots.value_axis(axes, variable.attrs.get("units", ""))

    title = f"{str(variable.name).replace('_', ' ').capitalize()} by age"
    return plots.Panel(title, draw, "Median and 90% interval." if len(samples) > 1 else "", short_labels=True)


def schedule_panel(result: Result, name: str, days: np.ndarray) -> plots.Panel:
    """The parameter `name`, which follows a schedule, from the first of `days` to the last."""
    schedule, defined = result.summary["parameters"][name], result.summary["definitions"]["parameters"][name]
    times = np.linspace(days[0], days[-1], 1000)
    values = _read_schedule(schedule, times)

    def draw(axes: Axes) -> None:
        plots.line(axes, times, values[:, 0])
        for index in range(1, values.shape[1]):
            plots.line(axes, times, values[:, index], index=index)
        axes.set_xlim(times[0], times[-1])
        plots.time_axis(axes, result.summary["about"]["origin"])
        plots.value_axis(axes, defined["unit"])

    caption = defined["doc"] + (" One line for each age group." if values.shape[1] > 1 else "")
    caption += " Before the line starts, it is as fitted." if schedule.get("earlier") == FITTED else ""
    return plots.Panel(f"Schedule of {name}", draw, caption.strip(), short_labels=True)


def _read_schedule(schedule: Any, times: np.ndarray) -> np.ndarray:
    """From its form in the summary, because a report is made without JAX."""
    if not isinstance(schedule, Mapping):
        return np.tile(np.nan if schedule == FITTED else schedule, (len(times), 1))
    days = np.array(schedule["days"], float)
    rows = np.array(schedule["values"], float).reshape(len(days), -1)
    if schedule.get("linear"):
        values = np.stack([np.interp(times, days, column) for column in rows.T], axis=1)
    else:
        values = rows[np.maximum(np.searchsorted(days, times, "right") - 1, 0)]
    if "earlier" in schedule:
        return np.where(times[:, None] < days[0], _read_schedule(schedule["earlier"], times), values)
    return values
