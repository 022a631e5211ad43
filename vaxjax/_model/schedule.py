"""A parameter that changes over time."""

import datetime
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from .._compiler.tracers import is_traced
from .._errors import InputError
from .._types import Time
from .numbers import as_floats, divide


class Schedule(eqx.Module):
    """Values by day, for use in place of a number. Call it with a time to read it.

    It holds its first and last values outside its range. It is differentiable in its values and its days.

    **Arguments:**

    - `days`: When each value begins, in increasing order.
    - `values`: One for each day. For a parameter by age, one row for each day.
    - `linear`: Join the values with straight lines. Otherwise each holds until the next.
    - `dates`: In place of `days`, for a model that has a calendar.
    - `earlier`: A number or schedule that applies before the first day, in place of the first value.
    """

    days: Float[ArrayLike, " knot"]
    values: Float[ArrayLike, "knot ..."]
    earlier: Any
    linear: bool = eqx.field(static=True)
    dated: bool = eqx.field(static=True)

    def __init__(
        self,
        days: Any = None,
        values: Any = None,
        linear: bool = False,
        *,
        dates: Sequence[datetime.date | str] | None = None,
        earlier: Any = None,
    ) -> None:
        if (days is None) == (dates is None) or values is None:
            raise InputError("A schedule needs `values`, and either `days` or `dates`.")
        if not isinstance(linear, bool):
            raise InputError(f"A schedule's `linear` must be true or false, but is {linear!r}.")
        label, given = ("days", days) if dates is None else ("dates", dates)
        self.days = as_floats(days if dates is None else _ordinals(dates), f"A schedule's `{label}`")
        self.values = as_floats(values, "A schedule's `values`")
        is_ready = earlier is None or isinstance(earlier, Schedule)
        self.earlier = earlier if is_ready else as_floats(earlier, "A schedule's `earlier`")
        if is_ready and hasattr(earlier, "react_to"):
            raise InputError("Nothing can take over from a rule. Start by the day on which the rule does.")
        self.linear, self.dated = linear, dates is not None
        if np.ndim(self.days) != 1 or not np.size(self.days):
            raise InputError(f"A schedule's `{label}` must be a list of one or more, but is {given!r}.")
        if np.shape(self.values)[:1] != np.shape(self.days):
            raise InputError(
                f"A schedule has {np.size(self.days)} `{label}`, but its `values` have shape "
                f"{np.shape(self.values)}. Give one value for each."
            )
        if not is_traced(self.days) and (np.diff(self.days) <= 0).any():
            raise InputError(f"A schedule's `{label}` must increase, but are {given!r}. Put them in order.")

    def __call__(self, t: Time) -> Float[Array, "..."]:
        days, values = jnp.asarray(self.days), jnp.asarray(self.values)
        begun = jnp.searchsorted(days, t, side="right", method="compare_all" if len(days) < 32 else "scan")
        last, following = jnp.maximum(begun - 1, 0), jnp.minimum(begun, len(days) - 1)
        value = values[last]
        if self.linear:
            value += divide(t - days[last], days[following] - days[last]) * (values[following] - value)
        if self.earlier is None:
            return value
        return jnp.where(
            begun > 0, value, self.earlier(t) if isinstance(self.earlier, Schedule) else self.earlier
        )

    def breakpoints(self) -> Float[Array, " breakpoint"]:
        """The days on which it jumps or bends."""
        days = jnp.asarray(self.days)
        if isinstance(self.earlier, Schedule):
            return jnp.concatenate([self.earlier.breakpoints(), days])
        return days if self.linear or self.earlier is not None else days[1:]

    def delayed(self, by: float) -> "Schedule":
        """The same values, `by` days later."""
        earlier = self.earlier.delayed(by) if isinstance(self.earlier, Schedule) else self.earlier
        return Schedule(self.days + by, self.values, self.linear, earlier=earlier)

    def from_origin(self, origin: datetime.date) -> "Schedule":
        """A schedule by date, with its days counted from `origin`."""
        return Schedule(self.days - origin.toordinal(), self.values, self.linear, earlier=self.earlier)


def is_schedule(value: object) -> bool:
    return isinstance(value, Schedule)


def _ordinals(dates: Any) -> list[int]:
    try:
        return [datetime.datetime.fromisoformat(str(date)).toordinal() for date in dates]
    except (TypeError, ValueError):
        raise InputError(f"A schedule's `dates` must be like [2021-01-31], but are {dates!r}.") from None
