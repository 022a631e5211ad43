"""Contact matrices from a file: a square with or without labels, or a row for each pair of ages."""

import itertools
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..._errors import InputError
from ..tables.ages import Band, is_band, partition
from ..tables.cells import Cell, as_text, is_missing, is_total, key, quoted
from ..tables.grid import Grid, Row, cleaned, read_grid
from ..tables.numbers import is_number, parse_numbers
from ..tables.options import MAX_AGE_GROUPS, ReadOptions
from ..tables.table import has_numbers
from .contact_pairs import lists_pairs, read_pairs


class Matrix(NamedTuple):
    """`values` has the youngest first. `bands` is `None` if the file has no ages."""

    name: str
    values: Float[np.ndarray, "band band"]
    bands: list[Band] | None


def read_matrices(path: Path, setting: str, options: ReadOptions, notes: list[str]) -> dict[str, Matrix]:
    """The matrix of `setting`. For `all`, a table of pairs may give one for each of its own settings."""
    grid = read_grid(path, options, has_numbers)
    if not lists_pairs(grid):
        return {setting: _square(grid, options, notes)}
    matrices = read_pairs(path, setting, options, notes)
    return {name: Matrix(grid.name, *matrix) for name, matrix in matrices.items()}


def _square(grid: Grid, options: ReadOptions, notes: list[str]) -> Matrix:
    notes.extend(grid.notes)
    header, body = _header_and_body(grid)
    columns, labels = _columns_and_labels(header, body)
    if header is None and len(body) == len(columns) + 1 and _ascends([body[0].cells[i] for i in columns]):
        header, body = body[0], body[1:]
    if len(body) != len(columns):
        raise InputError(
            f"{grid.name} has {len(body)} rows and {len(columns)} columns of numbers, "
            f"from line {body[0].line}. A contact matrix needs one of each for every age group."
        )
    cells = [row.cells[column] for row in body for column in columns]

    def where(index: int) -> str:
        return f"{grid.name}, line {body[index // len(body)].line}, column {columns[index % len(body)] + 1}"

    values = options.scale * parse_numbers(
        cells, where, decimal=options.decimal, separator=grid.separator, notes=notes
    )
    if not (values >= 0).all():
        index = int((values >= 0).argmin())
        raise InputError(
            f"{where(index)}: {quoted(cells[index])} is not a number of contacts. Write 0 or more."
        )
    if header is None and labels is None and any(len(row.filled) > len(columns) for row in body):
        notes.append(f"{grid.name}: its labels are not ages, so its groups were taken to be youngest first.")
    above = None if header is None else [header.cells[column] for column in columns]
    beside = None if labels is None else [row.cells[labels] for row in body]
    return _in_order(grid.name, values.reshape(len(body), -1), beside, above, notes)


def _header_and_body(grid: Grid) -> tuple[Row | None, list[Row]]:
    """The block of numbers and the row of labels above it, all padded to one width."""
    rows = [*grid.head, *itertools.islice(cleaned(grid.rest), 2 * MAX_AGE_GROUPS)]
    rows = [row for row in rows if not any(map(is_total, row.filled)) or sum(map(is_number, row.filled)) < 2]
    # A row's first cell may be its label.
    numeric = [row for row in rows if _mostly_numbers(row.filled[len(row.filled) > 3 :])]
    numeric = numeric or [row for row in rows if any(map(is_number, row.filled))]
    if not numeric:
        raise InputError(f"{grid.name} holds no numbers. Check `separator` and `sheet`.")
    width = Counter(len(row.filled) for row in reversed(numeric)).most_common(1)[0][0]
    if max(width, len(numeric)) > MAX_AGE_GROUPS + 1:
        raise InputError(
            f"{grid.name} is larger than the limit of {MAX_AGE_GROUPS} age groups. Is it a square matrix?"
        )
    block = [row for row in rows if row in numeric and 2 * len(row.filled) >= width]
    body = rows[rows.index(block[0]) : rows.index(block[-1]) + 1]
    headers = [row for row in rows[: rows.index(block[0])] if len(row.filled) >= max(width - 1, 1)]
    headers = [row for row in headers if 2 * sum(map(_is_label, row.filled)) >= len(row.filled)]
    length = max(len(row.cells) for row in body)
    if headers and len(headers[-1].cells) == len(headers[-1].filled) == length - 1 == width - 1:
        headers = [Row(headers[-1].line, ["", *headers[-1].cells])]  # R leaves out the corner.
    padded = [Row(row.line, (row.cells + [""] * length)[:length]) for row in (*headers[-1:], *body)]
    return (padded[0], padded[1:]) if headers else (None, padded)


def _mostly_numbers(cells: list[Cell]) -> bool:
    return 2 * sum(map(is_number, cells)) > len(cells)


def _columns_and_labels(header: Row | None, body: list[Row]) -> tuple[list[int], int | None]:
    """The columns of numbers, and the column of row labels if there is one."""
    cells = {i: [row.cells[i] for row in body] for i in range(len(body[0].cells))}
    cells = {i: column for i, column in cells.items() if not all(map(is_missing, column))}
    columns = [i for i, column in cells.items() if 2 * sum(map(is_number, column)) >= len(column)]
    if header is not None:
        columns = [i for i in columns if _is_label(header.cells[i]) or as_text(header.cells[i])[:1].isdigit()]
    elif columns and not is_number(cells[columns[0]][0]) and _ascends(cells[columns[0]][1:]):
        return columns[1:], columns[0]  # Bare ages on both sides, under an empty or named corner.
    if len(columns) == len(body) + 1 and _ascends(first := cells[columns[0]]) and float(first[0]) <= 1:
        return columns[1:], columns[0]
    others = [i for i in cells if i not in columns and any(map(is_band, cells[i]))]
    written = [i for i in others if not all(map(is_number, cells[i]))]
    return columns, next(iter(written or others), None)


def _is_label(cell: Cell) -> bool:
    return is_band(cell) or bool(re.fullmatch(r"[a-z]{1,6}\d+", key(cell)))


def _ascends(cells: list[Cell]) -> bool:
    texts = [as_text(cell) for cell in cells]
    return all(map(str.isdecimal, texts)) and all(int(a) < int(b) for a, b in itertools.pairwise(texts))


def _bands(name: str, labels: list[Cell] | None, notes: list[str]) -> list[Band] | None:
    """`None` for labels that only number the groups, such as X1, X2 or 0, 1."""
    if labels is None:
        return None
    numbers = [re.sub(r"^[a-z]+", "", key(label)) for label in labels]
    for counted in ([str(first + i) for i in range(len(labels))] for first in (0, 1)):
        if numbers == counted:
            return None
        if set(numbers) == set(counted):
            raise InputError(
                f"{name} numbers its groups out of order. Sort them, or label both sides by age."
            )
    return partition(labels, lambda _: f"{name}, labels", notes)


def _in_order(
    name: str, values: np.ndarray, beside: list[Cell] | None, above: list[Cell] | None, notes: list[str]
) -> Matrix:
    rows, columns = _bands(name, beside, notes), _bands(name, above, notes)
    if rows and columns:
        if sorted(rows) != sorted(columns):
            raise InputError(f"{name} has other age bands in its rows than in its columns. Use the same.")
        row_order, column_order = (np.argsort([band.low for band in side]) for side in (rows, columns))
        return Matrix(name, values[np.ix_(row_order, column_order)], sorted(rows))
    bands = rows or columns
    if bands and bands != sorted(bands):
        raise InputError(f"{name} is labelled on one side only, and not youngest first. Label both sides.")
    return Matrix(name, values, bands)
