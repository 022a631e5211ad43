"""`vx.sweep` with stochastic runs at each point."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._errors import InputError
from .._model.labelled import labelled
from .._solver.outcomes import Status
from .._sweep._dataset import add_warnings, as_dataset, check_names, flagged, outcome_attributes
from .._sweep._design import Design
from .._sweep._execute import Where, execute, whole_number
from .._sweep._kernel import ERROR, STATUS, by_day
from .._sweep._limits import check_memory
from .._sweep._request import chosen_trajectories, last_days, length_of
from ._fade_out import DEFINITIONS
from ._runs import COST
from ._twin import Twin
from ._work import Runs, cap_warnings, outcomes_of


def swept(
    design: Design,
    twin: Twin,
    seed: int,
    outcomes: Sequence[str] | None,
    days: int | None,
    trajectories: bool | Sequence[str],
    where: Where,
) -> xr.Dataset:
    """The runs lie along `draw`. The attribute `alerts` lists what went otherwise than was asked."""
    model, seed, runs = design.groups[0].model, whole_number("seed", seed, 0), design.shape[-1]
    each = [outcomes_of(group.model, outcomes) for group in design.groups]
    names = tuple(name for name in each[0] if all(name in others for others in each))
    if not (kept := chosen_trajectories(design, trajectories)) and not names:
        raise InputError("Name at least one outcome in `outcomes`.")
    described = {name: _attributes(model, name) for name in names}
    all_days = np.arange(model.start_day, last_days(design, days)[-1] + 1)
    daily = labelled(model, all_days, dict.fromkeys(kept, all_days))
    described |= {by_day(name): daily[name].attrs | {"role": "trajectory", "of": name} for name in kept}
    check_names(design, [*described, *(["day", "date"] if kept else [])])
    check_memory(len(design), len(described) + len(design.varied) + 2 + len(kept) * len(all_days))
    work = Runs(twin, days, names, kept)
    done = execute(design, work, seed, COST, **where)
    for name in names:
        if not np.isfinite(done.results[name][done.results[STATUS] == Status.OK]).all():
            described[name]["undefined"] = work.why_undefined(model, name)
    done.results[ERROR] = np.full(len(design), np.nan)
    settings: dict[str, Any] = {
        "stochastic": runs,
        "stochastic_step": twin.step,
        "stochastic_rates": twin.rates,
        "seed": seed,
    }
    settings["precision"] = "float64"
    dataset = as_dataset(design, done, described, length_of(design, days) | settings).drop_vars(ERROR)
    if kept:
        has_one_calendar = len({group.model.origin for group in design.groups}) == 1
        dataset = dataset.assign_coords(daily.coords if has_one_calendar else {"day": all_days})
    dataset.attrs.pop("chatters", None)
    meaning = (
        f"Each setting has {runs:,} stochastic runs. Each run counts as a point, and `draw` numbers them."
    )
    add_warnings(dataset, [meaning, *cap_warnings(done.results), *flagged(dataset).values()])
    dataset.attrs["alerts"] = [*cap_warnings(done.results), *done.notes]
    return dataset


def _attributes(model: Any, name: str) -> dict[str, Any]:
    if name not in DEFINITIONS:
        return outcome_attributes(model, name)
    about = {"role": "outcome", "units": DEFINITIONS[name]["unit"], "long_name": DEFINITIONS[name]["doc"]}
    return about | ({} if about["units"] else {"is_event": 1})
