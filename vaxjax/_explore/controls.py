"""A control for each parameter, from the model's declaration."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from .._model.by_label import entry_names, own_axes, split_entry
from .._model.model import AbstractModel
from .._model.parameter import Spec, specs
from .._model.rule import Rule
from .._model.schedule import Schedule
from .._uncertainty.posterior import Posterior
from ..data.regions.load import AGE_PRIORITY_REGIONS, TWO_STRAIN_REGIONS
from ..scenario import Scenario
from ..scenario._parameters import written
from .ranges import Range, slider_range

_MOST_ENTRIES = 64


def choices_of(spec: Spec) -> tuple:
    """What the page may set a parameter to, unless it is a number. Free text could name a file."""
    if spec.kind == "region":
        return ("example", *TWO_STRAIN_REGIONS, *AGE_PRIORITY_REGIONS)
    return (False, True) if spec.kind == "flag" else spec.choices


def fitted_names(posterior: Posterior | None) -> set[str]:
    return {split_entry(name)[0] for name in posterior.names} if posterior else set()


def numbers_in(value: Any) -> np.ndarray:
    """Every level that a number, an array, a schedule or a rule holds. An unset parameter counts as 0."""
    if isinstance(value, Schedule):
        value = value.bounds if isinstance(value, Rule) else value.values
    return np.ravel(0.0 if value is None else value)


def range_of(spec: Spec, value: Any, people: float) -> Range:
    return slider_range(spec, float(max(numbers_in(value), key=abs, default=0)), people)


def controls(scenario: Scenario, typical: AbstractModel, people: float) -> list[dict[str, Any]]:
    """`typical` is the scenario's model, at one draw if there is a posterior."""
    model, values, found = scenario.model, typical.values(), []
    for name, spec in specs(type(model)).items():
        value, stored = values[name], getattr(model, name)
        control: dict[str, Any] = {"name": name, "doc": spec.doc, "unit": spec.unit}
        if scenario.posterior and name in fitted_names(scenario.posterior):
            control["fitted"] = _fitted(scenario.posterior, name)
            # One draw's drift is no schedule of the user's.
            value = np.asarray(value.values)[-1] if isinstance(value, Schedule) else value
        if spec.kind == "number":
            control |= _number(spec, stored if isinstance(stored, Schedule) else value, model, people)
            control["follows"] = stored is None and spec.follows is not None
        elif spec.kind == "flag":
            control |= {"kind": "flag", "value": value}
        elif choices_of(spec) and not (spec.kind == "region" and scenario.posterior):
            control |= {"kind": "choice", "value": _text(value), "choices": choices_of(spec)}
        else:
            control |= {"kind": "fixed", "value": _text(value)}
        found.append(control)
    return found


def _text(value: Any) -> str:
    if value is None or isinstance(value, str | int | float):
        return "not set" if value is None else str(value)
    names = [value.name] if hasattr(value, "name") else [it.path for it in getattr(value, "sources", ())]
    return ", ".join(Path(name).name for name in names) or "as in the scenario"


def _number(spec: Spec, value: Any, model: AbstractModel, people: float) -> dict[str, Any]:
    own = own_axes(spec, model)
    shape = np.shape(value.values)[1:] if isinstance(value, Schedule) else np.shape(value)
    axes = own or ({"age": model.ages} if spec.by_age and model.ages else {})
    axes = axes or {f"index {rank + 1}": list(map(str, range(size))) for rank, size in enumerate(shape)}
    is_listed = own and math.prod(map(len, own.values())) <= _MOST_ENTRIES
    found = {
        "kind": "number",
        "value": None if isinstance(value, Rule) else written(value),
        "range": range_of(spec, value, people)._asdict(),
        "axes": list(axes.items()),
        "entries": entry_names(spec, model) if is_listed else [],
        "schedulable": spec.schedulable,
    }
    if isinstance(value, Rule):
        low, high = np.asarray(value.bounds)
        found["rule"] = (
            f"A rule sets this every {value.every_days} days from day {value.start:g}, between {low:g} and "
            f"{high:g}. It reacts to `{value.react_to}`."
        )
    return found


def _fitted(posterior: Posterior, name: str) -> dict[str, Any]:
    """The spread of a fitted parameter: where its drift ends, and as a mean over labels."""
    ends = posterior.draws | {key: walk.values[:, -1] for key, walk in posterior.walks.items()}
    own = [draws.reshape(len(draws), -1) for key, draws in ends.items() if split_entry(key)[0] == name]
    draws = np.hstack(own)
    low, median, high = np.quantile(draws.mean(axis=1), [0.05, 0.5, 0.95]).tolist()
    what = " at the end of the data" * (name in posterior.walks) + ", mean of labels" * (draws.shape[1] > 1)
    after = math.ceil(posterior.last_day) if math.isfinite(posterior.last_day) else 0
    start = np.median(ends[name], axis=0).tolist() if name in ends else None
    return {"low": low, "median": median, "high": high, "what": what, "after": after, "start": start}
