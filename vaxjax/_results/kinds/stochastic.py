"""Stochastic runs as a `Record`, with the equations' answer beside them."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..._solver.outcomes import Status
from ..._solver.run import Run
from ..._stochastic import DEFINITIONS, StochasticRuns, simulate_stochastic
from ..._types import Progress
from ..._uncertainty.projection import STATISTICS, summarised
from ...scenario import Scenario
from ...scenario._from_python import scenario_of
from ..record import Record
from ..summary import findings, make_record, trajectory_table
from .run import outcome_draws, solved


def run_stochastic(scenario: Scenario, runs: int, progress: Progress) -> Record:
    """What `vaxjax run --stochastic` does."""
    settings = scenario.settings
    made = simulate_stochastic(
        scenario.model,
        runs,
        scenario.days,
        step=settings.stochastic_step,
        rates=settings.stochastic_rates or "exponential",
        seed=settings.seed,
        by=settings.by or (),
        posterior=scenario.posterior,
        forecast=bool(settings.forecast),
        progress=progress,
    )
    return _result(scenario, made)


def from_python(made: StochasticRuns) -> Record:
    found = made.diagnostics
    keys = {"days": int(made.trajectories["day"][-1]), "seed": found["seed"], "stochastic": found["runs"]}
    keys |= {"stochastic_step": found["step_days"], "stochastic_rates": found["rates"]}
    keys |= {"forecast": True} if found["forecast"] else {}
    keys["by"] = found.get("by") or None
    return _result(scenario_of(made.model, keys, [], made.posterior), made)


def _result(scenario: Scenario, made: StochasticRuns) -> Record:
    ok = made.status == Status.OK
    runs = made.trajectories.isel(run=ok)
    kept = _totals(runs)
    bands = _bands(kept)
    daily = _bands(kept[[name for name in kept.data_vars if kept[name].attrs["cumulative"]]].diff("day"))
    curves, outcomes, warnings = _equations(scenario)
    table = trajectory_table(bands)
    beside = {f"{name}_median": bands[name].sel(statistic="median").to_numpy() for name in bands.data_vars}
    beside |= {f"{name}_ode": curves[name].to_numpy() for name in bands.data_vars if name in curves}
    draws = outcome_draws(made.draws, "run")
    statuses = [Status(status).name.lower() for status in made.status]
    return make_record(
        scenario,
        "run",
        kind="stochastic",
        **findings(made, warnings=[*made.warnings, *warnings]),
        tables={
            "trajectory": pd.concat([table, pd.DataFrame(beside)], axis=1),
            "runs": pd.DataFrame({"run": np.arange(len(ok)), **draws.data_vars, "status": statuses}),
        },
        data={"trajectory": bands, "daily": daily, "ode": curves, "outcomes": draws}
        | ({"by_label": _bands(runs)} if made.diagnostics.get("by") else {}),
        definitions={name: DEFINITIONS[name] for name in made.draws if name in DEFINITIONS},
        extra={"quantiles": made.quantiles, "fade_out": made.fade_out, "ode": outcomes},
    )


def _totals(dataset: xr.Dataset) -> xr.Dataset:
    axes = [name for name in dataset.dims if name not in ("run", "day")]
    return dataset.sum(axes, skipna=False, keep_attrs=True) if axes else dataset


def _bands(runs: xr.Dataset) -> xr.Dataset:
    variables = {
        name: (("statistic", *variable.dims[1:]), summarised(variable.to_numpy()), variable.attrs)
        for name, variable in runs.data_vars.items()
    }
    coordinates = {name: values for name, values in runs.coords.items() if name != "run"}
    return xr.Dataset(variables, coordinates | {"statistic": list(STATISTICS)}, runs.attrs)


def _equations(scenario: Scenario) -> tuple[xr.Dataset, dict[str, Any], list[str]]:
    """The ODE's curves, outcomes and troubles. Over a posterior they are medians."""
    if isinstance(found := solved(scenario), Run):
        curves, outcomes = _totals(found.to_xarray()), found.outcomes
        troubles = () if found.ok else found.warnings[-1:]
    else:
        curves, troubles = found.trajectories.sel(statistic="median", drop=True), found.problems
        outcomes = found.outcomes | {name: levels["median"] for name, levels in found.quantiles.items()}
    shown = {
        name: value if isinstance(value, str | None) else float(value) if math.isfinite(value) else None
        for name, value in outcomes.items()
    }
    return curves, shown, [f"In the ODE that is shown beside the runs: {text}" for text in troubles]
