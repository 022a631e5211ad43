"""Dates, weeks and months in their many spellings, as ordinal day numbers."""

import datetime
import re
from collections.abc import Mapping

import numpy as np
from jaxtyping import Float

from .cells import Cell, as_text, fold, key
from .table import Table

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_TIME_OF_DAY = re.compile(r"[t ,]+\d{1,2}:\d\d.*$")
_IDLE_WORDS = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b")
_WEEK_WORD = r"(?:w|wk|week|ew|kw|cw)"
_YEAR_THEN_NUMBER = re.compile(rf"(?P<year>(?:19|20)\d\d)[-/_ ]*{_WEEK_WORD}?[-_ ]*(?P<number>\d\d?)")
_NUMBER_THEN_YEAR = re.compile(rf"{_WEEK_WORD}? ?(?P<number>\d\d?)[-/_, ]+(?P<year>(?:19|20)\d\d)")
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)


def month_number(word: str) -> int | None:
    return next((i for i, name in enumerate(_MONTHS, 1) if len(word) >= 3 and name.startswith(word)), None)


def parse_date(cell: Cell, order: str) -> datetime.date | None:
    """The date, if the cell is one. `order` applies only where the spelling leaves it open."""
    text = _IDLE_WORDS.sub("", _TIME_OF_DAY.sub("", fold(cell)))
    if re.fullmatch(r"[2-7]\d{4}(\.\d*)?", text):
        return _SPREADSHEET_EPOCH + datetime.timedelta(int(float(text)))
    compact = re.fullmatch(r"(\d{4})(\d\d)(\d\d)(?:\.0)?", text)
    parts = list(compact.groups()) if compact else re.findall(r"[0-9]+|[a-z]+", text)
    if len(parts) != 3:
        return None
    if parts[0].isalpha():
        order = "mdy"
    elif len(parts[0]) == 4:
        order = "ymd"
    elif parts[1].isalpha() and (order != "ymd" or len(parts[2]) == 4):
        order = "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    try:
        number = int(year) if len(year) != 2 else 1969 + (int(year) - 69) % 100
        date = datetime.date(number, month_number(month) or int(month), int(day))
    except (ValueError, OverflowError):
        return None
    return date if 1500 < date.year < 2500 else None


def is_date(cell: Cell) -> bool:
    return any(parse_date(cell, order) for order in ("dmy", "mdy", "ymd"))


def read_dates(table: Table, *columns: int) -> Float[np.ndarray, "column row"]:
    """Columns of dates that share one spelling."""
    cells = [cell for column in columns for cell in table.cells(column)]
    distinct = list(dict.fromkeys(cells))

    def locate(cell: Cell) -> tuple[int, int]:
        column, row = divmod(cells.index(cell), len(table.frame))
        return row, columns[column]

    from_ecdc = key(table.header[columns[0]]) == "daterep"
    stated = table.options.date_order or ("dmy" if from_ecdc else None)
    orders = [stated] if stated else ["dmy", "mdy", "ymd"]
    if len(orders) > 1 and all(re.match(r"\d+\. ?\d+\. ?\d+", as_text(cell)) for cell in distinct):
        orders.remove("mdy")  # Nobody puts the month first between points.
    tried = {order: {cell: parse_date(cell, order) for cell in distinct} for order in orders}
    readings = {
        order: {cell: date.toordinal() for cell, date in dates.items() if date}
        for order, dates in tried.items()
    }
    fullest = max(readings.values(), key=len)
    if len(fullest) < len(distinct):
        cell = next(cell for cell in distinct if cell not in fullest)
        problem = "does not fit the order of day and month in use" if is_date(cell) else "is not a date"
        raise table.fault(*locate(cell), f"{problem}. Write dates like 2021-01-31, or check `date_order`.")
    readings = _plausible({order: days for order, days in readings.items() if len(days) == len(distinct)})
    for cell in distinct:
        meanings = {days[cell]: order for order, days in reversed(readings.items())}
        if len(meanings) > 1:
            choices = [f'{as_iso(day)} (`date_order = "{order}"`)' for day, order in meanings.items()]
            raise table.fault(*locate(cell), f"may be {' or '.join(reversed(choices))}. Say which.")
    days = next(iter(readings.values()))
    return np.array([days[cell] for cell in cells], dtype=float).reshape(len(columns), -1)


def _plausible(readings: Mapping[str, dict[Cell, int]]) -> dict[str, dict[Cell, int]]:
    """Taking two-digit years for days, or days for years, scatters the dates over decades."""
    spans = {order: max(days.values()) - min(days.values()) for order, days in readings.items()}
    longest = max(366, 3 * min(spans.values()))
    scattered = {order for order, span in spans.items() if span > longest}
    if "ymd" not in scattered and "ymd" in spans:
        return {order: days for order, days in readings.items() if order not in scattered}
    return {order: days for order, days in readings.items() if order != "ymd"}


def year_and_number(cell: Cell) -> tuple[int, int] | None:
    """The parts of a label such as `2020-09` or `2020-W09`."""
    match = _YEAR_THEN_NUMBER.fullmatch(fold(cell)) or _NUMBER_THEN_YEAR.fullmatch(fold(cell))
    return (int(match["year"]), int(match["number"])) if match else None


def read_weeks(table: Table, column: int, labels: list[Cell]) -> Float[np.ndarray, " row"]:
    """The first day of each week. `labels` are the column's cells, with their years."""
    system = table.options.weeks or ("us" if re.search("mmwr|epiw", key(table.header[column])) else "iso")
    if not table.options.weeks and (system == "us" or not re.search(r"\d-?w\d", fold(labels[0]))):
        this, other = (
            ("ISO weeks, from Monday", "us") if system == "iso" else ("US weeks, from Sunday", "iso")
        )
        table.note(
            f'labels like `{as_text(labels[0])}` were read as {this}. If not, set `weeks = "{other}"`.'
        )
    starts = {}
    for label in dict.fromkeys(labels):
        parts = year_and_number(label)
        if parts is None:
            raise table.fault(labels.index(label), column, "is not a week. Write weeks like 2020-W09.")
        year, week = parts
        starts[label] = week_start(year, week, system)
        if week < 1 or starts[label] >= week_start(year + 1, 1, system):
            problem = f"is not among the {system.upper()} weeks of {year}."
            raise table.fault(labels.index(label), column, f'{problem} Check `weeks`, "iso" or "us".')
    return np.array([starts[label] for label in labels], dtype=float)


def week_start(year: int, week: int, system: str) -> int:
    """In both systems, week 1 holds 4 January."""
    fourth = datetime.date(year, 1, 4)
    return fourth.toordinal() - (fourth.weekday() + (system == "us")) % 7 + 7 * (week - 1)


def add_months(days: Float[np.ndarray, " row"], months: int) -> Float[np.ndarray, " row"]:
    """The first day of the month that lies `months` after each day's own."""
    epoch = datetime.date(1970, 1, 1).toordinal()
    month = (days - epoch).astype(int).astype("datetime64[D]").astype("datetime64[M]")
    return (month + np.timedelta64(months, "M")).astype("datetime64[D]").astype(float) + epoch


def as_iso(day: float) -> str:
    return datetime.date.fromordinal(int(day)).isoformat()
