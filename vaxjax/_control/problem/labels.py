"""Controls on some labels of a parameter: which labels, their weight in the cost, and the whole value."""

import itertools
import math
import types
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..._errors import InputError, unknown
from ..._model.axes import Axes, listed, shape_with
from ..._model.by_label import entry_names, index_of, own_axes
from ..._model.model import AbstractModel
from ..._model.parameter import Spec, specs
from ..._model.population import kin_of, population
from ..._model.schedule import Schedule
from ..._model.structure import structure

# A label for each of some axes.
Labels = dict[str, str]


class Part(NamedTuple):
    """A control's place in a parameter. Its levels have the name `key`."""

    key: str
    labels: Labels
    days: Float[np.ndarray, " period"]
    scheduled: bool


class Patchwork:
    """A parameter whose labels have controls of their own. The other labels keep the model's values.

    `earlier` is its value before any of the controls starts, or `None` if one starts with the run.
    """

    def __init__(self, name: str, parts: Sequence[Part], model: AbstractModel, earlier: Any) -> None:
        spec = specs(type(model))[name]
        own, self.parts, self.earlier = own_axes(spec, model), parts, earlier
        self.scheduled, base = any(part.scheduled for part in parts), model.values()[name]
        starts = [part.days if part.scheduled else np.array([float(model.start_day)]) for part in parts]
        self.days, taken = np.unique(np.concatenate(starts)), np.zeros(shape_with(own, own), int)
        places = [_place(part.labels, own) for part in parts]
        for place in places:
            taken[place] += 1
        if taken.max() > 1:
            twice = entry_names(spec, model)[taken.argmax()]
            raise InputError(f"`{twice}` is controlled twice. Name it once, as a control or in `also`.")
        needs_base = not taken.all() or any(days[0] > self.days[0] for days in starts)
        if needs_base and (base is None or _has_slopes(base)):
            raise InputError(
                f"The labels of `{name}` without a control need a number or a schedule in steps. Set one in "
                "the model, or control every label from the same day."
            )
        if needs_base and isinstance(base, Schedule):
            changes = np.asarray(base.breakpoints())
            self.days, self.scheduled = np.union1d(self.days, changes[changes > self.days[0]]), True
        rows = [(base(day) if isinstance(base, Schedule) else base) if needs_base else 0 for day in self.days]
        self.base = np.array([np.broadcast_to(row, taken.shape) for row in rows], float)
        # Where each entry is among the controls' levels, laid end to end. The model's own have -1.
        self.sources: Int[np.ndarray, "day ..."] = np.full(self.base.shape, -1)
        self.ends = np.cumsum([len(days) for days in starts])
        for days, place, end in zip(starts, places, self.ends, strict=True):
            for row, period in zip(self.sources, np.searchsorted(days, self.days, "right"), strict=True):
                row[place] = end - len(days) + period - 1 if period else -1

    def blank(self, levels: Mapping[str, Any]) -> Any:
        rows = self.values(levels)
        return Schedule(self.days, rows, earlier=self.earlier) if self.scheduled else rows[0]

    def values(self, levels: Mapping[str, Any]) -> Float[np.ndarray, "day ..."]:
        joined = np.concatenate([np.broadcast_to(levels[part.key], len(part.days)) for part in self.parts])
        return np.where(self.sources < 0, self.base, joined[self.sources])

    def slopes(self, by_value: Float[np.ndarray, "day ..."]) -> dict[str, Float[np.ndarray, " period"]]:
        """The gradient by each control's levels, from that by `values`."""
        joined = np.bincount(self.sources.ravel() + 1, np.ravel(by_value), self.ends[-1] + 1)[1:]
        return dict(zip((part.key for part in self.parts), np.split(joined, self.ends[:-1]), strict=True))


def label_groups(own: Axes, named: Labels, by: Any, where: str) -> list[Labels]:
    """The `named` labels, with each combination of the labels of the axes `by`."""
    free = [name for name in own if name not in named]
    by = [by] if isinstance(by, str) else by
    if not isinstance(by, list | tuple):
        raise InputError(f"`{where}.by` must be an axis or a list of axes, but is {by!r}.")
    for name in by:
        if not isinstance(name, str) or name not in free:
            raise unknown("axis", name, free, f"in `{where}.by`")
    each = {name: [named[name]] if name in named else own[name] for name in own if name in (*named, *by)}
    return [dict(zip(each, labels, strict=True)) for labels in itertools.product(*each.values())]


def named_labels(name: str, text: Sequence[str], axes: Axes) -> Labels:
    """The axis of each label in a name such as `risk[north, 65+]`."""
    if text and not axes:
        raise InputError(f"`{name}` has no labels, so `{name}[{text[0]}]` cannot be. Leave out the brackets.")
    index = index_of(types.SimpleNamespace(name=name), axes, tuple(text))
    return {axis: axes[axis][at] for axis, at in zip(axes, index, strict=True) if isinstance(at, int)}


def entry_name(name: str, labels: Labels) -> str:
    return f"{name}[{', '.join(labels.values())}]" if labels else name


def check_has(spec: Spec, labels: Labels, model: AbstractModel, where: str) -> None:
    if lacking := [axis for axis in labels if axis not in own_axes(spec, model)]:
        raise InputError(
            f"`{where}` sets a level for each label of {listed(lacking)}, but `{spec.name}` is not declared "
            "with that axis in `by`. Set `by = []` for one level in all."
        )


def people_in(groups: Sequence[Labels], model: AbstractModel) -> list[float]:
    """The people of each group on the first day. They are split evenly over an axis that they lack."""
    parts, given = structure(model), model.at(model.start_day).initial()
    first = {name: np.reshape(np.asarray(given[name]), it) for name, it in parts.compartments.items()}
    largest = max(kin_of(parts, next(iter(first))), key=lambda name: first[name].sum())
    people, shape = np.asarray(population(parts, first, largest)), shape_with(parts.axes, parts.axes)
    people = np.broadcast_to(people * people.size / math.prod(shape), shape)
    return [float(people[_place(labels, parts.axes)].sum()) for labels in groups]


def population_shares(groups: Sequence[Labels], model: AbstractModel) -> list[float]:
    if not groups[0]:
        return [1.0]
    everyone, *people = people_in([{}, *groups], model)
    return [each / everyone if everyone else 1 / len(groups) for each in people]


def _place(labels: Labels, axes: Axes) -> tuple[Any, ...]:
    return tuple(known.index(labels[name]) if name in labels else slice(None) for name, known in axes.items())


def _has_slopes(value: Any) -> bool:
    return isinstance(value, Schedule) and (value.linear or _has_slopes(value.earlier))
