"""A model's axes, and arrays that have one dimension for each: of size 1 where they lack it."""

import collections
import inspect
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from .._errors import InputError, unknown

Axes: TypeAlias = dict[str, tuple[str, ...]]
Shape: TypeAlias = tuple[int, ...]
AGE = "age"
_DIMENSIONS_OF_RESULTS = ("day", "date", "draw", "chain", "point", "statistic", "policy")


def declared_axes(model: Any) -> Axes:
    """What `model.axes()` gives, checked. A member that gives anything else is the model's own."""
    method = inspect.getattr_static(type(model), "axes", None)
    if not inspect.isfunction(method) or method.__code__.co_argcount != 1:
        return {}
    given = method(model)
    if not isinstance(given, Mapping) or not all(map(_is_labels, given.values())):
        return {}
    axes = {name: tuple(map(str, labels)) for name, labels in given.items()}
    for name, labels in axes.items():
        where = f"The axis `{name}` of `{type(model).__name__}`"
        if not (isinstance(name, str) and name.isidentifier()) or name in _DIMENSIONS_OF_RESULTS:
            raise InputError(f"{where} needs another name: one word, and none of {_DIMENSIONS_OF_RESULTS}.")
        if not labels:
            raise InputError(f"{where} has no labels.")
        if len(set(labels)) < len(labels):
            raise InputError(
                f"{where} has the label `{collections.Counter(labels).most_common()[0][0]}` twice."
            )
    return axes


def axes_of(model: Any) -> Axes:
    """The declared axes, or else the age groups."""
    return declared_axes(model) or ({AGE: tuple(model.ages)} if model.ages else {})


def _is_labels(labels: Any) -> bool:
    is_list = isinstance(labels, Iterable) and not isinstance(labels, str) and getattr(labels, "ndim", 1) == 1
    return is_list and all(isinstance(label, str | int | np.integer) for label in labels)


def shape_with(names: Iterable[str], axes: Axes) -> Shape:
    """The shape of an array that has just these axes."""
    names = set(names)
    return tuple(len(labels) if name in names else 1 for name, labels in axes.items())


def names_in(shape: Shape, axes: Axes) -> tuple[str, ...]:
    """The axes of an array whose shape is `complete`, or that NumPy would align with one."""
    pairs = zip(reversed(axes), reversed(shape), strict=False)
    return tuple(name for name, size in pairs if size == len(axes[name]))[::-1]


def is_complete(shape: Shape, axes: Axes) -> bool:
    sizes = shape_with(axes, axes)
    return len(shape) == len(sizes) and all(
        size in (1, full) for size, full in zip(shape, sizes, strict=True)
    )


def complete(shape: Shape, axes: Axes, what: str, *, by_numpy: bool = False) -> Shape:
    """`shape` with a dimension for each axis, if that can mean only one thing. A plain number stays one.

    With `by_numpy`, the dimensions that it has must be the last.
    """
    if not shape or is_complete(shape, axes):
        return shape
    readings = []
    for places in itertools.combinations(range(len(axes)), len(shape)):
        reading = tuple(dict(zip(places, shape, strict=True)).get(index, 1) for index in range(len(axes)))
        readings += [reading] if is_complete(reading, axes) and reading not in readings else []
    if len(readings) == 1 and (not by_numpy or readings[0][-len(shape) :] == shape):
        return readings[0]
    if readings:
        meanings = " or ".join(f"{reading} for {listed(names_in(reading, axes))}" for reading in readings)
        doubt = "could mean two things" if len(readings) > 1 else "NumPy would put on the wrong axis"
        raise InputError(f"{what} has the shape {shape}, which {doubt}. Give it the shape {meanings}.")
    if not axes:
        raise InputError(f"{what} has the shape {shape}, but the model has no axes. Give one number.")
    sizes = ", ".join(f"`{name}` has {len(labels)}" for name, labels in axes.items())
    raise InputError(
        f"{what} has the shape {shape}, which does not fit the axes: {sizes}. Give it one dimension for each "
        "axis, in that order, of size 1 where it lacks that axis."
    )


def shared_shape(shapes: Iterable[Shape]) -> Shape:
    """The shape with the axes that all of these have."""
    return tuple(map(min, zip(*shapes, strict=False)))


def summed_to(array: Any, shape: Shape, leading: int = 0) -> Any:
    """`array` added up over the axes that `shape` lacks. Its first `leading` dimensions are not axes."""
    padded = (1,) * (array.ndim - leading - len(shape)) + shape
    over = tuple(leading + at for at, size in enumerate(padded) if size < array.shape[leading + at])
    return (array.sum(axis=over) if over else array).reshape((*array.shape[:leading], *shape))


def by_axes(array: Any, leading: int, axes: Axes, wanted: Sequence[str], what: str) -> Any:
    """`array` with just the `wanted` axes, in that order, after its `leading` dimensions."""
    shape = array.shape[leading:]
    own = names_in(shape, axes) if is_complete(shape, axes) else ()
    for name in wanted:
        if name not in axes:
            raise unknown("axis", name, axes)
        if name not in own or wanted.count(name) > 1:
            has = f"It has {listed(own)}" if own else "It has none"
            raise InputError(
                f"{what} cannot be shown by {listed(wanted)}. {has}, and each may be named once."
            )
    kept = [name for name in own if name in wanted]
    array = summed_to(array, shape_with(kept, axes) if kept else (), leading)
    array = array.reshape((*array.shape[:leading], *(len(axes[name]) for name in kept)))
    return array.transpose((*range(leading), *(leading + kept.index(name) for name in wanted)))


def by_age(array: Any, leading: int, axes: Axes) -> Any:
    """`array` added up over all axes but age. One that is not laid out by the axes stays as it is."""
    if not is_complete(shape := array.shape[leading:], axes):
        return array
    return by_axes(array, leading, axes, [AGE] if AGE in names_in(shape, axes) else [], "")


def labels_at(entry: int, shape: Shape, axes: Axes) -> str:
    """Words such as ` in north, 65+` for an entry of a flattened array."""
    if math.prod(shape) == 1 or not is_complete(shape, axes):
        return ""
    places = zip(axes.values(), np.unravel_index(entry, shape), shape, strict=True)
    return " in " + ", ".join(labels[index] for labels, index, size in places if size > 1)


def listed(names: Iterable[str]) -> str:
    return " and ".join(f"`{name}`" for name in names)
