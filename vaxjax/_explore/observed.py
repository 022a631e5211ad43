"""The data that a posterior was fitted to, as points for the plots."""

from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from .curves import packed
from .questions import View

_NUMBERS = ["observed", "median"]


def read_observed(posterior: Path | None) -> dict[str, pd.DataFrame]:
    """The observations of each series. A file of draws alone has none."""
    if posterior is None:
        return {}
    try:
        file = posterior / "result.nc" if posterior.is_dir() else posterior
        with xr.open_dataset(file, engine="h5netcdf", group="fitted") as dataset:
            return {str(name): rows for name, rows in dataset.to_dataframe().groupby("series", sort=False)}
    except (OSError, KeyError):
        return {}


def points(rows: Any, view: View, is_total: bool) -> dict[str, Any] | None:
    """The observations that belong on this view of a series, with counts as a rate a day."""
    if (view.by and not (view.label and view.by in rows)) or (is_total and view.running_totals):
        return None
    if view.by:
        rows = rows[rows[view.by] == view.label]
    axes = [
        name for name in rows if name not in ("series", view.by) and pd.api.types.is_string_dtype(rows[name])
    ]
    is_whole = (rows[axes] == "").all(axis=1)
    rows = rows[is_whole] if is_whole.any() else rows
    if rows.empty:
        return None
    periods = rows.groupby(["day", "end"])
    # A period that lacks some labels would show as a dip.
    sums = periods[_NUMBERS].sum()[periods.size() == periods.size().max()].reset_index()
    length = (sums["end"] - sums["day"]).clip(lower=1) if is_total else 1
    # The curve of a count gives, on each day, the gain since the day before.
    days = (sums["day"] + sums["end"] + is_total) / 2
    title = "Reported" + " (sum of the labels with data)" * (not is_whole.any())
    return {"title": title, "days": packed(days)} | {name: packed(sums[name] / length) for name in _NUMBERS}
