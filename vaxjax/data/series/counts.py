"""Counts by period, from records that may be running totals or hold negative corrections."""

import numpy as np
import pandas as pd
from jaxtyping import ArrayLike, Float

from ..._errors import InputError
from ..tables.ages import written_band
from ..tables.cells import key
from ..tables.dates import add_months
from ..tables.options import ReadOptions
from ..tables.table import Table
from .column_names import says_by_period, says_cumulative, says_moving_sum, says_total
from .records import Records
from .times import Times, marks_end, periods

# So many steps up or level, with hardly a fall, are unlikely in real counts by period.
_SUSPECT_RISES = 6


class _KeepingNegatives(ReadOptions):
    """No user can ask for this, since no likelihood takes a negative count."""


def as_counts(
    table: Table, times: Times, records: Records, name: str, *, keep_first: bool = False
) -> pd.DataFrame:
    """The records with `start` and `end`, and as `value` the count between them. Gaps are dropped.

    The first running total has no known start. It is dropped or, with `keep_first`, put on its last day.
    """
    known = records.frame.dropna(subset="value")
    if _is_cumulative(table, known, records.title, name):
        table.decided["cumulative"] = True
        end = _ends_of_totals(table, times)[known["row"]]
        previous = known.assign(end=end).groupby("band", sort=False)[["end", "value"]].shift()
        if keep_first:
            previous = previous.fillna({"end": pd.Series(end - 1, known.index), "value": 0})
        counts = known.assign(start=previous["end"], end=end, value=known["value"] - previous["value"])
        fault = (
            "is lower than the total before it. If these are not running totals, set `cumulative = false`."
        )
    else:
        start, end = periods(table, times, records.zeros_omitted)
        counts = known.assign(start=start[known["row"]], end=end[known["row"]])
        if records.zeros_omitted:
            counts = _with_absent_periods(counts, np.c_[start, end])
        if says_moving_sum(records.title) and (end - start == 1).all():
            table.note(
                f"`{records.title}` may be a sum over several days, but was read as one day's count. "
                "Choose a daily column, or set `scale` to 1 over the number of days."
            )
        fault = "is negative."
    counts = counts.dropna(subset="start")
    return _correct(table, times, counts, fault)


def _with_absent_periods(counts: pd.DataFrame, spans: Float[np.ndarray, "row 2"]) -> pd.DataFrame:
    """A count of 0, in each band, for the periods between those that the table has rows for."""
    spans = np.unique(spans[~np.isnan(spans).any(axis=1)], axis=0)
    lengths = spans[:, 1] - spans[:, 0]
    absent = []
    for start, stop in zip(spans[:-1, 1], spans[1:, 0], strict=True):
        while start < stop:
            monthly = np.ptp(lengths) and lengths.min() >= 28
            end = min(stop, add_months(np.array([start]), 1)[0] if monthly else start + lengths.min())
            absent.append((start, end))
            start = end
    bands = counts.drop_duplicates("band")
    zeros = bands.loc[bands.index.repeat(len(absent))].assign(value=0.0)
    zeros[["start", "end"]] = np.tile(np.reshape(absent, (-1, 2)), (len(bands), 1))
    return pd.concat([counts, zeros]).sort_values("start", kind="stable", ignore_index=True)


def within_dates(table: Table, times: Times, spans: pd.DataFrame) -> pd.DataFrame:
    """The spans that lie between the options `since` and `until`."""
    since, until = table.options.since, table.options.until
    if (since or until) and not times.dated:
        raise InputError(f"`since` and `until` need dates, but {table.name} counts days.")
    first, last = since.toordinal() if since else -np.inf, until.toordinal() if until else np.inf
    return spans.loc[(spans["start"] >= first) & (spans["start"] <= last) & (spans["end"] <= last + 1)]


def _rises(values: Float[np.ndarray, " row"], plateaus: bool) -> int | None:
    """How often the values rise, or `None` if their falls are more than a rare correction.

    With `plateaus`, staying at a level above 0 counts too, once there has been a rise.
    """
    steps = np.diff(values)
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    level = int(((steps == 0) & (values[1:] > 0)).sum()) if plateaus and rises else 0
    level = level if level > 1 else 0  # One tie may be chance.
    past_a_peak = values[-1] < 0.75 * values.max() or (steps[-2:] < 0).sum() == 2
    rare = max((rises + 4) // 10, min(rises // 3, level // 10))
    return None if past_a_peak or falls > rare else rises + level


def looks_cumulative(
    series: list[Float[np.ndarray, " row"]], least_rises: int = _SUSPECT_RISES, plateaus: bool = True
) -> bool:
    rises = [_rises(values, plateaus) for values in series]
    suspects = sum(count is not None and count >= least_rises for count in rises)
    return suspects > rises.count(None)


def _is_cumulative(table: Table, known: pd.DataFrame, title: str, name: str) -> bool:
    if table.options.cumulative is not None or known.empty:
        return bool(table.options.cumulative)
    series = [group.to_numpy() for _, group in known.groupby("band", sort=False)["value"]]
    subject = f"`{title or name}`" if len(set(known["column"])) == 1 else "each age band"
    if says_cumulative(title):
        return True
    if says_by_period(title, name):
        if looks_cumulative(series, 5 * _SUSPECT_RISES, plateaus=False):
            table.note(f"{subject} only rises, despite its name. See `cumulative`.")
        return False
    if says_total(title) and looks_cumulative(series, plateaus=False):
        return True
    # A planned rollout holds its pace for weeks, and then steps up.
    planned = (
        name == "doses" and ("dose" in key(title) or bool(written_band(title))) and not says_total(title)
    )
    # Tables with dates as columns mostly hold totals.
    least_rises = 1 if says_total(title) else 2 if table.stacked else _SUSPECT_RISES
    if looks_cumulative(series, least_rises, plateaus=not planned):
        raise InputError(
            f"{table.name}: {subject} hardly ever falls, so it may be a running total. "
            "Set `cumulative = true` if it is, or `cumulative = false` if these are counts by period."
        )
    if looks_cumulative(series, 3):
        table.note(f"{subject} only rises. If it is a running total, set `cumulative = true`.")
    return False


def _ends_of_totals(table: Table, times: Times) -> Float[np.ndarray, " row"]:
    """A report includes its own date. A day number is a point in time, as in a simulated trajectory."""
    if times.end is not None:
        reach, ends = "the end of its period", times.end
    elif marks_end(table, times) or (times.dated and table.options.date_marks is None):
        reach, ends = "the end of its day", times.day + 1
    else:
        reach, ends = "the start of its day", times.day
    table.note(f"running totals were turned into counts by period. Each was taken to reach {reach}.")
    return ends


def _correct(table: Table, times: Times, counts: pd.DataFrame, fault: str) -> pd.DataFrame:
    wanted = within_dates(table, times, counts)
    negative = wanted.loc[wanted["value"] < 0]
    if negative.empty or isinstance(table.options, _KeepingNegatives):
        return wanted
    row, column = negative["row"].iloc[0], negative["column"].iloc[0]
    if table.options.corrections == "refuse":
        raise table.fault(
            row,
            column,
            f'{fault} Set `corrections = "subtract"` to take it from the periods before, '
            'or `corrections = "drop"` to leave a gap.',
        )
    described = f"{len(negative)} negative count(s), the first on line {table.frame.index[row]},"
    if table.options.corrections == "drop":
        table.note(f"{described} were dropped.")
        return wanted.drop(negative.index)
    table.note(f"{described} were taken from the periods before.")
    return wanted.assign(value=wanted.groupby("band", sort=False)["value"].transform(corrected, "subtract"))


def keeping_negatives(options: ReadOptions) -> ReadOptions:
    """Options that leave negative counts in, for a caller that corrects them only up to some day."""
    return _KeepingNegatives(**vars(options))


def corrected(counts: ArrayLike, corrections: str) -> Float[np.ndarray, " row"]:
    """Negative counts become NaN. To subtract them, every running total is lowered to the lowest after it."""
    counts = np.asarray(counts, float)
    if corrections != "subtract" or not (counts < 0).any():
        return np.where(counts < 0, np.nan, counts)
    totals = np.minimum.accumulate(counts.cumsum()[::-1])[::-1]
    return np.diff(np.maximum(totals, 0), prepend=0)


def note_gaps(table: Table, times: Times, counts: pd.DataFrame, name: str, treatment: str) -> None:
    spans = counts.loc[:, ["start", "end"]].drop_duplicates().sort_values("start")
    reached = spans["end"].cummax().to_numpy()[:-1]
    missing = spans["start"].to_numpy()[1:] - reached
    if (gaps := missing > 1e-6).any():
        first = times.describe(reached[gaps][0])
        table.note(f"`{name}` is missing for {missing[gaps].sum():g} day(s), first on {first}. {treatment}")
