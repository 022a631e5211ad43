"""The plots of a fit to each of many series, from its tables."""

import numpy as np
import pandas as pd

from ._fit import intervals_panel
from ._style import Panel

_MOST_PARAMETERS = 8


def estimate_panels(estimates: pd.DataFrame, series: pd.DataFrame) -> list[Panel]:
    """Each parameter's estimate in each series. The first column of both tables holds the labels."""
    by, panels = str(series.columns[0]), []
    doubtful = series.loc[series["status"] != "ok", by]
    for name, rows in list(estimates.groupby("parameter", sort=False))[:_MOST_PARAMETERS]:
        quantiles = np.array([rows.get(level, rows["median"]) for level in ("q05", "median", "q95")])
        is_doubtful = np.asarray(rows[by].isin(doubtful))
        panels.append(intervals_panel(str(name), by, list(rows[by]), quantiles, is_doubtful))
    return panels
