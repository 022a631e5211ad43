"""The rollout of a model that shares its doses among age groups itself, by its parameter `dose_shares`."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from ..._errors import InputError
from ..._model.axes import AGE, Axes
from ..._model.model import AbstractModel, model_name, region_of
from ..._model.parameter import specs
from ..._model.schedule import Schedule
from ..._model.structure import structure
from . import checks
from .abstract_rollout import EVERY_DAYS, AbstractRollout, quietly
from .decisions import SPENT, Position, Values, earlier_value

SHARES, UPTAKE, GIVEN = "dose_shares", "dose_uptake", "doses_given"
PASS_ON = "pass_on_doses"


@dataclasses.dataclass(frozen=True, eq=False)
class Rollout(AbstractRollout):
    """Its position is a weight for each period and age group. The model scales each period's to the supply.

    `supply` is each period's doses, and `people` those in each group who would take one.
    """

    days: Float[np.ndarray, " period"]
    ages: tuple[str, ...]
    everyone: Float[np.ndarray, " age"]
    people: Float[np.ndarray, " age"]
    supply: Float[np.ndarray, " period"]
    earlier: Any
    has_past: bool

    @property
    def idle(self) -> Position:
        return np.zeros(len(self.days) * len(self.ages))

    @property
    def columns(self) -> Int[np.ndarray, " decision"]:
        return np.tile(np.arange(len(self.ages)), len(self.days))

    def blank(self, model: AbstractModel) -> Values:
        return {SHARES: Schedule(self.days, self._rows(self.idle), earlier=self.earlier)}

    def values(self, x: Position) -> Values:
        return {SHARES: self._rows(x), SPENT: 0.0}

    def shown(self, x: Position) -> dict[str, Float[np.ndarray, " period"]]:
        return {f"{SHARES}[{age}]": shares for age, shares in zip(self.ages, self._rows(x).T, strict=True)}

    def slope(self, x: Position, by_value: Values) -> Position:
        return np.ravel(by_value.get(SHARES, self.idle))

    def tidied(self, x: Position) -> Position:
        totals = self._rows(x).sum(axis=1, keepdims=True)
        return np.ravel(self._rows(x) / np.where((totals > 0) & (abs(totals - 1) > 1e-12), totals, 1))

    def guess(self, constant: Position, random: np.random.Generator, index: int) -> Position:
        """Queues: the oldest first, then those whom the best constant split favours, then others."""
        groups = len(self.ages)
        oldest, favoured = np.arange(groups) / groups, self._rows(constant)[0] / (self.people + 1e-30)
        if index < 2:
            return self._queue([oldest, favoured][index])
        return self._queue(random.uniform(-1, 2) * oldest + random.uniform(size=groups))

    def mutated(self, x: Position, random: np.random.Generator) -> Position:
        """One group moves up the queue."""
        rows = self._rows(x).copy()
        group = random.integers(len(self.ages))
        rows[:, group] = np.roll(rows[:, group], -random.integers(1, max(2, len(rows) // 4)))
        return self.tidied(np.ravel(rows) + 1e-3)

    def rivals(self, model: AbstractModel) -> Mapping[str, AbstractModel]:
        """The named strategies. Once doses have been given, only carrying on is a fair comparison."""
        if not self.has_past:
            return model.strategies()
        is_own = (
            not isinstance(self.earlier, Schedule) or np.asarray(self.earlier.days)[-1] < self.days[0] - 1
        )
        return {"as before": model.replace(**{SHARES: self.earlier if is_own else None})}

    @property
    def axes(self) -> Axes:
        return {AGE: self.ages}

    @property
    def population(self) -> Float[np.ndarray, " age"]:
        return np.maximum(self.everyone, 1e-30)

    def counter(self, model: AbstractModel) -> str:
        return GIVEN

    def settings(self, model: AbstractModel) -> list[str]:
        return [name for name in (UPTAKE, PASS_ON) if getattr(model, name, None) is not None]

    @property
    def has_supply(self) -> bool:
        return bool(self.supply.any())

    def _rows(self, x: Position) -> Float[np.ndarray, "period age"]:
        return x.reshape(len(self.days), len(self.ages))

    def _queue(self, urgency: Float[np.ndarray, " age"]) -> Position:
        order = np.argsort(-urgency, kind="stable")
        ahead = np.cumsum(self.people[order]) - self.people[order]
        served = np.clip(np.cumsum([0, *self.supply])[:, None] - ahead, 0, self.people[order])
        rows = np.diff(served, axis=0)[:, np.argsort(order)]
        # Once the queue is through, what is left goes to everyone.
        return self.tidied(np.ravel(rows + 1e-6 * self.people))


def shares_doses_itself(model: AbstractModel) -> bool:
    has_members = SHARES in specs(type(model)) and hasattr(model, "doses_offered")
    return has_members and region_of(model) is not None and bool(structure(model).counters.get(GIVEN))


def read_rollout(
    given: Any, model: AbstractModel, end: int, data_end: float
) -> tuple[Rollout, AbstractModel]:
    """The rollout, and the model with its uptake ceilings and its rule for unused doses."""
    given = checks.table(given, ("every_days", "start", "uptake", "pass_on"), "rollout")
    region: Any = region_of(model)
    declared = specs(type(model))
    days = checks.period_starts({"every_days": EVERY_DAYS} | given, "rollout", model, end, data_end)
    uptake = checks.by_age(given.get("uptake", 1), "rollout.uptake", len(region.ages))
    if uptake.max() > 1:
        raise InputError(
            f"`rollout.uptake` must be at most 1, but is {uptake.max():g}. Shares are fractions."
        )
    if "uptake" in given:
        model = model.replace(**{UPTAKE: uptake})
    noons = np.arange(model.start_day, end) + 0.5
    unshared: Any = model.replace(**{SHARES: None})
    doses = np.asarray(jax.jit(jax.vmap(lambda t: unshared.at(t).doses_offered(t)))(noons))
    supply = np.histogram(noons, np.append(days, end), weights=doses.sum(axis=1))[0]
    people = np.minimum(uptake, 0.9) * np.asarray(region.population)
    has_past = bool(doses[noons < days[0]].any())
    if not isinstance(passes_on := given.get("pass_on", not has_past), bool):
        raise InputError(f"`rollout.pass_on` must be true or false, but is {passes_on!r}.")
    if given.get("pass_on") and PASS_ON not in declared:
        raise InputError(f"`{model_name(type(model))}` cannot pass on doses. Remove `rollout.pass_on`.")
    if PASS_ON in declared and ("pass_on" in given or not has_past):
        model = model.replace(**{PASS_ON: passes_on})
    earlier = _before(model, days[0], noons, doses) if has_past else None
    return Rollout(days, region.ages, np.asarray(region.population), people, supply, earlier, has_past), model


def _before(model: AbstractModel, start: float, noons: np.ndarray, doses: np.ndarray) -> Any:
    """The shares that repeat what the model does before the rollout starts."""
    if getattr(model, SHARES) is not None:
        shares = earlier_value(model, SHARES, start)
        return shares if isinstance(shares, Schedule) else np.broadcast_to(shares, doses.shape[1])
    kept = slice(max(doses.any(axis=1).argmax() - 1, 0), np.searchsorted(noons, start) + 1)
    shares = Schedule(noons[kept] - 0.5 + model.step_offset, doses[kept], linear=bool(model.step_offset))
    models = (model, model.replace(**{SHARES: shares}))
    runs = [quietly(each, max(int(start), 1), outcomes=()) for each in models]
    own, repeated = (np.asarray(run.by_age(GIVEN)[-1]) for run in runs)
    if np.abs(own - repeated).max() > 1e-3 * own.max():
        raise InputError(
            f"Before day {start:g}, the model gives its doses by a queue, which fixed shares cannot repeat. "
            f"Start the rollout with the first doses, or set `{SHARES}` for the days before."
        )
    return shares
