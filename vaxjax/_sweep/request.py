"""The checks that sweeps, thresholds and sensitivities make before any work."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import equinox as eqx

from .._batch.batch import as_names
from .._batch.execute import Where
from .._batch.rows import DRAW, spec_of
from .._errors import InputError
from .._model.model import AbstractModel, resolved, schedules_of, with_values
from .._model.parameter_view import ScheduledError, constant_view
from .._model.structure import structure
from .._solver.plan import first_plan
from .._uncertainty.posterior import as_posterior, walked_on
from .design import Design, design_of

# From about this many runs, a separate loop for the check repays its compile time.
_SCALAR_RUNS, _BY_AGE_RUNS = 50_000, 5000


def checked_design(
    model: AbstractModel, vary: Any, points: Any, posterior: Any, days: Any, tolerance: Any, where: Where
) -> Design:
    for name in where:
        if name not in Where.__annotations__:
            raise TypeError(f"There is no keyword argument `{name}`.")
    first_plan(model, days, tolerance)
    posterior = None if posterior is None else as_posterior(posterior)
    design = design_of(model, vary, points, posterior)
    if posterior is not None and not all(walk.holds_still for walk in posterior.walks.values()):
        carried = walked_on(posterior, model, last_days(design, days)[-1], None)
        design = dataclasses.replace(design_of(model, vary, points, carried), notes=design.notes)
    notes = list(design.notes)
    for group in design.groups:
        lowest, highest = group.extremes()
        if days is None and lowest.default_days() != highest.default_days():
            raise InputError("The model's default length depends on what is varied. Set `days`.")
        end = first_plan(group.model, days, tolerance).end
        if reason := group.model.discontinuity():
            notes.append(f"Error estimates are rough, because {reason}")
        notes += [*lowest.notes(end), *highest.notes(end)]
    if len(ends := last_days(design, days)) > 1:
        notes.append(
            f"The runs end on different days, from {ends[0]} to {ends[-1]}. Set `days` to align them."
        )
    if schedules_of(model) and len({group.model.origin for group in design.groups}) > 1:
        notes.append("The runs start on different dates. Schedules keep their days, and not their dates.")
    return dataclasses.replace(design, notes=list(dict.fromkeys(notes)))


def last_days(design: Design, days: Any) -> list[int]:
    return sorted({first_plan(group.model, days).end for group in design.groups})


def length_of(design: Design, days: Any) -> dict[str, Any]:
    """The attribute `days`, if all the runs end together."""
    ends = last_days(design, days)
    return {"days": ends[0]} if len(ends) == 1 else {}


def chosen_gradients(design: Design, asked: bool | str | Sequence[str]) -> tuple[str, ...]:
    """`True` means the numbers that are varied."""
    if isinstance(asked, bool):
        names = tuple(name for axis in design.axes if axis.name != DRAW for name in axis.numbers if asked)
        if asked and not names:
            raise InputError("No number is varied, so `gradients` needs the names of parameters.")
    else:
        names = as_names(asked)
    for group in design.groups:
        for name in names:
            if reason := why_no_gradient(group.model, name):
                raise InputError(f"There is no gradient by `{name}`: {reason}.")
    return names


def why_no_gradient(model: AbstractModel, name: str) -> str | None:
    if (spec := spec_of(model, name)).kind != "number":
        return "it is not a number"
    name = spec.name
    if getattr(model, name) is not None:
        return None
    try:
        value = getattr(constant_view(model), name)
    except ScheduledError as scheduled:
        return f"it follows the schedule of `{scheduled}`, so give it a value"
    if value is None:
        return "it is unset, so give it a value"
    before, after = model.prelude(), with_values(model, {name: value}).prelude()
    if before and after and not eqx.tree_equal(resolved(before[0]), resolved(after[0])):
        return "its default differs in the earlier run that this one starts from, so give it a value"
    return None


def suits_one_loop(design: Design, cost: int = 1) -> bool:
    by_age = any(structure(design.groups[0].model).states.values())
    return cost * len(design) < len(design.groups) * (_BY_AGE_RUNS if by_age else _SCALAR_RUNS)
