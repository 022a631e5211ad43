"""The report of `vaxjax run`."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from ... import plots
from ..._results.record import FITTED, Record
from .._outcomes import amount, outcomes_table, unit_of
from .._story import Plate, Story, short_day, when

_TOTALS = ("infections", "deaths")


def tell(result: Record) -> Story:
    dataset, table = result.data["trajectory"].to_dataset(), result.tables["trajectory"]
    totals = [name for name in _TOTALS if result.outcomes.get(name) is not None]
    by_age = [name for name in totals if name in dataset and "age" in dataset[name].dims]
    scheduled = [name for name, value in result.summary["parameters"].items() if _is_schedule(value)]
    return Story(
        _finding(result, totals, table),
        [line for name in totals if name in table for line in _peak(result, name, table)],
        [
            *plots.trajectory_panels(dataset),
            *(_by_age_panel(dataset[name]) for name in by_age[-1:]),
            *(_schedule_panel(result, name, table["day"].to_numpy()) for name in scheduled),
            *label_plates(result),
            model_diagram(result),
        ],
        [outcomes_table(result)],
    )


def _finding(result: Record, totals: list[str], table: pd.DataFrame) -> str:
    start, end = (when(day, result.summary["about"]["origin"]) for day in table["day"].iloc[[0, -1]])
    if not totals:
        return f"The model {'was run' if result.trusted else 'could not be solved'} from {start} to {end}."
    shares = unit_of(result, totals[0]).startswith("share")
    phrases = []
    for name in totals:
        value = amount(result, name)
        phrases.append(f"{name} equal to {value}" if shares else f"{value} {name}")
        if quantiles := result.summary.get("quantiles", {}).get(name):
            low, high = (amount(result, name, quantiles[level]) for level in ("q05", "q95"))
            phrases[-1] += f" (90% interval {low} to {high})"
    found = " and ".join(phrases) + (" of the population" if shares else "")
    draws = result.diagnostics.get("draws")
    over = f"On average over {draws:,} draws, the" if draws else "The"
    return f"{over} model gives {found} from {start} to {end}."


def _peak(result: Record, name: str, table: pd.DataFrame) -> list[str]:
    daily = np.diff(table[name].to_numpy(float))
    if not len(daily) or not daily.max() > 0:
        return []
    if daily.argmax() == len(daily) - 1:
        return [f"Daily {name} are at their highest when the run ends."]
    day = when(table["day"].iloc[daily.argmax() + 1], result.summary["about"]["origin"])
    mean = ", as a mean over draws" if f"{name}_q05" in table else ""
    return [f"Daily {name} are highest on {day}, at {amount(result, name, float(daily.max()))}{mean}."]


def model_diagram(result: Record) -> Plate:
    about = result.summary["about"]
    caption = "Compartments and the flows between them. Orange marks infection."
    infected = {target for _, target, infection in about["flows"] if infection}
    # Older results do not record these.
    axes, stages, moves = about.get("axes", {}), about.get("stages", {}), about.get("moves", [])
    notes = {name: [f"{count} stages"] for name, count in stages.items()}
    if len(set(map(tuple, axes.values()))) > 1:
        notes = {name: [", ".join(own)] * bool(own) + notes.get(name, []) for name, own in axes.items()}
    elif shared := next(iter(axes.values()), None):
        caption += f" Each is split by {' and '.join(shared)}."
    caption += f" People also change their {' and their '.join(moves)}." * bool(moves)
    drawn = about["compartments"], about["flows"], infected, notes
    return Plate("The model", lambda: plots.diagram(*drawn), caption)


def label_plates(result: Record) -> list[Plate]:
    """For each axis, small panels of the first daily count or compartment that has it."""
    dataset = result.data["by_label" if "by_label" in result.data.children else "trajectory"].to_dataset()
    found, origin = {}, result.summary["about"]["origin"]
    ranked = sorted(
        dataset.data_vars.values(), key=lambda it: (it.name not in _TOTALS, not it.attrs.get("cumulative"))
    )
    for variable in (it for it in ranked if "day" in it.dims and it.attrs.get("role") != "auxiliary"):
        before, after = np.split(np.array(variable.dims), [variable.dims.index("day")])
        for axis in (str(it) for it in after[1:] if it in dataset.coords and it not in found):
            total = variable.sum([it for it in after[1:] if it != axis], skipna=False)
            mean = total.sel(statistic="mean") if "statistic" in before else total.mean(list(before))
            is_total, count = bool(variable.attrs.get("cumulative")), dataset.sizes[axis]
            lines = (mean.diff("day") if is_total else mean).transpose(axis, "day")
            days = dataset["day"].to_numpy()
            ends = short_day(days[0], origin), short_day(days[-1], origin)
            title = f"{str(variable.name).replace('_', ' ')}{' a day' * is_total}, by {axis}"
            caption = f"Each panel has its own scale, from 0 to the {'mean' if len(before) else 'peak'}"
            caption += f"{' at its peak' * bool(len(before))}, which is written above it."
            if count > plots.MOST_LABELS:
                caption += (
                    f" These are the {plots.MOST_LABELS} highest of {count:,}. `result.nc` has them all."
                )
            found[axis] = Plate(
                title[0].upper() + title[1:], functools.partial(plots.by_label, lines, ends), caption
            )
    return list(found.values())


def _by_age_panel(variable: xr.DataArray) -> plots.Panel:
    """A running total on its last day, as a bar for each age group."""
    ages = [plots.plain(age) for age in variable["age"].to_numpy()]
    others = [axis for axis in variable.dims[variable.dims.index("day") + 1 :] if axis != "age"]
    last = variable.isel(day=-1).sum(others, skipna=False)
    # The quantiles of places do not add up to those of their total, so a projection shows its mean.
    samples = (
        (last.sel(statistic="mean") if "statistic" in last.dims else last).to_numpy().reshape(-1, len(ages))
    )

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


def _is_schedule(value: Any) -> bool:
    """A rule is not one: the levels that it set are among the series."""
    return isinstance(value, dict) and "react_to" not in value


def _schedule_panel(result: Record, name: str, days: np.ndarray) -> plots.Panel:
    """The parameter `name`, which follows a schedule, from the first of `days` to the last."""
    schedule, defined = result.summary["parameters"][name], result.summary["definitions"]["parameters"][name]
    times = np.linspace(days[0], days[-1], 1000)
    values = _read_schedule(schedule, times)

    def draw(axes: Axes) -> None:
        for index, column in enumerate(values.T):
            plots.line(axes, times, column, index=index)
        axes.set_xlim(times[0], times[-1])
        plots.over_time(axes, result.summary["about"]["origin"], defined["unit"])

    caption = defined["doc"] + (" One line for each label." if values.shape[1] > 1 else "")
    caption += " Before the line starts, it is as fitted." if schedule.get("earlier") == FITTED else ""
    return plots.Panel(f"Schedule of {name}", draw, caption.strip(), short_labels=True)


def _read_schedule(schedule: Any, times: np.ndarray) -> np.ndarray:
    """From its form in the summary, because a report is made without JAX."""
    if not isinstance(schedule, Mapping):
        return np.tile(np.nan if schedule == FITTED else np.ravel(schedule), (len(times), 1))
    days = np.array(schedule["days"], float)
    rows = np.array(schedule["values"], float).reshape(len(days), -1)
    if schedule.get("linear"):
        values = np.stack([np.interp(times, days, column) for column in rows.T], axis=1)
    else:
        values = rows[np.maximum(np.searchsorted(days, times, "right") - 1, 0)]
    if "earlier" in schedule:
        return np.where(times[:, None] < days[0], _read_schedule(schedule["earlier"], times), values)
    return values
