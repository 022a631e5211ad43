"""A run's outcomes and its verdict. Those that need further solves can wait until somebody looks."""

import dataclasses
import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from .._compiler.tracers import outside_any_trace
from .plan import Plan

_lock = threading.RLock()


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(eq=False)
class Findings:
    """The fields leave out the outcomes that are `waiting`. `whole()` has them, as does the pytree."""

    outcomes: dict[str, Float[Array, ""]]
    error: Any
    status: Any
    plan: Plan
    reasons: tuple[tuple[str, str], ...] = ()
    warnings: tuple[str, ...] = ()
    waiting: tuple[str, ...] = dataclasses.field(default=(), init=False)
    _rest: Callable[[], "Findings"] | None = dataclasses.field(default=None, init=False, repr=False)

    def postpone(self, names: Sequence[str], rest: Callable[[], "Findings"]) -> None:
        self.waiting, self._rest = tuple(names), rest

    def whole(self) -> "Findings":
        if self._rest is None:
            return self
        with _lock, outside_any_trace():
            if self._rest is not None:
                rest = self._rest()
                self.outcomes, self.plan = self.outcomes | rest.outcomes, rest.plan
                self.error = np.asarray(max(self.error, rest.error))
                self.status = np.asarray(max(self.status, rest.status))
                self.reasons, self.warnings = self.reasons + rest.reasons, self.warnings + rest.warnings
                self.waiting, self._rest = (), None
        return self

    def __getstate__(self) -> dict[str, Any]:
        return vars(self.whole())

    def tree_flatten(self) -> tuple[tuple, tuple]:
        self.whole()
        return (self.outcomes, self.error, self.status), (self.plan, self.reasons, self.warnings)

    @classmethod
    def tree_unflatten(cls, static: tuple, leaves: Sequence[Any]) -> "Findings":
        return cls(*leaves, *static)


class WaitingDict(dict):
    """A dictionary that calls `whole` for its `waiting` entries, at any use but the reading of another."""

    def __init__(self, entries: dict[str, Any], waiting: Sequence[str], whole: Callable[[], dict]) -> None:
        super().__init__(entries)
        self._waiting, self._whole = set(waiting), whole

    def __getitem__(self, name: str) -> Any:
        return dict.__getitem__(self._filled() if name in self._waiting else self, name)

    def __reduce__(self) -> tuple:
        return dict, (self.copy(),)

    def _filled(self) -> "WaitingDict":
        if self._waiting:
            dict.update(self, self._whole())
            self._waiting = set()
        return self


def _filling(method: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def filled(*arguments: Any, **named: Any) -> Any:
        return method(*(it._filled() if isinstance(it, WaitingDict) else it for it in arguments), **named)

    return filled


for _name in (
    *(
        "__iter__",
        "__repr__",
        "__eq__",
        "__ne__",
        "__or__",
        "__ror__",
        "__ior__",
        "__setitem__",
        "__delitem__",
    ),
    *("items", "values", "get", "copy", "pop", "popitem", "setdefault", "update", "clear"),
):
    setattr(WaitingDict, _name, _filling(getattr(dict, _name)))


def _as_dict(names: tuple[str, ...], values: Any) -> Any:
    return dict(zip(names, values, strict=True))


jax.tree_util.register_pytree_node(
    WaitingDict,
    lambda entries: ([entries[name] for name in sorted(entries)], tuple(sorted(entries))),
    _as_dict,
)
