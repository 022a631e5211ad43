"""What the search may move: positions from 0 to 1, and the parameter values that they stand for."""

import abc
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int

from ..._errors import InputError
from ..._model.allocation import Allocation
from ..._model.model import AbstractModel, with_values
from ..._model.schedule import Schedule
from .draft_rule import DraftRule
from .labels import Part, Patchwork

Position: TypeAlias = Float[np.ndarray, " decision"]
Values: TypeAlias = dict[str, Any]
COST = "cost"
# The cost among `Values`, under a name that no parameter can have.
SPENT = "(cost)"


class AbstractLever(abc.ABC):
    """A control or a rollout. `days` are the first days of its periods."""

    days: Float[np.ndarray, " period"]

    @property
    @abc.abstractmethod
    def idle(self) -> Position:
        """Doing nothing."""

    @property
    @abc.abstractmethod
    def columns(self) -> Int[np.ndarray, " decision"]:
        """Decisions with the same number here are equal in a constant policy."""

    @abc.abstractmethod
    def blank(self, model: AbstractModel) -> Values:
        """Its parameters as `model` must store them, with any values."""

    @abc.abstractmethod
    def values(self, x: Position) -> Values:
        """The values of its parameters by period, and its cost."""

    @abc.abstractmethod
    def shown(self, x: Position) -> dict[str, Float[np.ndarray, " period"]]:
        """Its columns in the policy's table."""

    @abc.abstractmethod
    def slope(self, x: Position, by_value: Values) -> Position:
        """The gradient by `x`, given the gradient by each of its `values`."""

    @abc.abstractmethod
    def guess(self, constant: Position, random: np.random.Generator, index: int) -> Position:
        """A place to start from, given the best constant policy."""

    @abc.abstractmethod
    def mutated(self, x: Position, random: np.random.Generator) -> Position:
        """A place to start from that is near `x`, but perhaps in another basin."""

    def excess(self, x: Position) -> Float[np.ndarray, " rule"]:
        """How far each of its own linear rules is broken. At most 0 is within the rule."""
        return np.zeros(0)

    def excess_slope(self, weights: Float[np.ndarray, " rule"]) -> Position:
        return np.zeros(len(self.idle))

    def patches(self) -> dict[str, Part]:
        """The parameters of which it sets only some labels. These are not in `blank`."""
        return {}

    def after_the_end(self) -> Values:
        """What its parameters go back to at the horizon. Those left out carry on."""
        return {}

    def tidied(self, x: Position) -> Position:
        """The nearby position that keeps its rules exactly."""
        return x


class Levers:
    """Several levers as one vector. `model` has the parameters that they set, in the form that they need."""

    def __init__(self, members: Sequence[AbstractLever], model: AbstractModel) -> None:
        self.members, blanks = list(members), [member.blank(model) for member in members]
        self.patchworks = _patchworks(members, model)
        idle = {key: value for member in members for key, value in member.values(member.idle).items()}
        blanks.append({name: patchwork.blank(idle) for name, patchwork in self.patchworks.items()})
        self.names = [name for blank in blanks for name in blank]
        if repeated := [name for name in self.names if self.names.count(name) > 1]:
            raise InputError(f"`{repeated[0]}` is controlled twice. Name it once, as a control or in `also`.")
        self.model = model.replace(**{name: value for blank in blanks for name, value in blank.items()})
        ends = np.cumsum([0, *(len(member.idle) for member in members)])
        self.places = [slice(*ends[index : index + 2]) for index in range(len(members))]
        self.idle = np.concatenate([member.idle for member in members])
        numbered = [member.columns + first for member, first in zip(members, ends, strict=False)]
        self.columns = np.unique(np.concatenate(numbered), return_inverse=True)[1]
        self.start = min(float(member.days[0]) for member in members)

    def parts(self, x: Position) -> Iterator[tuple[Any, Position]]:
        return ((member, x[place]) for member, place in zip(self.members, self.places, strict=True))

    def values(self, x: Position) -> Values:
        found = [member.values(part) for member, part in self.parts(x)]
        cost = np.asarray(sum(own.pop(SPENT) for own in found), float)
        return self._whole({name: value for own in found for name, value in own.items()}) | {SPENT: cost}

    def slope(self, x: Position, by_value: Values) -> Position:
        for name in self.patchworks.keys() & by_value.keys():
            by_value = by_value | self.patchworks[name].slopes(by_value[name])
        return np.concatenate([member.slope(part, by_value) for member, part in self.parts(x)])

    def lifted(self, x: Position, end: int) -> AbstractModel:
        """The model at `x`, with each control by period back at idle from day `end`."""
        model, changed = self.model_at(x), {}
        ended = {key: value for member in self.members for key, value in member.after_the_end().items()}
        held = {key: value for member, part in self.parts(x) for key, value in member.values(part).items()}
        for name, value in self._whole(held | ended).items():
            if name in ended or (name in self.patchworks and self.patchworks[name].scheduled):
                own = getattr(model, name)
                days = np.union1d(own.days, end)
                rows = np.searchsorted(own.days, days, "right") - 1
                later = value[rows[days >= end]] if name in self.patchworks else [value]
                values = np.concatenate([own.values[rows[days < end]], later])
                changed[name] = Schedule(days, values, earlier=own.earlier)
        return with_values(model, changed)

    def _whole(self, levels: Values) -> Values:
        """`levels`, with those of single labels put into their parameters."""
        keys = {part.key for patchwork in self.patchworks.values() for part in patchwork.parts}
        whole = {name: patchwork.values(levels) for name, patchwork in self.patchworks.items()}
        return {name: value for name, value in levels.items() if name not in keys} | whole

    def tidied(self, x: Position) -> Position:
        return np.concatenate([member.tidied(part) for member, part in self.parts(x)])

    def model_at(self, x: Position) -> AbstractModel:
        return with_policy(self.model, self.values(x))


def _patchworks(members: Sequence[AbstractLever], model: AbstractModel) -> dict[str, Patchwork]:
    by_name: dict[str, list[Part]] = {}
    for member in members:
        for name, part in member.patches().items():
            by_name.setdefault(name, []).append(part)
    found = {}
    for name, parts in by_name.items():
        start = min(float(part.days[0]) if part.scheduled else model.start_day for part in parts)
        found[name] = Patchwork(name, parts, model, earlier_value(model, name, start))
    return found


def with_policy(model: AbstractModel, values: Mapping[str, Any]) -> AbstractModel:
    """`model` with new values in the schedules that it has. They may be traced."""

    def filled(blank: Any, value: Any) -> Any:
        if isinstance(blank, Allocation):
            return eqx.tree_at(lambda allocation: allocation.shares.values, blank, value)
        if isinstance(blank, DraftRule):
            return blank.filled(value)
        is_schedule = isinstance(blank, Schedule)
        return eqx.tree_at(lambda schedule: schedule.values, blank, value) if is_schedule else value[0, ...]

    return with_values(
        model, {name: filled(getattr(model, name), value) for name, value in values.items() if name != SPENT}
    )


def earlier_value(model: AbstractModel, name: str, start: float) -> Any:
    """What the parameter is before day `start`, or `None` if the run starts then."""
    if start <= model.start_day:
        return None
    value = model.values()[name]
    # Dropping an earlier policy lets a result's scenario be optimised again to the same answer.
    while isinstance(value, Schedule) and np.asarray(value.days)[0] >= start:
        value = np.asarray(value.values)[0] if value.earlier is None else value.earlier
    if value is None:
        raise InputError(f"`{name}` has no value of its own before day {start:g}. Set it in the model.")
    return value
