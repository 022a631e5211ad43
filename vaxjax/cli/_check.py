"""`vaxjax check`."""

from typing import Annotated

import typer
from typer import Argument, Option

from ._exits import BAD_INPUT
from ._options import Changes


def check(
    source: Annotated[
        str, Argument(metavar="FILE_OR_SCENARIO", help="A data file, a region's folder or a scenario.")
    ],
    purpose: Annotated[
        str | None,
        Option(
            "--as",
            metavar="NAME",
            help="What a file holds: doses, population, contacts, ifr, restrictions, or a series.",
        ),
    ] = None,
    changes: Changes = None,
) -> None:
    """Show what is read from data, and the options to paste.

    For a file, `--set` takes read options, as in `--set filter.location=Peru`.
    """
    from ._check_report import check_source

    if not check_source(source, purpose, changes or []):
        raise typer.Exit(BAD_INPUT)
