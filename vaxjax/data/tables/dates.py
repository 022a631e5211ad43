"""Dates, weeks and months in their many spellings, as ordinal day numbers."""

import datetime
import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from jaxtyping import Float

from .cells import Cell, as_text, fold, key
from .month_names import month_number, translations
from .table import Table

_TIME_OF_DAY = re.compile(r"[t ,]+\d{1,2}:\d\d.*$")
_IDLE_WORDS = re.compile(r"\b(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b")
_WEEK_WORD = r"(?:w|wk|week|ew|se|kw|cw|s)"
_YEAR_THEN_NUMBER = re.compile(rf"(?P<year>(?:19|20)\d\d)[-/_ ]*{_WEEK_WORD}?[-_ ]*(?P<number>\d\d?)")
_NUMBER_THEN_YEAR = re.compile(rf"{_WEEK_WORD}? ?(?P<number>\d\d?)[-/_, ]+(?P<year>(?:19|20)\d\d)")
_SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)


def parse_date(cell: Cell, order: str) -> datetime.date | None:
    """The date, if the cell is one. `order` applies only where the spelling leaves it open."""
    text = _IDLE_WORDS.sub("", _TIME_OF_DAY.sub("", fold(cell)))
    if re.fullmatch(r"[2-7]\d{4}(\.\d*)?", text):
        return _SPREADSHEET_EPOCH + datetime.timedelta(int(float(text)))
    if re.fullmatch(r"1\d{9}(000)?", text):  # Seconds or milliseconds from 1970, in UTC.
        days, seconds = divmod(int(text[:10]), 86_400)
        # Later in the day, it may be the next midnight somewhere to the east.
        return datetime.date(1970, 1, 1) + datetime.timedelta(days) if seconds < 36_000 else None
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
    if _is_english_date(cell):
        return True
    may_be = re.fullmatch(r"\D*\d{1,4}\D+\d{1,4}\D*( \d+:\d\d.*)?", fold(cell)) and _has_word(cell)
    return bool(may_be) and any(_is_english_date(reading[cell]) for reading in translations([cell]))


def _is_english_date(cell: Cell) -> bool:
    return any(parse_date(cell, order) for order in ("dmy", "mdy", "ymd"))


def _has_word(cell: Cell) -> bool:
    return bool(re.search(r"[^\W\d_]{3}", fold(cell)))


def _in_english(
    table: Table, column: int, cells: Sequence[Cell], known: Callable[[Cell], object]
) -> dict[Cell, Cell]:
    """Each distinct cell, with its month in English. If that is not so already, one language must fit all."""
    same: dict[Cell, Cell] = {cell: cell for cell in cells}
    worded = [cell for cell in same if _has_word(cell)]
    readings = [] if all(map(known, worded)) else translations(worded)
    if len(readings) > 1:
        cell = next(cell for cell in worded if readings[0][cell] != readings[1][cell])
        meanings = " or ".join(reading[cell].title() for reading in readings[:2])
        problem = f"may be {meanings}, depending on the language. Write months as numbers."
        raise table.fault(cells.index(cell) % len(table.frame), column, problem)
    return same | readings[0] if readings else same


def named_months(table: Table, column: int, year: int | None) -> list[Cell] | None:
    """Labels such as `2021-3`, if the column names months as in `March 2021`, or beside a column of years."""
    cells = table.cells(column)
    if not _has_word(cells[0]) or year_and_number(cells[0]) or len(re.findall(r"\d+", fold(cells[0]))) > 1:
        return None
    if year is not None and not re.search(r"\d", fold(cells[0])):
        cells = [f"{as_text(m)} {as_text(y)}" for m, y in zip(cells, table.cells(year), strict=True)]
    labels = {
        cell: month_label(text) for cell, text in _in_english(table, column, cells, month_label).items()
    }
    return [labels[cell] or cell for cell in cells] if labels[cells[0]] else None


def month_label(cell: Cell) -> str | None:
    parts = sorted(re.findall(r"[0-9]+|[a-z]+", fold(cell)))
    named = len(parts) == 2 and re.fullmatch(r"\d{4}", parts[0]) and month_number(parts[1])
    return f"{parts[0]}-{named}" if named else None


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
    english = _in_english(table, columns[0], cells, _is_english_date)
    tried = {order: {cell: parse_date(english[cell], order) for cell in distinct} for order in orders}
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


def read_weeks(
    table: Table, column: int, labels: list[Cell], system: str | None
) -> Float[np.ndarray, " row"]:
    """The first day of each week. `labels` are the column's cells, with their years."""
    names = key("|".join([table.header[column], *(name for name in table.header if "year" in key(name))]))
    american = re.search("mmwr|epi(demiologic(al)?)?(w|year)", names) or re.search(
        r"(?<![a-z])(ew|se)(?![a-z])", fold(labels[0])
    )
    american = american and "iso" not in key(table.header[column])
    iso_style = re.search(r"\d-?w\d", fold(labels[0])) or "iso" in key(table.header[column])
    if not (system or american or iso_style):
        system = _fitting_system(labels)
    system = table.options.weeks or system or ("us" if american else "iso")
    if not table.options.weeks and (system == "us" or not iso_style):
        this, other = (
            ("ISO weeks, from Monday", "us") if system == "iso" else ("US weeks, from Sunday", "iso")
        )
        table.note(
            f'labels like `{as_text(labels[0])}` were read as {this}. If not, set `weeks = "{other}"`.'
        )
    table.decided["weeks"] = system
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


def _fitting_system(labels: list[Cell]) -> str | None:
    """The two kinds of week differ in which years have a week 53."""
    weeks = set(filter(None, map(year_and_number, set(labels))))
    lengths = {year: 53 for year, week in weeks if week == 53}
    lengths = {year: 52 for year, week in weeks if week == 52 and (year + 1, 1) in weeks} | lengths
    fitting = [
        system
        for system in ("iso", "us")
        if all(
            week_start(year, n + 1, system) == week_start(year + 1, 1, system) for year, n in lengths.items()
        )
    ]
    return fitting[0] if len(fitting) == 1 else None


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
