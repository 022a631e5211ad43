"""From a text file or a workbook to numbered rows of cells."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ..._errors import InputError, unknown
from .cells import Cell, clean, fold, listing
from .options import ReadOptions
from .text import check_size, decode, read_bytes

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
    """`head` holds the first rows that are not empty. `rest` yields the others, not yet cleaned."""

    name: str
    head: list[Row]
    rest: Iterator[RawRow]
    separator: str | None = None
    notes: tuple[str, ...] = ()


def read_grid(path: Path, options: ReadOptions, promise: Callable[[list[Row]], int]) -> Grid:
    """The rows of a file. Of a workbook's sheets, the one whose head shows most `promise` is taken."""
    content = read_bytes(path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path.name} is an old or password-protected workbook. Save it as xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        grid = _choose_sheet(path.name, _sheets(path.name, content), options.sheet, promise)
    else:
        grid = _delimited(path.name, content, options)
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


def _delimited(name: str, content: bytes, options: ReadOptions) -> Grid:
    text, guessed = decode(content, name, options.encoding)
    separator = options.separator
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        separator, text = separator or declared[1], text[declared.end() :]
    separator = separator or _find_separator(text)
    notes = (f"{name} is not UTF-8 and was read as cp1252. If letters look wrong, set `encoding`.",)
    grid = _grid(name, _split(name, text, separator))
    return grid._replace(separator=separator, notes=notes if guessed else ())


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
    import openpyxl  # Slow to import, and most tables are text.

    try:
        check_size(
            f"Unpacked, {name}", sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).filelist)
        )
        with warnings.catch_warnings(action="ignore"):  # About styles and extensions, which are not read.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except InputError:
        raise
    except Exception as error:  # A broken workbook can fail in any layer of zip, XML and openpyxl.
        raise _not_a_workbook(name) from error
    grids = {}
    for sheet in book.worksheets:
        sheet.reset_dimensions()
        where = f"{name}, sheet `{sheet.title}`" if len(book.worksheets) > 1 else name
        grids[sheet.title] = _grid(where, _sheet_rows(name, sheet.iter_rows(values_only=True)))
    return grids


def _sheet_rows(name: str, rows: Iterable[Sequence[object]]) -> Iterator[RawRow]:
    try:
        yield from enumerate(rows, start=1)
    except Exception as error:  # Sheets are parsed as they are read.
        raise _not_a_workbook(name) from error


def _not_a_workbook(name: str) -> InputError:
    return InputError(f"{name} is damaged or is not an xlsx workbook. Unpack it, or save it as xlsx or CSV.")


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
