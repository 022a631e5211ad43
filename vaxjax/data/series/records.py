"""One quantity by time and age, from a long or a wide table, with nobody counted twice."""

import itertools
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..._errors import InputError
from ..tables.ages import (
    AGE_NAMES,
    EVERYONE,
    Band,
    are_upper_edges,
    finest_partition,
    is_unknown_age,
    read_bands,
    written_band,
)
from ..tables.cells import Cell, as_code, as_text, fold, is_per_cent, is_total, key, listing
from ..tables.numbers import is_number
from ..tables.table import Table
from .breakdowns import settle_repeats
from .column_names import per_people, says_cumulative
from .times import Times, time_columns
from .value_columns import ValueColumns, find_values

# Rows whose age was not recorded. They count towards totals only.
UNKNOWN_AGE = Band(-1, -1)
_AGE_WORD = re.compile(r"(?<![a-z])(age|alter|eta(?![a-z])|edad|idade|leeftijd|alder)|clage|anagrafica|etari")
# Santé publique France numbers each class by its oldest age, and all ages together by 0.
_UPPER_EDGE_NAME = re.compile(r"clage")


class Records(NamedTuple):
    """`frame` has the columns `row`, `column`, `day`, `band` and `value`, in order of time. Gaps are NaN.

    `title` is what the file calls the quantity, and `zeros_omitted` whether a row that it lacks is a 0.
    """

    frame: pd.DataFrame
    title: str
    zeros_omitted: bool


def read_records(
    table: Table,
    times: Times | None,
    names: Sequence[str],
    *,
    alone: bool = True,
    counts: bool = True,
    people: Float[np.ndarray, " year"] | None = None,
) -> Records:
    """The quantity that has one of `names`. With `people`, a rate per hundred or the like becomes a count.

    Without `times`, the table has one value for each age, and every record is on day 0.
    """
    age = _age_column(table, times)
    taken = [age, *([] if times is None else [times.column, *time_columns(table).values()])]
    found = find_values(table, names, taken, alone)
    rows, width = np.flatnonzero(found.rows), len(found.columns)
    chosen = table.only(found.rows)
    values = chosen.numbers(found.columns, counts=counts and per_people(found.title) is None).ravel()
    if found.ages:
        bands = read_bands(found.ages, lambda _: f"{table.name}, header", table.notes)
        band = [bands[label] for label in found.ages] * len(rows)
    elif age is None and times is None:
        raise table.lacks("age")
    else:
        band = _bands_of_rows(chosen, age, values)
    raw = pd.DataFrame(
        {
            "row": rows.repeat(width),
            "column": np.tile(found.columns, len(rows)),
            "day": 0.0 if times is None else times.day[rows].repeat(width),
            "band": pd.Series(band, dtype=object),
            "value": values,
        }
    )
    used = [*found.columns, *([] if age is None else [age])]
    frame, ragged = settle_repeats(table, raw, times and times.column, used)
    frame = _without_subtotals(table, frame)
    omitted = False
    if times is not None:
        frame = frame.assign(value=frame["value"] * _rate_factor(chosen, found, names[0], frame, raw, people))
        frame, omitted = _with_absent_zeros(table, frame, raw, ragged, found.title)
    frame = frame.assign(value=frame["value"] * table.options.scale)
    return Records(frame.sort_values("day", kind="stable", ignore_index=True), found.title, omitted)


def finest_bands(table: Table, records: pd.DataFrame) -> pd.DataFrame:
    """The records by age band if there are any, and else the totals, so that nothing counts twice."""
    is_total, is_unknown = (records["band"].isin([band]).to_numpy() for band in (EVERYONE, UNKNOWN_AGE))
    if (is_total | is_unknown).all():
        return records.loc[is_total]
    if (is_total | is_unknown).any():
        table.note("rows for all ages or for unknown ages were left out, and the age bands were used.")
    return records.loc[~(is_total | is_unknown)]


def _age_column(table: Table, times: Times | None) -> int | None:
    """The column of that name, or else one that holds nothing but age bands."""
    if (named := table.find(*AGE_NAMES)) is not None:
        return named
    mapped = set(map(key, table.options.columns.values()))
    for column, name in enumerate(table.header):
        labels = [cell for cell in table.sample(column) if not (is_total(cell) or is_unknown_age(cell))]
        bands = [written_band(label) for label in labels]
        if not bands or not all(bands) or key(name) in mapped or (times and column == times.column):
            continue
        spelt = sum(not is_number(label) for label in labels)
        if _AGE_WORD.search(fold(name)) and not written_band(name):
            if spelt or (len(labels) > 1 and (_UPPER_EDGE_NAME.match(key(name)) or are_upper_edges(labels))):
                return column
        elif spelt > 1 and any(band and band.is_open for band in bands):
            return column
    return None


def _bands_of_rows(table: Table, column: int | None, values: Float[np.ndarray, " row"]) -> list[Band]:
    if column is None or all(map(is_unknown_age, table.frame[column].unique())):
        return [EVERYONE] * len(table.frame)
    cells = table.cells(column)
    bands: dict[Cell, Band] = {cell: UNKNOWN_AGE for cell in set(cells) if is_unknown_age(cell)}
    bands |= {cell: EVERYONE for cell in set(cells) if is_total(cell)}
    labels = [cell for cell in dict.fromkeys(cells) if cell not in bands]
    banded = [label for label in labels if written_band(label)]
    other = next((label for label in labels if not re.search(r"\d", as_text(label))), None)
    if other is not None and len(banded) > 1:
        problem = (
            f"is not an age band. Correct it, or keep the others with {table.advise_filter(column, *banded)}."
        )
        raise table.fault(cells.index(other), column, problem)
    by_name = bool(_UPPER_EDGE_NAME.match(key(table.header[column]))) and all(map(is_number, labels))
    upper_edges = by_name or are_upper_edges(labels)
    for zero in [label for label in labels if as_code(label) == "0"]:
        own, rest = table.frame[column].to_numpy() == zero, table.frame[column].isin(labels).to_numpy()
        whole, parts = np.nansum(values[own]), np.nansum(values[rest & ~own])
        if by_name or (whole >= 0.9 * parts if upper_edges else whole == parts > 100 and len(labels) > 3):
            bands[zero] = EVERYONE
            labels.remove(zero)
            table.note(
                f"the code `{as_text(zero)}` in `{table.header[column]}` was read as all ages together."
            )
    bands |= read_bands(labels, lambda cell: table.where(cells.index(cell), column), table.notes, upper_edges)
    return [bands[cell] for cell in cells]


def _without_subtotals(table: Table, records: pd.DataFrame) -> pd.DataFrame:
    """Bands may change over time, but nobody may be counted twice on one date."""
    if not _overlap(set(records["band"])):
        return records
    present = records.loc[records["value"].notna() & ~records["band"].isin([EVERYONE, UNKNOWN_AGE])]
    dropped = []
    for _, rows in present.groupby("day"):
        if clash := _overlap(set(rows["band"])):
            kept = finest_partition(rows["band"])
            if kept is None:
                row = rows.loc[rows["band"].isin([clash[1]]), "row"].iloc[0]
                raise InputError(
                    f"{table.where(row)}: ages {clash[1].label} overlap {clash[0].label}. "
                    "Delete the rows of one of them, or list the bands to keep in `filter`."
                )
            dropped.extend(rows.index[~rows["band"].isin(kept)])
    if dropped:
        labels = listing(band.label for band in records.loc[dropped, "band"])
        table.note(f"ages {labels} were left out, because other bands hold the same people.")
    return records.drop(dropped)


def _overlap(bands: set[Band]) -> tuple[Band, Band] | None:
    ordered = sorted(bands - {EVERYONE, UNKNOWN_AGE})
    return next(((one, other) for one, other in itertools.pairwise(ordered) if other.low < one.high), None)


def _rate_factor(
    table: Table,
    found: ValueColumns,
    name: str,
    records: pd.DataFrame,
    raw: pd.DataFrame,
    people: Float[np.ndarray, " year"] | None,
) -> float | Float[np.ndarray, " record"]:
    """What turns a rate into a count, where the people are known and the user has set no `scale`."""
    fractions = any(map(is_per_cent, table.sample(found.columns[0])))
    per = 1.0 if fractions else per_people(found.title)
    if per is None or (people is None and key(found.title) == key(name)):
        return 1.0
    subject = f"`{found.title or name}` is a rate and not a count"
    if table.options.repeats == "sum" and raw.duplicated(["day", "band"]).any():
        raise InputError(
            f"{table.name}: {subject}, so its rows cannot be added up. Choose some with `filter`."
        )
    if table.options.scale != 1:
        return 1.0
    if people is None or math.isnan(per):
        divisor = "the number of people that the rate is for" if math.isnan(per) else f"{per:,.0f}"
        table.note(f"{subject}. For counts, set `scale` to the population divided by {divisor}.")
        return 1.0
    table.note(
        f"`{found.title or name}` was read as a rate per {per:,.0f} people of each row's ages, "
        "and turned into counts with the region's population. To use another factor, set `scale`."
    )
    return np.array([people[max(band.low, 0) : max(band.high, 0)].sum() for band in records["band"]]) / per


def _with_absent_zeros(
    table: Table, records: pd.DataFrame, raw: pd.DataFrame, ragged: bool, title: str
) -> tuple[pd.DataFrame, bool]:
    """Whether the file omits its zeros. If so, the records gain a 0 for each band that a date lacks."""
    bands = set(records["band"]) - {UNKNOWN_AGE}
    absent: list[tuple[Any, ...]] = []
    if len(bands) > 1 and not _overlap(bands):
        present = set(zip(records["day"], records["band"], strict=True))
        firsts = records.drop_duplicates("day")[["row", "column", "day"]].itertuples(index=False)
        absent = [
            (*first, band, 0.0)
            for first in firsts
            for band in sorted(bands)
            if (first[2], band) not in present
        ]
    omitted = table.options.absent == "zero"
    running = table.options.cumulative or (table.options.cumulative is None and says_cumulative(title))
    if table.options.absent is None and not running and (ragged or len(absent) > 1):
        omitted = _omits_zeros(
            records, raw["value"].dropna().to_numpy(), [(row[2], row[3]) for row in absent]
        )
        if omitted:
            table.decided["absent"] = "zero"
            table.note(
                'no row holds a 0, so absent rows were taken as 0. If they are unknown, set `absent = "gap"`.'
            )
    if ragged and not omitted:
        table.note("some dates have fewer rows to add up than others, so their sums may be too low.")
    if omitted and absent and not running:
        records = pd.concat([records, pd.DataFrame(absent, columns=records.columns)], ignore_index=True)
    return records, omitted


def _omits_zeros(
    records: pd.DataFrame, counts: Float[np.ndarray, " row"], absent: list[tuple[float, Band]]
) -> bool:
    """Whether counts are often small but never 0, and bands are absent only where theirs are small."""
    if not len(counts) or counts.min() < 1:
        return False
    often_absent = len(absent) >= max(3, len(records) / 6) and counts.min() <= 5
    if not often_absent and (counts <= 2).mean() < 0.1:
        return False
    by_band = {band: rows.sort_values("day") for band, rows in records.groupby("band", sort=False)}
    beside = []
    for day, band in absent:
        position = int(np.searchsorted(by_band[band]["day"], day))
        beside.append(by_band[band]["value"].to_numpy()[max(position - 1, 0) : position + 1].min())
    return sum(count > 10 for count in beside) <= len(beside) / 10
