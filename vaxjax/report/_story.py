"""What a report says about one result, before it is laid out."""

import dataclasses
import datetime
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ..plots import Panel


@dataclasses.dataclass(frozen=True)
class Plate:
    """A whole figure, such as a grid of pairs, shown across the page. A phone scrolls a wide one."""

    title: str
    draw: Callable[[], Figure]
    caption: str = ""


@dataclasses.dataclass(frozen=True)
class Table:
    """A table for reading. Numbers are rounded, the index is not shown, and a long table is cut short."""

    title: str
    frame: pd.DataFrame
    caption: str = ""


@dataclasses.dataclass(frozen=True)
class Story:
    """What `tell(result)` returns in each command's module. All text is plain, with `code` in backticks.

    **Attributes:**

    - `finding`: One sentence, at the top of the page and of the terminal's output.
    - `details`: A few more lines, shown in both places.
    - `plots`: In order. `Result.plot` draws the panels among them.
    - `tables`: Shown after the plots.
    """

    finding: str
    details: Sequence[str] = ()
    plots: Sequence[Panel | Plate] = ()
    tables: Sequence[Table] = ()


def readable(value: Any, digits: int = 4) -> str:
    """A value as a reader wants it. Numbers keep `digits` figures, and all those before the point."""
    if value is None or value is pd.NA or value is pd.NaT:
        return "n/a"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, numbers.Real):
        number = float(value)
        if math.isnan(number):
            return "n/a"
        is_large = 10 ** (digits - 1) - 0.5 <= abs(number) < 1e15
        return f"{number:,.0f}" if is_large else f"{number + 0.0:.{digits}g}"
    if isinstance(value, Mapping):
        return "; ".join(f"{key}: {readable(item, digits)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        shown = ", ".join(readable(item, digits) for item in value[:32])
        return f"[{shown}{f', and {len(value) - 32:,} more' if len(value) > 32 else ''}]"
    return str(value)


def when(day: float, origin: str | None) -> str:
    """A day as a date if the model has dates: "4 January 2021", or else "day 91"."""
    if not origin:
        return f"day {day:,.0f}"
    date = datetime.date.fromisoformat(origin) + datetime.timedelta(math.floor(day))
    return f"{date.day} {date:%B %Y}"


def short_day(day: float, origin: str | None) -> str:
    """As `when`, for the ends of a small panel: "Jan 2021", or else "day 91"."""
    words = when(day, origin).split()
    return f"{words[1][:3]} {words[2]}" if origin else " ".join(words)
