"""Contacts from a long table, which has a row for each pair of ages."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Float

from ..._errors import InputError
from ..series.breakdowns import choose_one
from ..series.column_names import is_generic, likelihood
from ..tables.ages import Band, is_band, partition, read_bands, written_band
from ..tables.cells import Cell, is_total, key, listing
from ..tables.grid import Grid
from ..tables.numbers import is_number
from ..tables.options import ReadOptions
from ..tables.table import Table, read_table

_OWN_AGE = re.compile(r"contactor|part|respond|ego|from|source|individual|row")
_AGE_MET = re.compile(r"tactee|contact(?!or)|cnt|alter(?!s)|^to|to$|target|col")
_SPELLINGS = {"others": "other", "otherlocations": "other", "household": "home", "schools": "school"}


def lists_pairs(grid: Grid) -> bool:
    """Whether two columns hold ages that come again and again, under names that are not ages."""
    width = max(len(row.filled) for row in grid.head)
    full = [row for row in grid.head if len(row.filled) >= max(width - 1, 3)]
    body = [row for row in full if any(map(is_number, row.filled))]
    headers = [row for row in full if body and row.line < body[0].line]
    if len(body) < 4 or not headers or sum(written_band(cell) is not None for cell in headers[-1].filled) > 2:
        return False
    columns = list(zip(*(row.cells for row in body), strict=False))
    ages = [column for column in columns if all(map(is_band, set(column)))]
    numbers = sum(all(map(is_number, column)) for column in columns)
    return len(body) > numbers and len(ages) > 1 and any(len(set(column)) < len(body) for column in ages)


def read_pairs(
    path: Path, setting: str, options: ReadOptions, notes: list[str]
) -> dict[str, tuple[Float[np.ndarray, "band band"], list[Band]]]:
    """The matrix and its bands, youngest first, by setting."""
    table = read_table(path, options)
    table.check_mapped("age", "contact_age", "contacts")
    own, met = _age_columns(table)
    values = _value_column(table, own, met)
    matrices = {name: _matrix(part, own, met, values) for name, part in _by_setting(table, setting).items()}
    notes.extend(table.notes)
    return matrices


def _age_columns(table: Table) -> tuple[int, int]:
    """The ages of those who report contacts, and of those whom they meet."""
    own, met = table.find("age"), table.find("contact_age")
    labels = {i: table.sample(i) for i in range(len(table.header))}
    ages = [i for i, cells in labels.items() if cells and all(map(is_band, cells))]
    pair = [i for i in ages if sum(set(labels[i]) == set(labels[j]) for j in ages) > 1 and len(labels[i]) > 1]
    pair = list(dict.fromkeys(i for i in (own, met, *(pair or ages)) if i is not None))[:2]
    if len(pair) < 2:
        raise table.lacks("contact_age")
    if met is not None or "age" in table.options.columns:
        other = pair[1]
        return (own, other) if own is not None else (other, pair[0])
    names = {i: key(table.header[i]) for i in pair}
    leaning = {i: bool(_OWN_AGE.search(name)) - bool(_AGE_MET.search(name)) for i, name in names.items()}
    own, met = sorted(sorted(pair), key=lambda i: -leaning[i])
    if leaning[own] == leaning[met]:
        table.note(
            f"each row was taken as the contacts of a person in `{table.header[own]}` with people in "
            f"`{table.header[met]}`. If it is the other way round, set {table.advise_column('age', met)}."
        )
    return own, met


def _value_column(table: Table, own: int, met: int) -> int:
    if (named := table.find("contacts")) is not None:
        return named
    numeric = [
        i for i, name in enumerate(table.header) if name and i not in (own, met) and table.holds_numbers(i)
    ]
    likely = [i for i in numeric if likelihood(table.header[i], "contacts")[2] or is_generic(table.header[i])]
    if len(likely or numeric) != 1:
        raise table.lacks("contacts", next(iter(likely or numeric), None))
    return (likely or numeric)[0]


def _by_setting(table: Table, setting: str) -> dict[str, Table]:
    """A column of settings is one that has `home`. Their total is left out."""
    for column in range(len(table.header)):
        names = {label: _SPELLINGS.get(key(label), key(label)) for label in table.sample(column)}
        if len(names) > 1 and "home" in names.values():
            cells = table.frame[column].to_numpy()
            parts = {name: table.only(cells == label) for label, name in names.items() if not is_total(label)}
            if setting == "all":
                table.note(f"`{table.header[column]}` gave the settings {listing(parts)}.")
                return parts
            if setting in parts:
                return {setting: parts[setting]}
    return {setting: table}


def _matrix(table: Table, own: int, met: int, column: int) -> tuple[np.ndarray, list[Band]]:
    cells = [*table.cells(own), *table.cells(met)]

    def where(label: Cell) -> str:
        side, row = divmod(cells.index(label), len(table.frame))
        return table.where(row, (own, met)[side])

    band_of = read_bands(cells, where, table.notes)
    bands = sorted(partition(list({band: label for label, band in band_of.items()}.values()), where, []))
    position = {label: bands.index(band) for label, band in band_of.items()}
    rows, columns = np.reshape([position[cell] for cell in cells], (2, -1))
    if (repeated := pd.Index(rows * len(bands) + columns).duplicated()).any():
        raise _repeat_error(table, int(repeated.argmax()), (own, met, column))
    values = table.numbers([column])[:, 0] * table.options.scale
    if not (values >= 0).all():
        raise table.fault((values >= 0).argmin(), column, "is not a number of contacts. Write 0 or more.")
    matrix = np.full((len(bands), len(bands)), 0.0 if table.options.absent == "zero" else np.nan)
    matrix[rows, columns] = values
    for i, j in np.argwhere(np.isnan(matrix))[:1]:
        raise InputError(
            f"{table.name} has no row for the contacts of ages {bands[i].label} with {bands[j].label}. "
            'Add it, or set `absent = "zero"` if there are none.'
        )
    return matrix, bands


def _repeat_error(table: Table, row: int, used: tuple[int, ...]) -> InputError:
    differing = [i for i, name in enumerate(table.header) if name and i not in used and table.sample(i)[1:]]
    advice = "Delete one of the rows."
    if differing:
        column = min(differing, key=table.holds_numbers)
        advice = choose_one(
            table, column, sorted(table.sample(column), key=lambda label: not is_total(label))
        )
    return InputError(f"{table.where(row)}: this pair of ages has a row already. {advice}")
