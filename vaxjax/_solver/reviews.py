"""Rules within a solve. Steps land on each reading of a signal and on each review.

A rule's level is a hidden state that only a review changes. Readings wait in a ring until they are known.
"""

import zlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._errors import InputError
from .._model.events import events_of
from .._model.model import AbstractModel, first_scheduled, with_values
from .._model.parameter_view import View
from .._model.rule import Rule, rules_of
from .._model.structure import Structure, visible
from .._types import State, Time
from .equations import equations
from .held_levels import HELD, holding, opened
from .plan import Plan
from .reproduction import reproduction_at

Levels = dict[str, Float[Array, " review"]]


class Reviews:
    """The rules of a resolved model. `model` has their opening levels, and `held` is their hidden state."""

    def __init__(self, model: AbstractModel, parts: Structure, plan: Plan, first: State) -> None:
        self.model, rules = opened(model), rules_of(model)
        self.held = {name + HELD: jnp.asarray(rule.values)[0] for name, rule in rules.items()}
        self._first = dict(first) | self.held
        self._watches = {
            name: _Watch(name, it, self.model, parts, plan, self._first) for name, it in rules.items()
        }

    def breakpoints(self, others: Float[Array, " breakpoint"]) -> Float[Array, " breakpoint"]:
        if not self._watches:
            return others
        fixed = np.unique(np.concatenate([watch.fixed_times for watch in self._watches.values()]))
        moving = [watch.times for watch in self._watches.values() if watch.is_lagged]
        return jnp.concatenate([others, fixed, *moving])

    def scan(self, advance: Callable, y: State, times: Array, intervals: tuple) -> tuple[Any, Any, Levels]:
        """`advance` through the `intervals`, with the reviews. The results have no held levels."""
        if not self._watches:
            # Repeating a step on the way back is faster than storing its stages.
            return *jax.lax.scan(jax.checkpoint(advance, prevent_cse=False), y, intervals), {}
        watches = self._watches

        def step(carried: tuple, given: tuple) -> tuple:
            (y, rings), (interval, agendas) = carried, given
            after, rings = dict(y), dict(rings)
            for name, watch in watches.items():
                after[name + HELD], rings[name] = watch.attend(agendas[name], self._first | y, rings[name])
            after, record = advance(after, interval)
            return (after, rings), record

        rings = {name: watch.first_ring(self._first) for name, watch in watches.items()}
        agendas = {name: watch.agenda(times) for name, watch in watches.items()}
        (final, _), record = jax.lax.scan(
            jax.checkpoint(step, prevent_cse=False), (y, rings), (intervals, agendas)
        )
        levels = {name: record[0][name + HELD][_steps(times, it.reviews)] for name, it in watches.items()}
        return self.shown(final), tuple(map(self.shown, record)), levels

    def shown(self, y: State) -> dict[str, Any]:
        return {name: value for name, value in y.items() if name not in self.held}


def as_it_went(model: AbstractModel, levels: Levels) -> AbstractModel:
    """`model` with the schedule that each of its rules came to."""
    return with_values(
        model, {name: rule.as_schedule(levels[name]) for name, rule in rules_of(model).items()}
    )


def _steps(times: Float[Array, " time"], moments: Any) -> Array:
    return jnp.minimum(jnp.searchsorted(times, moments), len(times) - 1)


class _Watch:
    """One rule. Reading `i` is of day `dated[i]`, is taken at `times[i]`, and is new at review `i - 1`."""

    def __init__(
        self, name: str, rule: Rule, model: AbstractModel, parts: Structure, plan: Plan, first: State
    ) -> None:
        _check(name, rule, model, parts, plan)
        self.name, self.rule, self.model, self.parts, self.plan = name, rule, model, parts, plan
        self.reviews, self.is_total = rule.reviews(plan.end), rule.react_to in parts.cumulative
        self.dated = rule.start - rule.delay_days + rule.every_days * np.arange(-1, len(self.reviews))
        self.times = self.days = np.maximum(self.dated, plan.start)
        self.size, self.is_lagged = int(rule.delay_days // rule.every_days) + 2, False
        self.fixed_times = np.concatenate([self.reviews[1:], self.days[self.days > plan.start]])
        if (looks := self._looks(first)) is not None:
            # Just off any node, so that the step that starts there moves with the lag.
            self.times = jnp.where(looks <= self.days, looks - plan.nudge / 4, self.days)
            self.size, self.is_lagged, self.fixed_times = len(self.days), True, self.reviews[1:]

    def first_ring(self, first: State) -> tuple[Array, Array]:
        """The readings, with those of the first state filled in, and the last figure."""
        days = self.days if self.is_lagged else self.days[:1]
        readings = jax.vmap(lambda day: self._read(day, first))(days)
        return jnp.broadcast_to(readings, self.size), jnp.zeros(())

    def agenda(self, times: Float[Array, " time"]) -> dict[str, Array]:
        """What happens as each step begins. A place of -1 is none."""
        readings, reviews = np.arange(len(self.days)), np.arange(len(self.reviews))
        taken = jnp.where(self.times > self.plan.start, _steps(times, self.times), len(times))
        held = _steps(times, self.reviews)

        def at(steps: Array, values: Any, otherwise: Any) -> Array:
            return jnp.full(len(times), otherwise).at[steps].set(values, mode="drop")

        known = self.dated[1:] > self.plan.start
        has_trend = self.dated[:-1] - self.rule.every_days * self.is_total >= self.plan.start
        agenda = {
            "write": at(taken, readings % self.size, -1),
            "day": at(taken, self.days, float(self.plan.start)),
            "read": at(held, (reviews + 1) % self.size, -1),
            "decides": at(held, known & (reviews > 0), False),
            "has_trend": at(held, has_trend, False),
        }
        if self.rule.noise is not None and self.rule.seed is not None:
            # Rules that watch one series see the same errors in it.
            key = jax.random.key(jax.lax.stop_gradient(jnp.asarray(self.rule.seed)).astype(jnp.uint32))
            key = jax.random.fold_in(key, zlib.crc32(self.rule.react_to.encode()) % 2**31)
            agenda["shock"] = at(held, jax.random.normal(key, reviews.shape), 0.0)
        return agenda

    def attend(self, agenda: Mapping[str, Array], y: State, memory: tuple) -> tuple[Array, tuple]:
        """The level and the memory after any reading and any review."""
        (ring, before), places = memory, np.arange(self.size)
        level = y[self.name + HELD]
        if self.rule.react_to in (*self.parts.states, *self.parts.series):
            reading = self._read(agenda["day"], y)
        else:  # Rt costs more than a step, so it is worth a branch.
            reading = jax.lax.cond(
                agenda["write"] >= 0, self._read, lambda *_: jnp.zeros(()), agenda["day"], y
            )
        ring = jnp.where(places == agenda["write"], reading, ring)
        figure = jnp.sum(jnp.where(places == agenda["read"], ring, 0.0))
        if self.is_total:
            figure -= jnp.sum(jnp.where(places == (agenda["read"] - 1) % self.size, ring, 0.0))
        if "shock" in agenda:
            figure = self.rule.reported(figure, agenda["shock"])
        growth = jnp.where(agenda["has_trend"], self.rule.growth(figure, before), 1.0)
        level = jnp.where(agenda["decides"], self.rule.decided(level, figure, growth), level)
        return level, (ring, jnp.where(agenda["read"] >= 0, figure, before))

    def _read(self, day: Time, y: State) -> Float[Array, ""]:
        signal = self.rule.react_to
        if signal in self.parts.states:
            return jnp.sum(y[signal])
        # The level on the day of a lagged reading is not known yet when the reading is taken.
        model, y = holding(self.model, y, jnp.nan if self.is_lagged else None)
        if signal not in self.parts.series:
            return reproduction_at(model, day, y)
        seen = _Seen(visible(y))
        value = jnp.sum(jnp.asarray(self.parts.series[signal](model.at(day), day, seen), float))
        return jnp.where(seen.times[0] <= day, value, jnp.nan) if seen.times else value

    def _looks(self, first: State) -> Float[Array, " reading"] | None:
        """When the state is needed, for a series that reads it at another time than its own."""
        if (series := self.parts.series.get(self.rule.react_to)) is None:
            return None

        def look(day: Any) -> Any:
            seen = _Seen(visible(holding(self.model, first)[1]))
            series(self.model.at(day), day, seen)
            if len(seen.times) + seen.is_read > 1:
                raise InputError(
                    f"`{self.name}` cannot react to `{self.rule.react_to}`, which reads the state at "
                    "more than one time. React to a running total instead: it is watched by period."
                )
            return jnp.asarray(seen.times[0], float) if seen.times else None

        return jax.vmap(look)(self.days)


class _Seen(Mapping):
    """One state, which stands for that at any time, and notes the times that are asked for."""

    def __init__(self, y: State) -> None:
        self._y, self.times, self.is_read = y, [], False

    def at(self, t: Time) -> State:
        self.times.append(t)
        return self._y

    def __getitem__(self, name: str) -> Any:
        self.is_read = True
        return self._y[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._y)

    def __len__(self) -> int:
        return len(self._y)


def _check(name: str, rule: Rule, model: AbstractModel, parts: Structure, plan: Plan) -> None:
    if plan.start != model.start_day:
        raise InputError(
            f"`{name}` follows a rule, which needs the figures from before a restart. Run from day "
            f"{model.start_day}, or give `{name}` a schedule."
        )
    if rule.start < plan.start:
        raise InputError(
            f"The rule for `{name}` starts on day {rule.start:g}, before the run. Set its `start`."
        )
    if parts.triggers:
        raise InputError(
            f"`{name}` cannot follow a rule in a model with a trigger (`{next(iter(parts.triggers))}`). "
            "Turn the trigger off, or optimise its thresholds."
        )
    read: list[str] = []
    events_of(View(model, lambda name, schedule: read.append(name) or schedule(plan.start)))
    if name in read:
        raise InputError(f"`{name}` cannot follow a rule: it belongs to a pulse. Give it a schedule.")
    series = parts.series.get(rule.react_to)
    if series and (scheduled := first_scheduled(model, series.constant)):
        raise InputError(f"`{name}` cannot react to `{rule.react_to}`, which needs a constant `{scheduled}`.")
    found = equations(model)
    timed = [*found.straight, *(switch for switches in found.curved.values() for switch in switches)]
    if any(found.names.get(value) == name for switch in timed for value in switch.on.parameters):
        raise InputError(f"`{name}` cannot follow a rule: it sets the time of a jump in the flows.")
