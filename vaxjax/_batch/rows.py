"""Which points a batch visits: every combination of some axes, which is never held in memory."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Int

from .._errors import InputError, unknown
from .._model.by_label import mask_of, split_entry
from .._model.model import AbstractModel, model_name, with_numbers
from .._model.parameter import Spec, checked, specs

POINT, DRAW = "point", "draw"


class Levels(NamedTuple):
    """Values that cannot share a batch, such as choices and regions, and which one each position has."""

    values: list[Any]
    codes: Int[np.ndarray, " position"]


@dataclasses.dataclass(frozen=True, eq=False)
class Axis:
    """One dimension: a grid's parameter, the rows of a table, or draws. `labels` become its coordinates."""

    name: str
    length: int
    numbers: dict[str, Any] = dataclasses.field(default_factory=dict)
    levels: dict[str, Levels] = dataclasses.field(default_factory=dict)
    labels: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)

    def parts(self) -> list[tuple[dict[str, Any], Int[np.ndarray, " position"]]]:
        """Each combination of levels that occurs, and where."""
        if not self.levels:
            return [({}, np.arange(self.length))]
        codes = pd.DataFrame({name: levels.codes for name, levels in self.levels.items()})
        places = [np.asarray(place) for place in codes.groupby(list(codes), sort=False).indices.values()]
        return [
            ({name: values[codes[place[0]]] for name, (values, codes) in self.levels.items()}, place)
            for place in places
        ]


@dataclasses.dataclass(frozen=True, eq=False)
class Group:
    """The points that differ only in numbers, and so share `model`. `places` are theirs along each axis."""

    model: AbstractModel
    axes: Sequence[Axis]
    places: Sequence[Int[np.ndarray, " position"]]

    @classmethod
    def along(cls, model: Any, axis: Axis) -> "Group":
        return cls(model, [axis], [np.arange(axis.length)])

    def __len__(self) -> int:
        return math.prod(map(len, self.places))

    def rows(self, members: Int[np.ndarray, " point"]) -> tuple[dict[str, Any], Int[np.ndarray, " point"]]:
        """The numbers of some of its points, and their positions in the whole sweep."""
        rows, positions = {}, np.zeros(len(members), np.int64)
        within = np.unravel_index(members, [*map(len, self.places), 1])
        for axis, place, index in zip(self.axes, self.places, within, strict=False):
            rows |= jax.tree.map(lambda leaf, at=place[index]: leaf[at], axis.numbers)
            positions = positions * axis.length + place[index]
        return rows, positions

    def extremes(self) -> Iterator[AbstractModel]:
        """The model with every varied number at its lowest, and at its highest."""
        varied = [item for axis in self.axes if axis.name != DRAW for item in axis.numbers.items()]
        for pick in (np.min, np.max):
            yield with_numbers(self.model, {name: np.asarray(pick(values)) for name, values in varied})


class Chunk(NamedTuple):
    """The members `first` up to `end` of a group."""

    group: int
    first: int
    end: int


def spec_of(model: AbstractModel, name: Any) -> Spec:
    """The parameter that `name` is or, as in `risk[north]`, is a part of."""
    declared, (name, labels) = specs(type(model)), split_entry(str(name))
    if name not in declared:
        raise unknown("parameter", name, declared, f"for `{model_name(type(model))}`")
    if labels:
        mask_of(declared[name], model, labels)
    return declared[name]


def checked_numbers(spec: Spec, values: np.ndarray, model: AbstractModel, rows_of: str = "") -> np.ndarray:
    """`values` as floats, or the model's own error for the first that is out of bounds."""
    if spec.kind != "number":
        raise InputError(f"`{spec.name}` is not a number, so it has no range and no draws. List its values.")
    values = values.astype(float)
    for row in np.flatnonzero(~spec.allows(values))[:1]:
        try:
            checked(spec, float(values[row]), model)
        except InputError as error:
            raise InputError(f"{rows_of}, point {row + 1}: {error}" if rows_of else str(error)) from None
    return values
