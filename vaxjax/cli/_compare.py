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
    from .._results.kinds.compare import compare_folders
    from ..report._result import save_with_report

    with collected_warnings() as caught:
        result = compare_folders(folders, out)
    result.summary["warnings"] += caught
    save_with_report(result, out)
    announce(result, out, json)
