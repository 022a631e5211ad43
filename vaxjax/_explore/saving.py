"""The page's state as a scenario file or a result folder, under a name that the page does not choose."""

import itertools
import os
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from .._errors import InputError
from .._results.kinds.run import run_scenario
from .._results.record import SCENARIO
from ..report._result import save_with_report
from ..scenario import Scenario

_FOLDER = Path("results")


def save(scenario: Scenario, as_folder: bool) -> dict[str, Any]:
    """Write under `results/`, where nothing is replaced, and say how to replay it."""
    name = scenario.path.parent.name if scenario.path and scenario.path.name == SCENARIO else scenario.name
    stems = (f"{name}-explore-{count}" for count in itertools.count(1))
    stem = next(it for it in stems if not any(os.path.lexists(_FOLDER / (it + end)) for end in ("", ".toml")))
    path, notes = _FOLDER / (stem if as_folder else f"{stem}.toml"), []
    if as_folder:
        record = run_scenario(scenario)
        save_with_report(record, path)
        notes = [f"Not to be trusted: {problem}" for problem in record.summary["problems"]]
    else:
        _write_scenario(scenario, path)
    return {"path": str(path.absolute()), "command": f"vaxjax run {shlex.quote(str(path))}", "notes": notes}


def _write_scenario(scenario: Scenario, path: Path) -> None:
    """It names its inputs where they are. A result folder holds copies of them."""

    def from_here(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: from_here(item) for key, item in value.items() if item is not None}
        if isinstance(value, list | tuple):
            return [from_here(item) for item in value]
        return _relative(value, path.parent) if isinstance(value, Path) else value

    document = from_here(scenario.document)
    file, mark, name = document["model"].rpartition(".py")
    if mark:
        document["model"] = _relative(Path(file + mark), path.parent) + name
    try:
        path.parent.mkdir(exist_ok=True)
        with path.open("x", encoding="utf-8") as out:
            out.write(tomli_w.dumps(document))
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Start the explorer in a folder that you can write to."
        ) from None


def _relative(path: Path, folder: Path) -> str:
    """Only what lies in the working folder moves with it."""
    is_near = path.is_relative_to(Path.cwd()) and not folder.is_symlink()
    return Path(os.path.relpath(path, folder) if is_near else path).as_posix()
