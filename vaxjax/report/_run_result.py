"""A run, or a projection over posterior draws, as a `Result`."""

from collections.abc import Callable, Sequence

import numpy as np

from .._outcomes import Status
from .._run import Run
from .._simulate import simulate
from .._structure import structure
from ..scenario import Scenario, scenario_of
from ._make import make_result, trajectory_table
from ._result import Result


def run_scenario(scenario: Scenario, progress: Callable[[str, int, int], None]) -> Result:
    """What `vaxjax run` does."""
    progress("Simulating", 0, 1)
    run = simulate(scenario.model, scenario.days, tolerance=scenario.settings.tolerance, throw=False)
    progress("Simulating", 1, 1)
    return _of_run(scenario, run)


def from_python(run: Run) -> Result:
    keys = {"days": int(run.days[-1]), "tolerance": run.diagnostics["tolerance"]}
    return _of_run(scenario_of(run.model, keys, _not_replayable(run)), run)


def _of_run(scenario: Scenario, run: Run) -> Result:
    dataset = run.to_xarray()
    # A switch that chatters cannot reach the tolerance, and its warning gives the accuracy reached.
    excused = run.status == Status.INACCURATE and run.model.discontinuity() is not None
    return make_result(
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
