"""Checks on the plain numbers and dicts that describe a problem."""

import contextlib
import datetime
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from ..._errors import InputError, unknown
from ..._model.model import AbstractModel
from ..._model.numbers import as_floats


def table(given: Any, keys: Sequence[str], label: str) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(f"`{label}` must be a table with keys among {', '.join(keys)}, but is {given!r}.")
    for key in given:
        if key not in keys:
            raise unknown("key", key, keys, f"in `{label}`")
    return {key: value for key, value in given.items() if value is not None}


def number(given: Any, label: str, low: float = -math.inf) -> float:
    value = as_floats(given, f"`{label}`")
    if value.shape:
        raise InputError(f"`{label}` must be one number, but is {given!r}.")
    if value < low:
        raise InputError(f"`{label}` must be at least {low:g}, but is {given!r}.")
    return float(value)


def count(given: Any, label: str, low: int = 1, high: int = 100_000) -> int:
    if isinstance(given, bool) or not isinstance(given, numbers.Real) or not low <= float(given) <= high:
        raise InputError(f"`{label}` must be a whole number from {low} to {high:,}, but is {given!r}.")
    if not float(given).is_integer():
        raise InputError(f"`{label}` must be a whole number, but is {given!r}.")
    return int(float(given))


def level(given: Any, label: str) -> float:
    value = number(given, label)
    if not 0 < value < 1:
        raise InputError(f"`{label}` must be a fraction between 0 and 1, such as 0.95, but is {given!r}.")
    return value


def by_age(given: Any, label: str, groups: int) -> Float[np.ndarray, " age"]:
    values = as_floats(given, f"`{label}`")
    if values.shape not in ((), (groups,)) or (values < 0).any():
        raise InputError(
            f"`{label}` must be one number, or one for each of {groups} age groups, and not negative. "
            f"It is {given!r}."
        )
    return np.broadcast_to(values, groups)


def period_starts(
    given: Mapping[str, Any], label: str, model: AbstractModel, end: int, data_end: float
) -> Float[np.ndarray, " period"]:
    """The first day of each period, from the keys `start` and `every_days`."""
    start = _day(given.get("start", max(model.start_day, 0)), f"{label}.start", model, data_end)
    if not model.start_day <= start < end:
        raise InputError(
            f"`{label}.start` is day {start:g}, but the run is from day {model.start_day} to day {end}. "
            "Start within it, or raise `days`."
        )
    return np.arange(
        start, end, count(given.get("every_days", end - math.floor(start)), f"{label}.every_days")
    )


def _day(given: Any, label: str, model: AbstractModel, data_end: float) -> float:
    if not isinstance(given, str | datetime.date):
        return number(given, label)
    if given == "end_of_data":
        if not math.isfinite(data_end):
            raise InputError(f"`{label}` is the end of the data, which needs a fit. Give a `posterior`.")
        return float(math.ceil(data_end))
    if model.origin is not None:
        with contextlib.suppress(ValueError):
            return float((datetime.datetime.fromisoformat(str(given)).date() - model.origin).days)
    kinds = "a day" if model.origin is None else "a day, a date such as 2021-01-31,"
    raise InputError(f'`{label}` must be {kinds} or "end_of_data", but is {given!r}.')
