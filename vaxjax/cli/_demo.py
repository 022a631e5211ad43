"""`vaxjax demo`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from ._execute import collected_warnings, show_warnings
from ._exits import UNTRUSTED
from ._options import Seed
from ._progress import progress_bars


def demo(
    region: Annotated[
        str, Option("--region", metavar="NAME", help="example is synthetic and offline. Try london.")
    ] = "example",
    seed: Seed = None,
    out: Annotated[Path, Option("--out", metavar="DIR", help="Where the results go.")] = Path(
        "results", "demo"
    ),
) -> None:
    """Simulate, fit, then optimise restrictions under the fit."""
    from ..report._page import SYNTHETIC
    from ._demo_steps import demonstrate

    # Each result holds its own warnings.
    with collected_warnings(), progress_bars() as progress:
        lines, results, report = demonstrate(region, out, seed or 0, progress)
    show_warnings(results)
    synthetic = [SYNTHETIC] if results[0].summary["about"]["synthetic"] else []
    typer.echo("\n".join([*lines, *synthetic, f"Report: {report}"]))
    if not all(result.trusted for result in results):
        raise typer.Exit(UNTRUSTED)
