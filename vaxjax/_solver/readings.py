"""Readings of a rule's signal. They are taken as a solve passes their times, and kept until their review."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from .._model.model import AbstractModel
from .._model.readouts import Readout
from .._model.rule import Rule
from .._model.structure import Structure, visible
from .._types import State, Time
from .held_levels import holding
from .plan import Plan
from .reproduction import reproduction_at

Days = Float[np.ndarray, " reading"]


class OfThePresent:
    """A signal of the state on its own day. Readings wait in a ring that is as long as the delay."""

    def __init__(self, rule: Rule, model: AbstractModel, parts: Structure, days: Days, first: State) -> None:
        self._signal, self._model, self._parts, self._days = rule.react_to, model, parts, days
        self._places = np.arange(int(rule.delay_days // rule.every_days) + 2)
        self.times: list[Any] = [days]
        self.first = jnp.full(len(self._places), self._read(days[0], first))

    def taken(self, ring: Array, numbers: Int[Array, " time"], y: State) -> Array:
        day, is_due = jnp.asarray(self._days)[numbers[0]], numbers[0] >= 0
        if self._signal in (*self._parts.states, *self._parts.series):
            reading = self._read(day, y)
        else:  # Rt costs more than a step, so it is worth a branch.
            reading = jax.lax.cond(is_due, self._read, lambda *_: jnp.zeros(()), day, y)
        return jnp.where(is_due & (self._places == numbers[0] % len(ring)), reading, ring)

    def recalled(self, ring: Array, number: Array) -> Float[Array, ""]:
        return jnp.sum(jnp.where(self._places == number % len(ring), ring, 0.0))

    def _read(self, day: Time, y: State) -> Float[Array, ""]:
        if self._signal in self._parts.states:
            return jnp.sum(y[self._signal])
        model, y = holding(self._model, y)
        if self._signal not in self._parts.series:
            return reproduction_at(model, day, y)
        return jnp.sum(jnp.asarray(self._parts.series[self._signal](model.at(day), day, visible(y)), float))


class OfThePast:
    """A series that reads `y.at`. The states that it needs are kept, and it is worked out at the review."""

    def __init__(self, series: Readout, model: AbstractModel, plan: Plan, days: Days, first: State) -> None:
        # The levels on a reading's own day are not kept, so a series that reads them must fail.
        self._model, y = holding(model, first, jnp.nan)
        self._series, self._days, self._blank = series, days, visible(y)
        looks = _looks(series, self._model, days[0], self._blank)
        times = jax.vmap(lambda day: [t for t, _ in _looks(series, self._model, day, self._blank)])(days)
        self._is_known = jnp.all(jnp.stack(times) <= days, axis=0)
        self._needed = [index for index, (_, names) in enumerate(looks) if names]
        # Just off any node, so that the step that starts there moves with a lag.
        self.times: list[Any] = [times[index] - plan.nudge / 4 for index in self._needed]
        self.first = [
            {name: jnp.broadcast_to(y[name], (len(days), *jnp.shape(y[name]))) for name in looks[index][1]}
            for index in self._needed
        ]
        self._count = len(looks)

    def taken(self, store: list[dict], numbers: Int[Array, " time"], y: State) -> list[dict]:
        places = np.arange(len(self._days))
        return [
            {
                name: jnp.where((places == numbers[index]).reshape(-1, *[1] * (old.ndim - 1)), y[name], old)
                for name, old in kept.items()
            }
            for index, kept in enumerate(store)
        ]

    def recalled(self, store: list[dict], number: Array) -> Float[Array, ""]:
        states, day = [self._blank] * self._count, jnp.asarray(self._days)[number]
        for index, kept in zip(self._needed, store, strict=True):
            states[index] = self._blank | {name: values[number] for name, values in kept.items()}
        value = jnp.sum(jnp.asarray(self._series(self._model.at(day), day, _Seen(day, states, [])), float))
        return jnp.where(self._is_known[number], value, jnp.nan)


def readings_of(
    rule: Rule, model: AbstractModel, parts: Structure, plan: Plan, days: Days, first: State
) -> OfThePresent | OfThePast:
    series = parts.series.get(rule.react_to)
    if series and len(_looks(series, model, days[0], visible(holding(model, first)[1]))) > 1:
        return OfThePast(series, model, plan, days, first)
    return OfThePresent(rule, model, parts, days, first)


def _looks(series: Readout, model: AbstractModel, day: Any, y: State) -> list[tuple[Array, set[str]]]:
    """Each time at which the series reads the state, its own day first, and the names that it reads."""
    looks: list[tuple[Array, set[str]]] = []
    series(model.at(day), day, _Seen(day, [y], looks))
    return looks


class _Seen(Mapping):
    """Stands in for `y` in a series. Each look at a time gets the next of `states`, and is noted."""

    def __init__(self, t: Time, states: Sequence[State], looks: list[tuple[Array, set[str]]]) -> None:
        self._states, self._looks, self._names = states, looks, set()
        self._y = states[min(len(looks), len(states) - 1)]
        looks.append((jnp.asarray(t, float), self._names))

    def at(self, t: Time) -> "_Seen":
        return _Seen(t, self._states, self._looks)

    def __getitem__(self, name: str) -> Any:
        self._names.add(name)
        return self._y[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._y)

    def __len__(self) -> int:
        return len(self._y)
