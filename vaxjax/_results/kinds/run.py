"""A run, or a projection over posterior draws, as a `Record`."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ..._errors import InputError
from ..._model.structure import structure
from ..._solver.outcomes import Status
from ..._solver.run import Run
from ..._solver.simulate import simulate
from ..._types import Progress, no_progress
from ..._uncertainty.projection import Projection, chosen_axes, project
from ...scenario import Scenario
from ...scenario._from_python import scenario_of
from ..record import Record
from ..summary import findings, make_record, trajectory_table


def run_scenario(scenario: Scenario, progress: Progress = no_progress) -> Record:
    """What `vaxjax run` does with the equations."""
    return _record(scenario, solved(scenario, progress, scenario.settings.by or ()))


def solved(scenario: Scenario, progress: Progress = no_progress, by: Sequence[str] = ()) -> Run | Projection:
    model, days, settings = scenario.model, scenario.days, scenario.settings
    if scenario.posterior is not None:
        options = {
            "tolerance": settings.tolerance,
            "forecast": bool(settings.forecast),
            "seed": settings.seed,
        }
        return project(model, scenario.posterior, days, by=by, progress=progress, **options)
    if settings.forecast:
        raise InputError("A forecast needs a fit. Add `--posterior DIR`.")
    chosen_axes(model, by, 1, 1)  # One run keeps every axis, but a misspelt one is still a mistake.
    progress("Simulating", 0, 1)
    run = simulate(model, days, tolerance=settings.tolerance, throw=False)
    progress("Simulating", 1, 1)
    return run


def from_python(made: Run | Projection) -> Record:
    days = made.days if isinstance(made, Run) else made.trajectories["day"]
    keys = {"days": int(days[-1]), "tolerance": made.diagnostics["tolerance"]}
    if isinstance(made, Run):
        return _record(scenario_of(made.model, keys, _not_replayable(made)), made)
    keys |= {"forecast": made.diagnostics["forecast"] or None, "seed": made.diagnostics["seed"]}
    keys["by"] = made.diagnostics.get("by")
    return _record(scenario_of(made.model, keys, posterior=made.posterior), made)


def outcome_draws(draws: dict[str, np.ndarray], axis: str) -> xr.Dataset:
    """netCDF has no `None`, so a text that is undefined becomes empty."""
    stored = {
        name: [value or "" for value in values] for name, values in draws.items() if values.dtype == object
    }
    return xr.Dataset({name: (axis, values) for name, values in (draws | stored).items()})


def _record(scenario: Scenario, made: Run | Projection) -> Record:
    found = findings(made)
    if isinstance(made, Projection):
        data = {"trajectory": made.totals, "outcomes": outcome_draws(made.draws, "draw")}
        data |= {"by_label": made.trajectories} if "by" in made.diagnostics else {}
        found["extra"] = {"quantiles": made.quantiles}
    else:
        data = {"trajectory": made.to_xarray()}
        # A switch that chatters cannot reach the tolerance, and its warning gives the accuracy reached.
        excused = made.status == Status.INACCURATE and made.model.discontinuity() is not None
        if not (made.ok or excused):
            found["problems"] = made.warnings[-1:] or [f"The solve is {made.diagnostics['status']}."]
    tables = {"trajectory": trajectory_table(data["trajectory"])}
    return make_record(scenario, "run", tables=tables, data=data, **found)


def _not_replayable(run: Run) -> Sequence[str]:
    """A run does not record all of its options, so repeat it without them and compare."""
    again = simulate(run.model, int(run.days[-1]), tolerance=run.diagnostics["tolerance"], throw=False)
    names = list(structure(run.model).compartments)
    if len(again.days) == len(run.days) and all(
        np.abs(again[name] - run[name]).max()
        <= 2 * run.diagnostics["tolerance"] * np.abs(run[name]).max() + 1e-12
        for name in names
    ):
        return []
    return ["The run had its own start or solver, which a scenario cannot hold."]
