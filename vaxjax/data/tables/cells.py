"""Single cells. One that a workbook or data frame holds as a number stays a float; the rest are text."""

import datetime
import decimal
import json
import numbers
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

Cell = str | float
UNCALCULATED = "is a formula that was never calculated. Open the workbook in a spreadsheet, and save it."

_PLAIN = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},  # Full-width forms.
    **dict.fromkeys((*range(0x2010, 0x2016), 0x2212), "-"),
    **dict.fromkeys((0x00, 0xAD, 0x200B, 0x200E, 0x200F, 0xFEFF), ""),
    0x2019: "'",
}
_MISSING = frozenset(
    ("", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "-", "--", ".", "..", "...", ":")
)
_TOTALS = re.compile(
    r"(grand)?totals?|sum|all(ages|agegroups)?|overall|(ins)?gesamt|alle|totaa?le?|tous(ages)?|ensemble|todos"
)


class PerCent(float):
    """A fraction that a workbook shows as per cent."""


def clean(value: object) -> Cell:
    if isinstance(value, str):
        if value.isascii() and value.isprintable() and "  " not in value:
            return value.strip()
        # NFKC would do more, but it turns a footnote's superscript into a digit.
        return " ".join(unicodedata.normalize("NFC", value).translate(_PLAIN).split())
    if isinstance(value, PerCent):
        return value
    if value is None or pd.isna(value) is True:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(value).lower()
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return float(np.timedelta64(value, "s") / np.timedelta64(1, "D"))
    if isinstance(value, numbers.Real | decimal.Decimal):
        return float(value)
    if isinstance(value, datetime.date | np.datetime64):
        return str(value)[:10]
    return clean(str(value))


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def fold(cell: Cell) -> str:
    """The text without letter case or accents."""
    letters = unicodedata.normalize("NFD", as_text(cell).casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def as_code(cell: Cell) -> str:
    """The folded text, with a whole number written one way: `01`, `1.0` and `1E+00` are all `1`."""
    text = fold(cell)
    if re.fullmatch(r"[0-9]{1,9}([.,]0{1,2}|(\.[0-9]+)?e\+?0?[0-9])?", text):
        return as_text(float(text.replace(",", ".")))
    return text


def key(name: Cell) -> str:
    """What the spellings of one column name share. Units are kept, because they change the meaning."""
    return re.sub(r"[\s_.:-]+", "", fold(name))


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _MISSING


def is_formula(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.startswith("=")


def is_per_cent(cell: Cell) -> bool:
    return isinstance(cell, PerCent) or (isinstance(cell, str) and cell.endswith("%"))


def is_total(cell: Cell) -> bool:
    return bool(_TOTALS.fullmatch(key(cell)))


def quoted(cell: Cell) -> str:
    """The cell, as the subject of a message."""
    return "an empty cell" if cell == "" else f"`{as_text(cell)[:40]}`"


def listing(values: Iterable[Cell], most: int = 6) -> str:
    """A few distinct values, for a message."""
    distinct = list(dict.fromkeys(as_text(value)[:40] for value in values))
    more = f" and {len(distinct) - most} more" if len(distinct) > most else ""
    return ", ".join(f"`{value}`" for value in distinct[:most]) + more


def setting(name: str, value: Any) -> str:
    """A line of TOML, ready to paste."""
    return f"{name if re.fullmatch(r'[A-Za-z0-9_-]+', name) else _toml(name)} = {_toml(value)}"


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(setting(name, item) for name, item in value.items())} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, float | datetime.date):
        return as_text(value) if isinstance(value, float) else value.isoformat()
    return json.dumps(value, ensure_ascii=False)
