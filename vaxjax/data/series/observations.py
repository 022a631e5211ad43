"""Observed series, ready to be compared with a model."""

import dataclasses
import datetime
import os
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..._errors import InputError
from ..._model.region import Source
from ..tables.ages import AGE_NAMES, EVERYONE, Band, bands_of, shares
from ..tables.cells import is_missing, key, listing
from ..tables.options import DEFAULTS, ReadOptions, as_date
from ..tables.table import Table, TableSource
from ..tables.text import source_of
from .column_names import per_people
from .counts import as_counts, note_gaps, within_dates
from .records import finest_bands, read_records
from .times import TIME_COLUMNS, Times, day_zero, marks_end, read_dated_table, time_columns
from .value_columns import find_values


@dataclasses.dataclass(frozen=True, eq=False)
class Observations:
    """What was observed, and when.

    **Attributes:**

    - `table`: The columns `series`, `age`, `start`, `end` and `value`. Days count from `origin`, and `end`
        is exclusive. A level has `start == end`. `age` is empty for a total. Gaps have no row.
    - `age_weights`: For each label in `age`, the share of each of the model's groups that it holds.
        It is empty if no `ages` were given.
    - `origin`: The date of day 0, or `None` if nothing is dated.
    - `notes`: Caveats found while reading, to be shown with the result.
    - `sources`: The file read, if any.
    """

    table: pd.DataFrame
    age_weights: dict[str, Float[np.ndarray, " age"]]
    origin: datetime.date | None
    notes: tuple[str, ...]
    sources: tuple[Source, ...]


def read_observations(
    source: TableSource,
    observe: str | Sequence[str],
    *,
    origin: datetime.date | None = None,
    ages: Sequence[str] | None = None,
    options: ReadOptions = DEFAULTS,
    cumulative_series: Collection[str] = ("deaths", "infections"),
) -> Observations:
    """Read the series named in `observe` from a file, a data frame, a series or a dict of columns.

    **Arguments:**

    - `origin`: The date of day 0. The default is the first day that the data cover.
    - `ages`: The model's age groups. Without them, data by age are added up.
    - `cumulative_series`: Series that the model accumulates. Their data are counts by period, and those of
        any other series are levels on a day.
    """
    observe = [observe] if isinstance(observe, str) else list(dict.fromkeys(observe))
    if not observe:
        raise InputError("`observe` names no series.")
    if isinstance(source, pd.Series) and len(observe) == 1 and not options.columns:
        source = source.rename(observe[0])
    found = observations_in(
        *read_dated_table(source, options, observe),
        observe,
        as_date("origin", origin),
        ages,
        cumulative_series,
    )
    if isinstance(source, str | os.PathLike):
        return dataclasses.replace(found, sources=(source_of(os.fspath(source)),))
    return found


def observations_in(
    table: Table,
    times: Times,
    observe: Sequence[str],
    origin: datetime.date | None,
    ages: Sequence[str] | None,
    cumulative_series: Collection[str],
) -> Observations:
    """The series in a table that has been read. For one place of many, pass `only` its rows and times."""
    table = dataclasses.replace(table, notes=list(table.notes))
    table.check_mapped(*observe, "age", *TIME_COLUMNS)
    found = pd.concat(
        [
            read_series(table, times, name, name in cumulative_series, ages, len(observe) == 1)
            for name in observe
        ],
        ignore_index=True,
    )
    origin = origin or first_date(table, times, found)
    zero = day_zero(table, times, origin)
    labels = {band: "" if band == EVERYONE else band.label for band in found["band"]}
    tidy = found.assign(
        age=[labels[band] for band in found["band"]], start=found["start"] - zero, end=found["end"] - zero
    )
    weights = {}
    if ages is not None:
        weights = {label: shares(bands_of(ages), [band])[:, 0] for band, label in labels.items() if label}
        weights[""] = np.ones(len(ages))
    return Observations(
        tidy.loc[:, ["series", "age", "start", "end", "value"]],
        weights,
        origin,
        tuple(dict.fromkeys(table.notes)),
        (),
    )


def read_series(
    table: Table,
    times: Times,
    name: str,
    counted: bool,
    ages: Sequence[str] | None,
    alone: bool,
    people: Float[np.ndarray, " year"] | None = None,
) -> pd.DataFrame:
    """The columns `series`, `band`, `start`, `end` and `value`, on the table's own time axis."""
    records = read_records(table, times, _spellings(name) if counted else (name,), alone=alone, people=people)
    bands = set(records.frame["band"])
    is_rate = people is None and per_people(records.title) is not None and key(records.title) != key(name)
    if is_rate and len(bands) > 1 and (ages is not None or EVERYONE not in bands):
        raise InputError(f"{table.name}: `{records.title}` holds rates by age. Use a column of counts.")
    if (
        table.options.repeats == "sum"
        and table.find(*AGE_NAMES) is None
        and len(set(records.frame["column"])) == 1
    ):
        ages = None  # The sum that was asked for runs over ages that were not named as such.
    records = records._replace(frame=_regroup(table, records.frame, ages))
    found = as_counts(table, times, records, name) if counted else _as_levels(table, times, records.frame)
    if found.empty:
        raise InputError(f"{table.name} has no usable value of `{name}`. Check its cells and the options.")
    if counted:
        note_gaps(table, times, found, name, 'Gaps are left out. If they are 0, set `absent = "zero"`.')
        _note_weekly_lumps(table, found, name)
    found = found.sort_values(["start", "band"]).assign(series=name)
    return found.loc[:, ["series", "band", "start", "end", "value"]]


def has_series(table: Table, times: Times, name: str) -> bool:
    """Whether the table names the series and has any cell of it, readable or not."""
    try:
        taken = [None, times.column, *time_columns(table).values()]
        found = find_values(dataclasses.replace(table, notes=[]), _spellings(name), taken, alone=False)
    except InputError:
        return key(name) in map(key, table.options.columns)
    own = table.only(found.rows)
    return not all(is_missing(cell) for column in found.columns for cell in own.cells(column))


def _spellings(name: str) -> tuple[str, ...]:
    return (
        name,
        f"new_{name}",
        f"daily_{name}",
        f"weekly_{name}",
        f"{name}_weekly",
        f"new_{name.removesuffix('s')}",
    )


def first_date(table: Table, times: Times, spans: pd.DataFrame | None) -> datetime.date | None:
    """The first day that a table covers, though its first cells be empty."""
    if not times.dated:
        return None
    first = times.day.min() if spans is None else spans["start"].to_numpy().min()
    if not table.options.since:
        first = min(first, times.day.min())
    return datetime.date.fromordinal(int(first))


def _as_levels(table: Table, times: Times, records: pd.DataFrame) -> pd.DataFrame:
    day = times.day
    if times.end is not None and (times.end - times.day > 1).any():
        at_end = marks_end(table, times)
        day = times.end - 1 if at_end else times.day
        table.note(
            f"levels were put on the {'last' if at_end else 'first'} day of their period. See `date_marks`."
        )
    known = records.dropna(subset="value")
    levels = within_dates(table, times, known.assign(start=day[known["row"]], end=day[known["row"]]))
    negative = levels.loc[levels["value"] < 0]
    if len(negative) and table.options.corrections != "drop":
        problem = 'is negative. Correct it, or set `corrections = "drop"` to leave a gap.'
        raise table.fault(negative["row"].iloc[0], negative["column"].iloc[0], problem)
    return levels.drop(negative.index)


def _regroup(table: Table, records: pd.DataFrame, ages: Sequence[str] | None) -> pd.DataFrame:
    """Join bands until their edges are the model's, since counts do not spread evenly within a group."""
    is_total = records["band"].isin([EVERYONE]).to_numpy()
    if ages is None and not is_total.any():
        table.note("the age bands were added up.")
        return _add_up(table, records, dict.fromkeys(records["band"], EVERYONE))
    records = records.loc[is_total] if ages is None else finest_bands(table, records)
    if ages is None or set(records["band"]) == {EVERYONE}:
        return records
    groups = bands_of(ages)
    edges = {edge for group in groups for edge in group}
    runs: list[list[Band]] = []
    for band in sorted(set(records["band"])):
        reach = max(member.high for member in runs[-1]) if runs else -1
        if band.low < reach or (band.low == reach and reach not in edges and reach < groups[-1].high):
            runs[-1].append(band)
        else:
            runs.append([band])
    joined = {band: Band(run[0].low, max(member.high for member in run)) for run in runs for band in run}
    for band in dict.fromkeys(joined.values()):
        if not shares(groups, [band]).any():
            raise InputError(f"{table.name}: ages {band.label} are in none of the groups {listing(ages)}.")
        if not edges.issuperset(band):
            table.note(f"ages {band.label} split a model group, which was shared out by years of age.")
    if len(runs) < len(joined):
        wider = [joined[run[0]].label for run in runs if len(run) > 1]
        table.note(f"age bands were added up to {listing(wider)}, to match the model's groups.")
    return _add_up(table, records, joined)


def _add_up(table: Table, records: pd.DataFrame, joined: dict[Band, Band]) -> pd.DataFrame:
    """A sum that lacks some of its ages is a gap."""
    years = np.array([band.high - band.low for band in records["band"]]) * records["value"].notna()
    records = records.assign(
        band=pd.Series([joined[band] for band in records["band"]], records.index), years=years
    )
    sums = records.groupby(["day", "band"], sort=False, as_index=False).agg(
        row=("row", "first"), column=("column", "first"), value=("value", "sum"), years=("years", "sum")
    )
    whole = (sums["years"] == sums.groupby("band", sort=False)["years"].transform("max")) & (
        sums["years"] > 0
    )
    if (partial := np.asarray(~whole & (sums["years"] > 0))).any():
        table.note(
            f"{partial.sum()} sum(s) lack an age band and were left out. "
            'If there were none, set `absent = "zero"` or write 0.'
        )
    return sums.assign(value=sums["value"].where(whole))


def _note_weekly_lumps(table: Table, counts: pd.DataFrame, name: str) -> None:
    """Some daily exports put each week's count on one day, with zeros between."""
    reported = np.unique(counts.loc[counts["value"] > 0, "start"])
    daily = set(counts["end"] - counts["start"]) == {1} and 0 in set(counts["value"])
    if daily and len(reported) > 3 and len(set(reported % 7)) == 1:
        table.note(
            f"`{name}` is 0 on all but one day of the week. Delete those zeros to have it read as weekly."
        )
