"""From a scenario's `[sweep]` table to the tool that it asks for."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from .._batch.execute import Where
from .._batch.limits import check_count
from .._batch.rows import spec_of
from .._errors import InputError
from .._model.model import AbstractModel
from .._model.parameter import specs
from .._model.region import Source
from .._sensitivity import elasticities
from .._sensitivity.sobol import SAMPLES, indices_and_runs
from .._sweep import sample, sweep, threshold
from ..data import ReadOptions
from ..data.tables.parameter_values import read_numbers
from ..data.tables.text import read_bytes
from ._by_label import entries_of, entry_name
from ._document import partitioned
from ._parameters import read_value
from ._scenario import Scenario, paths_in
from ._sweep import Span, SweepTable, as_list, as_span, named
from ._table import Typed, fault, spelt

# What each analysis would silently ignore.
_UNUSED = {
    "threshold": ("outcomes", "trajectories", "float32"),
    "elasticities": ("vary", "points", "samples", "sampling", "trajectories", "float32"),
    "sobol": ("points", "sampling", "trajectories", "gradients"),
}


def analyse(scenario: Scenario, where: Where) -> tuple[xr.Dataset, xr.Dataset | None]:
    """What `vaxjax sweep` works out, and for Sobol indices the sweep behind them."""
    model, settings = scenario.model, scenario.settings
    table = _with_entry_names(scenario.table("sweep"), model)
    where = where | {"device": table.device, "chunk_size": table.chunk_size}
    common: dict[str, Any] = {"days": settings.days, "tolerance": settings.tolerance}
    _refuse_unused(scenario, table)
    grid, ranges = _varied(scenario, table)
    bounds = {name: (span.start, span.stop) for name, span in ranges.items()}
    log = [name for name, span in ranges.items() if span.log]
    if table.sensitivity == "elasticities":
        by = table.gradients or None
        return elasticities(model, table.outcomes, parameters=by, device=table.device, **common), None
    if table.sensitivity == "sobol":
        if grid or not ranges:
            raise InputError("Sobol indices need a range for all that is varied, as in `--vary r0=1.5:3`.")
        options = (
            table.samples or SAMPLES,
            log,
            settings.seed,
            settings.days,
            settings.tolerance,
            table.float32,
        )
        return indices_and_runs(model, bounds, table.outcomes, *options, where)
    points = _points(scenario, table)
    if ranges or table.samples:
        if not (ranges and table.samples) or points is not None:
            raise InputError(_unsampled(ranges, table))
        points = sample(bounds, table.samples, method=table.sampling, log=log, seed=settings.seed)
    common |= {"points": points, "posterior": scenario.posterior, "gradients": table.gradients, **where}
    if table.threshold is not None:
        return threshold(model, vary=grid, **_threshold(table), **common), None
    if not grid and points is None and scenario.posterior is None:
        raise InputError(
            "There is nothing to vary. Add `--vary NAME=START:STOP:COUNT` or `--vary NAME=a,b,c`."
        )
    kept = table.trajectories == ["all"] or table.trajectories
    if settings.stochastic:
        common |= {
            key: getattr(settings, key) for key in ("stochastic", "stochastic_step", "stochastic_rates")
        }
        common["seed"] = settings.seed
    return sweep(model, grid, table.outcomes, trajectories=kept, float32=table.float32, **common), None


def _with_entry_names(table: SweepTable, model: AbstractModel) -> SweepTable:
    """Labels may be given with dots or in tables, as in `[parameters]`."""
    vary = [pair for key, given in table.vary.items() for pair in entries_of(model, key, given).items()]
    names = [name for name, _ in vary]
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"`{name}` is varied twice. Give all of its values at once.")
    changes: dict[str, Any] = {
        "vary": dict(vary),
        "gradients": [entry_name(model, it) for it in table.gradients],
    }
    if table.threshold is not None:
        name, mark, between = partitioned(table.threshold, "=")
        changes["threshold"] = entry_name(model, name.strip()) + mark + between
    return table.model_copy(update=changes)


def _refuse_unused(scenario: Scenario, table: SweepTable) -> None:
    analysis = "threshold" if table.threshold is not None else table.sensitivity
    for key in _UNUSED.get(analysis or "", ()):
        if key in table.model_fields_set and getattr(table, key):
            raise fault(scenario.label, f"sweep.{key}", f"This has no use with `{analysis}`. Remove it.")
    if table.sensitivity and scenario.posterior is not None:
        raise InputError("A sensitivity is for the scenario's own parameters. Remove `posterior`.")
    if scenario.settings.stochastic and analysis:
        raise fault(scenario.label, "stochastic", f"`{analysis}` needs the equations. Remove this key.")
    if scenario.settings.by and table.trajectories:
        raise fault(scenario.label, "by", "A sweep's trajectories are summed over labels. Remove this key.")
    if scenario.settings.forecast:
        raise InputError("A sweep gives a posterior's drift no new shocks. Remove `forecast`.")


def _unsampled(ranges: Mapping[str, Span], table: SweepTable) -> str:
    if table.points is not None:
        return "Give a table of `points` or ranges to sample, and not both."
    if not ranges:
        return "`samples` needs ranges without a count, as in `--vary r0=1.5:3`."
    name, span = next(iter(ranges.items()))
    return (
        f"The range of `{name}` has no count. Add one, as in {name}={span.start:g}:{span.stop:g}:11, "
        "or add `--samples N`."
    )


def _varied(scenario: Scenario, table: SweepTable) -> tuple[dict[str, Any], dict[str, Span]]:
    """The grid's values, and the ranges to sample."""
    spans = {name: span for name, given in table.vary.items() if (span := as_span(given))}
    check_count([count for count in (*(span.points for span in spans.values()), table.samples) if count])
    grid = {}
    for name, given in table.vary.items():
        spec = spec_of(scenario.model, name)
        try:
            if name in spans and spec.kind != "number":
                raise InputError("This is not a number, so it has no range. List its values, as in a,b,c.")
            if name in spans:
                grid |= {name: spans[name].values()} if spans[name].points else {}
                continue
            grid[name] = _listed(scenario, name, given)[1]
        except InputError as error:
            raise fault(scenario.label, f"sweep.vary.{name}", error) from None
    return grid, {name: span for name, span in spans.items() if span.points is None}


def _listed(scenario: Scenario, name: str, given: Any) -> tuple[Any, Any]:
    """A parameter's values as a scenario keeps them, with absolute paths, and as the model takes them."""
    spec, folder = spec_of(scenario.model, name), scenario.path.parent if scenario.path else Path.cwd()
    # A table gives its values names, unless it is itself a schedule or a region.
    if isinstance(given, Mapping) and not {"values", "name"} & set(given):
        read = {label: read_value(spec, value, folder) for label, value in given.items()}
        return {label: read[label][0] for label in read}, {label: read[label][1] for label in read}
    values = as_list(given)
    if isinstance(given, Typed) and spec.convert:
        values = [Typed(value) if isinstance(value, str) else value for value in values]
    pairs = [read_value(spec, value, folder) for value in values]
    return [pair[0] for pair in pairs], [pair[1] for pair in pairs]


def with_varied_files(scenario: Scenario, sources: Sequence[Source]) -> Scenario:
    """The scenario with the folders and tables that it varies among the inputs that a result keeps."""
    table = scenario.document.get("sweep", {})
    loaded = [name for name, spec in specs(type(scenario.model)).items() if spec.convert]
    vary = {
        name: _listed(scenario, name, given)[0] if name in loaded else given
        for name, given in table.get("vary", {}).items()
    }
    if not (mine := set(paths_in(vary))):
        return scenario
    paths = [path for source in sources if mine & {path := Path(source.path), path.parent}]
    files = {path: read_bytes(path) for path in paths} | scenario.files
    return dataclasses.replace(
        scenario, document=scenario.document | {"sweep": table | {"vary": vary}}, files=files
    )


def _points(scenario: Scenario, table: SweepTable) -> pd.DataFrame | None:
    if table.points is None:
        return None
    points = read_numbers(table.points, table.read or ReadOptions(), names=list(specs(type(scenario.model))))
    points.attrs["source"] = table.points.name
    return points


def _threshold(table: SweepTable) -> dict[str, Any]:
    parameter, _, between = (part.strip() for part in partitioned(table.threshold or "", "="))
    outcome, level = named("target", table.target or "", "OUTCOME=VALUE")
    [equals, *others] = as_list(level)
    if others or not isinstance(equals, float) or not math.isfinite(equals):
        raise InputError(f"`target` takes one number, as in {outcome}=0.3, but is {spelt(table.target)}.")
    found: dict[str, Any] = {"parameter": parameter, "outcome": outcome, "equals": equals}
    if not between:
        return found
    if (span := as_span(between)) is None:
        raise InputError(f"`threshold` takes the form NAME=LOW:HIGH, but is {spelt(table.threshold)}.")
    scan = {"scan": span.points} if span.points else {}
    return found | {"between": (span.start, span.stop), "log": span.log, **scan}
