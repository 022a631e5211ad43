"""`vx.sweep`."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import xarray as xr

from .._errors import InputError, warn
from .._model.labelled import labelled
from .._model.model import AbstractModel
from .._model.structure import structure
from .._solver.outcomes import Status, chosen_outcomes
from .._solver.plan import TOLERANCE, first_plan
from ._dataset import (
    add_warnings,
    as_dataset,
    check_names,
    flagged,
    outcome_attributes,
    why_undefined,
)
from ._design import Design
from ._execute import Where, execute
from ._float32 import float32_error
from ._kernel import STATUS, by_day, derivative
from ._limits import check_memory
from ._request import (
    checked_design,
    chosen_gradients,
    chosen_trajectories,
    last_days,
    length_of,
    suits_one_loop,
)
from ._settle import Outcomes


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
        place of a list gives the values names. A table is taken as `points`.
    - `outcomes`: Which to work out. The default is all, and fewer are faster.
    - `points`: A data frame, a dict of columns or a file, with one row a point. See `vx.sample`.
    - `posterior`: A fit, its loaded result, or a dict of draws.
    - `days`, `tolerance`: As in `vx.simulate`.
    - `trajectories`: Compartments and series to keep as `NAME_by_day`, summed over ages. `True` keeps all.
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
    # Imported here, because the twin is built on this package.
    from .._stochastic import _sweep, _twin, _work

    if stochastic is None:
        _twin.refuse_idle(stochastic_step, stochastic_rates)
        dataset = swept(design, outcomes, days, tolerance, trajectories, gradients, float32, where)
    elif gradients:
        raise InputError(f"{_twin.NO_GRADIENT} Remove `gradients` or `stochastic`.")
    elif float32:
        raise InputError("A stochastic run needs float64 to count people exactly. Remove `float32`.")
    else:
        twin = _twin.twin_of(stochastic_step, stochastic_rates)
        runs = _work.design_with_runs(design, stochastic)
        dataset = _sweep.swept(runs, twin, seed, outcomes, days, trajectories, where)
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
    each = [chosen_outcomes(group.model, outcomes) for group in design.groups]
    names = tuple(name for name in each[0] if all(name in others for others in each))
    kept, by = chosen_trajectories(design, trajectories), chosen_gradients(design, gradients)
    numeric = [name for name in names if not structure(model).outcomes[name].labels]
    if not (names or kept) or (by and not numeric):
        raise InputError(f"Name at least one outcome{' that is a number' if by else ''} in `outcomes`.")
    ends = last_days(design, days)
    daily = labelled(model, np.arange(model.start_day, ends[-1] + 1), {}) if kept else None
    described = {name: outcome_attributes(model, name) for name in names}
    for name in numeric:
        for other in by:
            described[derivative(name, other)] = {"role": "gradient", "of": name, "by": other}
    for name in kept:
        about = labelled(model, np.zeros(1, int), {name: np.zeros(1)})[name].attrs
        described[by_day(name)] = about | {"role": "trajectory", "of": name}
    check_names(design, [*described, *(["day", "date"] if kept else [])])
    length = ends[-1] - model.start_day
    check_memory(len(design), len(described) + len(design.varied) + 2 + len(kept) * length)
    work = Outcomes(names, days, tolerance, kept, by, relative, suits_one_loop(design))
    settings: dict[str, Any] = length_of(design, days) | {"tolerance": tolerance, "precision": "float64"}
    alerts = []
    if float32:
        error = float32_error(design, work, None if where.get("scheduler") else where.get("device"))
        settings["float32_error"] = error
        if error <= tolerance:
            work, settings["precision"] = dataclasses.replace(work, float32=True), "float32"
        else:
            alerts.append(
                f"On a sample of the points, float32 was off by {error:.1e}, which is above the tolerance "
                f"of {tolerance:g}. The sweep ran in float64 instead."
            )
    done = execute(design, work, **where)
    solved = done.results[STATUS] == Status.OK
    for name in names:
        if not np.isfinite(done.results[name][solved]).all():
            described[name]["undefined"] = why_undefined(model, name, first_plan(model, days, tolerance))
    dataset = as_dataset(design, done, described, settings)
    if daily is not None:
        has_one_calendar = len({group.model.origin for group in design.groups}) == 1
        dataset = dataset.assign_coords(daily.coords if has_one_calendar else {"day": daily["day"].values})
    add_warnings(dataset, [*alerts, *flagged(dataset).values()])
    dataset.attrs["alerts"] = [*alerts, *done.notes]
    return dataset
