"""The report of `vaxjax forecast`."""

import functools
from typing import Any

import pandas as pd

from ..._calibration.backtest.tables import by_place, label_columns, overall
from ..._results.record import Record
from ...plots import Panel
from ...plots._forecast import MOST_PLACES, coverage_by_horizon, fan_panels, score_by_horizon
from .._outcomes import outcomes_table
from .._story import Story, Table, readable

_COLUMNS = {
    "location": "Place",
    "horizon": "Weeks ahead",
    "relative_wis": "Score over the baseline's",
    "coverage_50": "In the 50% band",
    "coverage_90": "In the 90% band",
}


def tell(result: Record) -> Story:
    forecasts, observed = result.tables["forecasts"], result.tables["observed"]
    # Empty labels are read back as missing.
    forecasts, scores = (
        it.fillna(dict.fromkeys(label_columns(it), "")) for it in (forecasts, result.tables["scores"])
    )
    targets, plots, tables = list(dict.fromkeys(forecasts["target"])), [], []
    for target in targets:
        if len(own := scores.loc[scores["target"] == target]):
            horizons = pd.DataFrame({week: overall(rows) for week, rows in own.groupby("horizon")}).T
            plots += _score_panels(horizons, target)
            tables += _score_tables(own, horizons, target)
        plots += fan_panels(forecasts, observed, target)
    latest = _latest(forecasts)
    tables.append(Table("The latest forecasts", latest, "`forecasts.csv` has every origin and quantile."))
    places, origins = (
        len(forecasts.drop_duplicates(label_columns(forecasts))),
        forecasts["reference_date"].nunique(),
    )
    details = [
        f"The forecasts come from fits by `{result.diagnostics['method']}` at {origins:,} origin(s), "
        "each to the data up to then."
        + f" The {MOST_PLACES} with the highest forecasts are drawn."
        * (places > MOST_PLACES)
    ]
    if "relative_wis" not in result.outcomes:
        details.append("To see how such forecasts have fared, give past dates as `--origins FIRST:LAST`.")
        return Story(_outlook(latest, places), details, plots, tables)
    return Story(
        _verdict(result, targets[0], scores), details, plots, [*tables, outcomes_table(result, "Scores")]
    )


def _verdict(result: Record, target: str, scores: pd.DataFrame) -> str:
    ratio, count = result.outcomes["relative_wis"], int((scores["target"] == target).to_numpy().sum())
    held = f"their 90% bands held {result.outcomes['coverage_90']:.0%} of the weeks"
    if ratio is None:
        return f"There are {count:,} scored forecasts of {target}, and {held}."
    return (
        f"The {count:,} scored forecasts of {target} did {'better' if ratio < 1 else 'no better'} than a "
        f"naive baseline, with {ratio:.2f} of its weighted interval score, and {held}."
    )


def _outlook(latest: pd.DataFrame, places: int) -> str:
    row = latest.loc[latest["Series"] == latest["Series"].iloc[0]].iloc[-1]
    end = row["Week ending"] if isinstance(row["Week ending"], str) else f"day {row['Week ending']}"
    if places > 1:
        return f"There are forecasts of {row['Series']} for {places:,} places, up to the week ending {end}."
    low, median, high = (readable(float(f"{row[name]:.3g}"), 3) for name in ("5%", "Median", "95%"))
    return (
        f"The forecast of {row['Series']} for the week ending {end} is {median} "
        f"(90% interval {low} to {high})."
    )


def _latest(forecasts: pd.DataFrame) -> pd.DataFrame:
    labels, names = label_columns(forecasts), {0.5: "Median", 0.05: "5%", 0.95: "95%"}
    last = forecasts.groupby(labels)["reference_date"].transform("max")
    rows, index = forecasts.loc[forecasts["reference_date"] == last], ["target", *labels, "target_end_date"]
    wide = rows.pivot_table("value", index, "output_type_id", sort=False).loc[:, list(names)].reset_index()
    return wide.rename(columns=names | _COLUMNS | {"target": "Series", "target_end_date": "Week ending"})


def _score_panels(horizons: Any, target: str) -> list[Panel]:
    return [
        Panel(
            f"Score by horizon: {target}",
            functools.partial(score_by_horizon, horizons["relative_wis"]),
            "The weighted interval score charges for wide bands and for misses. The baseline repeats the "
            "last week, with bands from past changes. Lower is better.",
        ),
        Panel(
            f"Coverage by horizon: {target}",
            functools.partial(coverage_by_horizon, horizons["coverage_50"], horizons["coverage_90"]),
            "The dashed lines are what the bands promise.",
        ),
    ]


def _score_tables(scores: Any, horizons: pd.DataFrame, target: str) -> list[Table]:
    whole: Any = by_place(scores)
    weekly: Any = by_place(scores, "horizon")
    tables = []
    for column, title, scale in (
        ("relative_wis", f"Score over the baseline's, by place and horizon: {target}", 1),
        ("in_90", f"Per cent of weeks in the 90% band, by place and horizon: {target}", 100),
    ):
        wide: Any = weekly[column].unstack("horizon").rename(columns="Week {}".format)
        wide.insert(0, "All", whole[column])
        tables.append(
            Table(title, (scale * wide).round(0 if scale > 1 else 2).reset_index().rename(columns=_COLUMNS))
        )
    summary = (
        horizons.loc[:, ["relative_wis", "coverage_50", "coverage_90"]].round(2).reset_index(names="horizon")
    )
    return [Table(f"Score and coverage by horizon: {target}", summary.rename(columns=_COLUMNS)), *tables]
