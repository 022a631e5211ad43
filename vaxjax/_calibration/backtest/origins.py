"""The days from which forecasts are made. A day is a date's ordinal, or its number in undated data."""

import datetime
import numbers
from typing import Any

import numpy as np

from ..._errors import InputError
from ...data.tables.options import as_date


def spelt(day: int, dated: bool) -> str:
    return datetime.date.fromordinal(day).isoformat() if dated else f"day {day}"


def chosen_origins(given: Any, last: int, dated: bool) -> list[int]:
    """`last` is the last day of the data."""
    if isinstance(given, str) and given.count(":") == 1:
        given = tuple(part.strip() or None for part in given.split(":"))
    if isinstance(given, tuple) and len(given) == 2:
        if given[0] is None:
            raise InputError("`origins` needs a first origin, as in 2021-03-06:2021-05-29.")
        first, final = _day(given[0], dated), last if given[1] is None else _day(given[1], dated)
        if first > final:
            raise InputError(
                f"`origins` run from {spelt(first, dated)} back to {spelt(final, dated)}. Start earlier."
            )
        days = list(range(first, final + 1, 7))
    else:
        several = [given] if np.ndim(given) == 0 else list(given)
        days = sorted({_day(it, dated) for it in several})
    if not days:
        raise InputError("`origins` is empty. Give a date, or FIRST:LAST.")
    if days[-1] >= last + 7:
        raise InputError(
            f"`origins` reach {spelt(days[-1], dated)}, but the data end on {spelt(last, dated)}. "
            "An origin is the last day that a forecast may see."
        )
    return days


def _day(given: Any, dated: bool) -> int:
    if dated:
        date = as_date("origins", given.astype("M8[D]") if isinstance(given, np.datetime64) else given)
        if date is not None:
            return date.toordinal()
    elif isinstance(given, str | numbers.Integral) and str(given).removeprefix("-").isdecimal():
        return int(given)
    need = "dates" if dated else "whole numbers of days, as the data have no dates"
    raise InputError(f"`origins` must be {need}, but has {given!r}.")
