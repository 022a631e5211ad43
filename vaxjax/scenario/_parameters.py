"""From a scenario's `[parameters]` to a model, and back."""

import dataclasses
import datetime
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, unknown
from .._model.by_label import own_axes, split_entry
from .._model.model import AbstractModel, model_name
from .._model.parameter import Spec, specs
from .._model.region import Region
from .._model.rule import RULE_KEYS, Rule
from .._model.schedule import Schedule
from ..data import load_region
from ._by_label import SCHEDULE_KEYS, as_table, is_by_label, with_labels
from ._model_file import blame
from ._settings import TOP_LEVEL_KEYS
from ._table import fault, locate, spelt


def build_model(
    cls: type[AbstractModel], given: Any, label: str, folder: Path
) -> tuple[AbstractModel, dict[str, Any]]:
    """The model, and `given` with each of the user's files and folders as an absolute `Path`."""
    if not isinstance(given, Mapping):
        raise fault(label, "parameters", f"It must be a table, but is {spelt(given)}.")
    known, located, values = specs(cls), {}, {}
    for key, value in given.items():
        if (name := split_entry(key)[0]) not in known:
            if name in TOP_LEVEL_KEYS:
                raise fault(label, f"parameters.{name}", "This key belongs above the line `[parameters]`.")
            raise fault(label, "", unknown("parameter", name, known, f"for `{model_name(cls)}`"))
        try:
            located[key], values[key] = read_value(known[name], value, folder)
        except InputError as error:
            raise fault(label, f"parameters.{key}", error) from None
    needed = [name for name, spec in known.items() if spec.default is dataclasses.MISSING]
    if missing := [name for name in needed if name not in given]:
        raise fault(label, f"parameters.{missing[0]}", "The model has no default for this. Set it.")
    # Labels are known once there is a model. Whole tables go in before single entries.
    tables = [key for key in values if key in known and is_by_label(known[key], given[key])]
    later = [*(key for key in tables if key not in needed), *(key for key in values if key not in known)]
    try:
        model = cls(**{key: value for key, value in values.items() if key not in later})
    except InputError as error:
        raise fault(label, "", blame(error) or error) from None
    for key in later:
        try:
            model = with_labels(model, key, values[key])
        except InputError as error:
            raise fault(label, f"parameters.{key}", blame(error) or error) from None
    return model, {
        name: written(as_table(known[name], model)) if own_axes(known[name], model) else located[name]
        for name in dict.fromkeys(split_entry(key)[0] for key in given)
    }


def written(value: Any) -> Any:
    """A parameter's value in TOML's types. A region or a table has no such form, and comes back as it is."""
    if isinstance(value, Rule):
        return written(value.settings())
    if isinstance(value, Schedule):
        days = [int(day) if day.is_integer() else day for day in np.asarray(value.days, float).tolist()]
        if value.dated:
            days = [datetime.date.fromordinal(int(day)) for day in days]
        table = {"dates" if value.dated else "days": days, "values": written(value.values)}
        extras = {"linear": value.linear or None, "earlier": written(value.earlier)}
        return table | {key: item for key, item in extras.items() if item is not None}
    if isinstance(value, Mapping):
        return {name: written(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [written(item) for item in value]
    return (
        np.asarray(value).tolist() if hasattr(value, "__array__") and not hasattr(value, "columns") else value
    )


def plain_values(model: AbstractModel) -> dict[str, Any]:
    """The numbers, schedules, choices and flags that `model` holds. Defaults that follow are left out."""
    stored = {name: (spec, getattr(model, name)) for name, spec in specs(type(model)).items()}
    return {
        name: written(as_table(spec, model))
        for name, (spec, value) in stored.items()
        if value is not None
        and not spec.convert
        and (spec.kind == "number" or isinstance(value, str | int | float))
    }


def read_value(spec: Spec, value: Any, folder: Path) -> tuple[Any, Any]:
    """The value as the scenario keeps it, and as the model takes it."""
    if spec.kind == "region":
        return _region(value, folder)
    if spec.kind == "table":
        if isinstance(value, Mapping) and "file" in value:
            located = {**value, "file": locate(value["file"], folder)}
        else:
            located = locate(value, folder)
        return located, located
    if spec.kind == "number":
        return value, _by_label(spec, value)
    if spec.choices and type(value) in (int, float):
        return value, f"{value:g}"
    # The text of `--set` is of a subclass, which must not become part of the model's structure.
    return value, "".join(value) if isinstance(value, str) else value


def _by_label(spec: Spec, value: Any) -> Any:
    if not is_by_label(spec, value):
        return _number(value)
    table = {}
    for label, item in value.items():
        try:
            table[label] = _by_label(spec, item)
        except InputError as error:
            raise InputError(f"At `{label}`: {error}") from None
    return table


def _number(value: Any) -> Any:
    if isinstance(value, Mapping) and "react_to" in value:
        if stray := [key for key in value if key not in RULE_KEYS]:
            raise unknown("key", stray[0], RULE_KEYS, "in a rule")
        return Rule(**{key: item if key == "react_to" else _number(item) for key, item in value.items()})
    if isinstance(value, Mapping):
        if stray := [key for key in value if key not in SCHEDULE_KEYS]:
            raise unknown("key", stray[0], SCHEDULE_KEYS, "in a schedule")
        numbers = {key: _number(item) for key, item in value.items() if key not in ("dates", "linear")}
        return Schedule(**{**value, **numbers})
    if isinstance(value, list):
        return [_number(item) for item in value]
    if isinstance(value, bool) or not isinstance(value, int | float):
        hint = ""
        if isinstance(value, str) and re.search(r"\d", value):
            hint = " Write it bare, as 0.5 or 3200000, and put a list in square brackets."
        raise InputError(f"It must be a number, but is {spelt(value)}.{hint}")
    return float(value)


def _region(value: Any, folder: Path) -> tuple[Any, Region]:
    options = dict(value) if isinstance(value, Mapping) else {"name": value}
    name = options.pop("name", None)
    if not isinstance(name, str | os.PathLike):
        raise InputError(
            'It must be a name, a folder\'s path, or a table such as { name = "my_region", balance = true }, '
            f"but is {spelt(value)}."
        )
    path = locate(name, folder)
    # A bare name means the folder beside the scenario only if that holds a region, so that a
    # folder of results called `london` does not hide the built-in region.
    holds_a_region = os.path.isdir(path) and any(path.glob("[Pp][Oo][Pp][Uu][Ll]*"))  # noqa: PTH112
    if holds_a_region or not isinstance(name, str) or re.search(r"[/\\]", name):
        region = load_region(path, **options)
    else:
        region = load_region(name, **options)
        if is_folder(region):
            raise InputError(f"There is no region folder {path}. Paths start from the scenario's folder.")
        path = str(name)
    return ({"name": path, **options} if options else path), region


def is_folder(region: Region) -> bool:
    """Whether the region was read from the folder that its name gives."""
    here = Path(region.name).absolute()
    return any(Path(source.path).parent == here for source in region.sources)
