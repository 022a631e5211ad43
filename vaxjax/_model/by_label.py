"""Parameters with a value for each label. They are stored with just their own axes, in the order of `by`."""

import itertools
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._compiler.tracers import is_traced
from .._errors import InputError, unknown
from .axes import AGE, Axes, axes_of, declared_axes, listed, shape_with
from .numbers import as_floats
from .rule import Rule
from .schedule import Schedule

_ENTRY = re.compile(r"(\w+)\[(.+)\]")


def own_axes(spec: Any, model: Any) -> Axes:
    """The axes of a parameter, if it has a value for each label."""
    if not spec.by:
        axes = declared_axes(model) if spec.by_age else {}
        return {AGE: axes[AGE]} if AGE in axes else {}
    axes = axes_of(model)
    for name in spec.by:
        if name not in axes:
            raise unknown("axis", name, axes, f"in `by` of the parameter `{spec.name}`")
    return {name: axes[name] for name in spec.by}


def spread(spec: Any, value: Any, model: Any) -> Any:
    """A stored value as the equations see it: with each of its labels, and ready to broadcast."""
    if value is None or isinstance(value, Schedule) or not (own := own_axes(spec, model)):
        return value
    axes, xp = axes_of(model), jnp if is_traced(value) else np
    value = xp.broadcast_to(compact(spec, value, model), shape_with(own, own))
    return value.transpose([list(own).index(name) for name in axes if name in own]).reshape(
        shape_with(own, axes)
    )


def unspread(spec: Any, value: Any, model: Any) -> Any:
    """The inverse of `spread`."""
    if value is None or isinstance(value, Schedule) or not (own := own_axes(spec, model)):
        return value
    order = [name for name in axes_of(model) if name in own]
    return value.reshape([len(own[name]) for name in order]).transpose([order.index(name) for name in own])


def compact(spec: Any, value: Any, model: Any) -> Any:
    """One number, or one for each label, from an array that may be `spread`."""
    if not (spec.by or spec.by_age) or not np.shape(value) or not (own := own_axes(spec, model)):
        return value
    axes, shape, sizes = axes_of(model), np.shape(value), shape_with(own, own)
    # With every axis, but in another order, only the stored form is understood.
    if shape == sizes:
        return value
    if shape == shape_with(own, axes):
        return unspread(spec, value, model)
    raise InputError(
        f"`{spec.name}` has shape {shape}. Give one number, a table by label, or one for each label of "
        f"{listed(own)}, which is the shape {sizes}."
    )


def from_labels(spec: Any, given: Mapping[Any, Any], model: Any, others: Any) -> Any:
    """The value from a table by label, nested for several axes. Labels left out take `others`.

    If some labels have schedules, the result is one schedule with all of their days.
    """
    own, entries = own_axes(spec, model), list(flattened(given))
    if not own:
        raise InputError(f"`{spec.name}` has no labels, so it cannot be a table. Declare it with `by`.")
    schedules = [value for _, value in entries if isinstance(value, Schedule)]
    schedules += [others] if isinstance(others, Schedule) else []
    if not schedules:
        return _filled(spec, own, entries, others)
    if any(isinstance(it, Rule) for it in schedules):
        raise InputError(f"A rule sets all the labels of `{spec.name}` alike, so none can be set apart.")
    if len({it.linear for it in schedules}) > 1 or any(it.earlier is not None for it in schedules):
        raise InputError(
            f"The schedules of `{spec.name}` must all be linear or all in steps, with no `earlier`."
        )
    if model.origin is None and any(it.dated for it in schedules):
        raise InputError(f"`{spec.name}` has a schedule by date, but the model has no calendar. Use `days`.")

    def by_day(value: Any) -> Any:
        return value.from_origin(model.origin) if isinstance(value, Schedule) and value.dated else value

    def on(day: float, value: Any) -> Any:
        return by_day(value)(day) if isinstance(value, Schedule) else value

    days = np.unique(np.concatenate([by_day(it).days for it in schedules]))
    rows = [_filled(spec, own, [(at, on(day, it)) for at, it in entries], on(day, others)) for day in days]
    return Schedule(days, jnp.stack(rows) if is_traced(rows) else np.stack(rows), schedules[0].linear)


def split_entry(name: str) -> tuple[str, tuple[str, ...]]:
    """`risk[north, 65+]` as the parameter and its labels. A plain name has none."""
    match = _ENTRY.fullmatch(name)
    return (match[1], (match[2],)) if match else (name, ())


def entry_names(spec: Any, model: Any) -> list[str]:
    """A name such as `risk[north, 65+]` for each entry of the stored value, in order."""
    return [
        f"{spec.name}[{', '.join(labels)}]" for labels in itertools.product(*own_axes(spec, model).values())
    ]


def index_of(spec: Any, own: Axes, labels: tuple[str, ...]) -> tuple[Any, ...]:
    """Where labels are in the stored value. Axes that they leave out are taken whole."""
    every = dict.fromkeys(label for known in own.values() for label in known)
    # A label may itself hold a comma.
    labels = tuple(part.strip() for it in labels for part in ([it] if it in every else it.split(",")))
    index: dict[str, int] = {}
    for rank, label in enumerate(labels):
        free = [name for name in own if name not in index]
        having = [name for name in free if label in own[name]]
        if not having:
            known = [it for name in free for it in own[name]]
            raise unknown("label", label, known, f"of {listed(free or own)} for `{spec.name}`")
        if len(having) > 1 and having[0] != list(own)[rank]:
            raise InputError(
                f"`{label}` is a label of both {listed(having)}. Give `{spec.name}` one of each."
            )
        index[having[0]] = own[having[0]].index(label)
    return tuple(index.get(name, slice(None)) for name in own)


def mask_of(spec: Any, model: Any, labels: tuple[str, ...]) -> np.ndarray:
    """Where labels are in the stored value, as flags."""
    if not (own := own_axes(spec, model)):
        raise InputError(f"`{spec.name}` has no labels. Leave out the brackets, or declare it with `by`.")
    mask = np.zeros(shape_with(own, own), bool)
    mask[index_of(spec, own, labels)] = True
    return mask


def changed_at(value: Any, mask: np.ndarray, change: Callable[[Any], Any], leading: int = 0) -> Any:
    """A stored value, with `change` applied where `mask` is true. A schedule changes at all times."""
    if isinstance(value, Rule):
        raise InputError(
            f"The parameter that reacts to `{value.react_to}` has no value to move. Choose another."
        )
    if isinstance(value, Schedule):
        earlier = None if value.earlier is None else changed_at(value.earlier, mask, change)
        return Schedule(value.days, changed_at(value.values, mask, change, 1), value.linear, earlier=earlier)
    if mask.ndim and np.ndim(value) == leading:
        value = value.reshape(value.shape + (1,) * mask.ndim)
    changed = change(value)
    return (jnp if is_traced((value, changed)) else np).where(mask, changed, value)


def flattened(given: Any, labels: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """The values in a table, which is nested for several axes, each with its labels."""
    if not isinstance(given, Mapping):
        yield labels, given
        return
    for key, value in given.items():
        yield from flattened(value, (*labels, *map(str, key if isinstance(key, tuple) else [key])))


def _filled(spec: Any, own: Axes, entries: list[tuple[tuple[str, ...], Any]], others: Any) -> Any:
    shape = shape_with(own, own)
    is_set = np.full(shape, others is not None)
    traced = is_traced((entries, others))
    values: Any = (jnp if traced else np).zeros(shape) + (0.0 if others is None else others)
    for labels, value in entries:
        index, what = index_of(spec, own, labels), f"`{spec.name}[{', '.join(labels)}]`"
        value, is_set[index] = as_floats(value, what), True
        if value.shape not in ((), is_set[index].shape):
            raise InputError(
                f"{what} has shape {value.shape}, but needs {is_set[index].shape or 'one number'}."
            )
        if traced:
            values = values.at[index].set(value)
        else:
            values = np.array(values)
            values[index] = value
    for index in np.argwhere(~is_set)[:1]:
        label = ", ".join(labels[at] for labels, at in zip(own.values(), index, strict=True))
        raise InputError(f"`{spec.name}` has no value for {label}, and no default. Give one for each label.")
    return values
