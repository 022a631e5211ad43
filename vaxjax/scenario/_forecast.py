"""`vx.forecast`. It lies here because it takes a scenario as well as a model."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._calibration.backtest.result import Forecast
from .._calibration.backtest.run import OPTIONS, run_forecasts
from .._errors import warn
from .._model.model import AbstractModel
from .._types import Progress, no_progress
from ._scenario import Scenario, load_scenario
from ._table import fault

# These say how one fit is scored or searched, and change nothing in a forecast.
_IDLE = (
    "data",
    "hold_out_weeks",
    "loss",
    "device",
    "algorithm",
    "particles",
    "distance",
    "threshold",
    "budget",
)


def forecast(
    model: AbstractModel | Scenario | str | os.PathLike,
    data: Any = None,
    *,
    by: str | None = None,
    origins: Any = None,
    weeks: int | None = None,
    window_weeks: int | None = None,
    method: str | None = None,
    seed: int | None = None,
    scheduler: Any = None,
    checkpoint: str | os.PathLike | None = None,
    progress: Progress = no_progress,
    **fit: Any,
) -> Forecast:
    """Fit at each origin to the data up to then, forecast the next weeks, and score those that are known.

    A running total is forecast as each week's count, and anything else as its level on the week's last day.
    Every series in `observe` is forecast, except an optional one such as `"cases?"`, which only informs.

    **Arguments:**

    - `model`: A model, or a scenario or its name, such as `"weekly_deaths"`. A scenario's `[fit]` and
        `[forecasts]` tables give the defaults of the other arguments.
    - `data`: As in `vx.fit`. A column `population` sets that parameter.
    - `by`: A column, each of whose labels is a place to forecast on its own.
    - `origins`: The last day that each forecast may see: a date, a list of them, or `"FIRST:LAST"` or such a
        pair for every week between. The default is the end of the data.
    - `weeks`: How many weeks to forecast. The default is 4.
    - `window_weeks`: Fit only so many weeks before each origin. A model with no calendar and no schedule then
        starts as the window opens. The default is to fit them all.
    - `method`: `laplace`, the default, or `nuts`.
    - `scheduler`, `checkpoint`: A Dask cluster, and a folder of finished work to resume from, as in a sweep.
    - `**fit`: `observe`, `priors`, `drift`, `likelihood`, `read` and the other arguments that describe a fit,
        and its `starts`, `draws`, `chains` and `warmup`.
    """
    own = {"by": by, "origins": origins, "weeks": weeks, "window_weeks": window_weeks, "method": method}
    given = {name: value for name, value in (own | {"seed": seed} | fit).items() if value is not None}
    where: Any = {"scheduler": scheduler, "checkpoint": checkpoint, "progress": progress}
    if isinstance(model, str | os.PathLike):
        model = load_scenario(model if isinstance(model, str) else Path(model))
    if isinstance(model, Scenario):
        made = forecast_scenario(model, where, data, given)
    else:
        made = run_forecasts(model, data, given, where)
    for problem in made.problems:
        warn(problem)
    return made


def forecast_scenario(
    scenario: Scenario, where: Any, data: Any = None, changes: Mapping[str, Any] = {}
) -> Forecast:
    for key in ("posterior", "stochastic"):
        if getattr(scenario.settings, key) is not None:
            raise fault(
                scenario.label, key, "A forecast makes its own fits, of the equations. Remove this key."
            )
    table = scenario.table("fit")
    given = {name: getattr(table, name) for name in table.model_fields_set if name not in _IDLE}
    for name in (name for name, value in given.items() if value and name not in OPTIONS):
        raise fault(scenario.label, f"fit.{name}", "A forecast does not support this. Remove it.")
    given |= table.model_dump(include={"drift"}) | scenario.table("forecasts").model_dump(exclude_none=True)
    given |= {"seed": scenario.settings.seed, "tolerance": scenario.settings.tolerance} | dict(changes)
    given = {
        name: value
        for name, value in given.items()
        if value is not None and (name in OPTIONS or name in changes)
    }
    return run_forecasts(scenario.model, table.data if data is None else data, given, where)
