"""A scenario as files that give the same result wherever they are moved."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w
import xarray as xr

from ..scenario._draws import DRAWS
from ..scenario._model_file import file_of, files_of
from ..scenario._parameters import plain_values
from ..scenario._scenario import Scenario
from .netcdf import netcdf
from .record import SCENARIO


def archive(scenario: Scenario) -> dict[str, bytes]:
    """`scenario.toml` with the defaults written out, and the files in `inputs/` that it names."""
    files: dict[str, bytes] = {}
    names: dict[Path, str] = {}
    held = dict(scenario.files)
    if scenario.settings.posterior and scenario.posterior is not None:
        held[scenario.settings.posterior] = netcdf(
            xr.DataTree.from_dict({DRAWS: scenario.posterior.to_xarray()})
        )

    def copied(path: Path) -> str:
        within = {file.name: content for file, content in held.items() if file.parent == path}
        if path not in held and not within:
            return path.as_posix()
        # The model may have read a later version of a file that the scenario also names.
        if path not in names or files.get(names[path]) != held.get(path):
            own_name = Path("posterior.nc") if path == scenario.settings.posterior else path
            names[path] = _free_name(own_name, ["/".join(name.split("/")[:2]) for name in names.values()])
            if path in held:
                files[names[path]] = held[path]
            else:
                files.update({f"{names[path]}/{name}": content for name, content in within.items()})
        return names[path]

    def relative(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: relative(item) for key, item in value.items() if item is not None}
        if isinstance(value, list | tuple):
            return [relative(item) for item in value]
        return copied(value) if isinstance(value, Path) else value

    document = dict(scenario.document)
    given = document.get("parameters", {})
    # With a posterior, a parameter that is written down counts as set.
    defaults = {} if scenario.posterior else plain_values(scenario.model)
    document["parameters"] = {
        **given,
        **{name: value for name, value in defaults.items() if name not in given},
    }
    if origin := file_of(type(scenario.model)):
        # These find each other by their places, so they keep them.
        own = files_of(type(scenario.model))
        levels = zip(*(path.parent.parts[1:] for path in own), strict=False)
        depth = len(list(itertools.takewhile(lambda level: len(set(level)) == 1, levels)))
        names |= {path: "/".join(("inputs", *path.parts[1 + depth :])) for path in own}
        files |= {names[path]: content for path, content in own.items()}
        document["model"] = names[origin[0]] + document["model"].removeprefix(str(origin[0]))
    remarks = "".join(f"# {' '.join(reason.split())}\n" for reason in scenario.not_replayable)
    text = remarks + tomli_w.dumps(relative(document))
    return {SCENARIO: text.encode(errors="replace"), **files}


def _free_name(path: Path, taken: list[str]) -> str:
    """Names that differ only in case are one file on some disks."""
    suffixes = itertools.chain([""], (f"-{count}" for count in itertools.count(2)))
    names = (f"inputs/{path.stem or 'input'}{suffix}{path.suffix}" for suffix in suffixes)
    return next(name for name in names if name.lower() not in map(str.lower, taken))
