"""From a scenario and what a tool found to a `Record`."""

import datetime
import hashlib
import importlib.metadata
import platform
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .. import __version__
from .._model.axes import names_in
from .._model.labelled import people_unit
from .._model.model import AbstractModel, model_name, region_of
from .._model.parameter import specs
from .._model.region import Region
from .._model.structure import structure
from ..scenario import Scenario
from ..scenario._parameters import is_folder, written
from .inputs import archive
from .record import FITTED, FORMAT, SCENARIO, Record, changed_inputs
from .text_formats import jsonable

_LIBRARIES = ("jax", "jaxlib", "diffrax", "equinox", "numpy", "numpyro", "optax")


def make_record(
    scenario: Scenario,
    command: str,
    *,
    kind: str | None = None,
    outcomes: Mapping[str, Any] | None = None,
    undefined: Mapping[str, str] | None = None,
    diagnostics: Mapping[str, Any] | None = None,
    warnings: Sequence[str] = (),
    problems: Sequence[str] = (),
    tables: Mapping[str, pd.DataFrame] | None = None,
    data: Mapping[str, xr.Dataset] | xr.DataTree | None = None,
    definitions: Mapping[str, Mapping[str, str]] | None = None,
    extra: Mapping[str, Any] | None = None,
) -> Record:
    """The result of `command`, with the scenario's parameters, inputs and provenance filled in.

    **Arguments:**

    - `kind`: Which story its report tells. The default is the command's.
    - `undefined`: Why each outcome that is not a number is not.
    - `problems`: Why the result is not to be trusted. Any of these gives exit status 3.
    - `tables`: Each becomes `<name>.csv`, without its index.
    - `data`: The groups of `result.nc`.
    - `definitions`: The `unit` and `doc` of outcomes that are the tool's and not the model's.
    - `extra`: Further entries of the summary.
    """
    model, inputs = scenario.model, archive(scenario)
    changed = changed_inputs(path.parent) if (path := scenario.path) and path.name == SCENARIO else []
    hidden = ("model", "parameters", "title", "description")
    settings = {key: value for key, value in scenario.document.items() if key not in hidden}
    if "allocation" in settings:
        settings["allocation"] = settings["allocation"] | {"shares": f"in {SCENARIO}"}
    summary = {
        "format": FORMAT,
        "command": command,
        "kind": kind or command,
        "model": model_name(type(model)),
        "outcomes": outcomes or {},
        "undefined": undefined or {},
        "problems": problems,
        "warnings": list(dict.fromkeys([*problems, *changed, *warnings])),
        "diagnostics": diagnostics or {},
        **(extra or {}),
        "parameters": _parameters(scenario),
        "settings": _shown(settings),
        "about": _about(scenario),
        "definitions": _definitions(model, definitions or {}),
        "provenance": _provenance(scenario, inputs),
    }
    tree = data if isinstance(data, xr.DataTree) else xr.DataTree.from_dict(dict(data or {}))
    return Record(jsonable(summary), dict(tables or {}), tree, inputs)


def findings(made: Any, **changes: Any) -> dict[str, Any]:
    """The arguments of `make_record` that a tool's own result holds under the same names."""
    names = ("outcomes", "undefined", "diagnostics", "warnings", "problems")
    return {name: getattr(made, name) for name in names if hasattr(made, name)} | changes


def trajectory_table(dataset: xr.Dataset) -> pd.DataFrame:
    """`trajectory.csv`, summed over labels. Draws or runs give their mean, then `_q05` and `_q95`."""
    columns = {name: dataset[name].to_numpy() for name in ("day", "date") if name in dataset.coords}
    quantiles = {}
    for name, variable in dataset.data_vars.items():
        if "day" in variable.dims:
            total = variable.sum(variable.dims[variable.dims.index("day") + 1 :], skipna=False)
            if "statistic" in total.dims:
                mean, *edges = total.sel(statistic=["mean", "q05", "q95"]).to_numpy()
            else:
                samples = total.to_numpy().reshape(-1, dataset.sizes["day"])
                mean = samples.mean(axis=0)
                edges = np.quantile(samples, [0.05, 0.95], axis=0) if total.ndim > 1 else []
            columns[str(name)] = mean
            quantiles |= dict(zip((f"{name}_q05", f"{name}_q95"), edges, strict=False))
    return pd.DataFrame(columns | quantiles)


def _parameters(scenario: Scenario) -> dict[str, Any]:
    """The model's value of a fitted parameter is never used, so it must not be shown."""
    shown = {name: _shown(value) for name, value in scenario.model.values().items()}
    for name in scenario.posterior.names if scenario.posterior else ():
        shown[name] = {**shown[name], "earlier": FITTED} if isinstance(shown.get(name), dict) else FITTED
    return shown


def _shown(value: Any) -> Any:
    """A setting as the summary gives it. Paths lose their folders, which say nothing to a reader."""
    if isinstance(value, Region):
        return Path(value.name).name if is_folder(value) else value.name
    if isinstance(value, Mapping):
        return {key: _shown(item) for key, item in value.items()}
    if sources := getattr(value, "sources", None):
        return ", ".join(source.name for source in sources)
    value = value.name if isinstance(value, Path) else written(value)
    is_plain = isinstance(value, str | int | float | list | dict | datetime.date | None)
    return value if is_plain else "given in Python"


def _about(scenario: Scenario) -> dict[str, Any]:
    model, region = scenario.model, region_of(scenario.model)
    parts = structure(model)
    return {
        "title": scenario.settings.title,
        "description": scenario.settings.description,
        "region": _shown(region),
        "synthetic": bool(region and region.synthetic),
        "origin": model.origin,
        "compartments": list(parts.compartments),
        "flows": [
            (edge.source, edge.target, edge.infection)
            for edge in (*parts.flows, *parts.pulses)
            if not edge.along
        ],
        "axes": {name: names_in(shape, parts.axes) for name, shape in parts.compartments.items()},
        "stages": parts.stages,
        "moves": list(dict.fromkeys(list(parts.axes)[edge.along] for edge in parts.flows if edge.along)),
    }


def _definitions(model: AbstractModel, tools: Mapping[str, Mapping[str, str]]) -> dict[str, Any]:
    people = people_unit(model)
    outcomes = {
        name: {"unit": outcome.unit.replace("people", people), "doc": outcome.doc}
        for name, outcome in structure(model).outcomes.items()
    }
    parameters = {name: {"unit": spec.unit, "doc": spec.doc} for name, spec in specs(type(model)).items()}
    return {"outcomes": outcomes | dict(tools), "parameters": parameters}


def _provenance(scenario: Scenario, inputs: Mapping[str, bytes]) -> dict[str, Any]:
    sources = scenario.model.sources()
    checksums = {name: hashlib.sha256(content).hexdigest() for name, content in inputs.items()}
    checksums |= {source.name: source.sha256 for source in sources if source.sha256 not in checksums.values()}
    libraries = {name: importlib.metadata.version(name) for name in _LIBRARIES if name in sys.modules}
    about_model = " ".join((type(scenario.model).__doc__ or "").split("\n\n")[1:2]).split()
    return {
        "versions": {"vaxjax": __version__, "python": platform.python_version(), **libraries},
        "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "seed": scenario.settings.seed,
        "checksums": checksums,
        "credits": [
            text for text in dict.fromkeys([" ".join(about_model), *(s.credit for s in sources)]) if text
        ],
        "not_replayable": scenario.not_replayable,
    }
