"""`vaxjax optimise`."""

from typing import Annotated

from typer import Option

from ._execute import Job, execute
from ._options import Changes, Days, Json, Out, Posterior, Seed, Source, Tolerance


def optimise(
    source: Source,
    posterior: Posterior = None,
    days: Days = None,
    starts: Annotated[
        int | None, Option("--starts", metavar="N", help="How many starts to search from.")
    ] = None,
    draws: Annotated[int | None, Option("--draws", metavar="N", help="How many draws to search on.")] = None,
    trade_off: Annotated[
        int | None, Option("--trade-off", metavar="N", help="Also trace the least harm at N costs.")
    ] = None,
    changes: Changes = None,
    seed: Seed = None,
    tolerance: Tolerance = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Find the best policy within limits."""
    from .._results.kinds.optimise import optimise_scenario
    from .._results.record import Record

    def work(job: Job) -> Record:
        return optimise_scenario(job.scenario, job.progress)

    flags = {"days": days, "posterior": posterior, "seed": seed, "tolerance": tolerance}
    flags |= {"optimise.starts": starts, "optimise.draws": draws, "optimise.trade_off": trade_off}
    execute("optimise", work, source, changes, flags, out, json)
