"""`vaxjax sweep`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ._chunks import resumable
from ._execute import Job, execute
from ._options import Changes, Days, Json, Out, Posterior, Scheduler, Seed, Source, Stochastic, Tolerance


def _option(flag: str, metavar: str, text: str) -> Any:
    return Option(flag, metavar=metavar, help=text)


_VARY = "START:STOP:COUNT, with :log if wanted; a,b,c; or LOW:HIGH to sample. Repeatable."


def sweep(
    source: Source,
    vary: Annotated[list[str] | None, _option("--vary", "NAME=VALUES", _VARY)] = None,
    outcome: Annotated[
        list[str] | None, _option("--outcome", "NAME", "An outcome to keep. Repeatable. Default: all.")
    ] = None,
    days: Days = None,
    points: Annotated[Path | None, _option("--points", "FILE", "A table with one row a point.")] = None,
    samples: Annotated[
        int | None, _option("--samples", "N", "How many points to take from the ranges.")
    ] = None,
    sampling: Annotated[
        str | None, _option("--sampling", "METHOD", "sobol (default) or latin_hypercube.")
    ] = None,
    posterior: Posterior = None,
    stochastic: Stochastic = None,
    trajectory: Annotated[
        list[str] | None, _option("--trajectory", "NAME", "Keep this by day, or `all`. Repeatable.")
    ] = None,
    gradient: Annotated[
        list[str] | None, _option("--gradient", "NAME", "Differentiate by this parameter. Repeatable.")
    ] = None,
    threshold: Annotated[
        str | None, _option("--threshold", "NAME=LOW:HIGH", "Find the value that meets --target.")
    ] = None,
    target: Annotated[
        str | None, _option("--target", "OUTCOME=VALUE", "What the threshold must give.")
    ] = None,
    sensitivity: Annotated[str | None, _option("--sensitivity", "METHOD", "elasticities or sobol.")] = None,
    device: Annotated[
        str | None,
        _option("--device", "NAME", "cpu, gpu or one such as gpu:1. Default: a GPU if there is one."),
    ] = None,
    float32: Annotated[
        bool | None, Option("--float32", help="Use single precision, if a sample shows it to be accurate.")
    ] = None,
    chunk_size: Annotated[int | None, _option("--chunk-size", "N", "Points in each saved chunk.")] = None,
    scheduler: Scheduler = None,
    changes: Changes = None,
    seed: Seed = None,
    tolerance: Tolerance = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Run a scenario at many settings, find thresholds or measure sensitivity.

    After an interruption, the same command resumes from the chunks that were finished.
    """
    from .._results.kinds.sweep import sweep_scenario
    from .._results.record import Record

    def work(job: Job) -> Record:
        checkpoint = checkpoint_for(job.folder)
        return sweep_scenario(
            job.scenario, {"scheduler": scheduler, "checkpoint": checkpoint, "progress": job.progress}
        )

    table = {
        "vary": vary,
        "outcomes": outcome,
        "points": points,
        "samples": samples,
        "sampling": sampling,
        "trajectories": trajectory,
        "gradients": gradient,
        "threshold": threshold,
        "target": target,
        "sensitivity": sensitivity,
        "device": device,
        "float32": float32,
        "chunk_size": chunk_size,
    }
    flags = {"days": days, "posterior": posterior, "seed": seed, "tolerance": tolerance}
    flags["stochastic"] = stochastic
    with resumable() as checkpoint_for:
        execute(
            "sweep", work, source, changes, flags | {f"sweep.{k}": v for k, v in table.items()}, out, json
        )
