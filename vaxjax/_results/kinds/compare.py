"""A comparison of result folders as a `Record`."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

from ..._calibration.compare import compare
from ..._errors import InputError
from ..folder import SUMMARY, check_destination
from ..record import Record, read_record
from ..text_formats import jsonable


def compare_folders(folders: Sequence[Path], out: Path) -> Record:
    """What `vaxjax compare` does. `out` is where the result will be saved."""
    paths = [folder.resolve() for folder in folders]
    if len(set(paths)) < len(paths) or check_destination(out) in paths:
        raise InputError("Name each folder once, and choose an `--out` that is none of them.")
    is_unique = len({path.name for path in paths}) == len(paths)
    names = [
        path.name if is_unique else folder.as_posix() for folder, path in zip(folders, paths, strict=True)
    ]
    results = {name: read_record(folder) for name, folder in zip(names, folders, strict=True)}
    table, first = compare(results), results[names[0]].summary
    summaries = [result.summary for result in results.values()]
    synthetic = any(summary["about"]["synthetic"] for summary in summaries)
    provenance = {
        "checksums": {
            f"{name}/{SUMMARY}": hashlib.sha256((path / SUMMARY).read_bytes()).hexdigest()
            for name, path in zip(names, paths, strict=True)
        },
        "credits": list(
            dict.fromkeys(credit for summary in summaries for credit in summary["provenance"]["credits"])
        ),
        "not_replayable": ["It is made from other result folders: compare them again."],
    }
    summary = first | {
        "command": "compare",
        "kind": "compare",
        "model": ", ".join(dict.fromkeys(summary["model"] for summary in summaries)),
        "compared": names,
        "comparison": table.to_dict("records"),
        "warnings": table.attrs["warnings"],
        "problems": [],
        "about": first["about"] | {"title": None, "description": None, "synthetic": synthetic},
        "provenance": first["provenance"] | provenance,
    }
    summary |= {
        key: {} for key in ("outcomes", "undefined", "diagnostics", "parameters", "settings", "quantiles")
    }
    return Record(jsonable(summary), {"comparison": table})
