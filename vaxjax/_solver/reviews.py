"""Rules within a solve. Steps land on each reading of a signal and on each review.

A rule's level is a hidden state that only a review changes.
"""

import zlib
from collections.abc import Callable, Mapping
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
from .._model.structure import Structure
from .._types import State
from .equations import equations
from .held_levels import HELD, opened
from .plan import Plan
from .readings import readings_of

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
        times = [it for watch in self._watches.values() for it in (watch.reviews[1:], *watch.readings.times)]
        fixed = np.unique(np.concatenate([it for it in times if isinstance(it, np.ndarray)]))
        return jnp.concatenate([others, fixed, *(it for it in times if not isinstance(it, np.ndarray))])

    def scan(self, advance: Callable, y: State, times: Array, intervals: tuple) -> tuple[Any, Any, Levels]:
        """`advance` through the `intervals`, with the reviews. The results have no held levels."""
        if not self._watches:
            # Repeating a step on the way back is faster than storing its stages.
            return *jax.lax.scan(jax.checkpoint(advance, prevent_cse=False), y, intervals), {}
        watches = self._watches

        def step(carried: tuple, given: tuple) -> tuple:
            (y, memories), (interval, agendas) = carried, given
            after, memories = dict(y), dict(memories)
            for name, watch in watches.items():
                after[name + HELD], memories[name] = watch.attend(
                    agendas[name], self._first | y, memories[name]
                )
            after, record = advance(after, interval)
            return (after, memories), record

        memories = {name: (watch.readings.first, jnp.zeros(())) for name, watch in watches.items()}
        agendas = {name: watch.agenda(times) for name, watch in watches.items()}
        (final, _), record = jax.lax.scan(
            jax.checkpoint(step, prevent_cse=False), (y, memories), (intervals, agendas)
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
    """One rule. The reading for day `days[i]` is new at review `i - 1`."""

    def __init__(
        self, name: str, rule: Rule, model: AbstractModel, parts: Structure, plan: Plan, first: State
    ) -> None:
        _check(name, rule, model, parts, plan)
        self.name, self.rule, self.start = name, rule, plan.start
        self.reviews, self.is_total = rule.reviews(plan.end), rule.react_to in parts.cumulative
        self.dated = rule.start - rule.delay_days + rule.every_days * np.arange(-1, len(self.reviews))
        self.readings: Any = readings_of(rule, model, parts, plan, np.maximum(self.dated, plan.start), first)

    def agenda(self, times: Float[Array, " time"]) -> dict[str, Array]:
        """What happens as each step begins. A reading's number is -1 for none."""
        numbers, reviews = np.arange(len(self.dated)), np.arange(len(self.reviews))
        held = _steps(times, self.reviews)

        def at(steps: Array, values: Any, otherwise: Any) -> Array:
            return jnp.full(len(times), otherwise).at[steps].set(values, mode="drop")

        taken = [jnp.where(it > self.start, _steps(times, it), len(times)) for it in self.readings.times]
        has_trend = self.dated[:-1] - self.rule.every_days * self.is_total >= self.start
        agenda = {
            "take": jnp.stack([at(steps, numbers, -1) for steps in taken], axis=1),
            "read": at(held, reviews + 1, -1),
            "decides": at(held, (self.dated[1:] > self.start) & (reviews > 0), False),
            "has_trend": at(held, has_trend, False),
        }
        if self.rule.noise is not None and self.rule.seed is not None:
            # Rules that watch one series see the same errors in it.
            key = jax.random.key(jax.lax.stop_gradient(jnp.asarray(self.rule.seed)).astype(jnp.uint32))
            key = jax.random.fold_in(key, zlib.crc32(self.rule.react_to.encode()) % 2**31)
            agenda["shock"] = at(held, jax.random.normal(key, reviews.shape), 0.0)
        return agenda

    def attend(self, agenda: Mapping[str, Array], y: State, memory: tuple) -> tuple[Array, tuple]:
        """The level, and the memory of the readings and the last figure, after any reading and any review."""
        (kept, before), level = memory, y[self.name + HELD]
        store: Any = self.readings.taken(kept, agenda["take"], y)
        newest = jnp.maximum(agenda["read"], 1)
        figure = self.readings.recalled(store, newest)
        if self.is_total:
            figure -= self.readings.recalled(store, newest - 1)
        if "shock" in agenda:
            figure = self.rule.reported(figure, agenda["shock"])
        growth = jnp.where(agenda["has_trend"], self.rule.growth(figure, before), 1.0)
        level = jnp.where(agenda["decides"], self.rule.decided(level, figure, growth), level)
        return level, (store, jnp.where(agenda["read"] >= 0, figure, before))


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
