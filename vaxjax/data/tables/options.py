"""What a user can say about a table where the table itself leaves doubt, and the limits on its size."""

import codecs
import dataclasses
import datetime
import math
from collections.abc import Callable, Mapping
from typing import Any, Literal

from ..._errors import InputError, unknown

# Set well above real use, so that a wrong file is refused quickly.
MAX_FILE_BYTES = 250_000_000
MAX_CELLS = 5_000_000
MAX_AGE_GROUPS = 128
MAX_DAYS = 20_000
_CHOICES = {
    "decimal": (None, ".", ","),
    "date_order": (None, "dmy", "mdy", "ymd"),
    "weeks": (None, "iso", "us"),
    "date_marks": (None, "start", "end"),
    "corrections": ("refuse", "drop", "subtract"),
    "repeats": ("refuse", "sum", "last"),
    "absent": (None, "gap", "zero"),
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a table. `None` lets the file decide, and a file that cannot is refused.

    **Attributes:**

    - `encoding`: The code page of a text file, such as `"cp1251"`.
    - `separator`: The character between cells.
    - `decimal`: The decimal mark. The other mark then separates thousands.
    - `sheet`: The name of a workbook's sheet, or the key of a list in JSON.
    - `header_line`: The line that holds the column names, counted from 1.
    - `columns`: From the name that vaxjax looks for to the file's, as in `{"deaths": "new_deaths"}`.
    - `filter`: Keep only rows with these values, as in `{"location": "Peru"}`. A list allows several.
    - `date_order`: How to read `01/02/2021`.
    - `weeks`: `"iso"` weeks start on Monday, and `"us"` (MMWR) weeks on Sunday.
    - `date_marks`: Whether a date is the first day of its period or the last.
    - `period_days`: The days that one row covers. With `"irregular"`, a row reaches its neighbour.
    - `since`, `until`: Keep only periods within these dates, both included.
    - `cumulative`: Whether counts are running totals.
    - `corrections`: What to do with a negative count or a falling total. `"drop"` leaves a gap, and
        `"subtract"` takes it from the periods before.
    - `repeats`: What to do with rows that share a date and age: add them up, or keep the last.
    - `absent`: Whether a row that the file leaves out is a gap or a count of zero.
    - `scale`: A factor on the values, such as 0.01 for per cent.
    """

    encoding: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    header_line: int | None = None
    columns: dict[str, str] = dataclasses.field(default_factory=dict)
    filter: dict[str, str | int | float | list[str | int | float]] = dataclasses.field(default_factory=dict)
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    weeks: Literal["iso", "us"] | None = None
    date_marks: Literal["start", "end"] | None = None
    period_days: int | Literal["irregular"] | None = None
    since: datetime.date | None = None
    until: datetime.date | None = None
    cumulative: bool | None = None
    corrections: Literal["refuse", "drop", "subtract"] = "refuse"
    repeats: Literal["refuse", "sum", "last"] = "refuse"
    absent: Literal["gap", "zero"] | None = None
    scale: float = 1.0

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise unknown("value", getattr(self, name), filter(None, choices), f"for `{name}`")
        for name in ("since", "until"):
            object.__setattr__(self, name, as_date(name, getattr(self, name)))
        needs = {
            "encoding": ('a code page such as "cp1252"', _is_encoding),
            "separator": ("one character", lambda value: isinstance(value, str) and len(value) == 1),
            "sheet": ("a sheet's name, in quotes", _is_text),
            "header_line": ("a line number from 1", is_count),
            "columns": ('a table such as { deaths = "new_deaths" }', lambda value: _maps_to(value, _is_text)),
            "filter": (
                'a table such as { country = "Peru" }',
                lambda value: _maps_to(value, _is_choice),
            ),
            "period_days": (
                'a whole number or "irregular"',
                lambda value: value == "irregular" or is_count(value),
            ),
            "cumulative": ("true or false", lambda value: isinstance(value, bool)),
            "scale": (
                "a number above 0",
                lambda value: isinstance(value, int | float) and 0 < value < math.inf,
            ),
        }
        for name, (need, accepts) in needs.items():
            value = getattr(self, name)
            if (value is not None or name in ("columns", "filter", "scale")) and not accepts(value):
                raise InputError(f"`{name}` must be {need}, but is {value!r}.")


def changed_options(options: ReadOptions) -> dict[str, Any]:
    return {name: value for name, value in vars(options).items() if value != getattr(DEFAULTS, name)}


def as_date(name: str, value: object) -> datetime.date | None:
    """The option `name`, given as a date or as ISO text."""
    if isinstance(value, datetime.datetime):
        return value.date()
    if value is None or isinstance(value, datetime.date):
        return value
    try:
        return datetime.date.fromisoformat(str(value))
    except ValueError:
        raise InputError(f"`{name}` must be a date such as 2021-01-31, but is {value!r}.") from None


def is_count(value: object) -> bool:
    return isinstance(value, int) and not isinstance(value, bool) and value > 0


def _is_encoding(name: Any) -> bool:
    try:
        codecs.lookup(name)
        "a".encode(name)  # Some codecs are not for text.
    except (LookupError, TypeError, ValueError):
        return False
    return True


def _is_text(value: object) -> bool:
    return isinstance(value, str)


def _is_choice(value: object) -> bool:
    several = value if isinstance(value, list | tuple) and value else [value]
    return all(isinstance(item, str | int | float) for item in several)


def _maps_to(value: object, accepts: Callable[[object], bool]) -> bool:
    return isinstance(value, Mapping) and all(_is_text(key) and accepts(item) for key, item in value.items())


DEFAULTS = ReadOptions()
OPTION_NAMES = tuple(field.name for field in dataclasses.fields(ReadOptions))
