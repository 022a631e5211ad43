"""`vx.sweep`."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import xarray as xr

from .._batch.batch import STATUS, by_day, chosen_trajectories
from .._batch.execute import Where, execute
from .._batch.limits import check_memory, whole_number
from .._batch.rows import DRAW, Group, spec_of
from .._errors import InputError, warn
from .._model.labelled import labelled
from .._model.model import AbstractModel
from .._model.structure import structure
from .._solver.jumps import missed_jumps
from .._solver.outcomes import Status, chosen_outcomes
from .._solver.plan import TOLERANCE, first_plan
from .._stochastic import (
    COST,
    DEFINITIONS,
    NO_GRADIENT,
    Runs,
    Twin,
    cap_warnings,
    outcomes_of,
    refuse_idle,
    run_axis,
    twin_of,
)
from .dataset import add_warnings, as_dataset, check_names, flagged, outcome_attributes, why_undefined
from .design import Design
from .one_point import ERROR, derivative
from .refinement import Outcomes, float32_error
from .request import checked_design, chosen_gradients, last_days, length_of, suits_one_loop


def sweep(
    model: AbstractModel,
    vary: Any = None,
    outcomes: Sequence[str] | None = None,
    *,
    points: Any = None,
    posterior: Any = None,
    days: int | None = None,
    tolerance: float = TOLERANCE,
    trajectories: bool | Sequence[str] = False,
    gradients: bool | Sequence[str] = False,
    float32: bool = False,
    stochastic: int | None = None,
    stochastic_step: float | None = None,
    stochastic_rates: str | None = None,
    seed: int = 0,
    **where: Unpack[Where],
) -> xr.Dataset:
    """Run `model` at every combination of the values in `vary`, the rows of `points` and the draws.

    Each point's error is checked, and one that misses `tolerance` is run again with more care. Its `status`
    is then `ok`, `inaccurate`, `failed` or `invalid`. An outcome that is undefined is NaN, and no failure.

    **Arguments:**

    - `vary`: A list of values for each parameter: numbers, choices, flags, regions or schedules. A dict in
        place of a list gives the values names. A table is taken as `points`. A name such as `risk[north]` is
        one label of a parameter, here and in `points` and `gradients`.
    - `outcomes`: Which to work out. The default is all, and fewer are faster.
    - `points`: A data frame, a dict of columns or a file, with one row a point. See `vx.sample`.
    - `posterior`: A fit, its loaded result, or a dict of draws.
    - `days`, `tolerance`: As in `vx.simulate`.
    - `trajectories`: Compartments and series to keep as `NAME_by_day`, summed over labels. `True` keeps all.
    - `gradients`: Parameters to differentiate by, as `d_OUTCOME_d_NAME`. `True` means those varied.
    - `float32`: Use single precision, if a sample of the points shows that it meets the tolerance.
    - `stochastic`: Make this many stochastic runs at each point, along `draw`. `stochastic_step`,
        `stochastic_rates` and `seed` are the `step`, `rates` and `seed` of `vx.simulate_stochastic`.
    - `device`: `"cpu"`, `"gpu"` or one such as `"gpu:1"`. The default is all of JAX's default devices.
    - `scheduler`: A Dask client, or a scheduler's address.
    - `checkpoint`: A folder for finished chunks. The same call resumes from it.
    - `chunk_size`: The points in each chunk.
    - `progress`: Called with a stage, the points done and their total.

    **Returns:**

    A data set with a dimension for each parameter in `vary`, then `point`, then `draw`.
    """
    design = checked_design(model, vary, points, posterior, days, tolerance, where)
    if not design.axes:
        raise InputError(
            'There is nothing to vary. Give values, as in `vx.sweep(model, {"r0": [1.5, 2, 3]})`.'
        )
    if stochastic is None:
        refuse_idle(stochastic_step, stochastic_rates)
        dataset = swept(design, outcomes, days, tolerance, trajectories, gradients, float32, where)
    elif gradients:
        raise InputError(f"{NO_GRADIENT} Remove `gradients` or `stochastic`.")
    elif float32:
        raise InputError("A stochastic run needs float64 to count people exactly. Remove `float32`.")
    else:
        twin = twin_of(stochastic_step, stochastic_rates)
        dataset = _swept_runs(design, stochastic, twin, seed, outcomes, days, trajectories, where)
    for warning in [*flagged(dataset).values(), *dataset.attrs.pop("alerts")]:
        warn(warning)
    return dataset


def swept(
    design: Design,
    outcomes: Sequence[str] | None,
    days: int | None,
    tolerance: float,
    trajectories: bool | Sequence[str],
    gradients: bool | Sequence[str],
    float32: bool,
    where: Where,
    relative: bool = False,
) -> xr.Dataset:
    """A sweep that warns of nothing. The attribute `alerts` lists what went otherwise than was asked."""
    model = design.groups[0].model
    names = _in_common([chosen_outcomes(each, outcomes) for each in design.models])
    kept, by = chosen_trajectories(design.models, trajectories), chosen_gradients(design, gradients)
    numeric = [name for name in names if not structure(model).outcomes[name].labels]
    if not (names or kept) or (by and not numeric):
        raise InputError(f"Name at least one outcome{' that is a number' if by else ''} in `outcomes`.")
    described = {name: outcome_attributes(model, name) for name in names}
    for name in numeric:
        for other in by:
            described[derivative(name, other)] = {"role": "gradient", "of": name, "by": other}
    calendar = _add_trajectories(described, design, kept, days)
    work = Outcomes(names, days, tolerance, kept, by, relative, suits_one_loop(design))
    settings: dict[str, Any] = length_of(design, days) | {"tolerance": tolerance, "precision": "float64"}
    alerts, whole = [], list(dict.fromkeys(spec_of(model, name).name for name in by))
    for group in design.groups if by else ():
        corners, plan = [group.model, *group.extremes()], first_plan(group.model, days, tolerance)
        alerts += missed_jumps(corners, plan, whole, watched=[*numeric], searching=False)
    alerts = list(dict.fromkeys(alerts))
    if float32:
        error = float32_error(design.groups, work, None if where.get("scheduler") else where.get("device"))
        settings["float32_error"] = error
        if error <= tolerance:
            work, settings["precision"] = dataclasses.replace(work, float32=True), "float32"
        else:
            alerts.append(
                f"On a sample of the points, float32 was off by {error:.1e}, which is above the tolerance "
                f"of {tolerance:g}. The sweep ran in float64 instead."
            )
    done = execute(design.groups, work, **where)
    solved = done.results[STATUS] == Status.OK
    for name in names:
        if not np.isfinite(done.results[name][solved]).all():
            described[name]["undefined"] = why_undefined(model, name, first_plan(model, days, tolerance))
    dataset = as_dataset(design, done, described, settings).assign_coords(calendar)
    add_warnings(dataset, [*alerts, *flagged(dataset).values()])
    dataset.attrs["alerts"] = [*alerts, *done.notes]
    return dataset


def _swept_runs(
    design: Design,
    runs: Any,
    twin: Twin,
    seed: int,
    outcomes: Sequence[str] | None,
    days: int | None,
    trajectories: bool | Sequence[str],
    where: Where,
) -> xr.Dataset:
    """As `swept`, with stochastic runs along `draw`."""
    draws = run_axis(design.groups, design.posterior, runs)
    axes = [*(axis for axis in design.axes if axis.name != DRAW), draws]
    groups = [Group(it.model, axes, [*it.places[: len(axes) - 1], np.arange(runs)]) for it in design.groups]
    design = dataclasses.replace(design, axes=axes, groups=groups)
    model, seed, runs = groups[0].model, whole_number("seed", seed, 0), draws.length
    names = _in_common([outcomes_of(each, outcomes) for each in design.models])
    if not (kept := chosen_trajectories(design.models, trajectories)) and not names:
        raise InputError("Name at least one outcome in `outcomes`.")
    described = {name: _run_attributes(model, name) for name in names}
    calendar, work = _add_trajectories(described, design, kept, days), Runs(twin, days, names, kept)
    done = execute(groups, work, seed, COST, **where)
    for name in names:
        if not np.isfinite(done.results[name][done.results[STATUS] == Status.OK]).all():
            described[name]["undefined"] = work.why_undefined(model, name)
    done.results[ERROR] = np.full(len(design), np.nan)
    settings = length_of(design, days) | {"stochastic": runs, "stochastic_step": twin.step}
    settings |= {"stochastic_rates": twin.rates, "seed": seed, "precision": "float64"}
    dataset = as_dataset(design, done, described, settings).drop_vars(ERROR).assign_coords(calendar)
    dataset.attrs.pop("chatters", None)
    meaning = (
        f"Each setting has {runs:,} stochastic runs. Each run counts as a point, and `draw` numbers them."
    )
    add_warnings(dataset, [meaning, *cap_warnings(done.results), *flagged(dataset).values()])
    dataset.attrs["alerts"] = [*cap_warnings(done.results), *done.notes]
    return dataset


def _in_common(each: Sequence[Sequence[str]]) -> tuple[str, ...]:
    return tuple(name for name in each[0] if all(name in others for others in each))


def _add_trajectories(described: dict, design: Design, kept: Sequence[str], days: int | None) -> Any:
    """Complete `described`, check that it can be held, and return the coordinates by day."""
    model = design.models[0]
    all_days = np.arange(model.start_day, last_days(design, days)[-1] + 1)
    daily = labelled(model, all_days, dict.fromkeys(kept, all_days))
    described |= {by_day(name): daily[name].attrs | {"role": "trajectory", "of": name} for name in kept}
    check_names(design, [*described, *(["day", "date"] if kept else [])])
    check_memory(len(design), len(described) + len(design.varied) + 2 + len(kept) * (len(all_days) - 1))
    if not kept:
        return {}
    return daily.coords if len({each.origin for each in design.models}) == 1 else {"day": all_days}


def _run_attributes(model: AbstractModel, name: str) -> dict[str, Any]:
    if name not in DEFINITIONS:
        return outcome_attributes(model, name)
    about = {"role": "outcome", "units": DEFINITIONS[name]["unit"], "long_name": DEFINITIONS[name]["doc"]}
    return about | ({} if about["units"] else {"is_event": 1})
