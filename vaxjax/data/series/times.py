"""When each row of a table is: at which day, or over which period."""

import dataclasses
import datetime
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ..._errors import InputError
from ..tables.ages import AGE_NAMES
from ..tables.cells import Cell, as_code, clean, fold, key, listing
from ..tables.dates import (
    add_months,
    as_iso,
    is_date,
    month_label,
    named_months,
    read_dates,
    read_weeks,
    week_start,
    year_and_number,
)
from ..tables.numbers import is_number
from ..tables.options import MAX_DAYS, ReadOptions
from ..tables.table import Table, TableSource, read_table

_PERIOD_ENDS = (
    "week_end",
    "week_ending",
    "week_ending_date",
    "week_end_date",
    "week_ended",
    "end_date",
    "end_week",
)
_SPELLINGS = {
    "start": ("start_date", "period_start", "week_start", "from"),
    "end": ("period_end", *_PERIOD_ENDS, "to"),
    "date": ("dates", "datetime", "dateRep", "date_reported", "week_start", "week_starting", *_PERIOD_ENDS),
    "day": ("days", "time"),
    "week": ("year_week", "iso_week", "YearWeekISO", "epiweek", "mmwr_week", "week_number", "weeks"),
    "month": ("year_month",),
    "year": ("iso_year", "epiyear", "mmwr_year"),
}
_DATE_WORD = re.compile(r"dat[aeu]|fecha|jour|tag|time")
_REPORT_WORD = re.compile(r"report|daterep|asof|bericht|publi")
TIME_COLUMNS = tuple(_SPELLINGS)
_TIME_NAMES = (*_SPELLINGS, *(alias for aliases in _SPELLINGS.values() for alias in aliases))


class Times(NamedTuple):
    """`day` is an ordinal if `dated`. `end`, exclusive, is there if the file gives each period in full."""

    column: int
    dated: bool
    day: Float[np.ndarray, " row"]
    end: Float[np.ndarray, " row"] | None = None

    def describe(self, day: float) -> str:
        return as_iso(day) if self.dated else f"day {day:g}"

    def only(self, rows: Bool[np.ndarray, " row"]) -> "Times":
        return self._replace(day=self.day[rows], end=None if self.end is None else self.end[rows])


class DatedTable(NamedTuple):
    """A table that has been read, with its own options. It may stand for a source."""

    table: Table
    times: Times


def read_dated_table(
    source: TableSource | DatedTable, options: ReadOptions, expected: Collection[str]
) -> tuple[Table, Times]:
    """A table with one row for each time, also where the file has one column for each."""
    if isinstance(source, DatedTable):
        return source
    table = read_table(source, options, (*expected, *_TIME_NAMES, *AGE_NAMES))
    labels = {i: re.sub(r"^X(?=\d)", "", name) for i, name in enumerate(table.header)}  # R adds the X.
    dated = {
        i: name
        for i, name in labels.items()
        if _is_time(name) or month_label(name) or (len(name) == 8 and is_date(name))
    }
    if len(dated) < 2:
        return table, read_times(table)
    unmapped = dataclasses.replace(table, options=dataclasses.replace(options, columns={}))
    named = [
        column for kind, column in time_columns(unmapped).items() if column is not None and kind != "year"
    ]
    named += [
        i
        for i, name in enumerate(table.header)
        if any(key(name) == key(theirs) for ours, theirs in options.columns.items() if ours in TIME_COLUMNS)
    ]
    if any(table.holds_numbers(column) or _holds_times(table, column) for column in named) or (
        len(dated) < 4 and any(_holds_times(table, i) for i in range(len(table.header)))
    ):
        return table, read_times(table)
    for column, name in labels.items():  # A mistyped date must not vanish along with its counts.
        if column not in dated and name[:1].isdigit() and column > min(dated):
            raise InputError(f"{table.name}, header: `{name}` is not a date. Write dates like 2021-01-31.")
    # In a table that was turned, the name of the times stands over the names of the series.
    name = table.header[named[0]] if named else "date"
    table.header = ["series" if i in named else name for i, name in enumerate(table.header)]
    table = table.stack(list(dated), list(dated.values()), name)
    return table, read_times(table)


def time_columns(table: Table) -> dict[str, int | None]:
    found = {name: table.find(name, *aliases) for name, aliases in _SPELLINGS.items()}
    if named := {key(name) for name in table.options.columns} & {"start", "date", "day", "week", "month"}:
        return {name: column if name in {*named, "end", "year"} else None for name, column in found.items()}
    return found


def _is_time(cell: Cell) -> bool:
    return not is_number(cell) and (year_and_number(cell) is not None or is_date(cell))


def _holds_times(table: Table, column: int) -> bool:
    """Numbers count as dates only under a name that suggests them."""
    sample = table.sample(column)[:20]
    is_time = is_date if _DATE_WORD.search(key(table.header[column])) else _is_time
    return 2 * sum(is_time(cell) or _is_time(cell) for cell in sample) > len(sample)


def _needs_dates(table: Table, week: int) -> bool:
    """Whether these are calendar weeks without a year, in a table that has dates under some other name."""
    numbers = [as_code(cell) for cell in table.sample(week)]
    of_calendar = ("1" not in numbers and "0" not in numbers) or re.search(
        "mmwr|epi|iso", key(table.header[week])
    )
    bare = all(len(number) < 3 for number in numbers)
    return bool(bare and of_calendar) and any(_holds_times(table, i) for i in range(len(table.header)))


def _unnamed_time_column(table: Table) -> int:
    """The one column that holds dates or weeks. A date that never changes is that of the export."""
    found = [i for i in range(len(table.header)) if _holds_times(table, i)]
    found = [i for i in found if len(table.sample(i)) > 1] or found
    if len({tuple(table.cells(i)) for i in found}) == 1:
        table.decide_column("date", found[0])
        return found[0]
    if found:
        raise InputError(
            f"{table.name} has times in {listing(table.header[i] for i in found)}. "
            f"Choose one, as in {table.advise_column('date', found[0])}."
        )
    raise InputError(
        f"{table.name} has no column `date`, `day` or `week`, "
        f"only {listing(filter(None, table.header), 12)}. "
        f"Rename one, or name it with {table.advise_column('date', None)}."
    )


def read_times(table: Table) -> Times:
    start, end, date, day, week, month, year = time_columns(table).values()
    if start is not None and end is not None:
        times = _start_and_end(table, start, end)
    elif date is not None:
        times = _dates_or_their_weeks(table, _single_column(table, date, "date"), week, year)
    elif day is not None and month is not None and year is not None:
        times = _split_dates(table, year, month, day)
    elif day is not None or start is not None:
        times = _single_column(table, day if day is not None else start or 0, "day")
    elif week is not None and not (year is None and _needs_dates(table, week)):
        times = _single_column(table, week, "week", year)
    elif month is not None and week is None:
        times = _single_column(table, month, "month", year)
    else:
        times = _single_column(table, _unnamed_time_column(table), "date")
    last = times.day if times.end is None else times.end
    _check_days(
        table, times, np.maximum(abs(times.day - np.median(times.day)), last - times.day.min()), "other rows"
    )
    return times


def day_zero(table: Table, times: Times, origin: datetime.date | None) -> int:
    """Where day 0 lies on the table's own time axis."""
    if times.dated and origin is None:
        raise InputError(f"{table.name} has dates, but day 0 has none. Use a column `day`, or set `origin`.")
    zero = origin.toordinal() if origin and times.dated else 0
    _check_days(table, times, abs(times.day - zero), "day 0")
    return zero


def _check_days(table: Table, times: Times, distance: Float[np.ndarray, " row"], what: str) -> None:
    if distance.max() > MAX_DAYS:
        problem = f"is {distance.max():,.0f} days from {what}, and the limit is {MAX_DAYS:,}. Is it mistyped?"
        raise table.fault(int(distance.argmax()), times.column, problem)


def marks_end(table: Table, times: Times) -> bool:
    implied = key(table.header[times.column]) in map(key, _PERIOD_ENDS)
    return table.options.date_marks == "end" or (implied and table.options.date_marks is None)


def periods(
    table: Table, times: Times, zeros_omitted: bool = False
) -> tuple[Float[np.ndarray, " row"], Float[np.ndarray, " row"]]:
    """Each row's start and exclusive end. They are NaN for the open period of an irregular table."""
    if times.end is not None:
        return times.day, times.end
    length = table.options.period_days
    gaps = np.diff(np.unique(times.day))
    if zeros_omitted and not length and len(gaps) and gaps.min() in (1, 7) and not (gaps % gaps.min()).any():
        length = int(gaps.min())
    month_ends = not length and not table.options.date_marks and _start_months(times, times.day + 1)
    backwards = marks_end(table, times) or month_ends or _are_reports(table, times)
    edge = times.day + backwards
    edges = np.unique(edge)
    if length is None and _start_months(times, edges):
        other = add_months(edge, -1 if backwards else 1)
    elif (length := length or _usual_length(table, edges)) == "irregular":
        reach = "back to the row before; the first" if backwards else "up to the next row; the last"
        table.note(
            f"each period was taken to reach {reach} has no length and was left out. See `period_days`."
        )
        other = np.r_[np.nan, edges, np.nan][np.searchsorted(edges, edge) + (0 if backwards else 2)]
    else:
        other = edge - length if backwards else edge + length
    start, end = np.minimum(edge, other), np.maximum(edge, other)
    _check_apart(table, times, start, end)
    if length != 1:
        table.decided["date_marks"] = "end" if backwards else "start"
    unsaid = not (backwards or table.options.date_marks or "start" in key(table.header[times.column]))
    if (
        unsaid
        and times.dated
        and length == 7
        and (first := datetime.date.fromordinal(int(edges[0]))).weekday()
    ):
        table.note(
            f'each week was taken to start on its date, a {first:%A}. If not, set `date_marks = "end"`.'
        )
    return start, end


def _are_reports(table: Table, times: Times) -> bool:
    """A weekly report covers the week up to its date. One dated on a Monday may stand for either week."""
    name, days = table.header[times.column], np.unique(times.day)
    weekly = times.dated and len(days) > 1 and not (np.diff(days) % 7).any()
    if table.options.date_marks or not weekly or not _REPORT_WORD.search(key(name)) or "start" in key(name):
        return False
    if datetime.date.fromordinal(int(days[0])).weekday() == 0:
        table.note('each week was taken to start on its date, a Monday. If not, set `date_marks = "end"`.')
        return False
    table.note(f'each week was taken to end on its `{name}`. If not, set `date_marks = "start"`.')
    return True


def _start_months(times: Times, days: Float[np.ndarray, " row"]) -> bool:
    return times.dated and len(set(days)) > 1 and bool((add_months(days, 0) == days).all())


def _usual_length(table: Table, edges: Float[np.ndarray, " edge"]) -> float | str:
    """The usual spacing, so that a missing row is a gap and does not widen its neighbour."""
    if len(edges) == 1:
        raise InputError(f"{table.name} has one date, so its period is unknown. Set `period_days`.")
    gaps, counts = np.unique(np.diff(edges).round(9), return_counts=True)
    if gaps[0] == 7 and not (gaps % 7).any():
        return 7.0
    weekly = np.diff(edges) == 7
    if gaps[0] == 1 and (weekly[1:] & weekly[:-1]).any():
        raise InputError(
            f"{table.name} has both daily and weekly rows. Set `period_days = 1` if days are missing, or "
            '`period_days = "irregular"` and `date_marks` if each row reaches its neighbour.'
        )
    usual = float(gaps[counts.argmax()])
    if not (gaps % usual).any() or counts.max() > max(1, counts.sum() / 2):
        if usual not in (1, 7):
            table.note(f"each row was taken to cover {usual:g} days. If not, set `period_days`.")
        return usual
    return "irregular"


def _check_apart(table: Table, times: Times, start: np.ndarray, end: np.ndarray) -> None:
    _, rows = np.unique(np.stack([start, end], axis=1), axis=0, return_index=True)
    overlaps = np.flatnonzero(start[rows][1:] < end[rows][:-1] - 1e-6)
    if len(overlaps):
        before, row = rows[overlaps[0]], rows[overlaps[0] + 1]
        one, other = (table.frame.iloc[i] for i in sorted((before, row), key=lambda i: end[i] - start[i]))
        kinds = [
            i
            for i in table.frame
            if one[i] != other[i] and not (table.holds_numbers(i) or _holds_times(table, i))
        ]
        choice = (
            f"Keep one kind of row, as in {table.advise_filter(kinds[0], one[kinds[0]])}. " if kinds else ""
        )
        raise table.fault(
            int(row),
            times.column,
            f"overlaps the {end[before] - start[before]:g}-day period of line {table.frame.index[before]}. "
            f'{choice}Correct it, or set `period_days` to a number or to "irregular".',
        )


def _single_column(
    table: Table, column: int, kind: str, year: int | None = None, weeks: str | None = None
) -> Times:
    """Names mislead: a `date` may hold weeks, and a `day` or `week` may hold dates."""
    cells: list[Cell] = table.cells(column)
    if months := named_months(table, column, year):
        return _months(table, column, months)
    sample = cells[:50]

    def mostly(matches: list[bool]) -> bool:
        return 2 * sum(matches) > len(matches)

    numeric = mostly([is_number(cell) for cell in sample])
    if kind == "day" and numeric and not mostly([is_date(cell) for cell in sample]):
        return Times(column, False, _days(table, column))
    if kind != "date" and numeric and mostly([len(as_code(cell)) <= 4 for cell in sample]):
        numbers = _days(table, column)
        if year is None and kind == "week":
            return _numbered_weeks(table, column, numbers)
        if year is not None:
            cells = [clean(f"{y:g}-{n:g}") for y, n in zip(_days(table, year), numbers, strict=True)]
    if not mostly([year_and_number(cell) is not None and not is_date(cell) for cell in cells[:50]]):
        return Times(column, True, read_dates(table, column)[0])
    if kind == "month":
        return _months(table, column, cells)
    if kind != "week" and not table.options.weeks and not any(map(_must_be_week, cells)):
        fix = f'Set `weeks` to "iso" or "us", or {table.advise_column("month", column)}.'
        raise table.fault(0, column, f"may be a week or a month. {fix}")
    start = read_weeks(table, column, cells, weeks)
    return Times(column, True, start, start + 7)


def _must_be_week(cell: Cell) -> bool:
    return bool(re.search("[a-z]", fold(cell))) or (year_and_number(cell) or (0, 0))[1] > 12


def _days(table: Table, column: int) -> Float[np.ndarray, " row"]:
    days = table.numbers([column])[:, 0]
    if np.isnan(days).any():
        raise table.fault(
            int(np.isnan(days).argmax()), column, "is not a number. Say when this row is, or delete it."
        )
    return days


def _numbered_weeks(table: Table, column: int, numbers: Float[np.ndarray, " row"]) -> Times:
    if numbers.min() > 1:
        raise table.fault(
            0, column, "is a week without a year. Add a column `year`, or write it like 2020-W09."
        )
    first = 1 if numbers.min() == 1 else 0
    table.note(f"week {first} was taken to start on day 0. For calendar weeks, add a column `year`.")
    return Times(column, False, 7 * (numbers - first), 7 * (numbers - first + 1))


def _months(table: Table, column: int, cells: list[Cell]) -> Times:
    parts = [year_and_number(cell) or (0, 0) for cell in cells]
    for row, (_, month) in enumerate(parts):
        if not 1 <= month <= 12:
            raise table.fault(row, column, "is not a month. Write months like 2021-01.")
    start = np.array([datetime.date(year, month, 1).toordinal() for year, month in parts], dtype=float)
    return Times(column, True, start, add_months(start, 1))


def _split_dates(table: Table, year: int, month: int, day: int) -> Times:
    days = []
    for row, parts in enumerate(zip(*(_days(table, column) for column in (year, month, day)), strict=True)):
        try:
            days.append(datetime.date(*map(int, parts)).toordinal())
        except (ValueError, OverflowError):
            raise table.fault(row, day, "is not a day of this row's year and month.") from None
    return Times(day, True, np.array(days, dtype=float))


def _dates_or_their_weeks(table: Table, dates: Times, week: int | None, year: int | None) -> Times:
    """With one date a week, a date that does not start its week is only the day of the report."""
    if week is None or table.options.date_marks or marks_end(table, dates) or dates.end is not None:
        return dates
    labels = table.cells(week)
    if year is not None and not year_and_number(labels[0]):
        labels = [f"{as_code(y)}-{as_code(w)}" for y, w in zip(table.cells(year), labels, strict=True)]
    first = year_and_number(labels[0])
    if first is None or len(set(labels)) < len(set(dates.day)):
        return dates
    if dates.day[0] in (week_start(*first, "iso"), week_start(*first, "us")):
        return dates
    table.note(f"periods were taken from `{table.header[week]}`. To use the dates, set `date_marks`.")
    return _single_column(table, week, "week", year, _system_of(labels, dates.day))


def _system_of(labels: Sequence[Cell], days: Float[np.ndarray, " row"]) -> str | None:
    """The kind of week whose last day each date is, or else the only kind that holds each date."""
    weeks = [year_and_number(label) for label in labels]
    if not all(weeks):
        return None
    into = {kind: days - [week_start(*week, kind) for week in weeks if week] for kind in ("iso", "us")}
    if (into["iso"] == 7).all():  # Reported on the Monday after, which may lie in the US week of that number.
        return "iso"
    ending = [kind for kind, day in into.items() if (day == 6).all()]
    holding = ending or [kind for kind, day in into.items() if ((day >= 0) & (day <= 6)).all()]
    return holding[0] if len(holding) == 1 else None


def _start_and_end(table: Table, first: int, last: int) -> Times:
    """Periods that meet show whether an end is included. Otherwise a date is, and a day number is not."""
    dated = is_date(table.cells(first)[0])
    start, end = read_dates(table, first, last) if dated else (_days(table, first), _days(table, last))
    if (end < start).any():
        raise table.fault(int((end < start).argmax()), last, "is before the start of its period.")
    if (end == start).any():
        included = True
    elif np.isin(end, start).any():
        included = False
    else:
        included = dated or bool(np.isin(end + 1, start).any())
        if not (dated and np.isin(end + 1, start).any()):
            table.note(f"each period was taken to {'include' if included else 'stop before'} its end day.")
    times = Times(first, dated, start, end + included)
    _check_apart(table, times, start, end + included)
    return times
