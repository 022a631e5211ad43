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
from ..._uncertainty.projection import Projection, project
from ...scenario import Scenario
from ...scenario._from_python import scenario_of
from ..record import Record
from ..summary import make_record, trajectory_table


def run_scenario(scenario: Scenario, progress: Progress = no_progress) -> Record:
    """What `vaxjax run` does."""
    model, settings = scenario.model, scenario.settings
    if settings.stochastic:
        from .stochastic import run_stochastic

        return run_stochastic(scenario, settings.stochastic, progress)
    if scenario.posterior is not None:
        options = {
            "tolerance": settings.tolerance,
            "forecast": bool(settings.forecast),
            "seed": settings.seed,
        }
        return _of_projection(
            scenario, project(model, scenario.posterior, scenario.days, progress=progress, **options)
        )
    if settings.forecast:
        raise InputError("A forecast needs a fit. Add `--posterior DIR`.")
    progress("Simulating", 0, 1)
    run = simulate(model, scenario.days, tolerance=settings.tolerance, throw=False)
    progress("Simulating", 1, 1)
    return _of_run(scenario, run)


def from_python(made: Run | Projection) -> Record:
    days = made.days if isinstance(made, Run) else made.trajectories["day"]
    keys = {"days": int(days[-1]), "tolerance": made.diagnostics["tolerance"]}
    if isinstance(made, Run):
        return _of_run(scenario_of(made.model, keys, _not_replayable(made)), made)
    keys |= {"forecast": made.diagnostics["forecast"] or None, "seed": made.diagnostics["seed"]}
    return _of_projection(scenario_of(made.model, keys, posterior=made.posterior), made)


def _of_projection(scenario: Scenario, projection: Projection) -> Record:
    draws = {
        name: ("draw", values if values.dtype != object else [value or "" for value in values])
        for name, values in projection.draws.items()
    }
    return make_record(
        scenario,
        "run",
        outcomes=projection.outcomes,
        undefined=projection.undefined,
        diagnostics=projection.diagnostics,
        warnings=projection.warnings,
        problems=projection.problems,
        tables={"trajectory": trajectory_table(projection.trajectories)},
        data={"trajectory": projection.trajectories, "outcomes": xr.Dataset(draws)},
        extra={"quantiles": projection.quantiles},
    )


def _of_run(scenario: Scenario, run: Run) -> Record:
    dataset = run.to_xarray()
    # A switch that chatters cannot reach the tolerance, and its warning gives the accuracy reached.
    excused = run.status == Status.INACCURATE and run.model.discontinuity() is not None
    return make_record(
        scenario,
        "run",
        outcomes=run.outcomes,
        undefined=run.undefined,
        diagnostics=run.diagnostics,
        warnings=run.warnings,
        problems=[]
        if run.ok or excused
        else run.warnings[-1:] or [f"The solve is {run.diagnostics['status']}."],
        tables={"trajectory": trajectory_table(dataset)},
        data={"trajectory": dataset},
    )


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
