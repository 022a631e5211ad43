"""A sweep's axes and groups, from the grid, table and draws that the user gave."""

import dataclasses
import itertools
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._batch.limits import check_count
from .._batch.rows import DRAW, POINT, Axis, Group, Levels, checked_numbers, spec_of
from .._errors import InputError, unknown
from .._model.by_label import mask_of, own_axes, split_entry
from .._model.model import AbstractModel, with_numbers, with_values
from .._model.parameter import Spec, checked, specs
from .._model.region import Region
from .._model.schedule import Schedule
from .._uncertainty.posterior import Posterior, check_fits
from .._uncertainty.rows import draw_axis

MAX_GROUPS = 1000


@dataclasses.dataclass(frozen=True, eq=False)
class Design:
    """The axes of a sweep, its points in groups, and what a reader must be told about them."""

    model: AbstractModel
    posterior: Posterior | None
    axes: Sequence[Axis]
    groups: Sequence[Group]
    notes: Sequence[str]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.length for axis in self.axes)

    @property
    def varied(self) -> list[str]:
        return [name for axis in self.axes for name in (*axis.numbers, *axis.levels)]

    @property
    def models(self) -> list[AbstractModel]:
        return [group.model for group in self.groups]

    def __len__(self) -> int:
        return math.prod(self.shape)


def design_of(
    model: AbstractModel, vary: Any, points: Any = None, posterior: Posterior | None = None
) -> Design:
    """The grid `vary`, crossed with the table `points` and the draws. `vary` may be the table instead."""
    if isinstance(vary, pd.DataFrame | str | os.PathLike) and points is None:
        vary, points = None, vary
    if not isinstance(vary, Mapping | None):
        raise InputError(f'`vary` must be a dict such as {{"r0": [1.5, 2, 3]}} or a table, but is {vary!r}.')
    notes: list[str] = []
    axes = [_grid_axis(model, name, values) for name, values in (vary or {}).items()]
    axes += [] if points is None else [_table_axis(model, points, notes)]
    varied = [name for axis in axes for name in (*axis.numbers, *axis.levels)]
    for name in varied:
        if varied.count(name) > 1:
            raise InputError(f"`{name}` is both in the grid and in the table of points. Keep one.")
        if posterior is not None and overlapping(model, name, posterior.names):
            raise InputError(f"`{name}` was fitted, so the posterior sets it. Vary another parameter.")
        spec = spec_of(model, name)
        if isinstance(value := getattr(model, spec.name), Schedule):
            notes.append(f"The varied values of `{name}` replace its schedule.")
        elif spec.by and name == spec.name and np.ndim(value) and np.ptp(value):
            notes.append(f"The varied values of `{name}` replace its own at every label.")
    _refuse_overlaps(model, axes)
    if posterior is not None:
        axes.append(draw_axis(model, posterior))
    check_count([axis.length for axis in axes])
    groups, declared = _groups(model, axes), specs(type(model)).keys()
    for group in groups if posterior is not None else ():
        numbers = {split_entry(name)[0] for axis in axes for name in axis.numbers}
        unvaried = with_values(group.model, {name: getattr(model, name) for name in numbers & declared})
        notes += check_fits(posterior, unvaried)  # pyright: ignore[reportArgumentType]
    return Design(model, posterior, axes, groups, notes)


def overlapping(model: AbstractModel, name: str, others: Sequence[str]) -> list[str]:
    """Those of `others` that set the same parameter as `name`, at any of the same labels."""
    spec, labels = spec_of(model, name), split_entry(name)[1]
    same = {other: split_entry(other)[1] for other in others if split_entry(other)[0] == spec.name}
    if not own_axes(spec, model):
        return list(same)
    mask = mask_of(spec, model, labels)
    return [other for other, theirs in same.items() if (mask & mask_of(spec, model, theirs)).any()]


def _refuse_overlaps(model: AbstractModel, axes: Sequence[Axis]) -> None:
    """Single labels go in after a plain name, but numbers go in after other values."""
    numbers, levels = ([name for axis in axes for name in getattr(axis, it)] for it in ("numbers", "levels"))
    entries = [name for name in (*numbers, *levels) if split_entry(name)[1]]
    for rank, name in enumerate(entries):
        for other in overlapping(model, name, entries[:rank] + numbers * (name in levels)):
            raise InputError(f"`{name}` and `{other}` would set the same label. Vary one of them.")


def _groups(model: AbstractModel, axes: Sequence[Axis]) -> list[Group]:
    parts = [axis.parts() for axis in axes]
    if (count := math.prod(map(len, parts))) > MAX_GROUPS:
        raise InputError(
            f"This sweep has {count:,} combinations of choices, regions and schedules, and the limit is "
            f"{MAX_GROUPS:,}. Vary fewer of those, or split it into several sweeps."
        )
    # A number that was unset can change the model's structure, so the model holds one of its values.
    numbers = {n: np.asarray(v[0]) for axis in axes if axis.name != DRAW for n, v in axis.numbers.items()}
    groups = []
    for combination in itertools.product(*parts):
        levels = {name: value for chosen, _ in combination for name, value in chosen.items()}
        shared = with_numbers(model.replace(**levels) if levels else model, numbers)
        groups.append(Group(shared, axes, [place for _, place in combination]))
    return groups


def _grid_axis(model: AbstractModel, name: str, given: Any) -> Axis:
    spec = spec_of(model, name)
    names = [str(label) for label in given] if isinstance(given, Mapping) else None
    if isinstance(given, range):
        check_count([len(given)])
    values = _listed(name, list(given.values()) if isinstance(given, Mapping) else given)
    axis = _axis(name, model, {name: values}, "") if names is None else None
    if axis is None:
        levels = Levels([_level(spec, value) for value in values], np.arange(len(values)))
        axis = Axis(name, len(values), levels={name: levels}, labels={name: np.array(names, object)})
    if len(repeated := axis.labels[name][pd.Index(axis.labels[name]).duplicated()]):
        raise InputError(f"`{name}` has the value {repeated[0]} twice. Give each value once.")
    return axis


def _table_axis(model: AbstractModel, points: Any, notes: list[str]) -> Axis:
    declared, source = specs(type(model)), "The table of points"
    if isinstance(points, str | os.PathLike):
        from ..data.tables.parameter_values import read_numbers

        source, points = os.fspath(points), read_numbers(points, names=list(declared), notes=notes)
    source = getattr(points, "attrs", {}).get("source", source)
    if not isinstance(points, pd.DataFrame | Mapping):
        raise InputError(f"`points` must be a data frame, a dict of columns or a path, but is {points!r}.")
    columns = {str(name): _listed(str(name), values) for name, values in points.items()}
    if len(columns) < len(list(points)) or len({len(values) for values in columns.values()}) != 1:
        raise InputError(f"{source} needs one column for each parameter, all of the same length.")
    remarks = {name: values for name, values in columns.items() if split_entry(name)[0] not in declared}
    for name, values in remarks.items():
        nearly = name.strip().lower().replace(" ", "_") in declared
        if nearly or values.dtype.kind in "fiub" or len(remarks) == len(columns):
            raise InputError(
                f"{source}: {unknown('parameter', name, declared)} Rename or delete this column."
            )
        notes.append(f"The column `{name}` is not a parameter. It only labels the points.")
    axis = _axis(POINT, model, {name: columns[name] for name in columns if name not in remarks}, source)
    labels = {
        name: np.array(["" if pd.isna(v) else str(v) for v in remarks[name]], object) for name in remarks
    }
    return dataclasses.replace(axis, labels=axis.labels | labels)


def _listed(name: str, given: Any) -> np.ndarray:
    """One entry for each value: numbers if they all are, and objects otherwise."""
    if isinstance(given, str | Schedule | Region) or not np.iterable(given):
        raise InputError(f"`{name}` needs a list of values, but has {given!r}. Write [{given!r}] for one.")
    values = np.asarray(given) if hasattr(given, "__array__") else list(given)
    if not len(values):
        raise InputError(f"`{name}` has no values. Give at least one.")
    if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "fiub":
        return values
    if all(np.isscalar(value) or getattr(value, "shape", None) == () for value in values):
        array = np.asarray(list(values))
        if array.dtype.kind in "fiu" and not any(isinstance(value, bool) for value in values):
            return array
    return np.fromiter(values, object, len(values))


def _axis(name: str, model: AbstractModel, columns: Mapping[str, np.ndarray], rows_of: str) -> Axis:
    numbers, levels, labels = {}, {}, {}
    for column, values in columns.items():
        spec = spec_of(model, column)
        if spec.kind == "number" and values.dtype.kind in "fiu":
            numbers[column] = labels[column] = checked_numbers(spec, values, model, rows_of)
            continue
        keys = [value if isinstance(value, str | int | float) else id(value) for value in values.tolist()]
        codes = pd.factorize(np.array(keys, object), use_na_sentinel=False)[0]
        distinct = [_level(spec, values[first]) for first in np.unique(codes, return_index=True)[1]]
        levels[column] = Levels(distinct, codes)
        names = [_label(spec, value, index, model) for index, value in enumerate(distinct)]
        labels[column] = np.array(names, bool if spec.kind == "flag" else object)[codes]
    return Axis(name, len(next(iter(columns.values()))), numbers, levels, labels)


def _level(spec: Spec, value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if spec.choices and type(value) in (int, float):
        return f"{value:g}"
    return "".join(value) if isinstance(value, str) else value


def _label(spec: Spec, value: Any, index: int, model: AbstractModel) -> Any:
    if spec.kind in ("choice", "flag"):
        value = checked(spec, value, model)
        return value if spec.kind == "flag" else str(value)
    if isinstance(value, Region):
        return Path(value.name).name
    if isinstance(value, os.PathLike):
        return Path(value).name
    if isinstance(value, str | int | float | None):
        return "default" if value is None else str(value)
    return f"{'schedule' if isinstance(value, Schedule) else 'value'} {index + 1}"
