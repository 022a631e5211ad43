"""`vaxjax compare`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ._execute import announce, collected_warnings
from ._options import Json


def compare(
    folders: Annotated[
        list[Path], Argument(metavar="DIR...", help="Fits to the same data, or runs on one posterior.")
    ],
    out: Annotated[Path, Option("--out", metavar="DIR", help="The result folder.")] = Path(
        "results", "compare"
    ),
    json: Json = False,
) -> None:
    """Compare fits, or the runs of one fit."""
    from ..report._compare_result import compare_folders

    with collected_warnings() as caught:
        result = compare_folders(folders, out)
    result.summary["warnings"] += caught
    result.save(out)
    announce(result, out, json)
