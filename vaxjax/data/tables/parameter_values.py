"""A user's table of parameter values, one row a point."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from ..._errors import InputError
from .cells import as_text, is_missing, key
from .numbers import is_number
from .options import DEFAULTS, ReadOptions
from .table import Table, TableSource, read_table


def read_numbers(
    source: TableSource,
    options: ReadOptions = DEFAULTS,
    *,
    names: Collection[str] = (),
    notes: list[str] | None = None,
) -> pd.DataFrame:
    """A table whose columns are each floats, `true` and `false`, or text. No cell may be empty.

    Columns that match one of `names` in any letter case take its spelling. Columns without a name or without
    values are dropped. Caveats are added to `notes`, or are warned of if it is `None`.
    """
    table = read_table(source, options, names)
    spelling = {key(name): name for name in names} | {
        key(theirs): ours for ours, theirs in options.columns.items()
    }
    for ours in options.columns:
        table.require(ours)
    filtered = {key(name) for name in options.filter} - set(spelling)
    columns = {}
    for column, header in enumerate(table.header):
        if header and key(header) not in filtered and any(cell != "" for cell in table.cells(column)):
            name = header if header in names else spelling.get(key(header), header)
            if name in columns:
                raise InputError(f"{table.name} has two columns called `{name}`. Rename or delete one.")
            columns[name] = _values(table, column)
        elif key(header) in spelling:
            raise table.fault(0, column, "is no value. Fill in this column, or delete it.")
    table.hand_over(notes)
    return pd.DataFrame(columns)


def _values(table: Table, column: int) -> np.ndarray | list[str]:
    cells = table.cells(column)
    for row, cell in enumerate(cells):
        if is_missing(cell):
            raise table.fault(row, column, "is no value. Every point needs one in every column.")
    if any(map(is_number, cells)):
        return table.numbers([column])[:, 0] * table.options.scale
    words = [as_text(cell) for cell in cells]
    if {word.lower() for word in words} <= {"true", "false"}:
        return np.array([word.lower() == "true" for word in words])
    return words
