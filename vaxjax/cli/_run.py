"""`vaxjax run`."""

from typing import Annotated

from typer import Option

from ._execute import Job, execute
from ._options import Changes, Days, Json, Out, Posterior, Seed, Source, Stochastic, Tolerance


def run(
    source: Source,
    days: Days = None,
    posterior: Posterior = None,
    stochastic: Stochastic = None,
    forecast: Annotated[
        bool | None, Option("--forecast", help="Let the posterior's drift keep walking past the data.")
    ] = None,
    by: Annotated[
        list[str] | None,
        Option(
            "--by", metavar="AXIS", help="Keep this axis over a posterior or stochastic runs. Repeatable."
        ),
    ] = None,
    changes: Changes = None,
    seed: Seed = None,
    tolerance: Tolerance = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Simulate a scenario."""
    from .._compiler.program_cache import keeping_programs
    from .._results.kinds.run import run_scenario
    from .._results.record import Record

    def work(job: Job) -> Record:
        with keeping_programs():
            if runs := job.scenario.settings.stochastic:
                from .._results.kinds.stochastic import run_stochastic

                return run_stochastic(job.scenario, runs, job.progress)
            return run_scenario(job.scenario, job.progress)

    flags = {"days": days, "posterior": posterior, "forecast": forecast, "seed": seed, "tolerance": tolerance}
    flags |= {"stochastic": stochastic, "by": by}
    execute("run", work, source, changes, flags, out, json)
