"""The data of a fit: read, put on the model's days, and split into streams."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from ... import data as files
from ..._errors import InputError, unknown
from ..._model.axes import AGE, Axes, is_complete, listed, names_in
from ..._model.labelled import people_unit
from ..._model.model import AbstractModel, model_name, region_of
from ..._model.parameter import specs
from ..._model.structure import structure
from ..._solver.plan import first_plan
from ..._solver.solve import solve
from ...data.series.breakdowns import SeveralPlacesError
from ...data.series.observations import has_series
from ...data.series.times import Times, read_dated_table
from ...data.tables.table import Table
from .by_label import age_bands, label_axes, read_by_label
from .likelihoods import LIKELIHOODS
from .streams import SCALES, Places, Stream

# At the end of a name in `observe`, it says that the data may lack the series.
OPTIONAL = "?"


def by_series(label: str, value: Any, names: Sequence[str], default: Any = None) -> dict[str, Any]:
    """Each series' share of a setting that is given once for all, or as a table by series."""
    if not isinstance(value, Mapping):
        return dict.fromkeys(names, value)
    for name in value:
        if name not in names:
            raise unknown("observed series", name, names, f"in `{label}`")
    return {name: value.get(name, default) for name in names}


def series_named(observe: str | Sequence[str]) -> tuple[str, ...]:
    """All the series in `observe`, without the mark of those that the data may lack."""
    return tuple(dict.fromkeys(name.removesuffix(OPTIONAL) for name in _listed(observe)))


def series_in(table: Table, times: Times, observe: str | Sequence[str]) -> tuple[str, ...]:
    """The series in `observe`, less the optional ones of which `table` has no value."""
    return tuple(
        name for name in series_named(observe) if name in _listed(observe) or has_series(table, times, name)
    )


def _listed(observe: Any) -> list[str]:
    names = [observe] if isinstance(observe, str) else list(observe)
    if not all(isinstance(name, str) for name in names) or all(name.endswith(OPTIONAL) for name in names):
        raise InputError(f"`observe` must name a series that is not optional, but is {observe!r}.")
    return names


def read_options(read: Any) -> files.ReadOptions:
    return read if isinstance(read, files.ReadOptions) else files.ReadOptions(**(read or {}))


def read_observed(
    model: AbstractModel, data: Any, observe: str | Sequence[str], read: Any
) -> files.Observations:
    """`data` may have been read already."""
    parts, names = structure(model), series_named(observe)
    for name in names:
        if name not in parts.readable:
            raise unknown("compartment or series", name, parts.readable, "in `observe`")
    if isinstance(data, files.Observations):
        return data
    if data is None:
        return _region_deaths(model, tuple(name for name in names if name in _listed(observe)))
    options = read_options(read)
    if set(names) != set(_listed(observe)):
        names = series_in(*read_dated_table(data, options, names), observe)
    try:
        return read_by_label(model, data, names, options) or files.read_observations(
            data,
            names,
            origin=model.origin,
            ages=age_bands(model),
            options=options,
            cumulative_series=parts.cumulative,
        )
    except SeveralPlacesError as error:
        raise InputError(f"{error} To fit each, give that column as `--by`, or as `by` in `[fit]`.") from None


def within_run(
    model: AbstractModel, found: files.Observations, observe: str | Sequence[str], days: int | None
) -> files.Observations:
    table: Any = found.table
    notes = list(found.notes)
    if model.origin is None and found.origin is not None:
        notes.append(f"Day 0 is {found.origin}, the first day of the data.")
    last = np.inf if days is None else days
    inside = (table["start"] >= model.start_day) & (table["end"] <= last)
    if not inside.all():
        span = f"from day {model.start_day}" + ("" if days is None else f" to day {days}")
        notes.append(
            f"{(~inside).sum()} observation(s) do not lie wholly in the run, {span}, and are left out."
        )
    for name in _listed(observe):
        if not name.endswith(OPTIONAL) and not (inside & (table["series"] == name)).any():
            dated = f" Day 0 is {found.origin}." if found.origin else ""
            raise InputError(
                f"No observation of `{name}` lies in the run, from day {model.start_day} on.{dated}"
            )
    return dataclasses.replace(found, table=table[inside].reset_index(drop=True), notes=tuple(notes))


def _region_deaths(model: AbstractModel, names: tuple[str, ...]) -> files.Observations:
    region = region_of(model)
    if region is None or region.deaths is None or names != ("deaths",):
        lack = (
            "has no region"
            if region is None
            else f"has no observed {names[-1]} in the region `{region.name}`"
        )
        raise InputError(
            f"There are no data to fit: `{model_name(type(model))}` {lack}. Give a file as `data` "
            "(`--data`), "
            f"with a `date` or `day` column and a column `{names[0]}`."
        )
    if region.origin is not None and model.origin is None:
        dated = [
            f"`{name}` to `{choice}`"
            for name, spec in specs(type(model)).items()
            for choice in spec.choices
            if model.replace(**{name: choice}).origin is not None
        ]
        raise InputError(
            f"The deaths of `{region.name}` are dated, but at these settings `{model_name(type(model))}` has "
            f"no calendar. {'Set ' + ', or '.join(dated) if dated else 'Give your own `data`'}."
        )
    shift = (region.origin - model.origin).days if region.origin and model.origin else 0
    start, end, count = (np.asarray(column, float) for column in dataclasses.astuple(region.deaths))
    table = pd.DataFrame(
        {"series": "deaths", "age": "", "start": start + shift, "end": end + shift, "value": count}
    )
    return files.Observations(table, {}, model.origin, (), ())


def make_streams(
    model: AbstractModel, observed: files.Observations, families: dict, scales: dict, hold_out_weeks: Any
) -> tuple[Stream, ...]:
    if isinstance(hold_out_weeks, bool) or not isinstance(hold_out_weeks, int) or hold_out_weeks < 0:
        raise InputError(f"`hold_out_weeks` must be a whole number from 0, but is {hold_out_weeks!r}.")
    last_fitted, streams = observed.table["end"].max() - 7 * hold_out_weeks, []
    for name, family in families.items():
        rows: Any = observed.table[observed.table["series"] == name]
        _check_family(model, name, family, scales[name])
        start, end, value = (rows[column].to_numpy(float) for column in ("start", "end", "value"))
        if not (fitted := end <= last_fitted).any():
            raise InputError(
                f"`hold_out_weeks` is {hold_out_weeks}, which leaves no `{name}` to fit. Lower it."
            )
        axes = {axis: it for axis, it in label_axes(model).items() if axis in rows and any(rows[axis])}
        by_age = AGE not in axes and (rows["age"] != "").any()
        _check_axes(model, name, [*axes, *[AGE] * int(by_age)])
        shares = np.stack([observed.age_weights[age] for age in rows["age"]]) if by_age else None
        smallest = value[value > 0].min(initial=np.inf) if (value > 0).any() else 1.0
        offset = np.asarray(smallest * (1e-6 if (value > 0).all() else 0.5))
        is_level = name not in structure(model).cumulative
        ages = tuple(rows["age"]) if by_age else ()
        places = _places(rows, axes, end if is_level else np.concatenate([end, start])) if axes else None
        streams.append(
            Stream(
                name, family, scales[name], is_level, ages, start, end, value, shares, fitted, offset, places
            )
        )
    return tuple(streams)


def _check_family(model: AbstractModel, name: str, family: Any, scale: Any) -> None:
    if not isinstance(family, str) or family not in LIKELIHOODS:
        raise unknown("likelihood", family, LIKELIHOODS)
    if scale not in SCALES:
        raise unknown("scale", scale, SCALES)
    if LIKELIHOODS[family].counts and scale != "identity":
        raise InputError(
            f"`scale` = {scale!r} applies to `normal` and `student_t`, but `{name}` uses `{family}`."
        )
    if LIKELIHOODS[family].counts and people_unit(model) != "people":
        raise InputError(
            f"The likelihood `{family}` compares counts, but the model's compartments add up to 1. "
            'Set its `population`, or use `likelihood = "normal"` for data that are shares.'
        )


def _places(rows: pd.DataFrame, axes: Axes, times: np.ndarray) -> Places:
    labels = tuple(pd.Index(known).get_indexer(list(rows[axis])) for axis, known in axes.items())
    distinct, at = np.unique(times, return_inverse=True)
    return Places(tuple(axes), labels, distinct, at.reshape(-1, len(rows)))


def _check_axes(model: AbstractModel, name: str, wanted: list[str]) -> None:
    if not wanted:
        return
    shape = jax.eval_shape(lambda model: solve(model, first_plan(model, 1))._whole(name, 0.0), model).shape
    axes = structure(model).axes
    own = names_in(shape, axes) if is_complete(shape, axes) else ()
    if lacking := [axis for axis in wanted if axis not in own]:
        has = f"has it only by {listed(own)}" if own else "has one total"
        raise InputError(f"The data give `{name}` by {lacking[0]}, but the model {has}. Add them up.")
