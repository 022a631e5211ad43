"""Numbers as people write them: either decimal mark, thousands separators, per cent."""

import math
import re
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from jaxtyping import Float

from ..._errors import InputError
from .cells import UNCALCULATED, Cell, as_text, is_formula, is_missing


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{other} ']\d{{3}})+|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    return re.compile(
        rf"[+-]?(?:(?:\d+|{grouped})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)? ?%?", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or any(pattern.fullmatch(cell) for pattern in _PATTERNS.values())


def reads_two_ways(cell: Cell) -> bool:
    """Whether the cell is like `1.234`, which is near one or over a thousand."""
    return isinstance(cell, str) and bool(re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3} ?%?", cell))


def parse_numbers(
    cells: Sequence[Cell],
    where: Callable[[int], str],
    *,
    decimal: str | None,
    separator: str | None,
    notes: list[str],
    counts: bool = False,
    neighbours: Iterable[Cell] = (),
) -> Float[np.ndarray, " cell"]:
    """The values of `cells`, with NaN for gaps.

    The cells themselves settle the decimal mark, or else their `neighbours` in the file. In `counts`,
    `1.234` is suspect even in a file that is otherwise plain.
    """
    distinct = list(dict.fromkeys(cells))
    mark = decimal or next(iter(_proven_marks(distinct)), None)
    doubtful = next(filter(reads_two_ways, distinct), None)
    if mark is None and isinstance(doubtful, str):
        place = where(cells.index(doubtful))
        mark = _likely_mark(doubtful, _proven_marks(neighbours), separator, counts)
        if mark is None and counts and _shows_thousands(distinct):
            mark = "," if "." in doubtful else "."
        if mark is None:
            raise InputError(
                f"{place}: `{doubtful}` may be {_value(doubtful, '.'):g} or {_value(doubtful, ','):g}. "
                'Name the decimal mark with `decimal = "."` or `decimal = ","`.'
            )
        if mark not in doubtful:
            notes.append(
                f"{place}: `{doubtful}` was read as {_value(doubtful, mark):g}. If not, set `decimal`."
            )
    mark = mark or "."
    values: dict[Cell, float] = {}
    for cell in distinct:
        if is_missing(cell):
            values[cell] = math.nan
        elif math.isfinite(value := _value(cell, mark)):
            values[cell] = value
        else:
            raise InputError(f"{where(cells.index(cell))}: `{as_text(cell)[:40]}` {_fault(cell, mark)}")
    return np.array([values[cell] for cell in cells], dtype=float)


def _proven_marks(cells: Iterable[Cell]) -> list[str]:
    """The decimal marks under which alone some cell is a number, in order of appearance."""
    proven = {}
    for cell in cells:
        fitting = [mark for mark, form in _PATTERNS.items() if isinstance(cell, str) and form.fullmatch(cell)]
        if len(fitting) == 1:
            proven[fitting[0]] = True
    return list(proven)


def _likely_mark(doubtful: str, nearby: list[str], separator: str | None, counts: bool) -> str | None:
    if len(nearby) == 1:
        makes_fractions = counts and nearby[0] in doubtful
        return None if makes_fractions and (nearby[0], separator) != (".", ",") else nearby[0]
    if "," in doubtful:
        return "." if counts and separator == "," else None
    return None if counts or separator == ";" else "."


def _shows_thousands(cells: Sequence[Cell]) -> bool:
    """No format of decimals writes both `1.200` and `15`: it would write `1.2`, or `15.000`."""
    texts = [cell for cell in cells if isinstance(cell, str)]
    padded = any(reads_two_ways(text) and text.endswith("0") for text in texts)
    return padded and any(text.isdecimal() and text != "0" for text in texts)


def _value(cell: Cell, mark: str) -> float:
    if not isinstance(cell, str):
        return cell
    if not _PATTERNS[mark].fullmatch(cell):
        return math.nan
    value = float(re.sub(rf"[^\d{mark}eE+-]", "", cell).replace(mark, "."))
    return value / 100 if cell.endswith("%") else value


def _fault(cell: Cell, mark: str) -> str:
    if is_formula(cell):
        return UNCALCULATED
    if isinstance(cell, str) and is_number(cell) and not _PATTERNS[mark].fullmatch(cell):
        return f"does not fit the decimal mark `{mark}`. Write all numbers one way, and check `decimal`."
    return "is not a finite number. Write digits only. A gap in a series is an empty cell."
