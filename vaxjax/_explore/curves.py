"""What can be plotted over time, and the lines for one view of it."""

import base64
import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from .._model.axes import Axes, by_axes, is_complete, names_in
from .._model.by_label import own_axes
from .._model.model import schedules_of
from .._model.parameter import specs
from .._model.rule import Rule, level_series, rules_of
from .._model.structure import Structure
from .._solver.run import Run
from ..scenario import Scenario
from .controls import fitted_names
from .questions import View

RT = "rt"
_MOST_LINES, _MOST_BANDS, _USUAL_PANELS = 24, 4, 6
# Rt costs an eigenvalue a day, which is more than the solve.
_SMALL_STATE, _RT_DAYS_IF_SMALL, _RT_DAYS_IF_LARGE = 50, 150, 40


def people_in(run: Run) -> float:
    return float(sum(np.asarray(run._whole(name))[0].sum() for name in run._parts.compartments))


def unit_text(unit: str, people: float) -> str:
    return unit.replace("people", "share of the population") if abs(people - 1) < 0.01 else unit


def usual_totals(parts: Structure) -> list[str]:
    return [name for name in ("infections", "deaths") if name in parts.cumulative] or parts.cumulative[:2]


def usual_curves(run: Run, observed: Sequence[str]) -> list[str]:
    parts, levels = run._parts, list(map(level_series, rules_of(run.model)))
    first = [*observed, *usual_totals(parts), *[RT] * (RT in run), *levels, *parts.triggers]
    # A compartment whose peak is an outcome is one that the model's author cares about.
    values = [float(it) for it in run.outcomes.values() if not isinstance(it, str | None) and it > 0]
    peaks = {
        name: float(run[name].max())
        for name in parts.compartments
        if 0 < run[name].argmax() < len(run.days) - 1
    }
    first += [name for name, peak in peaks.items() if np.isclose(values, peak, 2e-3, 0).any()]
    names = dict.fromkeys([*first, *parts.series, *parts.counters, *parts.compartments])
    return [name for name in names if name in run][:_USUAL_PANELS]


def needs_rt(run: Run) -> bool:
    """Whether Rt comes from the flows, and is not one of the model's own series."""
    return RT in run and RT not in run._parts.series and RT not in run._parts.states


def rough_rt_rows(run: Run) -> Int[np.ndarray, " row"]:
    count = len(run.days)
    wanted = min(count, _RT_DAYS_IF_SMALL if run._parts.size <= _SMALL_STATE else _RT_DAYS_IF_LARGE)
    return np.linspace(0, count - 1, wanted).round().astype(int)


def described(run: Run, name: str, view: View, people: float) -> dict[str, Any]:
    parts, words = run._parts, name.replace("_", " ")
    series, title = parts.series.get(name), words[0].upper() + words[1:]
    is_people = name in parts.compartments or name in parts.counters
    unit, doc = (series.unit, series.doc) if series else ("people" * is_people, "")
    if name in parts.cumulative:
        title += " so far" if view.running_totals else " a day"
        doc = doc if view.running_totals else ""
    elif name in parts.compartments:
        title = f"Compartment {name}"
    elif name == RT:
        title, doc = "Rt", doc or "Infections that one case causes."
    return {"name": name, "title": title, "unit": unit_text(unit, people), "doc": doc}


def shown_by(values: np.ndarray, leading: int, axes: Axes, view: View) -> np.ndarray:
    """`values` with one last axis: the labels of `view.by` if it has them, and else its total."""
    shape = values.shape[leading:]
    if view.by and is_complete(shape, axes) and view.by in names_in(shape, axes):
        return np.asarray(by_axes(values, leading, axes, [view.by], ""))
    return values.reshape(*values.shape[:leading], -1).sum(axis=-1, keepdims=True)


def possible_view(run: Run, view: View) -> View:
    """A new choice or region can take away an axis or a label. The view then does without it."""
    axes = run._parts.axes
    by = view.by if view.by in axes else None
    label = view.label if by and view.label in axes[by] else None
    return view.model_copy(update={"by": by, "label": label})


def lines(
    days: np.ndarray, values: Float[np.ndarray, "draw day label"], axes: Axes, view: View, is_total: bool
) -> dict[str, Any]:
    """A line for each label shown. With several draws it is their median, with a 90% band."""
    if is_total and not view.running_totals:
        days, values = days[1:], np.diff(values, axis=1)
    labels = axes[view.by] if view.by and values.shape[2] > 1 else [""]
    kept, note = list(range(len(labels))), ""
    if len(labels) > 1 and view.label:
        kept = [labels.index(view.label)]
    elif len(labels) > _MOST_LINES:
        kept = sorted(np.argsort(-np.nan_to_num(values[0]).max(axis=0))[: _MOST_LINES // 2].tolist())
        note = f"The {len(kept)} highest of {len(labels):,}."
    elif view.by and len(labels) == 1:
        note = f"Not by {view.by}."
    values, found = values[:, :, kept], []
    with np.errstate(invalid="ignore"):
        low, middle, high = (
            np.quantile(values, [0.05, 0.5, 0.95], axis=0) if len(values) > 1 else [values[0]] * 3
        )
    for column, at in enumerate(kept):
        found.append({"label": labels[at], "values": packed(middle[:, column])})
        if len(values) > 1 and len(kept) <= _MOST_BANDS:
            found[-1] |= {"low": packed(low[:, column]), "high": packed(high[:, column])}
    return {"days": packed(days), "lines": found, "note": note}


def schedule_panels(scenario: Scenario, run: Run, view: View) -> list[dict[str, Any]]:
    """A panel for each parameter that follows a schedule. A rule's level is among the series."""
    panels, declared = [], specs(type(scenario.model))
    for name, schedule in schedules_of(scenario.model).items():
        if isinstance(schedule, Rule) or name not in declared:
            continue
        values, own = np.array(_read(schedule, run.days * 1.0)), own_axes(declared[name], scenario.model)
        if name in fitted_names(scenario.posterior):
            values[run.days < np.asarray(schedule.days)[0]] = np.nan
        is_split = values.ndim > 1 and view.by in own
        values = np.moveaxis(values, 1 + list(own).index(view.by or ""), 1) if is_split else values[:, None]
        mean = values.reshape(*values.shape[:2], -1).mean(axis=2)
        doc = declared[name].doc + " Mean of labels." * (math.prod(values.shape[2:]) > 1)
        about = {"name": f"{name} schedule", "title": f"Schedule of {name}", "unit": declared[name].unit}
        panels.append(about | {"doc": doc.strip()} | lines(run.days, mean[None], own, view, False))
    return panels


def packed(values: np.ndarray) -> str:
    """Single precision is enough to draw with, is quick to send, and can hold NaN, which JSON cannot."""
    with np.errstate(over="ignore"):
        return base64.b64encode(np.asarray(values, "<f4").tobytes()).decode()


@jax.jit
def _read(schedule: Any, days: Any) -> Any:
    return jax.vmap(schedule)(days)
