"""The report of `vaxjax sweep`."""

import numpy as np
import pandas as pd
import xarray as xr

from ..._results.netcdf import SLASH, respelt
from ..._results.record import Record
from ...plots._sweep import sweep_panels, with_role
from .._outcomes import unit_of
from .._story import Story, Table, readable
from .sensitivity import tell_sensitivity

_FIRST = ("deaths", "infections")
_MOST_ROWS = 60


def tell(result: Record) -> Story:
    if "sensitivity" in result.tables:
        return tell_sensitivity(result)
    dataset, rows = respelt(result.data["sweep"].to_dataset(), SLASH, "/"), result.tables["sweep"]
    is_threshold = result.summary["analysis"] == "threshold"
    finding, details = (_threshold if is_threshold else _outcomes)(result, dataset, rows)
    if len(rows) > 1 and result.outcomes:
        details.append("The summary gives means over the points that have a value, or the commonest text.")
    tables = [_ranges(result)] if len(rows) > 1 else []
    if "means" in result.tables:
        caption = "The mean of an outcome that is 0 or 1 is its probability."
        tables.append(Table("Means over the stochastic runs", result.tables["means"], caption))
    cut = f"The first {_MOST_ROWS} of {len(rows):,} rows of `sweep.csv`." if len(rows) > _MOST_ROWS else ""
    return Story(
        finding, details, sweep_panels(dataset), [*tables, Table("Points", rows.head(_MOST_ROWS), cut)]
    )


def _outcomes(result: Record, dataset: xr.Dataset, rows: pd.DataFrame) -> tuple[str, list[str]]:
    ranges, solved = result.summary["ranges"], result.diagnostics["points_ok"]
    over = f"Over {solved:,} {'point' if solved == 1 else 'points'}"
    if not ranges:
        return (f"{over}, no outcome has a value." if solved else "No point has the status `ok`."), []
    asked = result.summary["settings"].get("sweep", {}).get("outcomes") or _FIRST
    ordered = [*(name for name in asked if name in ranges), *ranges]
    name = next((name for name in ordered if _varies(ranges[name])), ordered[0])
    found = ranges[name]
    if "counts" in found:
        shares = [f"`{label}` at {count:,}" for label, count in found["counts"].items()]
        return f"{over}, `{name}` is {', '.join(shares)}.", []
    over = over if found["points"] == solved else f"At the {found['points']:,} points where it has a value"
    return f"{over}, `{name}` {_span(result, name)}.", _extremes(dataset, rows, name) * _varies(found)


def _threshold(result: Record, dataset: xr.Dataset, rows: pd.DataFrame) -> tuple[str, list[str]]:
    about = dataset.attrs
    name, goal = about["parameter"], f"`{about['outcome']}` equals {readable(about['equals'], 6)}"
    searched = f"from {readable(about['low'])} to {readable(about['high'])}"
    if name not in result.summary["ranges"]:
        return f"No value of `{name}` {searched} was found at which {goal}.", []
    found = result.summary["ranges"][name]
    details = [f"The search went {searched}."]
    if len(rows) > 1:
        details = [f"It was found at {found['points']:,} of {len(rows):,} points. {details[0]}"]
    finding = f"The `{name}` at which {goal} {_span(result, name)}."
    return finding, details + _extremes(dataset, rows, name) * _varies(found)


def _varies(found: dict) -> bool:
    return len(found["counts"]) > 1 if "counts" in found else found["lowest"] < found["highest"]


def _span(result: Record, name: str) -> str:
    found, unit = result.summary["ranges"][name], unit_of(result, name)
    low, high = readable(found["lowest"], 3), readable(found["highest"], 3)
    return (f"is {low}" if low == high else f"goes from {low} to {high}") + (f" ({unit})" if unit else "")


def _extremes(dataset: xr.Dataset, rows: pd.DataFrame, name: str) -> list[str]:
    values = rows[name].where((rows["status"] == "ok") & np.isfinite(rows[name]))
    varied = [other for other in with_role(dataset, "parameter") if "draw" not in dataset[other].dims]
    varied += ["draw"] * ("draw" in rows)
    return [
        f"It is {word} at {', '.join(f'`{other}` = {_cell(rows[other][row])}' for other in varied)}."
        for word, row in (("lowest", values.idxmin()), ("highest", values.idxmax()))
    ]


def _cell(value: object) -> str:
    return str(bool(value)).lower() if isinstance(value, bool | np.bool_) else readable(value)


def _ranges(result: Record) -> Table:
    rows = []
    for name in result.outcomes:
        found = result.summary["ranges"].get(name, {})
        defined = result.summary["definitions"]["outcomes"][name]
        meaning = defined["doc"]
        if name in result.summary["undefined"]:
            meaning += f" Undefined: {result.summary['undefined'][name]}."
        if counts := found.get("counts"):
            meaning += f" Points: {', '.join(f'`{label}` {count:,}' for label, count in counts.items())}."
        numbers = [found.get(key) for key in ("lowest", "median", "highest")]
        points = found.get("points", sum(found.get("counts", {}).values()))
        rows.append([name, *numbers, points, defined["unit"], meaning.strip()])
    columns = ["Outcome", "Lowest", "Median", "Highest", "Points", "Unit", "Meaning"]
    caption = "Over the points that have the status `ok` and a value."
    return Table("Outcomes", pd.DataFrame(rows, columns=columns, dtype=object), caption)
