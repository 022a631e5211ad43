"""A user's table of multipliers on each setting's contacts."""

import datetime
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._errors import InputError
from ..._model.region import DailyTable
from ..tables.cells import listing
from ..tables.table import Table
from .breakdowns import check_one_place
from .times import TIME_COLUMNS, Times, day_zero, marks_end, periods

# Larger multipliers are almost surely per cent.
_LARGEST = 5
_ALIASES = {"all": ("contacts", "multiplier")}


def daily_weights(
    table: Table, times: Times, origin: datetime.date | None, settings: Sequence[str]
) -> DailyTable:
    """Each row holds until the next one. A setting without a column stays at 1."""
    table.check_mapped(*settings, *TIME_COLUMNS)
    check_one_place(table)
    columns = {setting: table.find(setting, *_ALIASES.get(setting, ())) for setting in settings}
    given = {setting: column for setting, column in columns.items() if column is not None}
    if not given:
        raise InputError(
            f"{table.name} has no column named after a setting: {listing(settings)}. "
            f"It has {listing(filter(None, table.header), 12)}. Rename them, or set `columns`."
        )
    if absent := [setting for setting in settings if setting not in (*given, "home")]:
        table.note(f"there is no column for {listing(absent)}, so those contacts are never restricted.")
    start = periods(table, times)[0] if marks_end(table, times) else times.day
    days = start - day_zero(table, times, origin)
    if (unusable := (days % 1 != 0) | pd.Index(days).duplicated()).any():
        problem = "must start on a whole day of its own. Delete a repeated row, or choose rows with `filter`."
        raise table.fault(int(unusable.argmax()), times.column, problem)
    rows = pd.DataFrame(_multipliers(table, list(given.values())), days.astype(int), list(given)).sort_index()
    first, last = int(days.min()), int(days.max())
    if first > 0:
        table.note(
            f"the first row is on day {first}, and earlier days take its values. Add a row if they differ."
        )
    # Past a daily table comes its last week's mean. Past a list of changes, the last change holds.
    end = last + 1 if len(rows) > 6 and rows.index[-7] == last - 6 else last + 7
    daily = rows.ffill().bfill().reindex(range(first, end), method="ffill")
    return DailyTable(daily.reindex(columns=list(settings), fill_value=1.0).to_numpy(), first)


def _multipliers(table: Table, columns: list[int]) -> np.ndarray:
    values = table.numbers(columns) * table.options.scale
    for row, position in np.argwhere((values < 0) | (values > _LARGEST) | np.isnan(values).all(axis=0))[:1]:
        problem = (
            f"is not a multiplier from 0 to {_LARGEST}, where 1 is normal. For per cent, set `scale = 0.01`."
        )
        raise table.fault(row, columns[position], problem)
    if empty := np.isnan(values).sum():
        table.note(f"{empty} cell(s) are empty, and keep the value before them.")
    return values
