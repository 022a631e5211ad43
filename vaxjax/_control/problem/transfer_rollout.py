"""The rollout of any `vx.Transfer`: how its supply is shared over ages, places or other labels."""

import dataclasses
import functools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from ..._errors import InputError
from ..._model.allocation import ALLOCATION, Allocation
from ..._model.allocation_table import RULES, allocation_of, label_names, with_shares
from ..._model.axes import AGE, Axes, shape_with
from ..._model.model import AbstractModel, with_values
from ..._model.structure import structure
from ..._solver.plan import Plan
from ..._uncertainty.posterior import Posterior
from . import checks
from .abstract_rollout import EVERY_DAYS, AbstractRollout, at_each_draw
from .decisions import SPENT, Position, Values
from .queues import Outlook, Rows, outlook


@dataclasses.dataclass(frozen=True, eq=False)
class TransferRollout(AbstractRollout):
    """Its position, times `sizes`, is a weight for each period and label. Shares are in proportion to those.

    `expected` is from a run of the model's own split, at one of the `draws` if there are any.
    """

    days: Float[np.ndarray, " period"]
    allocation: Allocation
    expected: Outlook
    plan: Plan
    draws: Posterior | None

    @functools.cached_property
    def sizes(self) -> Float[np.ndarray, " label"]:
        """A small label fills sooner, so its share bends the objective more. This evens that out."""
        people = np.maximum(self.expected.people, self.expected.waiting.max(axis=0))
        return np.sqrt(np.maximum(people / (people.max() or 1), 1e-4))

    @property
    def axes(self) -> Axes:
        return dict(self.allocation.over)

    @property
    def population(self) -> Float[np.ndarray, "..."]:
        return self.expected.people.reshape(shape_with(self.axes, self.axes))

    @property
    def has_supply(self) -> bool:
        return bool(self.expected.supply.any())

    @property
    def idle(self) -> Position:
        return np.zeros(len(self.days) * len(self.sizes))

    @property
    def columns(self) -> Int[np.ndarray, " decision"]:
        return np.tile(np.arange(len(self.sizes)), len(self.days))

    def blank(self, model: AbstractModel) -> Values:
        return {}

    def values(self, x: Position) -> Values:
        return {ALLOCATION: self._shares(x)[0].reshape(np.shape(self.allocation.shares.values)), SPENT: 0.0}

    def shown(self, x: Position) -> dict[str, Float[np.ndarray, " period"]]:
        return dict(
            zip((f"shares[{it}]" for it in label_names(self.axes)), self._shares(x)[0].T, strict=True)
        )

    def slope(self, x: Position, by_value: Values) -> Position:
        shares, totals = self._shares(x)
        by_share = np.reshape(by_value.get(ALLOCATION, self.idle), shares.shape)
        return np.ravel((by_share - np.sum(by_share * shares, axis=1, keepdims=True)) * self.sizes / totals)

    def guess(self, constant: Position, random: np.random.Generator, index: int) -> Position:
        """Queues: of those whom the best constant split favours, of the oldest, and then of mixtures."""
        favoured = _ranks(self._shares(constant)[0][0] / self.sizes**2)
        oldest = self._ages()[1] if AGE in self.axes else np.zeros(len(favoured))
        noise = random.uniform(size=len(favoured))
        urgency = [favoured, oldest, oldest * random.uniform(-2, 2) + favoured + noise][min(index, 2)]
        return self._position(self.expected.queue(urgency))

    def mutated(self, x: Position, random: np.random.Generator) -> Position:
        """A tenth of the labels move up the queue."""
        rows = self._shares(x)[0]
        moved = random.choice(len(self.sizes), -(-len(self.sizes) // 10), replace=False)
        rows[:, moved] = np.roll(rows[:, moved], -random.integers(1, max(2, len(rows) // 4)), axis=0)
        return self._position(rows + 1e-3 * self.expected.by_population)

    def rivals(self, model: AbstractModel) -> Mapping[str, AbstractModel]:
        own = _own_split(model, self.allocation)
        ahead = _expected(own, self.plan, self.draws)
        rows = {"by population": np.tile(ahead.by_population, (len(self.days), 1))}
        if AGE in self.axes:
            name, urgency = self._ages()
            rows[f"{name} first"] = ahead.queue(urgency)
        others = {name: {ALLOCATION: with_shares(self.allocation, it)} for name, it in rows.items()}
        shared = {name: with_values(model, values) for name, values in others.items()}
        return {"the model's own split": own, **shared, **own.strategies()}

    def counter(self, model: AbstractModel) -> str:
        parts = structure(model)
        return self.allocation.counter(parts.flows + parts.pulses)

    def _shares(self, x: Position) -> tuple[Rows, Float[np.ndarray, "period 1"]]:
        """The shares, and what each period's weights were divided by."""
        weights = x.reshape(len(self.days), -1) * self.sizes
        totals = weights.sum(axis=1, keepdims=True)
        totals = np.where(totals > 0, totals, 1)
        return weights / totals, totals

    def _position(self, shares: Rows) -> Position:
        rows = shares / self.sizes
        return np.ravel(rows / rows.max())

    def _ages(self) -> tuple[str, Float[np.ndarray, " label"]]:
        """Who is the oldest, and each label's age from 0 to 1. Without numbers, the last label leads."""
        labels = self.axes[AGE]
        numbers = [re.search(r"\d+", label) for label in labels]
        order = _ranks(np.array([int(it[0]) for it in numbers if it] if all(numbers) else range(len(labels))))
        by_label = np.broadcast_to(order.reshape(shape_with([AGE], self.axes)), self.population.shape)
        return "oldest" if all(numbers) else labels[-1], by_label.ravel()


def read_transfer_rollout(
    given: Any, model: AbstractModel, end: int, data_end: float, posterior: Posterior | None
) -> tuple[TransferRollout, AbstractModel]:
    """The rollout, and the model with room for its shares."""
    given = checks.table(given, ("every_days", "start", *RULES), "rollout")
    days = checks.period_starts({"every_days": EVERY_DAYS} | given, "rollout", model, end, data_end)
    allocation, was = allocation_of(given, model, days, "rollout"), model._allocation
    if was is not None:
        edges = structure(model).flows
        is_same = all(was.governs(edge) == allocation.governs(edge) for edge in edges)
        if not is_same or np.asarray(was.shares.days)[0] < days[0]:
            raise InputError(
                "The model already holds a rollout, of another transfer or from an earlier day, and can hold "
                "only one. Choose the same transfer and `start`, or remove the table `allocation`."
            )
    plan, draws = Plan(model.start_day, end, model.step_days), posterior and posterior.thinned(1)
    expected = _expected(_own_split(model, allocation), plan, draws)
    return TransferRollout(days, allocation, expected, plan, draws), with_values(
        model, {ALLOCATION: allocation}
    )


def _own_split(model: AbstractModel, allocation: Allocation) -> AbstractModel:
    return with_values(model, {ALLOCATION: with_shares(allocation, allocation.shares.values, own=1.0)})


def _expected(model: AbstractModel, plan: Plan, draws: Posterior | None) -> Outlook:
    return outlook(at_each_draw(model, draws)[0] if draws else model, plan)


def _ranks(values: np.ndarray) -> Float[np.ndarray, " label"]:
    """From 0 to below 1. Equal values share a rank."""
    return np.searchsorted(np.sort(values), values) / len(values)
