"""The one table reader: a file, data frame or dict becomes named columns of cells."""

import dataclasses
import difflib
import functools
import itertools
import os
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from ..._errors import InputError, unknown, warn
from .cells import (
    UNCALCULATED,
    Cell,
    as_code,
    as_text,
    clean,
    fold,
    is_formula,
    is_missing,
    is_per_cent,
    is_total,
    key,
    listing,
    quoted,
    setting,
)
from .grid import Grid, RawRow, Row, cleaned, read_grid
from .numbers import is_number, parse_numbers
from .options import MAX_CELLS, ReadOptions

TableSource = str | os.PathLike[str] | pd.DataFrame | pd.Series | Mapping[str, Any]

_DATED_NAME = re.compile(r"\d+[-/.]\w+[-/.]\d+|\d{4}-?W\d")
_SCALING_UNIT = re.compile(r"%|per ?cent|thousand|million|000|\bk\b")


@dataclasses.dataclass
class Table:
    """`frame` holds the cells, indexed by line. Its columns are positions in `header`.

    `caption` is the text above the header.
    In a `stacked` table, the last two columns hold the names and the cells of what were many columns.
    `decided` gathers the options that would say what readers have worked out by themselves.
    """

    name: str
    header: list[str]
    frame: pd.DataFrame
    options: ReadOptions
    separator: str | None
    notes: list[str]
    caption: str = ""
    stacked: bool = False
    decided: dict[str, Any] = dataclasses.field(default_factory=dict)

    def find(self, name: str, *aliases: str) -> int | None:
        """The column for `name`: the one that the options give, or else the first spelling present."""
        for ours, theirs in self.options.columns.items():
            if key(ours) == key(name):
                return _position(self.name, self.header, theirs, required=True)
        taken = {key(theirs) for theirs in self.options.columns.values()}
        found = (
            _position(self.name, self.header, word) for word in (name, *aliases) if key(word) not in taken
        )
        return next((column for column in found if column is not None), None)

    def require(self, name: str, *aliases: str) -> int:
        column = self.find(name, *aliases)
        if column is None:
            raise self.lacks(name)
        return column

    def lacks(self, name: str, likely: int | None = None) -> InputError:
        return InputError(
            f"{self.name} has no column `{name}`, only {listing(filter(None, self.header), 12)}. "
            f"Rename one, or name it with `columns`, as in {self.advise_column(name, likely)}."
        )

    def advise_column(self, name: str, column: int | None) -> str:
        """The whole option `columns`, with one more entry."""
        theirs = "..." if column is None else self.header[column]
        return f"`{setting('columns', {**self.options.columns, name: theirs})}`"

    def advise_filter(self, column: int, *labels: Cell) -> str:
        """The whole option `filter`, with one more entry."""
        texts = [as_text(label) for label in labels]
        values = [int(text) if re.fullmatch(r"0|[1-9][0-9]{0,8}", text) else text for text in texts]
        others = {
            name: value
            for name, value in self.options.filter.items()
            if key(name) != key(self.header[column])
        }
        return f"`{setting('filter', others | {self.header[column]: values if values[1:] else values[0]})}`"

    def decide_column(self, name: str, column: int) -> None:
        if self.header[column] and key(self.header[column]) != key(name):
            self.decided["columns"] = self.decided.get("columns", {}) | {name: self.header[column]}

    def is_filtered(self, column: int) -> bool:
        return key(self.header[column]) in map(key, self.options.filter)

    def only(self, rows: Bool[np.ndarray, " row"]) -> "Table":
        """Some of the rows, as a table that shares this one's notes."""
        return dataclasses.replace(self, frame=self.frame.loc[rows])

    def stack(self, columns: Sequence[int], labels: Sequence[Cell], name: str) -> "Table":
        """One row for each cell of `columns`, with the column's label under `name`."""
        kept = [i for i in range(len(self.header)) if i not in columns]
        if len(self.frame) * len(columns) * (len(kept) + 2) > 2 * MAX_CELLS:
            raise _too_large(self.name)
        repeated = self.frame[kept].to_numpy().repeat(len(columns), axis=0)
        names = np.tile(np.array(labels, dtype=object), len(self.frame))
        cells = np.column_stack([repeated, names, self.frame[list(columns)].to_numpy().ravel()])
        frame = pd.DataFrame(cells, self.frame.index.repeat(len(columns)), dtype=object)
        header = [*(self.header[i] for i in kept), name, ""]
        return dataclasses.replace(self, header=header, frame=frame, stacked=True)

    def sample(self, column: int) -> list[Cell]:
        """Some distinct cells that are not gaps, to tell what a column holds."""
        return list(itertools.islice((c for c in self.frame[column].unique() if not is_missing(c)), 200))

    def holds_numbers(self, column: int) -> bool:
        sample = self.sample(column)
        return 2 * sum(is_number(cell) or is_formula(cell) for cell in sample) > len(sample)

    def check_mapped(self, *known: str) -> None:
        """Refuse a key of the option `columns` that nothing will look for."""
        for name in self.options.columns:
            if key(name) not in map(key, known):
                raise unknown("key", name, known, "in `columns`, whose values are the file's names")

    def cells(self, column: int) -> list[Cell]:
        return self.frame[column].tolist()

    def where(self, row: int, column: int | None = None) -> str:
        name = None if column is None else self.header[column]
        if self.stacked and column is not None and column >= len(self.header) - 2:
            name = self.frame.iloc[row, -2]
        field = "" if name is None else f", column `{name}`"
        return f"{self.name}, {'line' if self.separator else 'row'} {self.frame.index[row]}{field}"

    def fault(self, row: int | np.integer, column: int | np.integer, problem: str) -> InputError:
        row, column = int(row), int(column)
        cell = self.cells(column)[row]
        return InputError(
            f"{self.where(row, column)}: {quoted(cell)} {UNCALCULATED if is_formula(cell) else problem}"
        )

    def note(self, message: str) -> None:
        self.notes.append(f"{self.name}: {message}")

    def hand_over(self, notes: list[str] | None) -> None:
        """Add the notes to the caller's list or, without one, warn of them."""
        for note in dict.fromkeys(self.notes):
            if notes is None:
                warn(note)
            else:
                notes.append(note)

    def numbers(self, columns: Sequence[int], *, counts: bool = False) -> Float[np.ndarray, "row column"]:
        """The values of columns that share one number format, with NaN for gaps."""
        cells = self.frame[list(columns)].to_numpy().ravel().tolist()
        values = parse_numbers(
            cells,
            lambda index: self.where(index // len(columns), columns[index % len(columns)]),
            decimal=self.options.decimal,
            separator=self.separator,
            notes=self.notes,
            counts=counts,
            neighbours=self.frame.head(500).to_numpy().ravel(),
        )
        if self.options.scale == 0.01 and any(map(is_per_cent, cells)):
            raise InputError(
                f"{self.name} writes its numbers as per cent, so they are read as fractions already. "
                "Remove `scale`, which would divide them by 100 again."
            )
        return values.reshape(-1, len(columns))


def read_table(source: TableSource, options: ReadOptions, expected: Collection[str] = ()) -> Table:
    """Read `source`. The `expected` column names help to find its header and its sheet."""
    keys = {key(name) for name in (*expected, *options.columns.values(), *options.filter)}

    def known_names(row: Row) -> int:
        return len(keys & {key(cell) for cell in row.filled})

    if isinstance(source, str | os.PathLike):
        grid = read_grid(
            Path(source), options, lambda head: 2 * max(map(known_names, head)) + has_numbers(head)
        )
    else:
        grid = _in_memory(source)
    header = _header(grid, options, known_names) if grid.head[0].line else grid.head[0]
    names = [as_text(cell) for cell in header.cells]
    notes = list(grid.notes)
    below = [row for row in grid.head if row.line > header.line]
    if header.line and len(below) > 1 and _is_units(below[0], below[1]):
        _skip_units(grid.name, below.pop(0), below[0], options, notes)
    rows = list(cleaned(_limited(grid.name, _filtered(grid, below, names, options))))
    if header.line:  # Files that were joined repeat their header.
        rows = [row for row in rows if row.cells != header.cells and not _is_comment(row)]
    if not rows:
        raise InputError(f"{grid.name} has no rows below its header.")
    while header.line and len(rows) > 1 and _is_footer(rows, len(header.filled)):
        footer = rows.pop()
        notes.append(
            f"{grid.name}: line {footer.line} ({listing(footer.filled, 1)}) was skipped as a footer."
        )
    if grid.separator:
        _check_widths(grid, header, rows)
    cells = [(row.cells + [""] * len(names))[: len(names)] for row in rows]
    frame = pd.DataFrame(cells, index=[row.line for row in rows], dtype=object)
    caption = " ".join(as_text(cell) for row in grid.head if row.line < header.line for cell in row.filled)
    return Table(grid.name, names, frame, options, grid.separator, notes, caption)


def has_numbers(rows: Iterable[Row]) -> bool:
    return sum(any(map(is_number, row.filled)) for row in rows) > 1


def _position(name: str, header: list[str], wanted: str, required: bool = False) -> int | None:
    found = [i for i, column in enumerate(header) if column == wanted]
    found = found or [i for i, column in enumerate(header) if key(column) == key(clean(wanted))]
    if len(found) > 1:
        raise InputError(f"{name} has {len(found)} columns called `{wanted}`. Rename or delete all but one.")
    if required and not found:
        raise unknown("column", wanted, filter(None, header), f"in {name}")
    return found[0] if found else None


def _in_memory(source: pd.DataFrame | pd.Series | Mapping[str, Any]) -> Grid:
    """The header is line 0. An index that says something becomes a column."""
    if isinstance(source, pd.Series):
        source = source.to_frame()
    if isinstance(source, Mapping):
        columns = {
            name: v if isinstance(v, pd.Series | list) else np.asarray(v) for name, v in source.items()
        }
        try:
            source = pd.DataFrame(columns)
        except ValueError as error:
            raise InputError(f"The data must be one-dimensional columns of one length: {error}.") from None
    if not isinstance(source, pd.DataFrame):
        raise InputError(f"The data must be a path, a data frame or a dict, not {type(source).__name__}.")
    if isinstance(source.index, pd.PeriodIndex):
        source = source.assign(start=source.index.start_time, end=source.index.end_time).reset_index(
            drop=True
        )
    elif not any(source.index.names) and source.index.inferred_type in ("datetime64", "datetime", "date"):
        source = source.rename_axis("date")
    if any(name and name not in source.columns for name in source.index.names):
        source = source.reset_index()
    rows = enumerate(source.itertuples(index=False, name=None), start=1)
    head = [Row(0, [clean(name) for name in source.columns]), *itertools.islice(cleaned(rows), 1)]
    return Grid("the data", head, rows)


def _header(grid: Grid, options: ReadOptions, known_names: Callable[[Row], int]) -> Row:
    if options.header_line is not None:
        for row in grid.head:
            if row.line == options.header_line:
                return row
        raise InputError(f"{grid.name}: `header_line` {options.header_line} is empty or too far down.")

    def merit(row: Row) -> tuple[int, bool, int]:
        worded = not any(map(is_number, row.filled))
        dated = len(row.filled) > 2 and all(_DATED_NAME.match(as_text(cell)) for cell in row.filled[-2:])
        return known_names(row) + (worded and dated), worded, len(row.filled)

    above = [None, *grid.head]
    rows = [row for row, before in zip(grid.head, above, strict=False) if not _is_data(row, before)]
    best = max(rows or grid.head, key=merit)
    if merit(best)[0]:
        return best
    # Without a known name, take the first full row of words in the block that holds the first numbers.
    width = Counter(len(row.filled) for row in reversed(grid.head)).most_common(1)[0][0]
    full = [row for row in grid.head if len(row.filled) >= width - (row.cells[0] == "")]
    words = list(itertools.takewhile(lambda row: not any(map(is_number, row.filled)), full))
    if not words and full and _has_bare_ages(full[0]):
        return full[0]
    if not words:
        raise InputError(f"{grid.name} has no row of column names. Add one, or set `header_line`.")
    block_starts = [row for above, row in itertools.pairwise(words) if row.line > above.line + 1]
    return block_starts[-1] if block_starts and len(words) < len(full) else words[0]


def _is_data(row: Row, above: Row | None) -> bool:
    """Whether a row goes on from the numbers above it, or starts with a date, whatever names it holds."""
    if above is None or not any(map(is_number, row.filled)):
        return False
    pattern = [is_number(cell) for cell in row.filled]
    dated = _DATED_NAME.match(as_text(row.filled[0]))
    return bool(dated) or (
        row.line == above.line + 1 and pattern == [is_number(cell) for cell in above.filled]
    )


def _has_bare_ages(row: Row) -> bool:
    return bool(re.search(r",0,(1,2,3,4|5,10,15|10,20,30),", ",".join(map(as_text, row.filled))))


def _is_units(row: Row, below: Row) -> bool:
    """Whether a row has only words, and brackets them or stands over several numbers or dates."""
    words = [as_text(cell) for cell in row.filled]
    if set(words) == {"-"}:
        return True
    if any(is_number(word) or is_missing(word) or word[0].isdigit() for word in words):
        return False
    over_digits = sum(
        a != "" and as_text(b)[:1].isdigit() for a, b in zip(row.cells, below.cells, strict=False)
    )
    return over_digits > 1 or all(word[0] in "([" for word in words) or (over_digits == 1 and "" in row.cells)


def _skip_units(name: str, row: Row, below: Row, options: ReadOptions, notes: list[str]) -> None:
    pairs = itertools.zip_longest(row.cells, below.cells, fillvalue="")
    scaling = [unit for unit, cell in pairs if _SCALING_UNIT.search(fold(unit)) and not is_per_cent(cell)]
    if scaling and options.scale == 1:
        raise InputError(
            f"{name}, line {row.line}: the unit {listing(scaling, 1)} may change what the numbers mean. "
            "Set `scale` to convert them. If they need none, as in cells formatted as per cent, "
            "delete the line."
        )
    notes.append(f"{name}: line {row.line} ({listing(row.filled, 3)}) was skipped as units.")


def _is_comment(row: Row) -> bool:
    return as_text(row.cells[0]).startswith("# ")


def _is_footer(rows: list[Row], width: int) -> bool:
    """Whether the last row is a remark, or the only row of totals."""
    last = rows[-1]
    opening = fold(last.filled[0])
    lone_words = width > 1 and len(last.filled) == 1 and re.match(r"[#*(]|[^\W\d]+([: ]|$)", opening)
    if lone_words or re.match(r"(data )?(source|note)s?:", opening):
        return True
    return any(
        is_total(cell) and key(cell) != "all" and not any(row.cells[i : i + 1] == [cell] for row in rows[:-1])
        for i, cell in enumerate(last.cells)
    )


def _filtered(grid: Grid, head: list[Row], header: list[str], options: ReadOptions) -> Iterator[RawRow]:
    """Rows are filtered before they are cleaned, because a public export has hundreds of thousands."""

    def keep(rows: Iterable[RawRow], name: str, wanted: list[Cell]) -> Iterator[RawRow]:
        column = _position(grid.name, header, name, required=True) or 0
        seen: set[str] = set()
        texts = {fold(value) for value in wanted}
        numbers = {as_code(value) for value in wanted if not isinstance(value, str)}

        @functools.cache
        def matches(value: object) -> bool:
            seen.add(as_text(cell := clean(value)))
            return fold(cell) in texts or as_code(cell) in numbers

        yield from (row for row in rows if column < len(row[1]) and matches(row[1][column]))
        for value in wanted:
            if fold(value) not in (map(fold, seen) if isinstance(value, str) else map(as_code, seen)):
                nearest = difflib.get_close_matches(as_text(value), seen, n=6, cutoff=0)
                raise InputError(
                    f"{grid.name}: `filter` finds no row whose `{name}` is `{as_text(value)}`. "
                    f"The nearest values are {listing(nearest)}. {' '.join(grid.notes)}".strip()
                )

    rows = itertools.chain(head, grid.rest)
    for name, wanted in options.filter.items():
        rows = keep(
            rows, name, [clean(v) for v in (wanted if isinstance(wanted, list | tuple) else [wanted])]
        )
    return iter(rows)


def _limited(name: str, rows: Iterable[RawRow]) -> list[RawRow]:
    """All rows are counted before any is cleaned, so that a refusal is quick."""
    kept, cells = [], 0
    for line, row in rows:
        if not all(
            isinstance(cell, str) and not cell for cell in row
        ):  # A workbook may hold a million empty rows.
            kept.append((line, tuple(row)))
            cells += len(row)
        if cells > MAX_CELLS:
            raise _too_large(name)
    return kept


def _too_large(name: str) -> InputError:
    return InputError(
        f"{name} has more than {MAX_CELLS:,} cells, which is the limit. "
        'Keep the rows that are needed, as in `filter = { location = "Peru" }`.'
    )


def _check_widths(grid: Grid, header: Row, rows: list[Row]) -> None:
    """A separator inside a number shifts every cell after it."""
    named = max(i for i, cell in enumerate(header.cells) if cell != "") + 1
    usual = max(len(header.cells), min(len(row.cells) if row.cells[-1] == "" else 0 for row in rows))
    unnamed_column = all(len(row.cells) == len(header.cells) and row.cells[-1] != "" for row in rows)
    for row in rows:
        if len(row.cells) > usual or (not unnamed_column and any(map(is_number, row.cells[named:]))):
            raise InputError(
                f"{grid.name}, line {row.line}: {len(row.cells)} cells stand under {named} column names. "
                f"Put quotes around any cell that holds {grid.separator!r}, "
                "or set `separator` or `header_line`."
            )
