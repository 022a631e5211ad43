"""The report of `vaxjax run`."""

import numpy as np
import pandas as pd

from ..plots import trajectory_panels
from ._parts import amount, by_age_panel, model_diagram, outcomes_table, schedule_panel, unit_of
from ._result import Result
from ._story import Story, when

_TOTALS = ("infections", "deaths")


def tell(result: Result) -> Story:
    dataset, table = result.data["trajectory"].to_dataset(), result.tables["trajectory"]
    totals = [name for name in _TOTALS if result.outcomes.get(name) is not None]
    by_age = [name for name in totals if name in dataset and "age" in dataset[name].dims]
    scheduled = [name for name, value in result.summary["parameters"].items() if isinstance(value, dict)]
    return Story(
        _finding(result, totals, table),
        [line for name in totals if name in table for line in _peak(result, name, table)],
        [
            *trajectory_panels(dataset),
            *(by_age_panel(dataset[name]) for name in by_age[-1:]),
            *(schedule_panel(result, name, table["day"].to_numpy()) for name in scheduled),
            model_diagram(result),
        ],
        [outcomes_table(result)],
    )


def _finding(result: Result, totals: list[str], table: pd.DataFrame) -> str:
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
    over = (
        f"On average over {result.diagnostics['draws']:,} draws, the"
        if "draws" in result.diagnostics
        else "The"
    )
    return f"{over} model gives {found} from {start} to {end}."


def _peak(result: Result, name: str, table: pd.DataFrame) -> list[str]:
    daily = np.diff(table[name].to_numpy(float))
    if not len(daily) or not daily.max() > 0:
        return []
    if daily.argmax() == len(daily) - 1:
        return [f"Daily {name} are at their highest when the run ends."]
    day = when(table["day"].iloc[daily.argmax() + 1], result.summary["about"]["origin"])
    mean = ", as a mean over draws" if f"{name}_q05" in table else ""
    return [f"Daily {name} are highest on {day}, at {amount(result, name, float(daily.max()))}{mean}."]
