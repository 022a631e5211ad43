"""A user's table of first doses, by day and by the region's age groups."""

import datetime
from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..._errors import InputError
from ..._model.region import DailyTable, Region
from ..tables.ages import EVERYONE, Band, bands_of, people_by_year, shares
from ..tables.options import DEFAULTS, ReadOptions
from ..tables.table import Table, TableSource
from .column_names import says_later_doses
from .counts import as_counts, note_gaps
from .records import finest_bands, read_records
from .times import TIME_COLUMNS, Times, day_zero, read_dated_table

DOSE_NAMES = ("doses", "first_doses", "new_doses", "dose", "first_dose", "dose1", "n_dose1")


def read_doses(
    source: TableSource, region: Region, options: ReadOptions = DEFAULTS, *, notes: list[str] | None = None
) -> DailyTable:
    """Daily first doses by the region's age groups, with days counted from its origin.

    The table is long (`date`, `age`, `doses`) or has one column an age band. Earlier days have no doses.
    Caveats are added to `notes`, or are warned of if it is `None`.
    """
    table, times = read_dated_table(source, options, (*DOSE_NAMES, *region.ages))
    groups = bands_of(region.ages)
    people = people_by_year(groups, np.asarray(region.population))
    doses = daily_doses(table, times, dose_counts(table, times, people), region.origin, groups, people)
    table.hand_over(notes)
    return doses


def dose_counts(table: Table, times: Times, people: Float[np.ndarray, " year"] | None) -> pd.DataFrame:
    table.check_mapped("doses", "age", *TIME_COLUMNS)
    found = read_records(table, times, DOSE_NAMES, people=people)
    records = finest_bands(table, found.frame)
    if says_later_doses(found.title):
        table.note(f"`{found.title}` may count later doses too, but all were taken as first doses.")
    if set(records["band"]) == {EVERYONE}:
        table.note("the doses have no ages, so they were shared out in proportion to the population.")
    counts = as_counts(table, times, found._replace(frame=records), "doses", keep_first=True)
    if counts.empty:
        raise InputError(f"{table.name} has no usable number of doses. Check its cells and the options.")
    note_gaps(table, times, counts, "doses", "No doses are given then.")
    if empty := np.isnan(records["value"].to_numpy()).sum():
        table.note(f"{empty} cell(s) are empty, and add no doses.")
    return counts


def daily_doses(
    table: Table,
    times: Times,
    counts: pd.DataFrame,
    origin: datetime.date | None,
    groups: Sequence[Band],
    people: Float[np.ndarray, " year"],
) -> DailyTable:
    """Each count spread evenly over the days of its period and the people of its band."""
    zero = day_zero(table, times, origin)
    start, end = (counts[edge].to_numpy() - zero for edge in ("start", "end"))
    if (fractional := (start % 1 != 0) | (end % 1 != 0)).any():
        raise table.fault(counts["row"].iloc[fractional.argmax()], times.column, "is not a whole day.")
    bands = sorted(set(counts["band"]))
    first_day = int(start.min())
    by_band = np.zeros((int(end.max()) - first_day, len(bands)))
    for band, first, last, value in zip(counts["band"], start, end, counts["value"], strict=True):
        by_band[int(first) - first_day : int(last) - first_day, bands.index(band)] += value / (last - first)
    split = shares(bands, groups, people)
    for band, given, placed in zip(bands, by_band.sum(axis=0), split.sum(axis=1), strict=True):
        if given and not placed:
            raise InputError(
                f"{table.name} gives doses to ages {band.label}, but the region has nobody that age."
            )
    doses = by_band @ split
    _note_unused(table, doses.sum(axis=0), groups, people)
    if doses[0].any():  # Earlier days take the first row.
        return DailyTable(np.vstack([np.zeros(len(groups)), doses]), first_day - 1)
    return DailyTable(doses, first_day)


def _note_unused(
    table: Table,
    offered: Float[np.ndarray, " age"],
    groups: Sequence[Band],
    people: Float[np.ndarray, " year"],
) -> None:
    excess = offered - np.array([people[group.low : group.high].sum() for group in groups])
    over = [group.label for group, doses in zip(groups, excess, strict=True) if doses >= 1]
    if over:
        table.note(
            f"ages {', '.join(over)} are offered more doses than they have people, so at least "
            f"{excess[excess >= 1].sum():,.0f} doses go unused. Only first doses belong in this table."
        )
