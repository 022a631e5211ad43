"""From a file in any format to numbered rows of cells."""

import csv
import io
import itertools
import json
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ..._errors import InputError, unknown
from .cells import Cell, clean, fold, listing
from .json_rows import json_rows
from .options import ReadOptions
from .text import decode, read_bytes, unpacked
from .workbooks import is_workbook, read_sheets

# How far down a header may be.
_HEAD_ROWS = 60

RawRow = tuple[int, Sequence[object]]


class Row(NamedTuple):
    line: int
    cells: list[Cell]

    @property
    def filled(self) -> list[Cell]:
        return [cell for cell in self.cells if cell != ""]


class Grid(NamedTuple):
    """`head` holds the first rows that are not empty. `rest` yields the others, not yet cleaned.

    A format that names its columns has those names as line 0.
    """

    name: str
    head: list[Row]
    rest: Iterator[RawRow]
    separator: str | None = None
    notes: tuple[str, ...] = ()


def read_grid(path: Path, options: ReadOptions, promise: Callable[[list[Row]], int]) -> Grid:
    """The rows of a file. Of a workbook's sheets, the one whose head shows most `promise` is taken."""
    name, content = path.name, unpacked(path.name, read_bytes(path))
    if is_workbook(content):
        grid = _choose_sheet(name, _sheets(name, content), options.sheet, promise)
    elif content.startswith(b"PAR1"):
        grid = _grid(name, _parquet_rows(name, content))
    else:
        text, guessed = decode(content, name, options.encoding)
        grid = _json(name, text, options) or _delimited(name, text, options)
        if guessed:
            note = f"{name} is not UTF-8 and was read as cp1252. If letters look wrong, set `encoding`."
            grid = grid._replace(notes=(*grid.notes, note))
    if not grid.head:
        raise InputError(f"{grid.name} is empty.")
    return grid


def cleaned(rows: Iterable[RawRow]) -> Iterator[Row]:
    """The rows that are not empty."""
    for line, cells in rows:
        row = Row(line, [clean(cell) for cell in cells])
        if any(cell != "" for cell in row.cells):
            yield row


def _grid(name: str, rows: Iterator[RawRow]) -> Grid:
    return Grid(name, list(itertools.islice(cleaned(rows), _HEAD_ROWS)), rows)


def _json(name: str, text: str, options: ReadOptions) -> Grid | None:
    """`None` for other text, which may start with a bracket too."""
    named = bool(re.search(r"\.(nd)?json", name.lower())) and "{" in text
    if not named and not re.match(r"\s*[\[{]", text):
        return None
    notes: list[str] = []
    try:
        header, rows = json_rows(name, text, options.sheet, notes)
    except (json.JSONDecodeError, RecursionError) as error:
        if named or re.match(r'[\s\[]*\{\s*"', text):
            raise InputError(f"{name} is not valid JSON: {error}.") from None
        return None
    numbered = enumerate([header, *rows])
    return _grid(name, numbered)._replace(notes=tuple(notes))


def _parquet_rows(name: str, content: bytes) -> Iterator[RawRow]:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        yield 0, file.schema_arrow.names
        batches = ([column.to_pylist() for column in batch.columns] for batch in file.iter_batches(10_000))
        yield from enumerate((row for columns in batches for row in zip(*columns, strict=True)), start=1)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{name} is a damaged Parquet file ({error}). Download or save it again.") from None


def _delimited(name: str, text: str, options: ReadOptions) -> Grid:
    separator = options.separator
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        separator, text = separator or declared[1], text[declared.end() :]
    separator = separator or _find_separator(text)
    return _grid(name, _split(name, text, separator))._replace(separator=separator)


def _find_separator(text: str) -> str:
    """The one that gives most lines the same width. A comma may be a decimal mark, so it loses ties."""
    lines = text[:100_000].split("\n")[: 2 * _HEAD_ROWS]
    lines = [line for line in lines if line.strip() and not line.startswith("# ")]

    def agreeing(separator: str) -> int:
        widths = Counter(re.sub(r'"[^"]*"', "", line).count(separator) for line in lines)
        return max((count for width, count in widths.items() if width), default=0)

    separator = max("\t;|,", key=agreeing)
    if agreeing(separator):
        return separator
    widths = {len(line.split()) for line in lines[len(lines) // 2 :]}
    spaced = len(lines) > 1 and len(widths) == 1 and widths != {1}
    return " " if spaced and any(len(line.split()) in widths for line in lines[: len(lines) // 2]) else ","


def _split(name: str, text: str, separator: str) -> Iterator[RawRow]:
    lines = (match[0] for match in re.finditer(r".*\n|.+", text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{name}, line {line}: cannot split it into cells ({error}). Look for a stray quotation mark."
        ) from None


def _sheets(name: str, content: bytes) -> dict[str, Grid]:
    sheets = read_sheets(name, content)
    return {
        title: _grid(f"{name}, sheet `{title}`" if len(sheets) > 1 else name, enumerate(rows, start=1))
        for title, rows in sheets.items()
    }


def _choose_sheet(
    name: str, grids: dict[str, Grid], wanted: str | None, promise: Callable[[list[Row]], int]
) -> Grid:
    if wanted is not None:
        for title, grid in grids.items():
            if fold(clean(title)) == fold(clean(wanted)):
                return grid
        raise unknown("sheet", wanted, grids, f"in {name}")
    scores = {title: promise(grid.head) for title, grid in grids.items() if grid.head}
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if not best:
        raise InputError(f"{name} is empty.")
    if len(best) > 1:
        raise InputError(f'{name} has the sheets {listing(best)}. Choose one, as in `sheet = "{best[0]}"`.')
    return grids[best[0]]
