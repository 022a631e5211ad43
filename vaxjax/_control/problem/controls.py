"""A control: a parameter that the policy sets, once or by period."""

import dataclasses
import math
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from ..._errors import InputError, unknown
from ..._model.by_label import own_axes, split_entry
from ..._model.model import AbstractModel, model_name
from ..._model.numbers import as_floats
from ..._model.parameter import Spec, specs
from ..._model.schedule import Schedule
from . import checks
from .decisions import SPENT, AbstractLever, Position, Values, earlier_value
from .labels import Labels, Part, check_has, entry_name, label_groups, named_labels, population_shares

_KEYS = ("every_days", "start", "bounds", "cost", "weight", "idle", "max_change", "tiers", "also", "by")
REACTION_KEYS = ("react_to", "delay_days", "noise")
_POWERS = {"linear": 1, "quadratic": 2}


@dataclasses.dataclass(frozen=True, eq=False)
class Control(AbstractLever):
    """`names` all take its value, at its `labels` if it has any.

    `prices` are each period's weight in the cost, which is 0 at `free`.
    """

    names: tuple[str, ...]
    labels: Labels
    days: Float[np.ndarray, " period"]
    scheduled: bool
    low: float
    high: float
    free: float
    power: int
    prices: Float[np.ndarray, " period"]
    max_change: float | None
    tiers: Float[np.ndarray, " tier"] | None

    @property
    def keys(self) -> list[str]:
        return [entry_name(name, self.labels) for name in self.names]

    @property
    def idle(self) -> Position:
        return np.full(len(self.days), np.clip(self.position(self.free), 0, 1))

    @property
    def columns(self) -> Int[np.ndarray, " decision"]:
        return np.zeros(len(self.days), int)

    def position(self, value: Any) -> Any:
        return (value - self.low) / (self.high - self.low)

    def levels(self, x: Position) -> Float[np.ndarray, " period"]:
        levels = np.minimum(self.low + x * (self.high - self.low), self.high)
        if self.tiers is None:
            return levels
        nearest = self.tiers[np.abs(levels[:, None] - self.tiers).argmin(axis=1)]
        return np.where(np.abs(nearest - levels) < 1e-12 * (self.high - self.low), nearest, levels)

    def blank(self, model: AbstractModel) -> Values:
        if self.labels:
            return {}
        if not self.scheduled:
            return dict.fromkeys(self.names, self.low)
        levels, start = self.levels(self.idle), float(self.days[0])
        return {
            name: Schedule(self.days, levels, earlier=earlier_value(model, name, start))
            for name in self.names
        }

    def patches(self) -> dict[str, Part]:
        parts = (Part(key, self.labels, self.days, self.scheduled) for key in self.keys)
        return dict(zip(self.names, parts, strict=True)) if self.labels else {}

    def after_the_end(self) -> Values:
        return dict.fromkeys(self.keys, self.levels(self.idle)[0]) if self.scheduled else {}

    def values(self, x: Position) -> Values:
        levels = self.levels(x)
        return dict.fromkeys(self.keys, levels) | {
            SPENT: self.prices @ np.abs(levels - self.free) ** self.power
        }

    def shown(self, x: Position) -> dict[str, Float[np.ndarray, " period"]]:
        return dict.fromkeys(self.keys, self.levels(x))

    def slope(self, x: Position, by_value: Values) -> Position:
        gap = self.levels(x) - self.free
        side = np.where(gap == 0, int(self.free <= self.low) - int(self.free >= self.high), np.sign(gap))
        marginal = self.prices * (2 * gap if self.power == 2 else side)
        total = sum(by_value.get(name, 0.0) for name in self.keys) + by_value[SPENT] * marginal
        return total * (self.high - self.low)

    def guess(self, constant: Position, random: np.random.Generator, index: int) -> Position:
        """Bursts and waves that spend about as much as the constant policy, at other times."""
        periods = len(self.days)
        if periods == 1:
            return random.uniform(size=1)
        clock, effort = (np.arange(periods) + 0.5) / periods, np.clip(constant.mean(), 0.1, 0.9)
        if index == 0:
            wave = -clock
        else:
            # Measures at the start are the commonest optimum, so most starts lean that way.
            cycles, phase = random.uniform(0.5, 5), random.uniform(0, 1) * (index % 2 == 0)
            wave = np.cos(2 * np.pi * (cycles * clock + phase)) - random.uniform(-0.5, 4) * clock
        ranks = (np.argsort(np.argsort(wave)) + 0.5) / periods
        return self.tidied(np.clip(0.5 + (ranks - 1 + effort) * random.uniform(2, 8), 0, 1))

    def mutated(self, x: Position, random: np.random.Generator) -> Position:
        """A stretch of the policy moves by a period, which a gradient can rarely do to a lockdown."""
        edges = np.flatnonzero(np.abs(np.diff(x)) > 0.2 * np.ptp(x))
        if not len(edges):
            return np.clip(x + random.normal(0, 0.3, len(x)), 0, 1)
        first, last = np.sort(random.choice(np.append(edges, len(x)), 2, replace=False))
        x = x.copy()
        stretch = np.arange(first, min(last + 2, len(x)))
        x[stretch] = x[np.clip(stretch + random.choice([-1, 1]), 0, len(x) - 1)]
        return self.tidied(x)

    def excess(self, x: Position) -> Float[np.ndarray, " rule"]:
        if self.max_change is None:
            return np.zeros(0)
        return np.concatenate([np.diff(x), -np.diff(x)]) - self.max_change / (self.high - self.low)

    def excess_slope(self, weights: Float[np.ndarray, " rule"]) -> Position:
        if not len(weights):
            return np.zeros(len(self.days))
        rises, falls = np.split(weights, 2)
        return -np.diff(rises - falls, prepend=0, append=0)

    def tidied(self, x: Position) -> Position:
        x = np.where(x < 1e-9, 0.0, x)
        if self.max_change is not None:
            reach = self.max_change / (self.high - self.low)
            for period in range(1, len(x)):
                x[period] = np.clip(x[period], x[period - 1] - reach - 1e-15, x[period - 1] + reach + 1e-15)
        return x


def read_controls(key: Any, given: Any, model: AbstractModel, end: int, data_end: float) -> list[Control]:
    """One control, or one for each label that gets a level of its own."""
    label, (name, named) = f"controls.{key}", split_entry(str(key))
    given = checks.table(given, (*_KEYS, *REACTION_KEYS), label)
    also = given.get("also", ())
    if not isinstance(also, str | list | tuple):
        raise InputError(f"`{label}.also` must be a list of parameters' names, but is {also!r}.")
    names = (name, *([also] if isinstance(also, str) else also))
    days = checks.period_starts(given, label, model, end, data_end)
    scheduled = "start" in given or len(days) > 1
    declared = [_spec(each, model, scheduled) for each in names]
    tiers = given.get("tiers")
    listed = None if tiers is None or np.isscalar(tiers) else _listed_tiers(tiers, label)
    low, high = _bounds(given.get("bounds", None if listed is None else listed[[0, -1]]), declared, label)
    if listed is not None and not low <= listed[0] < listed[-1] <= high:
        raise InputError(
            f"`{label}.tiers` must lie within the bounds {low:g} and {high:g}, but are {tiers!r}."
        )
    if listed is None and tiers is not None:
        listed = np.linspace(low, high, checks.count(tiers, f"{label}.tiers", 2, 100))
    if not isinstance(cost := given.get("cost", "linear"), str) or cost not in _POWERS:
        raise unknown("cost", cost, _POWERS, f"in `{label}`")
    weight = checks.number(given.get("weight", 1), f"{label}.weight", 0)
    change = checks.number(given["max_change"], f"{label}.max_change", 0) if "max_change" in given else None
    if listed is not None and change is not None and np.diff(listed).max() > change * (1 + 1e-9):
        raise InputError(
            f"`{label}.max_change` is {change:g}, but two of its tiers are {np.diff(listed).max():g} apart. "
            "Allow a larger change, or add tiers."
        )
    prices = weight * np.diff(days, append=end) / (end - days[0])
    free = checks.number(given.get("idle", 0), f"{label}.idle")
    own = own_axes(declared[0], model)
    named = named_labels(name, named, own)
    # A parameter that only allows values by age keeps one level for all, unless `by` asks for more.
    by = given.get("by", [axis for axis in declared[0].by if axis not in named and "react_to" not in given])
    groups = label_groups(own, named, by, label)
    for spec in declared[1:]:
        check_has(spec, groups[0], model, label)
    return [
        Control(
            names, labels, days, scheduled, low, high, free, _POWERS[cost], share * prices, change, listed
        )
        for labels, share in zip(groups, population_shares(groups, model), strict=True)
    ]


def _spec(name: str, model: AbstractModel, scheduled: bool) -> Spec:
    declared = specs(type(model))
    if not isinstance(name, str) or name not in declared:
        known = [each for each, spec in declared.items() if spec.kind == "number"]
        raise unknown("parameter", name, known, f"to control in `{model_name(type(model))}`")
    spec = declared[name]
    if spec.kind != "number" or (spec.any_shape and not spec.by):
        raise InputError(
            f"`{name}` is not a single number, so it cannot be a control. Sweep over it instead."
        )
    if scheduled and not spec.schedulable:
        raise InputError(f"`{name}` has one value for the whole run. Remove its `every_days` and `start`.")
    return spec


def _listed_tiers(given: Any, label: str) -> Float[np.ndarray, " tier"]:
    tiers = np.unique(as_floats(given, f"`{label}.tiers`"))
    if len(tiers) < 2:
        raise InputError(f"`{label}.tiers` must be a count, or two or more levels, but is {given!r}.")
    return tiers


def _bounds(given: Any, declared: list[Spec], label: str) -> tuple[float, float]:
    if given is None:
        given = max(spec.bounds[0] for spec in declared), min(spec.bounds[1] for spec in declared)
        if not all(map(math.isfinite, given)):
            raise InputError(f"`{label}` needs `bounds`, such as [0, 1], because the model sets none.")
    bounds = as_floats(given, f"`{label}.bounds`")
    if bounds.shape != (2,) or not bounds[0] < bounds[1]:
        raise InputError(f"`{label}.bounds` must be [low, high], with low below high, but is {given!r}.")
    for spec in declared:
        if not spec.allows(bounds).all():
            raise InputError(
                f"`{label}.bounds` is {bounds.tolist()}, but `{spec.name}` must be {spec.range_text}. "
                "Narrow them."
            )
    return float(bounds[0]), float(bounds[1])
