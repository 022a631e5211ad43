"""`vaxjax init`."""

from pathlib import Path
from typing import Annotated

import typer


def init(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")]) -> None:
    """Write a working scenario and region to edit."""
    from ..scenario._starter import write_starter

    scenario = write_starter(folder)
    typer.echo(
        f"Wrote {scenario} and the tables in {folder / 'region'}. Their numbers are made up.\n"
        "In that folder, try:\n"
        "  vaxjax run scenario.toml\n"
        "  vaxjax fit scenario.toml --out results/fit\n"
        "  vaxjax optimise scenario.toml --posterior results/fit"
    )
