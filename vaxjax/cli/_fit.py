"""`vaxjax fit`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from ._chunks import resumable
from ._execute import Job, execute
from ._options import Changes, Json, Out, Seed, Source, Tolerance


def fit(
    source: Source,
    data: Annotated[
        Path | None, Option("--data", metavar="FILE", help="What was observed. Default: the region's deaths.")
    ] = None,
    method: Annotated[
        str | None, Option("--method", metavar="NAME", help="nuts (the default), laplace, map, prior or abc.")
    ] = None,
    by: Annotated[
        str | None,
        Option("--by", metavar="COLUMN", help="Fit each series that this column of the data names."),
    ] = None,
    pool: Annotated[
        list[str] | None,
        Option(
            "--pool", metavar="NAME", help="With --by: let the series borrow in this parameter. Repeatable."
        ),
    ] = None,
    loss: Annotated[
        str | None, Option("--loss", metavar="NAME", help="What map minimises: posterior, wmape or squared.")
    ] = None,
    hold_out_weeks: Annotated[
        int | None, Option("--hold-out-weeks", metavar="N", help="Forecast and score the last weeks.")
    ] = None,
    algorithm: Annotated[
        str | None, Option("--algorithm", metavar="NAME", help="For abc: smc (the default) or rejection.")
    ] = None,
    particles: Annotated[
        int | None, Option("--particles", metavar="N", help="For abc: the draws to keep. Default: 1000.")
    ] = None,
    distance: Annotated[
        str | None, Option("--distance", metavar="NAME", help="For abc: wmape (the default), mae or rmse.")
    ] = None,
    threshold: Annotated[
        float | None, Option("--threshold", metavar="X", help="For abc: the distance to reach.")
    ] = None,
    budget: Annotated[
        int | None, Option("--budget", metavar="N", help="For abc: the most simulations.")
    ] = None,
    stochastic: Annotated[
        bool, Option("--stochastic", help="For abc: make a random run with whole people at each proposal.")
    ] = False,
    scheduler: Annotated[
        str | None,
        Option("--scheduler", metavar="ADDRESS", help="For abc or --by: run on this Dask cluster."),
    ] = None,
    changes: Changes = None,
    seed: Seed = None,
    tolerance: Tolerance = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Calibrate a scenario to data.

    After an interruption of fits with --by, the same command resumes from the series that were finished.
    """
    from .._calibration.result import FitInterrupted
    from .._results.kinds.fit import fit_scenario, of_fit
    from .._results.record import Record
    from ..report._result import save_with_report

    def work(job: Job) -> Record:
        try:
            return fit_scenario(job.scenario, job.progress, scheduler, checkpoint_for(job.folder))
        except FitInterrupted as stop:
            partial = of_fit(job.scenario, stop.fit)
            if not (job.folder / "summary.json").exists():
                return partial
            # Unfinished work must not replace a finished result.
            beside = save_with_report(partial, job.folder.with_name(f"{job.folder.name}-interrupted"))
            typer.echo(f"The work finished so far is in {beside}.", err=True)
            raise

    own = {"data": data, "method": method, "loss": loss, "hold_out_weeks": hold_out_weeks}
    own |= {"algorithm": algorithm, "particles": particles, "distance": distance}
    own |= {"threshold": threshold, "budget": budget, "by": by, "pool": pool}
    flags = {f"fit.{key}": value for key, value in own.items()} | {"seed": seed, "tolerance": tolerance}
    flags["stochastic"] = 1 if stochastic else None
    with resumable() as checkpoint_for:
        execute("fit", work, source, changes, flags, out, json)
