"""One quantity by time and age, from a long or a wide table, with repeated rows settled."""

import itertools

import numpy as np
import pandas as pd

from ..._errors import InputError
from ..tables.ages import AGE_NAMES, EVERYONE, Band, is_band, is_unknown_age, read_bands
from ..tables.cells import Cell, as_text, fold, is_total, key, listing
from ..tables.numbers import is_number
from ..tables.table import Table
from .times import Times

# Rows whose age was not recorded. They count towards totals only.
UNKNOWN_AGE = Band(-1, -1)
_PLACES = (
    *("location", "country", "countriesandterritories", "countryname", "entity", "region", "regionname"),
    *("state", "province", "county", "district", "area", "areaname", "place", "city", "jurisdiction"),
)


def read_records(table: Table, times: Times, name: str, *aliases: str, wide: bool) -> pd.DataFrame:
    """The columns `row`, `column`, `day`, `band` and `value`, in order of time. Gaps are NaN.

    If `wide`, a table without the column `name` may have one column an age band instead.
    """
    rows = np.arange(len(table.frame))
    by_age = [i for i, label in enumerate(table.header) if is_band(label)]
    if wide and by_age and table.find(name, *aliases) is None:
        _check_other_columns(table, by_age)
        columns, labels = by_age, [table.header[i] for i in by_age]
        bands = read_bands(labels, lambda _: f"{table.name}, header", table.notes)
        band = [bands[label] for label in labels] * len(rows)
    else:
        columns, band = [table.require(name, *aliases)], _bands_of_rows(table)
    records = pd.DataFrame(
        {
            "row": rows.repeat(len(columns)),
            "column": np.tile(columns, len(rows)),
            "day": times.day.repeat(len(columns)),
            "band": pd.Series(band, dtype=object),
            "value": table.numbers(columns, counts=True).ravel() * table.options.scale,
        }
    )
    records = _settle_repeats(table, times, records).sort_values("day", kind="stable", ignore_index=True)
    _check_no_overlap(table, records)
    return records


def finest_bands(table: Table, records: pd.DataFrame) -> pd.DataFrame:
    """The records by age band if there are any, and else the totals, so that nothing counts twice."""
    is_total, is_unknown = (records["band"].isin([band]).to_numpy() for band in (EVERYONE, UNKNOWN_AGE))
    if (is_total | is_unknown).all():
        return records.loc[is_total]
    if (is_total | is_unknown).any():
        table.note("rows for all ages or for unknown ages were left out, and the age bands were used.")
    return records.loc[~(is_total | is_unknown)]


def _settle_repeats(table: Table, times: Times, records: pd.DataFrame) -> pd.DataFrame:
    if table.options.repeats != "sum":
        check_one_place(table)
    repeated = records.duplicated(["day", "band"], keep=False)
    if not repeated.any():
        return records
    if table.options.repeats == "refuse":
        first = records[repeated].iloc[0]
        rows = records[(records["day"] == first["day"]) & records["band"].isin([first["band"]])][
            "row"
        ].tolist()
        raise _repeat_error(table, times, rows[0], rows[1])
    if table.options.repeats == "last":
        return records.drop_duplicates(["day", "band"], keep="last")
    groups = records.groupby(["day", "band"], sort=False)["value"]
    sizes = groups.transform("size")
    if len(set(sizes)) > 1:
        table.note("some dates have fewer rows to add up than others, so their sums may be too low.")
    sums = groups.transform("sum").where(groups.transform("count") == sizes)
    return records.assign(value=sums).drop_duplicates(["day", "band"])


def check_one_place(table: Table) -> None:
    for column, name in enumerate(table.header):
        places = [cell for cell in table.cells(column) if cell != ""] if key(name) in _PLACES else []
        if len({fold(place) for place in set(places)}) > 1:
            raise InputError(f"{table.name} holds several places. {_advise_filter(table, column)}")


def _check_no_overlap(table: Table, records: pd.DataFrame) -> None:
    """Bands may change over time, but nobody may be counted twice on one date."""
    present = records.loc[records["value"].notna() & ~records["band"].isin([EVERYONE, UNKNOWN_AGE])]
    ordered = present.sort_values(["day", "band"])[["day", "band", "row"]].itertuples(index=False)
    for (day, band, _), (next_day, next_band, row) in itertools.pairwise(ordered):
        if day == next_day and next_band.low < band.high:
            raise InputError(
                f"{table.where(row)}: ages {next_band.label} overlap {band.label} on the same date. "
                "Delete the rows of one of them."
            )


def _advise_filter(table: Table, column: int) -> str:
    name, cells = table.header[column], table.cells(column)
    example = f'{name if name.isidentifier() else repr(name)} = "{as_text(cells[0])}"'
    return f"Its column `{name}` has {listing(cells, 4)}. Choose one, as in `filter = {{ {example} }}`."


def _repeat_error(table: Table, times: Times, first: int, second: int) -> InputError:
    if first == second:
        return InputError(f"{table.name} has two columns for one age band. Delete one.")
    one, other = table.frame.iloc[first].tolist(), table.frame.iloc[second].tolist()
    differing = [
        i for i, name in enumerate(table.header) if name and one[i] != other[i] and i != times.column
    ]
    labels = [i for i in differing if not is_number(one[i]) and not is_number(other[i])]
    advice = _advise_filter(table, labels[0]) if labels else "Delete one of the rows."
    return table.fault(
        second,
        times.column,
        f'repeats line {table.frame.index[first]}. {advice} Or set `repeats` to "sum" or "last".',
    )


def _bands_of_rows(table: Table) -> list[Band]:
    column = table.find(*AGE_NAMES)
    if column is None or all(map(is_unknown_age, table.cells(column))):
        return [EVERYONE] * len(table.frame)
    cells = table.cells(column)
    bands: dict[Cell, Band] = {cell: UNKNOWN_AGE for cell in set(cells) if is_unknown_age(cell)}
    bands |= {cell: EVERYONE for cell in set(cells) if is_total(cell)}
    labels = [cell for cell in dict.fromkeys(cells) if cell not in bands]
    bands |= read_bands(labels, lambda cell: table.where(cells.index(cell), column), table.notes)
    return [bands[cell] for cell in cells]


def _check_other_columns(table: Table, by_age: list[int]) -> None:
    """A mistyped band must not vanish along with its counts."""
    for column, name in enumerate(table.header):
        if column not in by_age and name[:1].isdigit():
            raise InputError(f"{table.name}, header: `{name}` is not an age band. Write it like 0-4 or 75+.")
