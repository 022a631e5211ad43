"""The text formats of a result: strict JSON, and CSV that is safe in a spreadsheet."""

import datetime
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

# A spreadsheet would run such a text as a formula. An apostrophe in front makes it text.
_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")
# From 3.1, pandas reads every digit unasked, and warns of the option.
_EXACT: dict[str, Any] = (
    {"float_precision": "round_trip"} if pd.__version__.startswith(("2.", "3.0.")) else {}
)


def jsonable(value: Any) -> Any:
    """`value` in JSON's own types. A number that is not finite becomes null."""
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        return [jsonable(item) for item in value]
    if isinstance(value, datetime.date):
        return value.isoformat()
    if hasattr(value, "__array__"):
        return jsonable(np.asarray(value).tolist())
    return str(value)


def text_columns(frame: pd.DataFrame) -> list[str]:
    """The columns that must not be read back as numbers."""
    texts = {str(name): column for name, column in frame.items() if column.dtype.kind == "O"}
    return [name for name, column in texts.items() if any(isinstance(cell, str) for cell in column.unique())]


def write_csv(frame: pd.DataFrame, file: BinaryIO) -> None:
    safe = frame.copy(deep=False)
    for name, column in frame.items():
        if column.dtype.kind == "O" and any(_as_text(cell) is not cell for cell in column.unique()):
            safe[name] = column.map(_as_text)
    # A carriage return in a cell is quoted only if it is part of the line ending.
    has_return = any("\r" in str(cell) for name in text_columns(frame) for cell in frame[name].unique())
    ending = "\r\n" if has_return else "\n"
    safe.rename(columns=_as_text).to_csv(file, index=False, lineterminator=ending, encoding="utf-8")


def read_csv(path: Path, texts: Sequence[str]) -> pd.DataFrame:
    kinds: Any = {_as_text(name): str for name in texts}
    frame = pd.read_csv(path, dtype=kinds, keep_default_na=False, na_values=[""], **_EXACT)
    frame = frame.rename(columns=_as_written)
    for name in frame.columns.intersection(list(texts)):
        frame[name] = frame[name].map(_as_written)
    if "date" in frame and "date" not in texts:
        frame["date"] = pd.to_datetime(frame["date"])
    return frame


def _as_text(cell: Any) -> Any:
    return "'" + cell if isinstance(cell, str) and _FORMULA.match(cell) else cell


def _as_written(cell: Any) -> Any:
    return cell[1:] if isinstance(cell, str) and cell.startswith("'") and _FORMULA.match(cell) else cell
