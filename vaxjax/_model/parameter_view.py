"""Reading a model's parameters while defaults are worked out and schedules are watched."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from .by_label import spread
from .parameter import specs
from .schedule import Schedule


class ScheduledError(Exception):
    """A parameter was read as a constant, but follows a schedule. The argument is its name."""


class View:
    """Stands in for a model as `self`. `on_schedule(name, schedule)` gives a scheduled parameter's value."""

    def __init__(self, model: Any, on_schedule: Callable[[str, Schedule], Any]) -> None:
        self._model, self._on_schedule = model, on_schedule

    def __getattr__(self, name: str) -> Any:
        cls = type(self._model)
        if name in ("replace", "at"):
            return getattr(self._model, name)
        if (spec := specs(cls).get(name)) is None:
            member = inspect.getattr_static(cls, name)
            return member.__get__(self, cls) if hasattr(member, "__get__") else member
        value = object.__getattribute__(self._model, name)
        if value is None and spec.follows is not None:
            value = spec.follows(self)
            is_plain = spec.kind == "number" and isinstance(value, int | float)
            value = np.asarray(value, dtype=float) if is_plain else value
        elif isinstance(value, Schedule):
            value = self._on_schedule(name, value)
        return spread(spec, value, self._model) if spec.by or spec.by_age else value


def constant_view(model: Any) -> Any:
    """A view that raises `ScheduledError` when a schedule is read."""

    def refuse(name: str, schedule: Schedule) -> None:
        raise ScheduledError(name)

    return View(model, refuse)
