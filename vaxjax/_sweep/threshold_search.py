"""`vx.threshold`."""

import math
import numbers
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import xarray as xr

from .._batch.execute import Where, execute
from .._batch.limits import check_memory, whole_number
from .._batch.rows import checked_numbers, spec_of
from .._errors import InputError, warn
from .._model.model import AbstractModel, with_numbers
from .._model.schedule import Schedule
from .._model.structure import structure
from .._solver.outcomes import chosen_outcomes
from .._solver.plan import TOLERANCE, first_plan
from .dataset import add_warnings, as_dataset, check_names, flagged, outcome_attributes, parameter_attributes
from .design import overlapping
from .one_point import derivative
from .refinement import Outcomes
from .request import checked_design, chosen_gradients, length_of, suits_one_loop
from .roots import CROSSINGS, Roots, at_end
from .sampling import checked_ranges

_RUNS_TO_CLOSE_IN = 10
_MOST_SCANNED = 10_000


def threshold(
    model: AbstractModel,
    parameter: str,
    outcome: str,
    equals: float,
    *,
    between: tuple[float, float] | None = None,
    vary: Any = None,
    points: Any = None,
    posterior: Any = None,
    days: int | None = None,
    tolerance: float = TOLERANCE,
    gradients: bool | Sequence[str] = False,
    scan: int = 16,
    log: bool = False,
    **where: Unpack[Where],
) -> xr.Dataset:
    """The value of `parameter` at which `outcome` equals `equals`, alone or at each point of a sweep.

    **Arguments:**

    - `between`: The range to search. The default is the parameter's bounds, if it has two.
    - `scan`: How many values across the range are tried first. Two crossings between neighbours are missed.
    - `log`: Space those values logarithmically.
    - `gradients`: Parameters to differentiate by, as `d_PARAMETER_d_NAME`. `True` means those varied.
    - The others are those of `vx.sweep`.

    **Returns:**

    A data set with the lowest threshold under the parameter's name, the number of `crossings` seen, and the
    outcome at both ends of the range. Besides a sweep's, `status` can be `no_root`, `jump` (the outcome
    jumps past the level, at the value given) or `flat` (it is at the level all through the range).
    """
    first_plan(model, days, tolerance)
    values = _scanned(model, parameter, between, scan, log)
    if isinstance(equals, bool) or not isinstance(equals, numbers.Real) or not math.isfinite(equals):
        raise InputError(f"`equals` must be a finite number, but is {equals!r}.")
    had_schedule = isinstance(getattr(model, spec_of(model, parameter).name), Schedule)
    model = with_numbers(model, {parameter: np.asarray(values[0])}) if had_schedule else model
    design = checked_design(model, vary, points, posterior, days, tolerance, where)
    if overlapping(model, parameter, design.varied):
        raise InputError(f"`{parameter}` is what the threshold finds, so it cannot also be varied or fitted.")
    model = design.groups[0].model
    for group in design.groups:
        if structure(group.model).outcomes[chosen_outcomes(group.model, outcome)[0]].labels:
            raise InputError(
                f"`{outcome}` is text, so it has no threshold. Choose an outcome that is a number."
            )
    by = chosen_gradients(design, gradients)
    if parameter in by:
        raise InputError(f"`{parameter}` is what the threshold finds, so leave it out of `gradients`.")
    about_ends = outcome_attributes(model, outcome) | {"role": "end"}
    described = {
        parameter: parameter_attributes(model, parameter) | {"role": "threshold"},
        **{derivative(parameter, name): {"role": "gradient", "of": parameter, "by": name} for name in by},
        **{at_end(outcome, end): about_ends for end in ("low", "high")},
        CROSSINGS: {"role": "count", "long_name": "Times that the outcome was seen to reach the level."},
    }
    check_names(design, list(described))
    check_memory(len(design), len(described) + len(design.varied) + 2)
    cost = len(values) + _RUNS_TO_CLOSE_IN
    evaluate = Outcomes((outcome,), days, tolerance, one_loop=suits_one_loop(design, cost))
    done = execute(design.groups, Roots(evaluate, parameter, float(equals), values, by), cost=cost, **where)
    settings = length_of(design, days) | {"tolerance": tolerance, "precision": "float64"}
    settings |= {"analysis": "threshold", "scan": len(values), "log": int(log)}
    settings |= {"parameter": parameter, "outcome": outcome, "equals": float(equals)}
    dataset = as_dataset(design, done, described, settings | {"low": values[0], "high": values[-1]})
    alerts = [*flagged(dataset).values(), *_caveats(dataset, int(np.sum(done.results[CROSSINGS] > 1)))]
    add_warnings(
        dataset, [*alerts, *[f"The threshold of `{parameter}` replaces its schedule."] * had_schedule]
    )
    for warning in [*alerts, *done.notes]:
        warn(warning)
    return dataset


def _scanned(model: AbstractModel, name: str, between: Any, count: int, log: bool) -> tuple[float, ...]:
    spec = spec_of(model, name)
    if spec.kind != "number":
        raise InputError(f"`{name}` is not a number, so it has no threshold. Vary it instead.")
    if between is None and not spec.allows(np.array(spec.bounds)).all():
        raise InputError(f"`{name}` has no two bounds to search between. Give a range, low then high.")
    low, high = checked_ranges({name: spec.bounds if between is None else between}, [name] * log)[name]
    checked_numbers(spec, np.array([low, high]), model)
    if whole_number("scan", count, 2) > _MOST_SCANNED:
        raise InputError(f"`scan` must be at most {_MOST_SCANNED:,}, but is {count:,}.")
    return tuple((np.geomspace if log else np.linspace)(low, high, count).tolist())


def _caveats(dataset: xr.Dataset, several: int) -> list[str]:
    about = dataset.attrs
    outcome, level = f"`{about['outcome']}`", f"{about['equals']:g}"
    span = f"for `{about['parameter']}` from {about['low']:g} to {about['high']:g}"
    cases = (
        (about.get("points_no_root"), f"there is no root in range: {outcome} does not reach {level} {span}."),
        (about.get("points_jump"), f"{outcome} jumps past {level} without equalling it. The jump is given."),
        (about.get("points_flat"), f"there is no threshold: {outcome} stays at {level} {span}."),
        (several, f"{outcome} reaches {level} more than once {span}. The lowest value is given."),
    )
    if about["points"] == 1:
        return [text[0].upper() + text[1:] for count, text in cases if count]
    return [f"At {count:,} of {about['points']:,} points, {text}" for count, text in cases if count]
