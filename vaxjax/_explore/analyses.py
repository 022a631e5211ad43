"""The page's three questions about one outcome: its slopes, its map, and the value that meets a target."""

from typing import Any

import numpy as np

from .._batch.batch import STATUS
from .._batch.rows import spec_of
from .._errors import InputError, SolveError
from .._model.by_label import split_entry
from .._model.model import AbstractModel
from .._model.parameter import specs
from .._model.rule import Rule
from .._model.schedule import Schedule
from .._model.structure import structure
from .._sensitivity.outcomes import numeric_outcomes
from .._solver.outcomes import chosen_outcomes
from .._sweep import checked_design, derivative, sweep, swept, threshold, why_no_gradient
from .._types import Progress
from .._uncertainty.posterior import Posterior
from ..scenario import Scenario
from .controls import numbers_in, range_of
from .questions import Map, Span, Target
from .ranges import nudge

_TARGET_DRAWS = 32
_SMALL_STATE = 50


def slopes(scenario: Scenario, model: AbstractModel, outcome: str, people: float) -> dict[str, Any]:
    """What a small rise in each parameter does to the outcome, to first order, from one gradient."""
    days, tolerance = scenario.days, scenario.settings.tolerance
    numeric_outcomes(model, outcome)
    declared, values = specs(type(model)), model.values()
    names = [
        name for name in declared if not isinstance(values[name], Rule) and not why_no_gradient(model, name)
    ]
    if not names:
        raise InputError("The model has no parameter that is a number, so there are no slopes.")
    design = checked_design(model, None, None, None, days, tolerance, {})
    found = swept(design, [outcome], days, tolerance, False, names, False, {})
    if (status := found[STATUS].item()) != "ok":
        raise SolveError(f"The solve is {status}, so it gives no slopes. Try other values.")
    if not np.isfinite(value := float(found[outcome])):
        raise InputError(f"`{outcome}` has no slopes here, because {found[outcome].attrs['undefined']}.")
    rows, notes = [], _notes(found, model, days)
    for name in names:
        rise = nudge(range_of(declared[name], values[name], people), float(numbers_in(values[name]).mean()))
        if np.isfinite(slope := float(found[derivative(outcome, name)])):
            rows.append({"name": name, "rise": rise, "change": slope * rise})
        else:
            notes.append(f"There is no finite slope by `{name}` at these settings.")
    return {"value": value, "rows": sorted(rows, key=lambda row: -abs(row["change"])), "notes": notes}


def outcome_map(scenario: Scenario, draw: Posterior | None, asked: Map, progress: Progress) -> dict[str, Any]:
    """The outcome over a grid of two parameters, by row of `y`. The cheaper a point, the finer the grid."""
    if asked.x.name == asked.y.name:
        raise InputError("Choose two different parameters.")
    scenario, notes = _without_schedules(scenario, asked.x, asked.y)
    parts = structure(scenario.model)
    declared = parts.outcomes[chosen_outcomes(scenario.model, [asked.outcome])[0]]
    count = 101 if declared.closed_form else 51 if parts.size <= _SMALL_STATE else 21
    y, x = (_spaced(span, count) for span in (asked.y, asked.x))
    found = sweep(
        scenario.model,
        {asked.y.name: y, asked.x.name: x},
        [asked.outcome],
        posterior=draw,
        days=scenario.days,
        tolerance=scenario.settings.tolerance,
        progress=progress,
    )
    cells = zip(
        found[asked.outcome].to_numpy().ravel().tolist(), found[STATUS].to_numpy().ravel(), strict=True
    )
    values = [
        (value or None) if declared.labels and ok == "ok" else value if ok == "ok" else None
        for value, ok in cells
    ]
    if why := found[asked.outcome].attrs.get("undefined"):
        notes.append(f"The outcome is undefined where {why}.")
    grid = {"x": x, "y": y, "log": [asked.x.is_log, asked.y.is_log], "values": values}
    labels = [label for label in declared.labels if label in values]
    return grid | {"labels": labels, "notes": [*notes, *_notes(found, scenario.model, scenario.days)]}


def target(scenario: Scenario, draws: Posterior | None, asked: Target, progress: Progress) -> dict[str, Any]:
    """The value at which the outcome meets the target. With draws, its median and 90% interval."""
    (scenario, notes), span = _without_schedules(scenario, asked.over), asked.over
    _spaced(span, 2)
    found = threshold(
        scenario.model,
        span.name,
        asked.outcome,
        asked.equals,
        between=(span.low, span.high),
        posterior=draws and draws.thinned(_TARGET_DRAWS),
        days=scenario.days,
        tolerance=scenario.settings.tolerance,
        log=span.is_log,
        progress=progress,
    )
    status = found[STATUS].to_numpy().ravel()
    roots = found[span.name].to_numpy().ravel()[np.isin(status, ("ok", "jump"))]
    ends = [float(it.median()) for it in found.data_vars.values() if it.attrs.get("role") == "end"]
    spread = np.quantile(roots, [0.05, 0.5, 0.95]).tolist() if len(roots) else [None] * 3
    about = {"ends": ends, "draws": len(roots), "jumps": bool((status == "jump").any())}
    notes += _notes(found, scenario.model, scenario.days)
    return dict(zip(("low", "value", "high"), spread, strict=True)) | about | {"notes": notes}


def _spaced(span: Span, count: int) -> list[float]:
    if span.low >= span.high:
        raise InputError(f"The range of `{span.name}` must rise, but is {span.low:g} to {span.high:g}.")
    values = (np.geomspace if span.is_log else np.linspace)(span.low, span.high, count)
    return [float(f"{value:.10g}") for value in values]


def _without_schedules(scenario: Scenario, *spans: Span) -> tuple[Scenario, list[str]]:
    """Each parameter that is varied whole becomes one number, as it will when the page goes there."""
    changes, notes = {}, []
    for span in spans:
        if spec_of(scenario.model, span.name).kind != "number":
            raise InputError(f"`{span.name}` is not a number. Choose another parameter.")
        if split_entry(span.name)[1]:
            continue
        changes[f"parameters.{span.name}"] = span.low
        if isinstance(value := scenario.model.values()[span.name], Schedule):
            notes.append(f"Here `{span.name}` has one value at all times, in place of its schedule.")
        elif np.ptp(numbers_in(value)):
            notes.append(f"Here `{span.name}` is the same for every label.")
    return scenario.replace(changes), notes


def _notes(found: Any, model: AbstractModel, days: int) -> list[str]:
    """The analysis's own warnings. The model's are on the page already."""
    return [line for line in found.attrs.get("warnings", "").splitlines() if line not in model.notes(days)]
