"""From the keys that describe a rollout to a model's `Allocation`, and back."""

import itertools
import types
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from .._errors import InputError, unknown
from .allocation import ALLOCATION, Allocation, Ends, is_chosen
from .axes import AGE, Axes, listed, names_in, shape_with
from .by_label import index_of
from .edges import Edge
from .model import AbstractModel, ModelT, model_name, with_values
from .numbers import as_floats
from .schedule import Schedule
from .structure import structure

RULES = ("transfer", "over", "uptake", "pass_on")
_KEYS = (*RULES, "days", "shares")


def allocation_of(given: Mapping[str, Any], model: AbstractModel, days: Any, label: str) -> Allocation:
    """The allocation with the `RULES` in `given` and periods from `days`. Its shares are all 0."""
    parts = structure(with_values(model, {ALLOCATION: None}))
    transfer = _transfer(given.get("transfer"), parts.flows, model_name(type(model)), f"{label}.transfer")
    edges = [edge for edge in parts.flows if is_chosen(edge, transfer)]
    if len({edge.shape for edge in edges}) > 1:
        raise InputError(
            f"The transfers that count `{transfer}` have different axes, so they cannot share one rollout. "
            f"Set `{label}.transfer` to the ends of one, as in {[edges[0].source, edges[0].target]}."
        )
    own = {name: parts.axes[name] for name in names_in(edges[0].shape, parts.axes)}
    over = _over(given.get("over", list(own)), own, edges[0], f"{label}.over")
    if not isinstance(pass_on := given.get("pass_on", False), bool):
        raise InputError(f"`{label}.pass_on` must be true or false, but is {pass_on!r}.")
    uptake = None
    if "uptake" in given:
        uptake = _uptake(given["uptake"], own, f"{label}.uptake").reshape(edges[0].shape)
    fanned = [edge for edge in edges if parts.compartments[edge.source or ""] != edge.shape]
    if fanned and (pass_on or uptake is not None):
        raise InputError(
            f"`{label}.{'pass_on' if pass_on else 'uptake'}` needs each label's own people, but {fanned[0]} "
            "has an axis that its source lacks. Remove the key."
        )
    shares = Schedule(days, np.zeros((np.size(days), *shape_with(over, parts.axes))))
    return Allocation(shares, np.zeros(()), uptake, pass_on, transfer, tuple(over.items()))


def with_table(model: ModelT, given: Any) -> ModelT:
    """`model` with the allocation that `as_table` wrote. Labels that `shares` leaves out get nothing."""
    if not isinstance(given, Mapping) or not isinstance(given.get("shares"), Mapping) or "days" not in given:
        raise InputError(
            "`allocation` holds a rollout that was found, and needs `days` and a table of `shares` by label. "
            "To search for one, write `[optimise.rollout]`."
        )
    if stray := [key for key in given if key not in _KEYS]:
        raise unknown("key", stray[0], _KEYS, "in `allocation`")
    found = allocation_of(given, model, given["days"], "allocation")
    places = {name: place for place, name in enumerate(label_names(dict(found.over)))}
    rows = np.zeros((np.size(given["days"]), len(places)))
    for name, shares in given["shares"].items():
        if name not in places:
            raise unknown("label", name, places, "in `allocation.shares`")
        shares = as_floats(shares, f"`allocation.shares` for {name}")
        if shares.shape != (len(rows),) or (shares < 0).any():
            raise InputError(
                f"`allocation.shares` for {name} must be {len(rows)} numbers, one for each of `days`, and "
                f"none negative. It is {shares.tolist()}."
            )
        rows[:, places[name]] = shares
    if (totals := rows.sum(axis=1)).max() > 1 + 1e-9:
        raise InputError(
            f"`allocation.shares` add up to {totals.max():.10g} from day {given['days'][totals.argmax()]}, "
            "which is more than the supply. Make them add up to at most 1."
        )
    return with_values(model, {ALLOCATION: with_shares(found, rows)})


def as_table(model: AbstractModel) -> dict[str, Any]:
    """The model's allocation as keys of a scenario: none, or the table `allocation`."""
    if (found := model._allocation) is None:
        return {}
    over, days = dict(found.over), np.asarray(found.shares.days).tolist()
    rows = np.reshape(found.shares.values, (len(days), -1))
    table = {
        "transfer": found.transfer if isinstance(found.transfer, str) else list(found.transfer),
        "over": list(over),
        "pass_on": found.pass_on,
        **({} if found.uptake is None else {"uptake": _without_other_axes(found.uptake, model)}),
        "days": days,
        "shares": {
            name: row.tolist() for name, row in zip(label_names(over), rows.T, strict=True) if row.any()
        },
    }
    return {"allocation": table}


def with_shares(allocation: Allocation, rows: Any, own: float = 0.0) -> Allocation:
    """A copy with a row of shares for each period. They may be traced."""
    was = allocation.shares
    shares = Schedule(was.days, rows.reshape(np.shape(was.values)))
    rules = allocation.uptake, allocation.pass_on, allocation.transfer, allocation.over
    return Allocation(shares, np.asarray(own, float), *rules)


def label_names(axes: Axes) -> list[str]:
    """A name such as `north, 65+` for each entry of an array with these axes."""
    return [", ".join(labels) for labels in itertools.product(*axes.values())]


def _without_other_axes(array: Any, model: AbstractModel) -> list:
    axes = structure(model).axes
    return np.reshape(array, [len(axes[name]) for name in names_in(np.shape(array), axes)]).tolist()


def _transfer(given: Any, flows: tuple[Edge, ...], model: str, label: str) -> str | Ends:
    edges = [edge for edge in flows if edge.kind == "transfer"]
    if not edges:
        raise InputError(f"`{model}` has no `vx.Transfer`, so it has no supply to share out.")
    counters = list(dict.fromkeys(name for edge in edges for name in edge.counters))
    ends = list(dict.fromkeys((edge.source, edge.target) for edge in edges))
    options = [*(f'"{name}"' for name in counters), *(f'["{source}", "{target}"]' for source, target in ends)]
    if given is None:
        if len(edges) == 1:
            return ends[0]
        raise InputError(f"`{model}` has several transfers. Set `{label}` to one of {', '.join(options)}.")
    chosen = tuple(map(str, given)) if isinstance(given, list | tuple) else str(given)
    for known in (*counters, *ends):
        if chosen == known:
            return known
    raise unknown("transfer", given, options, f"in `{label}`")


def _over(given: Any, own: Axes, edge: Edge, label: str) -> Axes:
    if not own:
        raise InputError(
            f"There are no labels to share over, because {edge} has no axes. Make its supply a control."
        )
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, list | tuple) or not names:
        raise InputError(f"`{label}` must list one or more of {listed(own)}, but is {given!r}.")
    for name in names:
        if not isinstance(name, str) or name not in own:
            raise unknown("axis", name, own, f"of {edge}, in `{label}`")
    return {name: labels for name, labels in own.items() if name in names}


def _uptake(given: Any, own: Axes, label: str) -> Float[np.ndarray, "..."]:
    shape = shape_with(own, own)
    uptake = np.ones(shape)
    if isinstance(given, Mapping):
        for key, value in given.items():
            if (value := as_floats(value, f"`{label}.{key}`")).shape:
                raise InputError(f"`{label}.{key}` must be one number, but is {value.tolist()}.")
            uptake[index_of(types.SimpleNamespace(name=label), own, (str(key),))] = value
    elif (values := as_floats(given, f"`{label}`")).shape in ((), shape):
        uptake[...] = values
    elif AGE in own and values.shape == (len(own[AGE]),):
        uptake[...] = values.reshape(shape_with([AGE], own))
    else:
        raise InputError(
            f"`{label}` has the shape {values.shape}. Give one number, a table by label, one for each age "
            f"group, or one for each label of {listed(own)}, which is the shape {shape}."
        )
    if (wrong := uptake[(uptake < 0) | (uptake > 1)]).size:
        raise InputError(f"`{label}` must be from 0 to 1, but is {wrong[0]:g}. Shares are fractions.")
    return uptake
