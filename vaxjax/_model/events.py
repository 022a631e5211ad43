"""What happens at an instant: on a set day, or when a signal crosses a level."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from jaxtyping import ArrayLike, Float

from .._errors import InputError


@dataclass(frozen=True)
class Pulse:
    """A `share` of `source` moved to `target` at once on each of `days`. That day's state is the one after.

    `share` broadcasts as a flow's rate does, and `count` is as in `Flow`. Pulses on one day act in turn.
    """

    source: str
    target: str
    share: Float[ArrayLike, "..."]
    days: Float[ArrayLike, "..."] | Sequence[ArrayLike]
    _: KW_ONLY
    count: str | tuple[str, ...] = ()


@dataclass(frozen=True)
class Trigger:
    """A switch that flows read as `y[name]`: 1 from when `signal` is above `on` until it is below `off`.

    It is a series, and gives the outcomes `NAME_days` and `NAME_starts`.

    **Attributes:**

    - `signal`: A compartment, counter or series, added up over its labels, or a function `(t, y)`. A function
        that keeps an axis gives a switch for each label.
    - `off`: At most `on`. By default the switch stays on.
    """

    name: str
    signal: str | Callable[[Any, Any], ArrayLike]
    on: Float[ArrayLike, "..."]
    off: Float[ArrayLike, "..."] = -math.inf


def events_of(now: Any) -> tuple[list[Pulse], list[Trigger]]:
    """What `now.events()` gives. A member of that name that gives no event is the model's own."""
    member = getattr(type(getattr(now, "_model", now)), "events", None)
    try:
        given = now.events() if callable(member) else now.events
    except TypeError:
        if {"Pulse", "Trigger"}.intersection(getattr(getattr(member, "__code__", None), "co_names", ())):
            raise
        return [], []  # It is about something else, and needs arguments or was never meant to be traced.
    given = list(given) if isinstance(given, list | tuple) else [given]
    pulses, triggers = ([it for it in given if isinstance(it, kind)] for kind in (Pulse, Trigger))
    if 0 < len(pulses) + len(triggers) < len(given):
        raise InputError(f"`{type(now).__name__}.events` must return a list of `vx.Pulse` and `vx.Trigger`.")
    return pulses, triggers  # pyright: ignore[reportReturnType]
