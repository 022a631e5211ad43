"""The report of `vaxjax fit --by`."""

import functools

import pandas as pd

from ..._results.record import POSTERIORS, Record
from ...data.tables.cells import listing
from ...plots import MOST_LABELS
from ...plots._fit import data_by_label, per_usual_period
from ...plots._fits import estimate_panels
from .._story import Plate, Story, Table, readable, short_day

_POOR_WMAPE = 0.3
_SERIES = {
    "status": "Status",
    "observations": "Observations",
    "wmape": "wMAPE",
    "coverage_90": "Share in the 90% band",
    "forecast_wis": "Held-out score",
    "baseline_wis": "Naive score",
    "pareto_k": "Pareto k",
    "max_r_hat": "R-hat",
}
_POOLED = {
    "parameter": "Parameter",
    "median": "Typical value",
    "q05": "5%",
    "q95": "95%",
    "another_q05": "Another series, 5%",
    "another_q95": "Another series, 95%",
}


def tell(result: Record) -> Story:
    series, estimates, counts = result.tables["series"], result.tables["estimates"], result.diagnostics
    by, pooled = str(series.columns[0]), result.tables.get("pooled", pd.DataFrame(columns=list(_POOLED)))
    is_ok = series["status"] == "ok"
    converged = "all" if all(is_ok) else f"{counts['ok']:,}"
    finding = f"Of {counts['series']:,} series by `{by}`, {converged} converged"
    if (errors := series.loc[is_ok, "wmape"].dropna()).size:
        finding += f", with a median error of {errors.median():.1%} (wMAPE)"
    trusted = estimates.loc[estimates[by].isin(series.loc[is_ok, by])]
    ranges = [_range(str(name), rows, by) for name, rows in trusted.groupby("parameter", sort=False)]
    label, file = next(iter(result.summary["posteriors"].items()))
    use = f"Each series' draws are in `{POSTERIORS}/`. For `{label}`, give `{file}` as `--posterior`."
    scores = series.loc[:, [by, *(name for name in _SERIES if name in series)]].rename(columns=_SERIES)
    faults = series.loc[~is_ok, [by, "status", "problems"]].rename(columns=_SERIES | {"problems": "Why"})
    return Story(
        f"{finding}.",
        [*_poor(series.loc[is_ok], by), *ranges[:8], *map(_shared, pooled.to_dict("records")), use],
        [*_data_plates(result.tables["fitted"], by), *estimate_panels(estimates, series)],
        [
            Table("Series that are not to be trusted", faults),
            Table("What the series share", pooled.loc[:, list(_POOLED)].rename(columns=_POOLED)),
            Table("Series", scores, "`series.csv` has more, and `estimates.csv` has each estimate."),
        ],
    )


def _poor(series: pd.DataFrame, by: str) -> list[str]:
    if (poor := series.loc[series["wmape"] > _POOR_WMAPE].sort_values("wmape", ascending=False)).empty:
        return []
    return [
        f"The model misses the data by over {_POOR_WMAPE:.0%} in {len(poor):,} of them, and most in "
        f"{listing(poor[by], 5)}. Small counts do that, and so do faults in the data."
    ]


def _range(name: str, rows: pd.DataFrame, by: str) -> str:
    low, high = (rows.iloc[at] for at in (rows["median"].argmin(), rows["median"].argmax()))
    return (
        f"`{name}` runs from {readable(low['median'], 3)} in `{low[by]}` to {readable(high['median'], 3)} in "
        f"`{high[by]}`."
    )


def _shared(row: dict) -> str:
    typical, low, high = (readable(row[name], 3) for name in ("median", "q05", "q95"))
    return f"`{row['parameter']}` was pooled. Its typical value is {typical} (90% interval {low} to {high})."


def _data_plates(fitted: pd.DataFrame, by: str) -> list[Plate]:
    ends, plates = None, []
    if "date" in fitted and all(fitted["date"].notna()):
        # Each series counts days from its own first date.
        dates = pd.to_datetime(fitted["date"])
        days = (dates - dates.min()).dt.days
        fitted = fitted.assign(day=days, end=days + fitted["end"] - fitted["day"])
        ends = dates.min().date().isoformat()
    for name, rows in fitted.drop(columns="date", errors="ignore").groupby("series", sort=False):
        labels = [column for column in rows.columns[: list(rows).index("day")] if column != "series"]
        rows = rows.assign(**{column: rows[column].fillna("").astype(str) for column in labels})
        first, last = (short_day(day, ends) for day in (min(rows["day"]), max(rows["end"])))
        caption = (
            "The data, the median curve and the band that should hold 90% of them. Each panel has its own "
        )
        caption += "scale, from 0 to the number above it." + " Held-out data are orange." * any(
            rows["held_out"]
        )
        if (count := len(rows.drop_duplicates(labels))) > MOST_LABELS:
            caption += f" These are the {MOST_LABELS} highest of {count:,}. `fitted.csv` has them all."
        title = f"Model and observed {name}{per_usual_period(rows)[1]}, by {by}"
        plates.append(Plate(title, functools.partial(data_by_label, rows, (first, last), labels), caption))
    return plates
