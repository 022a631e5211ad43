"""A model as a table, a diagram and a notebook's view, from its declaration."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .. import plots
from .._errors import InputError
from .by_label import entry_names, own_axes
from .labelled import people_unit
from .model import AbstractModel, model_name
from .parameter import specs
from .rule import Rule
from .schedule import Schedule
from .structure import structure


def parameter_table(model: AbstractModel, by_label: bool = True) -> pd.DataFrame:
    rows = {}
    for name, value in model.values().items():
        spec, entries = specs(type(model))[name], {name: value}
        if spec.kind == "number" and value is not None and not isinstance(value, Schedule):
            is_by_label = by_label and np.ndim(value) and own_axes(spec, model)
            entries = {name: np.asarray(value).tolist()}
            if is_by_label:
                entries = dict(zip(entry_names(spec, model), np.ravel(value).tolist(), strict=True))
        allowed = spec.range_text or ", ".join(spec.choices)
        rows |= {key: (it, spec.unit, allowed, spec.doc) for key, it in entries.items()}
    table = pd.DataFrame(list(rows.values()), list(rows), ["value", "unit", "allowed", "meaning"], object)
    return table.rename_axis("parameter")


def diagram(model: AbstractModel) -> plots.Figure:
    parts = structure(model)
    edges = [edge for edge in (*parts.flows, *parts.pulses) if edge.source != edge.target]
    flows = [(edge.source, edge.target, edge.infection) for edge in edges]
    infected = {edge.target for edge in edges if edge.infection and edge.target}
    notes = {name: [f"{count} stages"] for name, count in parts.stages.items()}
    return plots.diagram(list(parts.compartments), list(dict.fromkeys(flows)), infected, notes)


def summary_of(cls: type) -> str:
    """The first paragraph of a model's docstring. Without one, `dataclasses` puts the signature there."""
    text = " ".join(inspect.cleandoc(cls.__doc__ or "").partition("\n\n")[0].split())
    return "" if text.partition("(")[0] == cls.__name__ else text


def model_card(model: AbstractModel) -> str:
    summary = summary_of(type(model))
    title, table = f"{model_name(type(model))}: {summary}".removesuffix(": "), parameter_table(model, False)
    table["value"] = [_in_words(value) for value in table["value"]]
    tables = {"Parameters": table.reset_index()}
    try:
        axes = [(axis, ", ".join(labels)) for axis, labels in structure(model).axes.items()]
    except InputError as mistake:
        return plots.card(title, tables, problems=[str(mistake)])
    tables["Axes"] = pd.DataFrame(axes, columns=["axis", "labels"])
    return plots.card(title, tables, diagram(model), model.notes())


def outcome_table(
    model: AbstractModel, columns: Mapping[str, Mapping], undefined: Mapping[str, str]
) -> pd.DataFrame:
    """Outcomes with their units and meanings. Each of `columns` has values by the outcome's name."""
    declared, people, rows = structure(model).outcomes, people_unit(model), []
    for name in next(iter(columns.values())):
        unit, doc = (declared[name].unit, declared[name].doc) if name in declared else ("", "")
        doc += f" Undefined: {undefined[name]}." if name in undefined else ""
        values = [np.asarray(column.get(name)).item() for column in columns.values()]
        rows.append([name, *values, unit.replace("people", people), doc.strip()])
    return pd.DataFrame(rows, columns=["outcome", *columns, "unit", "meaning"], dtype=object)


def _in_words(value: Any) -> Any:
    if isinstance(value, Rule):
        return f"a rule that reacts to {value.react_to}"
    if isinstance(value, Schedule):
        days, values = np.asarray(value.days), np.asarray(value.values)
        return f"a schedule from day {days[0]:g}, between {values.min():.4g} and {values.max():.4g}"
    if isinstance(value, list):
        low, high = np.min(value), np.max(value)
        return float(low) if low == high else f"{np.size(value):,} values, from {low:.4g} to {high:.4g}"
    if value is None or isinstance(value, str | int | float):
        return "not set" if value is None else value
    return getattr(value, "name", type(value).__name__)
