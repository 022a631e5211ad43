"""`vaxjax forecast`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from ._chunks import resumable
from ._execute import Job, execute
from ._options import Changes, Json, Out, Scheduler, Seed, Source, Tolerance


def forecast(
    source: Source,
    data: Annotated[
        Path | None, Option("--data", metavar="FILE", help="What was observed. Default: the region's deaths.")
    ] = None,
    by: Annotated[
        str | None, Option("--by", metavar="COLUMN", help="Forecast each place in this column on its own.")
    ] = None,
    origins: Annotated[
        str | None,
        Option(
            "--origins",
            metavar="FIRST:LAST",
            help="The last days that forecasts see, a week apart. Default: the data's end.",
        ),
    ] = None,
    weeks: Annotated[int | None, Option("--weeks", metavar="N", help="How far ahead. Default: 4.")] = None,
    method: Annotated[
        str | None,
        Option("--method", metavar="NAME", help="laplace or nuts. Default: the scenario's, or laplace."),
    ] = None,
    scheduler: Scheduler = None,
    changes: Changes = None,
    seed: Seed = None,
    tolerance: Tolerance = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Forecast the next weeks, or score forecasts from past weeks.

    After an interruption, the same command resumes from the fits that were finished.
    """
    from .._results.kinds.forecast import of_forecast
    from .._results.record import Record
    from ..scenario._forecast import forecast_scenario

    flags = {"fit.data": data, "fit.method": method, "seed": seed, "tolerance": tolerance}
    flags |= {"fit.by": by, "forecasts.origins": origins, "forecasts.weeks": weeks}
    with resumable() as chunks_beside:

        def work(job: Job) -> Record:
            where = {
                "scheduler": scheduler,
                "checkpoint": chunks_beside(job.folder),
                "progress": job.progress,
            }
            return of_forecast(job.scenario, forecast_scenario(job.scenario, where))

        execute("forecast", work, source, changes, flags, out, json)
